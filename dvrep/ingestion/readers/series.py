"""Time series in tables and arrays. Each reader gives ``(steps, channels)`` values, padding included."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dvrep.clouds.series import channels_come_first, without_padding
from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.arrays import Array, number_label
from dvrep.ingestion.readers.cells import MISSING, Cells
from dvrep.ingestion.readers.channels import read_channels
from dvrep.ingestion.readers.clock import is_date
from dvrep.ingestion.readers.extras import Text
from dvrep.ingestion.readers.reading import Block, Cloud, Position, Reading, as_float, split_name
from dvrep.ingestion.readers.roles import NAMED_ID, Roles, find_roles
from dvrep.ingestion.readers.steps import odd_ones, out_of_order
from dvrep.ingestion.readers.table import Table

_FEW_CHANNELS = 8
_MANY_STEPS = 32
_STEP = re.compile(rf"[0-9]$|^[-+]?[0-9]|^{known.MONTH}$")  # Such as t1, 400 nm and May.
MAY_BE_CHANNELS = "long files read as a series a row, though the columns may be channels (see --series-in)"


def is_ucr(name: str) -> bool:
    return re.search(r"_(TRAIN|TEST)$", split_name(name)[0]) is not None


def is_ucr_table(reading: Reading) -> bool:
    """Whether a file is named as UCR's are, and its unnamed columns are too many for points."""
    if not is_ucr(reading.name) or reading.options.coordinates:
        return False
    with reading.open() as stream:
        table = Table(stream, reading)
    return not table.names and table.width > 12


def _time_direction(rows: int, columns: int) -> str:
    """The direction of time in a table of unnamed numbers."""
    if columns == 1 or (columns <= _FEW_CHANNELS and rows >= 4 * columns):
        return "columns"
    if rows == 1 or (columns > _FEW_CHANNELS and rows <= columns * (4 if columns >= _MANY_STEPS else 1)):
        return "rows"
    raise _direction_error(columns)


def _direction_error(columns: int) -> DvrepError:
    return DvrepError(
        f"its {columns} columns may be time steps or channels: pass --series-in rows if each row is a "
        "series, or --series-in columns if time runs down the columns"
    )


def _starts_with_label(table: Table, reading: Reading) -> bool | None:
    """Whether the first of a table's unnamed columns holds labels, as in UCR files. None if unclear."""
    if table.width < 2:
        return False
    if is_ucr(reading.name) or not table.is_numeric(0):
        return True
    rows = table.head[:200].ragged()
    first, rest = np.array([row[0] for row in rows]), np.concatenate([row[1:] for row in rows])
    if not choose.is_whole(first):
        return False
    # Series may all start from one value, such as 0.
    return None if choose.is_whole(rest) or choose.is_counter(first) or len(set(first)) == 1 else True


def _ends_with_label(table: Table) -> bool:
    rows = table.head[:200]
    if len(rows) < 2 or (rows.filled != table.width).any():
        return False
    if not table.is_numeric(table.width - 1):
        return not any(MISSING.fullmatch(row[-1]) for row in table.sample)
    last = rows.numbers([table.width - 1])
    return choose.is_whole(last) and not np.isnan(last).any()


def _named_layout(table: Table, names: list[str], roles: Roles, rows: int) -> str:
    if any(map(known.is_time, names)):
        return "columns"
    width = len(roles.free)
    steps = sum(_STEP.search(name.lower()) is not None for name in names)
    # A label that varies may belong to each series, or to each time step.
    labelled = roles.label is not None and table.head.distinct(roles.label) > 1
    many = width > _FEW_CHANNELS
    if 2 * sum(map(is_date, names)) > max(width, 4) and not all(map(str.isdigit, names[-2:])):
        return "rows"
    if steps < 3 and not (labelled and many):
        way = "columns"
    elif labelled and steps >= 3 and (many or rows < 4 * width):
        way = "rows"
    elif labelled and not many:
        raise _direction_error(width)
    else:
        way = _time_direction(rows, width)
    # Steps seldom have names of their own, and series often do.
    own = known.find(names, (*known.LOOSE_ID, "name"))
    named_rows = own is not None and not (table.is_numeric(own) or table.repeats(own))
    if way == "columns" and named_rows and width >= 3 and not any(map(is_date, table.sample[0])):
        raise _direction_error(width)
    return way


def _layout(table: Table, reading: Reading, rows: int) -> str:
    """The direction of time, if the table has so many rows."""
    if reading.options.series_in:
        return reading.options.series_in
    roles = find_roles(table, reading)
    if roles.id is not None:
        head = table.head[table.head.widths > max(roles.extras.ids)]
        ids = set(zip(*(head.names(column)[1].tolist() for column in roles.extras.ids), strict=True))
        return "columns" if len(ids) < len(table.head) else "rows"
    if table.names:
        return _named_layout(table, table.names, roles, rows)
    if is_ucr(reading.name) or roles.label is not None:
        return "rows"
    widths = table.head.filled
    wide = (widths[1:] > widths[:-1]).any() or len(widths) < widths.max() > 3
    if wide and _starts_with_label(table, reading):
        return "rows"
    if table.width > 3 and table.repeats(0) and _starts_with_label(table, reading):
        # A few columns under a repeating number may as well be channels under an id.
        return _time_direction(table.width, table.width)
    return _time_direction(rows, table.width)


def _first_column_error() -> DvrepError:
    return DvrepError(
        "the first column holds whole numbers, which may be labels, ids or values: pass "
        "--label-column 1, --id-column 1 or --label-column none"
    )


def _keep_empty_steps(table: Table, roles: Roles) -> None:
    """A column without numbers that is named like the steps, or lies among unnamed ones, is a step too."""
    free = roles.free
    stems = {known.step_stem(table.called(column)) for column in free}
    for column in [column for column in roles.reasons if not table.is_numeric(column)]:
        name = table.names[column] if table.names else ""
        among = free[0] < column < free[-1] and not table.names
        if among or (re.search("[0-9]", name) and known.step_stem(name) in stems):
            del roles.reasons[column]


def _row_roles(table: Table, reading: Reading) -> Roles:
    roles = find_roles(table, reading, row_is_cloud=True)
    if not table.names and reading.options.label_column is None and 0 not in roles.taken - {roles.label}:
        labelled = _starts_with_label(table, reading)
        if labelled is None:
            raise _first_column_error()
        if not labelled and _ends_with_label(table):
            raise DvrepError(
                f"the last column may hold labels: pass --label-column {table.width} or --label-column none"
            )
        if labelled:
            roles.label = 0
    elif table.names and reading.options.coordinates is None:
        for column in roles.free:
            if known.may_group(table.names[column]) and table.is_whole(column):
                roles.reasons[column] = NAMED_ID
        _check_steps(table, roles)
    return roles


def _check_steps(table: Table, roles: Roles) -> None:
    """Steps are taken in file order, so raise if their names say that this is wrong."""
    free = roles.free
    names = [table.called(column) for column in free]
    if places := set(odd_ones(names)):
        steps = [column for at, column in enumerate(free) if at not in places]
        odd = [names[at] for at in sorted(places)]
        raise DvrepError(
            f"{known.listed(odd)} may be no time steps, as the other columns have names like "
            f"{table.called(steps[0])}: pass --coordinates {choose.positions(steps)} to leave them out, or "
            "--coordinates all"
        )
    if out_of_order(names):
        raise DvrepError(
            f"the steps {known.listed(names)} seem to be out of order: list them in order with "
            "--coordinates, or pass --coordinates all to take them as they are"
        )


def _in_rows(table: Table, reading: Reading) -> Iterator[Cloud]:
    roles = _row_roles(table, reading)
    columns = choose.chosen(reading, table.names, table.width, roles.free)
    if not (columns or roles.free):
        raise DvrepError("no column of numbers is left for the values")
    # Without a header a series runs to the end of its row, however long that is.
    side = [column for column in roles.taken if column is not None]
    first = min(set(range(len(side) + 1)) - set(side))
    ragged = not table.names and columns is None and max(side, default=-1) < first
    if ragged and not table.is_numeric(first) and table.sample[0][first : first + 1] not in ([], [""]):
        first = roles.free[0]
    listed = reading.options.coordinates not in (None, "all")
    if ragged:
        roles.reasons = {column: reason for column, reason in roles.reasons.items() if column < first}
    elif not listed:
        _keep_empty_steps(table, roles)
    columns = columns if listed and columns else roles.free
    roles.note(reading, columns, choose.NOT_CHOSEN if listed else "")
    check = None if listed else roles.checker()
    guessed = roles.label == 0 and not (table.names or reading.options.label_column or is_ucr(reading.name))
    reading.columns = "one series a row" + (
        "" if roles.label is None else f", label in column {roles.label + 1}"
    )
    count, seen = 0, set()
    roles.extras.label = None  # Each row is a series, so its label is the series'.
    for cells in table.blocks(ragged=ragged):
        if ragged:
            cells.check_widths(cells.widths > max(side, default=0), "more")
        if check:
            check(cells)
        if guessed and table.is_numeric(0) and not choose.is_whole(cells.numbers([0])):
            raise _first_column_error()
        rows = cells.ragged(first) if ragged else cells.numbers(columns)
        block = Block(np.empty((len(cells), 0)), lines=cells.lines)
        roles.extras.attach(block, partial(Text.of, cells))
        names = [*map(Position, range(count, count + len(cells)))]
        if roles.id is not None:
            names = [block.names[code] for code in block.owners()]
        kept = {name: values.to_pylist() for name, values in block.columns.items()}
        labels = [None] * len(cells) if roles.label is None else _words(cells, roles.label)
        if roles.label is not None and not table.names and table.is_numeric(roles.label):
            labels = [*map(number_label, cells.numbers([roles.label])[:, 0])]
        count += len(cells)
        for at, (name, row, label, line) in enumerate(zip(names, rows, labels, cells.lines, strict=True)):
            if roles.id is not None:
                if name in seen:
                    raise DvrepError(f"line {line}: the id {name!r} names an earlier series too")
                seen.add(name)
            own = {key: values[at] for key, values in kept.items()}
            yield Cloud(name, row[:, None], label or None).with_columns(own)


def _words(cells: Cells, column: int) -> list[Any]:
    spellings, codes = cells.names(column)
    return [spellings[code] for code in codes]


def read_series_table(reading: Reading) -> Iterator[Cloud | Block]:
    with reading.open() as stream:
        table = Table(stream, reading, over_time=True)
        reading.applied.add("series_in")
        if _layout(table, reading, len(table.head)) == "columns":
            yield from read_channels(table, reading)
            return
        rows = 0
        for cloud in _in_rows(table, reading):
            rows += 1
            yield cloud
        # The first block of a wide table has few rows, however long the file is.
        if rows > len(table.head):
            try:
                _layout(table, reading, rows)
            except DvrepError:
                reading.notes[MAY_BE_CHANNELS] = 1


def array_series(array: Array, reading: Reading) -> Iterator[Cloud | Block]:
    array.check_numbers()
    shape, way = array.shape, reading.options.series_in
    if not 1 <= len(shape) <= 3:
        raise DvrepError(f"{array} must have one, two or three axes to hold series")
    if way == "columns" or array.lengths is None:
        reading.applied.add("series_in")
    if array.lengths is not None:
        array.check_count(len(array.lengths))
        split = np.split(as_float(array.whole()).reshape(shape[0], -1), np.cumsum(array.lengths)[:-1])
        yield from (Cloud(array.name_of(at), one, array.label_of(at)) for at, one in enumerate(split))
        return
    if len(shape) == 3:
        way = way or ("rows" if channels_come_first(shape[1:]) else "columns")
    elif len(shape) == 2 and way is None:
        way = "rows" if len(array.labels or array.ids or ()) == shape[0] else _time_direction(*shape)
    axis = len(shape) - 1 if way == "rows" else max(len(shape) - 2, 0)
    reading.columns = f"time along axis {axis}"
    channels = (
        1 if len(shape) == 1 or (len(shape) == 2 and way == "rows") else shape[-2 if way == "rows" else -1]
    )
    columns = choose.chosen(reading, None, channels, range(channels)) or slice(None)
    if len(shape) == 1 or (len(shape) == 2 and way == "columns"):
        array.check_count(1)
        for values in array.rows((channels,)):
            yield Block(as_float(values[:, columns]), [array.name_of()], [array.label_of()])
        return
    array.check_count(shape[0])
    items = (item for block in array.rows(shape[1:]) for item in as_float(block))
    for index, item in enumerate(items):
        values = np.atleast_2d(item).T if way == "rows" else item
        yield Cloud(array.name_of(index), values[:, columns], array.label_of(index))


def check_series(values: np.ndarray, reading: Reading) -> np.ndarray:
    """A series without its padding: ``(steps,)`` for one channel."""
    window = reading.options.window
    if not window:
        values = without_padding(values)
    elif len(values) != window:
        raise DvrepError(f"it has {len(values)} steps, fewer than --window {window}")
    missing = np.isnan(values).any(axis=1)
    if missing.any():
        if not reading.options.drop_missing:
            raise DvrepError(
                f"step {np.argmax(missing) + 1} of {len(values)} is missing, and only the end of a series "
                "may be. Fill the gap, or leave such steps out with --drop-missing"
            )
        reading.notes["missing time steps dropped"] += int(missing.sum())
        values = values[~missing]
    if np.isinf(values).any():
        raise DvrepError(f"step {np.argmax(np.isinf(values).any(axis=1)) + 1} is infinite")
    if not len(values):
        raise DvrepError("it has no values")
    return values[:, 0] if values.shape[1] == 1 else values
