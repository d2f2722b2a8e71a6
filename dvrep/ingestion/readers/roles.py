"""What each column of a text table is for. A column of numbers is a value, or is left out for a reason.

The first block of rows suggests the reasons, and every later block is checked against them.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import Cells
from dvrep.ingestion.readers.clock import changes, is_moment
from dvrep.ingestion.readers.extras import Extras
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.table import Table
from dvrep.ingestion.readers.text import quoted

NO_NUMBERS = "no numbers"
NAMED_ID = "named as an id or a label"
ROW_NAMES = "the rows' names"
COUNTER = "only counts up"
TIME = "the time"
_DIGITS_OF_DATE = re.compile("(19|20)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([0-9]{2}){0,3}")


@dataclass
class Roles:
    """The id and label columns of a table, the columns of numbers that are ``free``, and why others are not.

    Of several id columns, ``id`` is the first.
    """

    table: Table
    id: int | None
    label: int | None
    extras: Extras
    row_is_cloud: bool
    reasons: dict[int, str] = field(default_factory=dict)
    # Columns whose names suggest a count or an id, and whose values do not.
    doubtful: list[int] = field(default_factory=list)

    @property
    def taken(self) -> set[int | None]:
        return {self.id, self.label, *self.extras.columns}

    @property
    def free(self) -> list[int]:
        others = self.taken | self.reasons.keys()
        return [column for column in range(self.table.width) if column not in others]

    def clouds(self, cells: Cells) -> Block:
        """Which rows follow one another: those of one id."""
        block = Block(np.empty((len(cells), 0)))
        if self.extras.ids and not self.row_is_cloud:
            spellings, codes = zip(*map(cells.names, self.extras.ids), strict=True)
            found, owners = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
            names = [tuple(map(list.__getitem__, spellings, row)) for row in found.tolist()]
            block.set_clouds(names, owners.ravel())
        return block

    def steps(self, column: int) -> np.ndarray:
        """How a column changes from row to row of each cloud, in the first block."""
        head = self.table.full_head
        steps = changes(head.numbers([column]), self.clouds(head), {})
        return steps[~np.isnan(steps)]

    def leave_out_counter(self, column: int) -> None:
        """Leave out a column that is named like a count. Its values must agree."""
        self.reasons[column] = COUNTER
        if (self.steps(column) < 0).any():
            self.doubtful.append(column)

    def doubt(self, column: int, why: str) -> DvrepError:
        others = [at for at in self.free if at != column]
        without = f"--coordinates {choose.positions(others)} to leave it out, or " if others else ""
        return DvrepError(
            f"column {self.table.called(column)} {why}: pass {without}"
            f"--coordinates {choose.positions(sorted([*others, column]))} to use it"
        )

    def checker(self) -> Callable[[Cells], None]:
        """For when the values are all the free columns: a check that a block agrees with the reasons."""
        wordy, counters = (
            [
                column
                for column, reason in self.reasons.items()
                if reason == wanted and column not in self.taken
            ]
            for wanted in (NO_NUMBERS, COUNTER)
        )
        no_count = "is named like a count, a time or an id, but its values may be data"
        latest: dict[Any, Any] = {}

        def check(cells: Cells) -> None:
            for column in self.doubtful:
                raise self.doubt(column, no_count)
            if found := cells.first_amount(wordy):
                row, column = found
                cell = quoted(cells.row(row)[column])
                raise self.doubt(column, f"is not all plain numbers, but line {cells.lines[row]} has {cell}")
            if counters:
                falls = (changes(cells.numbers(counters), self.clouds(cells), latest) < 0).any(axis=0)
                if falls.any():
                    raise self.doubt(counters[int(np.argmax(falls))], no_count)

        return check

    def note(self, reading: Reading, columns: Sequence[int], otherwise: str) -> None:
        """Report every column that is not used. ``otherwise`` is the reason for those that have none yet."""
        used = self.taken | set(columns)
        by_reason: dict[str, list[str]] = {}
        for column in (column for column in range(self.table.width) if column not in used):
            reason = self.reasons.get(column, otherwise)
            unchecked = otherwise != choose.BY_POSITION and otherwise and reason in (NO_NUMBERS, COUNTER)
            by_reason.setdefault(otherwise if unchecked else reason, []).append(self.table.called(column))
        for reason, names in by_reason.items():
            reading.leave_out(f"column{'s' * (len(names) > 1)} {known.listed(names)}", reason)


def _loose_id(table: Table, row_is_cloud: bool) -> int | None:
    """A column that holds the ids, though it is not called cloud_id."""
    names = table.names or ()
    loose = known.find(names, (*known.LOOSE_ID, "name") if row_is_cloud else known.LOOSE_ID)
    if loose is None and row_is_cloud and names and not names[0] and not table.is_numeric(0):
        loose = 0  # The row names that pandas and R write.
    if loose is None or table.repeats(loose) == row_is_cloud:
        return None
    if known.key(names[loose]) == "cloud" and table.is_numeric(loose):  # It may be the weather.
        is_channel = table.over_time and not row_is_cloud
        if not table.is_whole(loose) or (is_channel and not choose.in_runs(table.full_head.names(loose)[1])):
            return None
    return loose


def find_roles(table: Table, reading: Reading, *, row_is_cloud: bool = False) -> Roles:
    options, names = reading.options, table.names or ()
    extras = Extras(reading, table.names, table.width)
    identity = known.find(names, known.ID) if options.id_column is None else next(iter(extras.ids), None)
    label = known.find(names, known.LABEL) if options.label_column is None else extras.label
    if identity is None and options.id_column is None:
        identity = _loose_id(table, row_is_cloud)
    if options.label_column is None:
        asked = [] if options.coordinates == "all" else choose.chosen(reading, table.names, table.width, [])
        if (label == identity and len(extras.ids) < 2) or label in (asked or ()):
            label = None
    extras.guess(identity)
    roles = Roles(table, identity, label, extras, row_is_cloud)
    unnamed = next((column for column, name in enumerate(names) if name), 0)
    for column in roles.free:
        name = names[column] if names else ""
        if not table.is_numeric(column):
            roles.reasons[column] = NO_NUMBERS
        elif column < unnamed or known.is_saved_index(name):
            roles.reasons[column] = ROW_NAMES
        elif known.is_id_or_label(name) and (known.key(name) in known.LABEL or table.is_whole(column)):
            roles.reasons[column] = NAMED_ID
        elif name and known.is_index(name) and table.is_whole(column):
            _judge_index(roles, column, name)
    return roles


def _judge_index(roles: Roles, column: int, name: str) -> None:
    """``N`` and ``NO`` number the rows, or are nitrogen and its oxide."""
    if known.key(name) not in ("n", "no", "nr", "point"):
        roles.leave_out_counter(column)
    elif ((steps := roles.steps(column)) >= 0).all():
        roles.reasons[column] = COUNTER
        if len(steps) < 2 or (steps != 1).any():
            roles.doubtful.append(column)


def holds_times(table: Table, column: int) -> bool:
    """Whether a column starts with dates, or with times of day."""
    cells = [cell for row in table.sample[:8] for cell in row[column : column + 1] if cell]
    if table.is_numeric(column):
        return len(set(cells)) >= 5 and all(map(_DIGITS_OF_DATE.fullmatch, cells))
    return bool(cells) and all(map(is_moment, cells))
