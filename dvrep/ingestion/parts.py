"""One task of an ingest: a batch of files, streamed into Parquet parts of bounded size."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import shaping
from dvrep.ingestion.readers.formats import read_items
from dvrep.ingestion.readers.kinds import Kind, kind_of
from dvrep.ingestion.readers.labels import Labels
from dvrep.ingestion.readers.listing import Source
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Block, Cloud, FileError, Reading
from dvrep.storage.datasets import Record
from dvrep.storage.files import Location
from dvrep.storage.parquet import open_parquet
from dvrep.storage.staging import PartWriter

# A part that is half this size ends with the current input file, so that few clouds are split.
PART_BYTES = 64 << 20
_CLOUDS_BYTES = 4 << 20
# Each task numbers its parts in a range this long. Its last part takes the last number, and marks it as done.
_RANGE = 100_000
FILES, FOLDERS = "the files", "the folders"


@dataclass(frozen=True)
class Job:
    """What all tasks share. ``labels`` says where labels come from: a labels file, FILES or FOLDERS."""

    root: Location
    options: ReadOptions
    separate: bool
    lenient: bool
    width: int = 0
    first_file: str = ""  # The file that set the width, for messages.
    labels: Labels | str | None = None
    id_type: pa.DataType = field(default_factory=pa.string)
    label_type: pa.DataType = field(default_factory=pa.string)
    extents: shaping.Extents | None = None

    def reading(self, file: Source) -> Reading:
        return Reading(self.root.at(file.path), self.options, file.id, self.separate, self.lenient)

    @property
    def kind(self) -> Kind:
        return kind_of(self.options)

    @property
    def schema(self) -> pa.Schema:
        fields = [("cloud_id", self.id_type), *([("label", self.label_type)] if self.labels else [])]
        return pa.schema([*fields, *self.kind.columns(self.width)])

    def check_width(self, item: Block | Cloud) -> None:
        if (width := self.kind.width(item.values)) != self.width:
            raise DvrepError(
                f"it has {width} {self.kind.width_noun}s where {self.first_file} has {self.width}; "
                "ingest the two apart, or choose with --coordinates"
            )

    def keys(self, ids: Sequence[Any], labels: Sequence[Any], file: Source) -> list[pa.Array]:
        """The id and label columns, a row for each cloud."""
        if isinstance(self.labels, Labels):
            labels = [self.labels.by_name.get(self.labels.match(one, file.id) or "") for one in ids]
        elif self.labels != FILES:
            if self.options.label_column is not False and any(label is not None for label in labels):
                raise DvrepError(
                    f"it has labels, and {self.first_file} has none; ingest the two apart, or pass "
                    "--label-column none"
                )
            labels = [file.label] * len(ids)
        return [_typed(ids, self.id_type), *([_typed(labels, self.label_type)] if self.labels else [])]


def _typed(values: Sequence[Any], dtype: pa.DataType) -> pa.Array:
    if dtype == pa.string():
        return pa.array([None if value is None else str(value) for value in values], dtype)
    try:
        return pa.array(values, dtype)
    except (pa.ArrowException, OverflowError):
        raise DvrepError(
            f"its ids or labels, such as {values[0]!r}, are not of the other files' type {dtype}"
        ) from None


def _lists(lengths: Sequence[int] | np.ndarray, values: pa.Array) -> pa.Array:
    if len(values) >= 2**31:
        raise DvrepError("a series has more than 2**31 values; cut it with --window")
    return pa.ListArray.from_arrays(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32), values)


def _nested(job: Job, clouds: list[Cloud], file: Source) -> pa.Table:
    values = pa.array(np.concatenate([cloud.values.ravel() for cloud in clouds]))
    lengths = [len(cloud.values) for cloud in clouds]
    if clouds[0].values.ndim == 2:
        values = _lists(np.repeat([cloud.values.shape[1] for cloud in clouds], lengths), values)
    keys = job.keys([cloud.id for cloud in clouds], [cloud.label for cloud in clouds], file)
    return pa.table([*keys, _lists(lengths, values)], schema=job.schema)


def _tables(job: Job, reading: Reading, file: Source) -> Iterator[pa.Table]:
    """A file's rows, in tables of a few megabytes."""
    clouds: list[Cloud] = []
    size = 0
    with reading.named():
        for item in shaping.read_shaped(reading, job.extents):
            job.check_width(item)
            if isinstance(item, Block):
                keys = [column.take(item.owners()) for column in job.keys(item.names, item.labels, file)]
                yield pa.table([*keys, *np.ascontiguousarray(item.values.T)], schema=job.schema)
                continue
            clouds.append(item)
            size += item.values.nbytes + 256
            if size >= _CLOUDS_BYTES:
                yield _nested(job, clouds, file)
                clouds, size = [], 0
        if clouds:
            yield _nested(job, clouds, file)


def _cloud_sizes(table: pa.Table, runs: Sequence[Sequence[int]]) -> pa.Table:
    """A row for each cloud of a part and each file that it came from, with its points or steps there."""
    keys = [name for name in ("cloud_id", "label") if name in table.column_names]
    files = np.repeat([file for file, _ in runs], [rows for _, rows in runs]).astype(np.int32)
    last = table.column(table.num_columns - 1)
    rows = table.select(keys).append_column("file", pa.array(files))
    if pa.types.is_list(last.type):
        return rows.append_column("size", pc.list_value_length(last).cast(pa.int64()))
    counts = rows.group_by([*keys, "file"], use_threads=False).aggregate([([], "count_all")])
    return counts.select([*keys, "file", "count_all"]).rename_columns([*keys, "file", "size"])


@dataclass
class Result:
    records: list[Record] = field(default_factory=list)
    sizes: list[pa.Table] = field(default_factory=list)


def part_numbers(index: int, n_tasks: int) -> range:
    """The numbers of a task's parts. All have as many digits, so any reader lists them in storage order."""
    first = (10 ** len(str(n_tasks)) + index) * _RANGE
    return range(first, first + _RANGE)


class _Parts:
    """The rows that a task holds, and the parts that it has written."""

    def __init__(self, writer: PartWriter, schema: pa.Schema, numbers: range) -> None:
        self._writer, self._schema, self._numbers = writer, schema, numbers
        self.result = Result()
        self._held: list[tuple[int, pa.Table]] = []
        self.bytes = 0

    def add(self, file: int, table: pa.Table) -> None:
        if self.bytes >= PART_BYTES:
            self.flush()
        self._held.append((file, table))
        self.bytes += table.nbytes

    def retract(self, file: int) -> bool:
        """Take back a file's rows. False if some are written already."""
        while self._held and self._held[-1][0] == file:
            self.bytes -= self._held.pop()[1].nbytes
        return not self.result.records or self.result.records[-1]["runs"][-1][0] != file

    def flush(self, skipped: Sequence[Sequence[Any]] = (), **last: Any) -> None:
        table = pa.concat_tables([self._schema.empty_table(), *(table for _, table in self._held)])
        counts = Counter[int]()
        for file, rows in self._held:
            counts[file] += len(rows)
        runs = [list(run) for run in counts.items()]
        self._held, self.bytes = [], 0
        earlier = len(self.result.records)
        number = self._numbers[-1 if last else earlier]
        self.result.records.append(
            self._writer.write(number, table, skipped, runs=runs, earlier=earlier, **last)
        )
        self.result.sizes.append(_cloud_sizes(table, runs))


def _recover(writer: PartWriter, numbers: range) -> Result | None:
    """What an earlier try of the task left, if all of it is there."""
    last = writer.recover(numbers[-1])
    if last is None:
        return None
    result = Result()
    for record in [*map(writer.recover, numbers[: last["earlier"]]), last]:
        if record is None:
            return None
        try:
            with open_parquet(writer.file(record["name"])) as parquet:
                result.sizes.append(_cloud_sizes(parquet.read(use_threads=False), record["runs"]))
        except DvrepError:
            return None
        result.records.append(record)
    return result


def _attempt(
    job: Job, files: dict[int, Source], parts: _Parts, faults: dict[int, dict[Any, str] | str]
) -> bool:
    """Write the files. False if a bad file or cloud is already in a part, so the task must start again.

    ``faults`` keeps, for each file, why it is unreadable, or which of its clouds are bad and why.
    """
    notes, columns = Counter[str](), Counter[str]()
    skipped: list[tuple[Any, str]] = []
    for number, file in files.items():
        if parts.bytes >= PART_BYTES // 2:
            parts.flush()
        while isinstance(bad := faults.get(number, {}), dict):
            reading = job.reading(file)
            reading.skipped.update(bad)
            try:
                for table in _tables(job, reading, file):
                    parts.add(number, table)
            except FileError as error:
                if not job.lenient:
                    raise
                faults[number] = str(error)
            else:
                # A cloud of points may turn out bad after some of its rows have gone by.
                if not job.kind.divisible or len(reading.skipped) == len(bad):
                    notes.update(reading.notes)
                    columns[reading.columns] += 1
                    skipped += reading.skipped.items()
                    break
                faults[number] = reading.skipped
            if not parts.retract(number):
                return False
        else:
            skipped.append((file.id, bad))
    parts.flush(skipped, notes=notes, columns=columns)
    return True


def write_files(
    job: Job, files: dict[int, Source], writer: PartWriter, numbers: range, tried: bool
) -> Result:
    """Ingest ``files``, which are keyed by their number in the job."""
    if tried:
        with contextlib.suppress(FileNotFoundError):
            if result := _recover(writer, numbers):
                return result
    faults: dict[int, dict[Any, str] | str] = {}
    while True:
        parts = _Parts(writer, job.schema, numbers)
        if _attempt(job, files, parts, faults):
            return parts.result


def measure_files(job: Job, centres: shaping.ByCloud | None, files: dict[int, Source]) -> shaping.ByCloud:
    """:func:`shaping.measure` over a batch of files. Those that will be skipped do not count."""

    def measures(reading: Reading) -> Iterator[shaping.ByCloud]:
        with reading.named():
            for block in cast(Iterator[Block], read_items(reading)):
                job.check_width(block)
                yield shaping.measure(block, centres)

    found = []
    for file in files.values():
        try:
            found.append(shaping.combine(measures(job.reading(file)), centres))
        except FileError:
            if not job.lenient:
                raise
    return shaping.combine(found, centres)
