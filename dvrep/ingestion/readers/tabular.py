"""Text tables with a row for each point, or for each time step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import MISSING, Cells
from dvrep.ingestion.readers.extras import Extras, Text, set_labels
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.table import Table

XYZ_FORMATS = ("xyz", "xyzn", "xyzrgb", "xyzi", "pts")


@dataclass
class Roles:
    """The id and label columns of a table, and the columns of numbers that are left.

    Of several id columns, ``id`` is the first.
    """

    id: int | None
    label: int | None
    free: list[int]
    extras: Extras

    @property
    def taken(self) -> set[int | None]:
        return {self.id, self.label, *self.extras.columns}


def find_roles(table: Table, reading: Reading, *, row_is_cloud: bool = False) -> Roles:
    options, names = reading.options, table.names or ()

    extras = Extras(reading, table.names, table.width)
    identity = known.find(names, known.ID) if options.id_column is None else next(iter(extras.ids), None)
    label = known.find(names, known.LABEL) if options.label_column is None else extras.label
    if identity is None and options.id_column is None:
        loose = known.find(names, (*known.LOOSE_ID, "name") if row_is_cloud else known.LOOSE_ID)
        if loose is None and row_is_cloud and names and not names[0] and not table.is_numeric(0):
            loose = 0  # The row names that pandas and R write.
        if loose is not None and loose != label and table.repeats(loose) != row_is_cloud:
            identity = loose
    if label == identity and options.label_column is None and len(extras.ids) < 2:
        label = None
    extras.guess(identity)
    free = [
        column
        for column in range(table.width)
        if column not in (identity, label, *extras.columns)
        and table.is_numeric(column)
        and not (names and known.key(names[column]) in known.LOOSE_ID + known.ID + known.LABEL)
        and not (names and known.is_index(names[column]) and (not names[column] or table.is_whole(column)))
    ]
    return Roles(identity, label, free, extras)


def _possible_ids(table: Table, reading: Reading, roles: Roles, taken: Sequence[int]) -> dict[int, bool]:
    """The columns that may hold ids though not called so, each with whether that is likely."""
    atoms = table.counted is not None and reading.format == "xyz"
    if roles.id is not None or reading.options.id_column is False or atoms:
        return {}
    possible = {}
    for column in sorted(set(range(table.width)) - {*taken, *roles.taken}):
        name = table.names[column] if table.names else ""
        words = not table.is_numeric(column) and all(any(row[column : column + 1]) for row in table.sample)
        if known.may_group(name) or (words and not known.is_attribute(name) and not known.is_time(name)):
            possible[column] = known.may_group(name) or not name
    # Whole numbers in runs are ids under any name, even among what would pass for channels.
    exempt = known.is_calendar if table.over_time else known.describes_points
    guessed = table.over_time and not reading.options.coordinates and not all(map(table.is_whole, taken))
    head = table.head
    for column, name in enumerate(table.names or ()):
        free = column not in roles.taken and (guessed or column not in taken) and not exempt(name)
        if free and table.is_whole(column) and choose.in_runs(head[head.widths > column].names(column)[1]):
            possible[column] = True
    return possible


def _check_one_cloud(table: Table, cells: Cells, possible: dict[int, bool]) -> None:
    """Raise if a column that was not taken for the id seems to tell several clouds apart."""
    for column, likely in possible.items():
        distinct, value = cells.distinct(column), table.sample[0][column : column + 1]
        if distinct < len(cells) and (likely or distinct > 1 or [cells.row(0)[column]] != value):
            name = (table.names and table.names[column]) or column + 1
            raise choose.id_error(name, cells.row(0)[column])


def table_blocks(
    table: Table, reading: Reading, roles: Roles, columns: Sequence[int]
) -> Iterator[tuple[Block, Cells]]:
    """The values of ``columns``, with each row's cloud and each cloud's label."""
    choose.note_values(reading, columns, table.names, table.width)
    label = roles.label if roles.extras.label is None else None  # One that was not asked for by name.
    possible = _possible_ids(table, reading, roles, columns)
    for count, cells in enumerate(table.blocks()):
        _check_one_cloud(table, cells, possible)
        block = roles.extras.attach(Block(cells.numbers(columns), lines=cells.lines), partial(Text.of, cells))
        if label is not None:
            spellings, codes = cells.names(label)
            if not set_labels(block, [word or None for word in spellings], codes, reading, first=not count):
                label = None
        yield block, cells


def _coordinates(table: Table, reading: Reading, roles: Roles) -> list[int]:
    names, free = table.names, roles.free
    if columns := choose.chosen(reading, names, table.width, free):
        return columns
    if names:
        if columns := known.axes(names):
            return columns
        family = known.numbered(names)
        if family and not family[1]:
            return [column for column in family[0] if column not in roles.taken]
        letters = all(len(names[column]) == 1 for column in free) and len(free) <= 3
        if not family and not (letters and not all(known.is_attribute(names[column]) for column in free)):
            plain = [names[column] for column in free if not known.is_attribute(names[column])]
            raise DvrepError(
                f"none of the columns {known.listed(names)} is called x and y, or x0, x1, ...: name the "
                f"coordinates, as in --coordinates {','.join(plain[:3]) or '1,2,3'}, or pass --kind series"
            )
        free = [column for column in family[0] if column in free] if family else free
    if not free:
        raise DvrepError("no column of numbers is left for the coordinates")
    xyz_first = reading.format in XYZ_FORMATS
    # Among the first columns, text or a gap is more likely a damaged coordinate than a name.
    first = [column for column in range(free[0], table.width) if column not in roles.taken][:3]
    gaps = [column for column in first if column not in free]
    if (
        not names
        and gaps
        and (xyz_first or any(MISSING.fullmatch(cell) and cell for cell in table.sample[-1]))
    ):
        return first
    if len(free) == 1 and not names:
        raise DvrepError(
            "it has one column of numbers: pass --kind series for a series, or --coordinates all for points "
            "on a line. If the delimiter is unusual, name it with --delimiter"
        )
    sample = table.head[table.head.widths >= table.width][: 1000 if xyz_first else None]
    return choose.by_position(sample.numbers(free[:13]), free, xyz_first=xyz_first)


def read_table(reading: Reading) -> Iterator[Block]:
    with reading.open() as stream:
        table = Table(stream, reading)
        roles = find_roles(table, reading)
        columns = _coordinates(table, reading, roles)
        for block, _ in table_blocks(table, reading, roles, columns):
            yield block
