"""Parquet, brought to the form that ``read_clouds`` gives, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.reading import Block, Cloud, Position, Reading
from dvrep.ingestion.readers.tabular import set_labels
from dvrep.storage.cloud_files import CloudFile, hive_keys, plan_splits
from dvrep.storage.groups import nested_arrays
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.parquet import open_parquet
from dvrep.storage.schemas import ID, single

# The id column that stands in where a file has none.
_NO_ID = "\0"


class _File:
    """One file's columns and layout. Hive keys, such as label=a, come from the folders in its id."""

    def __init__(self, reading: Reading, over_time: bool = False) -> None:
        options = reading.options
        keys = hive_keys(reading.file_id)
        with open_parquet(reading.location) as parquet:
            schema, self.rows = parquet.schema_arrow, parquet.metadata.num_rows
        stored = schema.names
        if not self.rows:
            return
        names = [*stored, *(name for name in keys if name not in stored)]

        def column(value: str | int, flag: str) -> str:
            return names[choose.locate([value], names, len(names), flag)[0]]

        found = known.find(names, known.ID) if options.id_column is None else None
        self.id = None if found is None else names[found]
        if options.id_column:
            self.id = column(options.id_column, "--id-column")
        if self.id is None and options.id_column is None:
            for name in filter(known.may_group, names):
                raise DvrepError(
                    f"there is no column cloud_id, but {name} may tell clouds apart: pass "
                    f"--id-column {name}, or --id-column none"
                )
        # The layout knows the fields of structs too, so only positions are resolved here.
        coordinates = None if options.coordinates == "all" else options.coordinates
        if coordinates and any(str(item)[0].isdigit() for item in coordinates):
            coordinates = [names[at] for at in choose.locate(coordinates, names, len(names), "--coordinates")]
        if over_time and not coordinates:
            others = [name for name in stored if name != self.id and _may_hold_values(name)]
            if len(others) == 1 and _is_ordered(schema.field(others[0]).type):
                coordinates = others
        label = column(options.label_column, "--label-column") if options.label_column else None
        reader, splits, _ = plan_splits(
            [CloudFile(reading.location, "", keys if self.id else {**keys, _NO_ID: ""})],
            id_column=self.id or _NO_ID,
            coordinates=coordinates,
            keep=label,
        )
        self.layout: Layout = reader.layout
        self.long = self.layout.long  # A row for each point, and not for each cloud.
        self.kind = self.layout.kind.name
        self.schema, self.keys = reader.schema, splits[0][0].file.keys
        self.label = "label" if label is None or label.strip().lower() == "label" else label
        if options.label_column is False or self.label not in self.schema.names:
            self.label = ""
        self.stored = [name for name in dict.fromkeys(self.layout.sources.values()) if name in stored]

    def tables(self, reading: Reading) -> Iterator[pa.Table]:
        with open_parquet(reading.location, buffer_size=1 << 20) as parquet:
            for number in range(parquet.num_row_groups):
                group = parquet.metadata.row_group(number)
                values = sum(group.column(at).num_values for at in range(group.num_columns))
                step = max(1, group.num_rows * binary.BLOCK_BYTES // (8 * values + 1))
                for rows in parquet.iter_batches(step, [number], self.stored, use_threads=False):
                    columns = {
                        name: pa.repeat(pa.scalar(value), len(rows)) for name, value in self.keys.items()
                    }
                    columns.update({name: rows[name] for name in self.stored})
                    yield self.layout.normalize(pa.table(columns), self.schema)


def _check_one_cloud(file: _File, reading: Reading) -> None:
    """Raise if a column of words or integers comes in runs, as the ids of several clouds would."""
    with open_parquet(reading.location, buffer_size=1 << 20) as parquet:
        others = [
            name
            for name in parquet.schema_arrow.names
            if name not in file.stored
            and known.key(name) not in known.LABEL
            and not known.describes_points(name)
        ]
        for rows in islice(parquet.iter_batches(1 << 18, columns=others, use_threads=False), bool(others)):
            for name, column in zip(rows.schema.names, rows.columns, strict=True):
                words = column.type in (pa.string(), pa.large_string()) or pa.types.is_dictionary(column.type)
                if (words or pa.types.is_integer(column.type)) and choose.in_runs(_distinct(column)[1]):
                    raise choose.id_error(name, str(column[0]))


def _check_time(file: _File, reading: Reading) -> None:
    """A series is taken in storage order, so a column of times must agree with that."""
    with open_parquet(reading.location, buffer_size=1 << 20) as parquet:
        fields = [
            field
            for field in parquet.schema_arrow
            if field.name not in file.stored and _is_ordered(field.type)
        ]
        if (clock := known.time_column([field.name for field in fields])) is None:
            return
        name = fields[clock].name
        ids = [file.id] if file.id in file.stored else []
        latest: dict[Any, np.ndarray] = {}
        for rows in parquet.iter_batches(1 << 18, columns=[name, *ids], use_threads=False):
            block = Block(rows[name].to_numpy(zero_copy_only=False))
            if ids:
                block.set_clouds(*_distinct(rows[file.id]))
            for one, times, _ in block.groups():
                times = np.concatenate([latest.get(one, times[:0]), times])
                if (times[1:] < times[:-1]).any():
                    where = "" if one is None else f" in cloud {one!r}"
                    raise DvrepError(
                        f"{name} goes backwards{where}. Sort the rows, or name the column that tells series "
                        "apart with --id-column"
                    )
                latest[one] = times[-1:].copy()


def _may_hold_values(name: str) -> bool:
    key = known.key(name)
    return not (key in known.LABEL or known.is_time(name) or key.startswith("indexlevel"))


def _is_ordered(dtype: pa.DataType) -> bool:
    return bool(pa.types.is_integer(dtype) or pa.types.is_floating(dtype) or pa.types.is_temporal(dtype))


def stored_kind(reading: Reading) -> str | None:
    """None for a file without rows, whose types say nothing."""
    file = _File(reading)
    return file.kind if file.rows else None


def _values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    """NaN is pandas' way to say null."""
    return [None if value != value else value for value in column.to_pylist()]


def _distinct(column: pa.Array | pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    array = single(column) if isinstance(column, pa.ChunkedArray) else column
    if isinstance(array, pa.DictionaryArray):
        array = array.dictionary_decode()
    encoded = getattr(array, "storage", array).dictionary_encode("encode")
    return _values(encoded.dictionary), encoded.indices.to_numpy().astype(np.intp)


def _check_ids(ids: Sequence[Any]) -> None:
    if None in ids:
        raise DvrepError("some rows have no id: it is null")


def _long(file: _File, reading: Reading, over_time: bool) -> Iterator[Block]:
    if file.layout.order_by:
        raise DvrepError(
            f"ingest would lose the order in the column {ORDER}; dvrep run reads this file as it is"
        )
    if not file.id and reading.options.id_column is None:
        _check_one_cloud(file, reading)
    if over_time:
        _check_time(file, reading)
    label, axes = file.label, file.schema.names[-len(file.layout.values) :]
    for count, table in enumerate(file.tables(reading)):
        block = Block(np.column_stack([single(table[axis]).to_numpy(False) for axis in axes]))
        if file.id:
            block.set_clouds(*_distinct(table[ID]))
            _check_ids(block.names)
        if label and not set_labels(block, *_distinct(table[label]), reading, first=not count):
            label = ""
        yield block


def _nested(file: _File, reading: Reading) -> Iterator[Cloud]:
    seen, row = set(), 0
    for table in file.tables(reading):
        ids = _values(table[ID]) if file.id else [*map(Position, range(row, row + len(table)))]
        labels = _values(table[file.label]) if file.label else [None] * len(table)
        _check_ids(ids)
        row += len(table)
        arrays = nested_arrays(table[file.kind], file.kind)
        for one, values, label in zip(ids, arrays, labels, strict=True):
            if one in seen:
                raise DvrepError(f"cloud {one!r} is there twice")
            seen.add(one)
            if isinstance(values, DvrepError) or not values.size:
                reading.refuse(one, str(values) if isinstance(values, DvrepError) else "it is empty")
            else:
                yield Cloud(one, values, label)


def read_parquet(reading: Reading, stored_as: str, over_time: bool = False) -> Iterator[Block | Cloud]:
    """A file of the cloud kind ``stored_as``. With ``over_time``, rows of points serve as time steps too."""
    reading.may_be_empty = True
    file = _File(reading, over_time)
    if not file.rows:
        return
    if file.kind != stored_as and not (file.long and over_time):
        raise DvrepError(f"it holds {file.kind}, not {reading.options.kind}; check --kind")
    reading.columns = known.listed(file.layout.fields or file.layout.values)
    yield from _long(file, reading, over_time) if file.long else _nested(file, reading)
