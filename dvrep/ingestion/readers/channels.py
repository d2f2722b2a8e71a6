"""Tables in which time runs down the columns: which of them are channels, and which tell the time."""

from collections.abc import Iterator, Sequence

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import Cells
from dvrep.ingestion.readers.clock import BACKWARDS, UNCHECKED, Clock
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.roles import TIME, Roles, find_roles, holds_times
from dvrep.ingestion.readers.table import Table
from dvrep.ingestion.readers.tabular import table_blocks


def _is_even(steps: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(len(steps) and np.ptp(steps) < 0.05 * steps.max())


def _clock_columns(table: Table, roles: Roles, values: Sequence[int]) -> list[int]:
    """The columns that are named as times or hold dates, with the main one first."""
    others = {*roles.extras.ids, *values}
    names = ["" if at in others else name for at, name in enumerate(table.names or [""] * table.width)]
    main = known.time_column(names)
    dated = [at for at in range(table.width) if at not in others and holds_times(table, at)]
    if main is None and not dated:
        return []
    named = [at for at, name in enumerate(names) if known.is_calendar(name) and name != "T"]
    dated = [at for at in dated if at in named] or dated[:1]
    sure = [at for at in named if "time" in known.key(names[at]) or known.key(names[at]) in ("date", "year")]
    first = main if main in (*sure, *dated) else next(iter([*dated, *sure]), main)
    return list(dict.fromkeys([at for at in (first, *dated, *named) if at is not None]))


def _leave_out_times(table: Table, roles: Roles, clock: list[int]) -> list[int]:
    """The clock, less what may be a channel: beside a date, ``t`` and ``ms`` may be measurements."""
    free, head = set(roles.free), table.full_head
    main = clock[0]
    if table.called(main) == "T" and main in free and not _is_even(roles.steps(main)):
        raise roles.doubt(main, "may be the time or a temperature")
    owners = roles.clouds(head).owners()
    coarse = len(np.unique(owners * len(head) + head.names(main)[1])) < len(head)
    kept = []
    for column in clock:
        of_date = known.is_part_of_date(table.called(column)) and table.is_whole(column)
        if column in free and column != main and not (coarse or of_date):
            roles.leave_out_counter(column)
        else:
            roles.reasons[column] = TIME
            kept.append(column)
    return kept


def _unnamed_clock(table: Table, roles: Roles) -> list[int]:
    """A first column without a name is the time if it rises by even steps."""
    first, *others = roles.free or [0]
    steps = roles.steps(first) if others else np.empty(0)
    if len(steps) >= 5 and (steps < 0).all() and _is_even(-steps):
        raise roles.doubt(first, "falls by even steps, so it may be a time that goes backwards")
    if len(steps) < 5 or not (steps > 0).all() or (table.names and not _is_even(steps)):
        return []
    if table.names or not _is_even(steps):
        raise roles.doubt(first, "only rises, so it may be the time")
    roles.reasons[first] = TIME
    return [first]


def _settle_target(table: Table, roles: Roles) -> None:
    """Forecasting data calls its values ``target``, and other data its labels."""
    for column, name in enumerate(table.names or ()):
        if (
            known.key(name) not in known.LABEL
            or column in roles.extras.columns
            or not table.is_numeric(column)
        ):
            continue
        moves, is_target = roles.steps(column) != 0, known.key(name) == "target"
        if not moves.any():
            continue
        if is_target and not roles.free:
            roles.label = None if roles.label == column else roles.label
            roles.reasons.pop(column, None)
        elif not table.is_whole(column) or (
            is_target and moves.mean() > 0.5 and table.head.distinct(column) > 2
        ):
            raise roles.doubt(column, "changes over time, so it may be a channel or a label")


def _settle_columns(table: Table, roles: Roles) -> list[int]:
    """Give a reason to each column that is no channel. The result is the clock."""
    clock = _clock_columns(table, roles, [])
    clock = clock and _leave_out_times(table, roles, clock)
    for column in roles.free if table.names else ():
        if known.may_group(table.called(column)) and table.is_whole(column):
            roles.leave_out_counter(column)
            # "covid" and "paid" only end as an id does, and their totals never fall either.
            if known.key(table.called(column)).endswith("id") and (roles.steps(column) > 1).any():
                roles.doubtful.append(column)
    clock = clock or _unnamed_clock(table, roles)
    _settle_target(table, roles)
    return clock


class _Order:
    """Refuses times that go backwards or repeat, unless the options say to take the rows as they are."""

    def __init__(self, roles: Roles, reading: Reading, clock: list[int], columns: list[int]) -> None:
        table, options = roles.table, reading.options
        self._reading, self._times, self._positions = reading, clock, choose.positions(columns)
        self.clock = Clock([*map(table.called, clock)], reading.latest_times, table.head.dialect)
        asked = options.coordinates
        by_position = isinstance(asked, tuple) and all(str(item)[0].isdigit() for item in asked)
        # The files of one recording may be in the wrong order, whichever way the columns are given.
        self._as_they_are = by_position and not (reading.survey and reading.survey.going_on)
        spare = len({*clock, *columns, *roles.taken} - {None}) < table.width
        self._may_repeat = (
            by_position or options.id_column is False or (isinstance(asked, tuple) and not spare)
        )

    def check(self, cells: Cells, block: Block) -> None:
        back, still = self.clock.check([cells.column(column) for column in self._times], block)
        as_they_are = f"take the rows as they are with --coordinates {self._positions}"
        if back is not None and not self._as_they_are:
            raise DvrepError(
                f"line {cells.lines[back]}: time goes backwards. Sort the rows, name the column that tells "
                f"series apart with --id-column, or {as_they_are}"
            )
        if still is not None and not self._may_repeat:
            raise DvrepError(
                f"line {cells.lines[still]}: the time is that of the step before, so the rows may be of "
                f"several series. Name the columns that tell them apart with --id-column, or {as_they_are}"
            )
        if back is not None:
            self._reading.notes[BACKWARDS] = 1
        if still is not None:
            self._reading.notes["files whose times repeat, read in file order"] = 1


def _check_no_empty_step(table: Table, reading: Reading, last_line: int) -> None:
    """Without times, a row of empty cells is how pandas and spreadsheets write a missing step."""
    lines = np.array(table.rows.empty_lines, np.int64)
    inside = lines[(lines > table.head.lines[0]) & (lines < last_line)]
    if len(inside) and not reading.options.drop_missing:
        raise DvrepError(
            f"line {inside[0]} has only empty cells, so a step is missing. Fill the gap, or leave such steps "
            "out with --drop-missing"
        )


def read_channels(table: Table, reading: Reading) -> Iterator[Block]:
    roles = find_roles(table, reading)
    if reading.options.coordinates is None:
        clock = _settle_columns(table, roles)
        columns = roles.free
    else:
        columns = choose.chosen(reading, table.names, table.width, roles.free) or []
        clock = _clock_columns(table, roles, columns)
        if len(clock) == 1 and table.called(clock[0]) == "T":
            clock = []
    if not columns:
        raise DvrepError("no column of numbers is left for the values; choose with --coordinates")
    order = _Order(roles, reading, clock, columns) if clock else None
    for block, cells in table_blocks(table, reading, roles, columns):
        if len(columns) == table.width == 1 and cells.lines[-1] - cells.lines[0] >= len(cells):
            reading.notes[
                "one-column series with blank or comment lines inside, which are not time steps"
            ] = 1
        if order:
            order.check(cells, block)
        elif roles.id is None:
            _check_no_empty_step(table, reading, cells.lines[-1])
        yield block
    if order and not order.clock.is_read:
        reading.notes[UNCHECKED] = 1
