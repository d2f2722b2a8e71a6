"""Whether time runs forwards. Rows are never sorted, so times are read only to check their order."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import parse_numbers
from dvrep.ingestion.readers.options import Dialect
from dvrep.ingestion.readers.reading import Block

_DAY = (
    rf"(?:[a-z]+,? )?(?:\d{{1,4}}[-/. ]+(?:\d\d?|{known.MONTH})[-/. ]+\d{{1,4}}|"
    rf"{known.MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/., ]+\d{{2,4}})|\d\d?{known.MONTH}\d{{2,4}}|\d{{8}}|"
    rf"\d{{4}}[-/ ]?(?:q[1-4]|w\d\d|m\d\d?|{known.MONTH})|\d{{4}}[-/]\d\d?|"
    rf"(?:\d\d?|q[1-4]|{known.MONTH})[-/ ]\d{{4}}|{known.MONTH}-\d\d"
)
_HOUR = r"(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,:](?P<f>\d+))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:[a-z]{1,4})? ?(?:(?P<zh>[-+]\d\d):?(?:\d\d)?)?"
_MOMENT = rf"^(?P<day>{_DAY})?(?:[t_, ]*{_HOUR}{_ZONE})?$"
# Other spellings of a moment, as ones that ``_MOMENT`` takes. Both Python and Arrow read these patterns.
_REWORDED = (
    (r"^(\d{4})[_年년] ?(\d\d?)[_月월] ?(\d\d?)[日일]?", r"\1-\2-\3"),
    (r"^(\d{4})[年년] ?(\d\d?)[月월]$", r"\1-\2"),
    (r"^(\d{4})\. ?(\d\d?)\. ?(\d\d?)\.", r"\1-\2-\3"),
    (r"^[a-z]{3} ([a-z]{3}) +(\d\d?) ([\d:]{8})[-+\w ]* (\d{4})$", r"\1 \2 \4 \3"),  # C's ctime.
    (r"^(\d\d?:[\d:]+(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[t_ ](\d\d)[-._]?(\d\d)[-._]?(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[t_ ](\d\d)$", r"\1 \2:00"),
    (r"^(\d\d[a-z]{3}\d{2,4}|\d\d/[a-z]{3}/\d{4}):", r"\1 "),  # SAS, and web servers.
    (r"[ \[][a-z]+/[a-z_/]+\]?$", ""),  # A time zone by its name.
)
# Spellings that pandas does not read, as dates that are in the same order.
_RESPELT = (
    (r"^q(\d)[-/ ](\d{4})$", r"\2q\1"),
    (r"^(\d{4})[-/ ]q", r"\1q"),
    (r"^(\d{4})[-/ ]?m(\d+)$", r"\1-\2"),
    (r"^([a-z]+)-(\d\d)$", r"1 \1 \2"),
)
# 01/02/03 may start with the month, the day or the year.
_STYLES: tuple[dict[str, Any], ...] = ({}, {"dayfirst": True}, {"yearfirst": True})
_COARSE_TO_FINE = ("year", "quarter", "month", "week", "date", "day", "hour", "minute")
_DAY_SECONDS = 86_400
# What the report says of files whose order is in doubt.
BACKWARDS = "files whose times go backwards, read in file order"
UNCHECKED = "files whose times are in no known spelling, so their order was not checked"


def _moment(cell: str) -> re.Match[str] | None:
    if not 0 < len(cell) < 64:
        return None
    cell = cell.lower()
    if (found := re.match(_MOMENT, cell)) or not re.search("[0-9].*[0-9]{4}|[0-9]{4}.*[0-9]|:", cell):
        return found
    for pattern, new in _REWORDED:
        cell = re.sub(pattern, new, cell)
    return re.match(_MOMENT, cell)


def is_date(cell: str) -> bool:
    match = _moment(cell)
    return bool(match and match["day"])


def is_moment(cell: str) -> bool:
    """Whether this is a date, a time of day, or both."""
    return _moment(cell) is not None


def _days(spelt: pa.Array) -> np.ndarray:
    """``(dates, styles)`` seconds. No date is 0, and one that cannot be read is NaN."""
    for pattern, new in _RESPELT:
        spelt = pc.replace_substring_regex(spelt, pattern, new)
    words = spelt.to_pylist()
    seconds = np.empty((len(words), len(_STYLES)))
    with warnings.catch_warnings(action="ignore"):
        for at, style in enumerate(_STYLES):
            dates = pd.to_datetime(words, format="mixed", errors="coerce", **style)
            seconds[:, at] = (dates.as_unit("s") - pd.Timestamp(0).as_unit("s")).total_seconds()
    for row, word in enumerate(words):
        if week := re.fullmatch(r"(\d{4})\W?w(\d\d)", word):
            seconds[row] = (int(week[1]) * 54 + int(week[2])) * _DAY_SECONDS
        elif not word or word[:4].isdigit():
            seconds[row] = seconds[row, 0] if word else 0
    return seconds


def _spelt_seconds(text: pa.Array) -> np.ndarray:
    text = pc.utf8_lower(text)
    if (parts := pc.extract_regex(text, _MOMENT)).null_count:
        for pattern, new in _REWORDED:
            text = pc.replace_substring_regex(text, pattern, new)
        parts = pc.extract_regex(text, _MOMENT)

    def field(name: str) -> pa.Array:
        return pc.struct_field(parts, name).fill_null("")

    def number(name: str, before: str = "") -> np.ndarray:
        digits = pc.binary_join_element_wise(
            before, pc.ascii_ltrim(field(name), "+"), ".0"[len(before) :], ""
        )
        return digits.cast(pa.float64()).to_numpy()

    half, days = field("half").to_numpy(False), field("day").dictionary_encode()
    hours = np.where(half == "", number("h"), number("h") % 12 + 12 * (half == "pm")) - number("zh")
    seconds = 3600 * hours + 60 * number("m") + number("s") + number("f", ".")
    unread = pc.or_kleene(parts.is_null(), pc.equal(text, "")).to_numpy(False).astype(bool)
    return np.where(unread, np.nan, seconds)[:, None] + _days(days.dictionary)[days.indices.to_numpy()]


def _seconds(column: pa.Array, dialect: Dialect) -> np.ndarray:
    """``(rows, styles)`` times as numbers, with NaN for those that cannot be read."""
    if column.type == pa.string():
        column = column.fill_null("")
        numbers = None if is_moment(column[0].as_py()) else parse_numbers(column, dialect)
        if numbers is None:
            for dtype in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
                try:
                    return _seconds(column.cast(dtype), dialect)
                except pa.ArrowInvalid:
                    continue
            return _spelt_seconds(column)
    elif pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        numbers = (column.to_numpy(False) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    else:
        if pa.types.is_temporal(column.type):
            column = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
        numbers = column.cast(pa.float64(), safe=False).to_numpy(False)
    return np.repeat(numbers[:, None], len(_STYLES), axis=1)


@np.errstate(all="ignore")
def changes(values: np.ndarray, block: Block, latest: dict[Any, Any]) -> np.ndarray:
    """Each row of ``values`` less the previous row of its cloud in ``block``, or NaN if it has none.

    ``latest`` carries each cloud's last row from block to block.
    """
    owners = block.owners()
    order = np.argsort(owners, kind="stable")
    ordered = values[order]
    before = np.roll(ordered, 1, axis=0)
    codes, firsts, counts = np.unique(owners[order], return_index=True, return_counts=True)
    for code, first, count in zip(codes.tolist(), firsts.tolist(), counts.tolist(), strict=True):
        key = (block.names[code], values.shape[1])
        before[first], latest[key] = latest.get(key, np.nan), ordered[first + count - 1].copy()
    result = np.empty_like(ordered)
    result[order] = ordered - before
    return result


class Clock:
    """The columns that tell the time together, with the main one first.

    Time runs forwards if it does so, through the whole file, in one way of reading them.
    """

    def __init__(self, names: Sequence[str], latest: dict[Any, Any], dialect: Dialect | None = None) -> None:
        self._names, self._latest, self._dialect = names, latest, dialect or Dialect()
        self._ways: list[tuple[int, tuple[int, ...]]] | None = None
        self.is_read = False  # Whether any time could be read.

    def _all_ways(self, first_row: Sequence[Any]) -> list[tuple[int, tuple[int, ...]]]:
        def rank(at: int) -> int:
            if isinstance(first_row[at], str) and is_date(first_row[at]):
                return -1
            key = known.key(self._names[at])
            return _COARSE_TO_FINE.index(key) if key in _COARSE_TO_FINE else len(_COARSE_TO_FINE)

        ranked = sorted(range(len(self._names)), key=rank)
        orders = {tuple(ranked), tuple(sorted(ranked, key=bool))}
        return [(style, order) for style in range(len(_STYLES)) for order in orders]

    def check(self, columns: Sequence[pa.Array], block: Block) -> tuple[int | None, int | None]:
        """The first row of a block at which time goes backwards, and the first at which it stands still."""
        first_row = [one[0].as_py() if one.type == pa.string() else None for one in columns]
        if self._ways is None:
            self._ways = self._all_ways(first_row)
        times = np.hstack([_seconds(column, self._dialect) for column in columns])
        self.is_read |= not np.isnan(times).all()
        steps = changes(times, block, self._latest).reshape(len(times), len(columns), len(_STYLES))
        if len(columns) == 1 and ":" in (first_row[0] or "") and not is_date(first_row[0] or ""):
            steps[steps < -_DAY_SECONDS / 2] = 1  # Times of day start again at midnight.
        for at, cell in enumerate(first_row):
            if cell and is_date(cell) and not re.search("[0-9]{4}", cell):
                steps[:, at][steps[:, at] < -90 * 365 * _DAY_SECONDS] = 1  # So do years of two digits.
        faults = {}
        for style, order in self._ways:
            parts = np.nan_to_num(steps[:, list(order), style])
            faults[style, order] = _first(parts[np.arange(len(parts)), np.argmax(parts != 0, axis=1)] < 0)
        self._ways = [way for way, row in faults.items() if row is None]
        back = None if self._ways else max((row for row in faults.values() if row is not None), default=None)
        return back, _first((steps == 0).all(axis=(1, 2)))


def _first(mask: np.ndarray) -> int | None:
    return int(np.argmax(mask)) if mask.any() else None
