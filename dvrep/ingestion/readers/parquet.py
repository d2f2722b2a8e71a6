"""Parquet, brought to the form that ``read_clouds`` gives, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.clouds.distances import Distances
from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.extras import Extras, distinct, plain, set_labels
from dvrep.ingestion.readers.reading import Block, Cloud, Position, Reading
from dvrep.storage.cloud_files import CloudFile, hive_keys, plan_splits
from dvrep.storage.groups import nested_arrays
from dvrep.storage.ids import joined_ids
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.parquet import open_parquet
from dvrep.storage.schemas import ID, is_list, lengths, single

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

        self.names, self.extras = names, Extras(reading, names)
        self.ids = [names[at] for at in self.extras.ids]
        found = known.find(names, known.ID) if options.id_column is None else None
        self.ids = self.ids if found is None else [names[found]]
        # The layout reads a single id column, and the label of whole clouds. The extras read the rest.
        self.id = self.ids[0] if len(self.ids) == 1 else None
        self.extras.ids = [] if self.id else self.extras.ids
        label = None if self.extras.label is None else names[self.extras.label]
        named = [names[at] for at in self.extras.columns]
        if self.id is None and options.id_column is None:
            for name in (name for name in names if known.may_group(name) and name not in named):
                raise DvrepError(
                    f"there is no column cloud_id, but {name} may tell clouds apart: pass "
                    f"--id-column {name}, or --id-column none"
                )
        # The layout knows the fields of structs too, so only positions are resolved here.
        coordinates = None if options.coordinates == "all" else options.coordinates
        if coordinates and any(str(item)[0].isdigit() for item in coordinates):
            coordinates = [names[at] for at in choose.locate(coordinates, names, len(names), "--coordinates")]
        if over_time and not coordinates:
            others = [name for name in stored if name not in (self.id, *named) and _may_hold_values(name)]
            if len(others) == 1 and _is_ordered(schema.field(others[0]).type):
                coordinates = others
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
        if options.cuts and label and (self.long or is_list(self.schema.field(self.label).type)):
            self.label = ""
        else:
            self.extras.label = None
        wanted = [*self.layout.sources.values(), *named]
        self.stored = [name for name in dict.fromkeys(wanted) if name in stored]

    def tables(self, reading: Reading) -> Iterator[tuple[pa.Table, pa.Table]]:
        """Blocks of rows: in the common form, and as they are stored."""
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
                    table = pa.table(columns)
                    yield self.layout.normalize(table, self.schema), table

    def column(self, stored: pa.Table, at: int) -> pa.Array:
        return single(stored[self.names[at]])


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
                if (words or pa.types.is_integer(column.type)) and choose.in_runs(distinct(column)[1]):
                    raise choose.id_error(name, str(column[0]))


def _check_time(file: _File, reading: Reading) -> None:
    """A series is taken in storage order, so a column of times must agree with that."""
    with open_parquet(reading.location, buffer_size=1 << 20) as parquet:
        fields = [
            field
            for field in parquet.schema_arrow
            if field.name not in (*file.layout.sources.values(), *file.ids) and _is_ordered(field.type)
        ]
        if (clock := known.time_column([field.name for field in fields])) is None:
            return
        name = fields[clock].name
        ids = [one for one in file.ids if one in file.stored]
        latest = reading.latest_times
        for rows in parquet.iter_batches(1 << 18, columns=[name, *ids], use_threads=False):
            block = Block(rows[name].to_numpy(zero_copy_only=False))
            keys = [rows[one] if one in ids else pa.repeat(file.keys[one], len(rows)) for one in file.ids]
            if keys:
                keys = [plain(key, one) for key, one in zip(keys, file.ids, strict=True)]
                block.set_clouds(*distinct(joined_ids(keys) if len(keys) > 1 else keys[0]))
            for one, times, _ in block.groups():
                times = np.concatenate([latest.get((one, times.dtype.kind == "M"), times[:0]), times])
                if (times[1:] < times[:-1]).any():
                    where = "" if one is None else f" in cloud {one!r}"
                    raise DvrepError(
                        f"{name} goes backwards{where}. Sort the rows and the files, or name the column that "
                        "tells series apart with --id-column"
                    )
                latest[one, times.dtype.kind == "M"] = times[-1:].copy()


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


def _check_ids(ids: Sequence[Any]) -> None:
    if None in ids:
        raise DvrepError("some rows have no id: it is null")


def _long(file: _File, reading: Reading, over_time: bool) -> Iterator[Block]:
    if file.layout.order_by:
        raise DvrepError(
            f"ingest would lose the order in the column {ORDER}; dvrep run reads this file as it is"
        )
    if not file.ids and reading.options.id_column is None:
        _check_one_cloud(file, reading)
    if over_time:
        _check_time(file, reading)
    label, axes = file.label, file.schema.names[-len(file.layout.values) :]
    for count, (table, stored) in enumerate(file.tables(reading)):
        block = Block(np.column_stack([single(table[axis]).to_numpy(False) for axis in axes]))
        if file.id:
            block.set_clouds(*distinct(table[ID]))
            _check_ids(block.names)
        file.extras.attach(block, partial(file.column, stored))
        if label and not set_labels(block, *distinct(table[label]), reading, first=not count):
            label = ""
        yield block


def _nested_columns(file: _File, stored: pa.Table, sizes: np.ndarray, by_row: bool) -> list[dict[str, Any]]:
    """The extras of each cloud. If some are lists, with a value for each point, all are given so."""
    columns = {at: file.column(stored, at) for at in file.extras.columns}
    lists = {at for at, values in columns.items() if is_list(values.type) and by_row}
    if not lists:
        block = file.extras.attach(Block(np.empty((len(stored), 0))), columns.__getitem__)
        return pa.table(block.columns).to_pylist() or [{}] * len(stored)
    for at in lists:
        if (lengths(columns[at]) != sizes).any():
            raise DvrepError(f"the lists in {file.names[at]} must have a value for each point or step")
    owners = np.repeat(np.arange(len(stored)), sizes)
    flat = {at: pc.list_flatten(one) if at in lists else one.take(owners) for at, one in columns.items()}
    block = file.extras.attach(Block(np.empty((len(owners), 0))), flat.__getitem__)
    bounds = zip(np.cumsum(sizes) - sizes, np.cumsum(sizes), strict=True)
    return [{name: values[start:stop] for name, values in block.columns.items()} for start, stop in bounds]


def _nested(file: _File, reading: Reading) -> Iterator[Cloud]:
    seen, row = set(), 0
    by_row = file.layout.kind is not Distances  # A matrix is stored without columns for its rows.
    for table, stored in file.tables(reading):
        ids = _values(table[ID]) if file.id else [*map(Position, range(row, row + len(table)))]
        if file.extras.ids:
            ids = _values(joined_ids([plain(stored[name], name) for name in file.ids]))
        labels = _values(table[file.label]) if file.label else [None] * len(table)
        _check_ids(ids)
        row += len(table)
        arrays = nested_arrays(table[file.kind], file.kind)
        columns = _nested_columns(file, stored, lengths(single(table[file.kind])), by_row)
        for one, values, label, own in zip(ids, arrays, labels, columns, strict=True):
            if one in seen:
                raise DvrepError(f"cloud {one!r} is there twice")
            seen.add(one)
            if isinstance(values, DvrepError) or not values.size:
                reading.refuse(one, str(values) if isinstance(values, DvrepError) else "it is empty")
            else:
                yield Cloud(one, values, label).with_columns(own)


def read_parquet(reading: Reading, stored_as: str, over_time: bool = False) -> Iterator[Block | Cloud]:
    """A file of the cloud kind ``stored_as``. With ``over_time``, rows of points serve as time steps too."""
    reading.may_be_empty = True
    file = _File(reading, over_time)
    if not file.rows:
        return
    if file.kind != stored_as and not (file.long and over_time):
        raise DvrepError(f"it holds {file.kind}, not {reading.options.kind}; check --kind")
    reading.columns = known.listed(file.layout.fields or file.layout.values)
    reading.value_names = file.layout.fields or (file.layout.values if file.long else None)
    yield from _long(file, reading, over_time) if file.long else _nested(file, reading)
