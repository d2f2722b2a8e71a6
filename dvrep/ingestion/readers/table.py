"""A text table: where its data starts, what its columns are called, and its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import IO

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import MISSING, NUMBER, Cells, is_amount, split_line
from dvrep.ingestion.readers.clock import is_moment
from dvrep.ingestion.readers.columns import is_whole
from dvrep.ingestion.readers.dialect import SAMPLE_ROWS, TEXT_OPTIONS, TextRows
from dvrep.ingestion.readers.reading import Reading, truncated
from dvrep.ingestion.readers.steps import are_years
from dvrep.ingestion.readers.text import quoted

_COUNT = re.compile(r"[0-9]{1,18}")
_WHOLE = re.compile(r"[-+]?[0-9]+([.,]0*)?")
_DIGITS = re.compile(r"(?<![\w^-])\d[.,]\d")
_ERROR = re.compile(r"#[A-Z/0]+[!?]")  # A spreadsheet's, such as #DIV/0!
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)


class NoNumbersError(DvrepError):
    """Text that is prose, or a list of names."""


class Table:
    """``names`` is None without a header. ``sample`` is the first rows of data, as lists of cells.

    ``counted`` is the number on a line of its own above the data, as in PTS and chemists' XYZ files.
    ``over_time`` says that the values are time series.
    """

    def __init__(self, stream: IO[bytes], reading: Reading, *, over_time: bool = False) -> None:
        self._reading, self.over_time = reading, over_time
        reading.applied.update(TEXT_OPTIONS, ["header"])
        self.rows = rows = TextRows(stream, reading.options, over_time=over_time)
        self.delimiter = rows.dialect.delimiter
        blocks = iter(rows)
        head = next(blocks, None)
        if head is None:
            raise DvrepError(f"the file holds no rows of data{self._comment_hint()}")
        # A few rows are sample enough if each has thousands of values.
        most = max(8, int(np.searchsorted(np.cumsum(head.widths[:SAMPLE_ROWS]), 4000)))
        first = head[: min(most, SAMPLE_ROWS)]
        sample = [first.row(index)[:width] for index, width in enumerate(first.filled)]
        self.width = _usual([len(row) for row in sample[len(sample) // 2 :]])
        typical = sample[len(sample) // 2 :][-16:]
        self._numeric = self._numeric_columns(typical)
        if not self._numeric:
            raise NoNumbersError(
                f"the file holds no rows of numbers; line {first.lines[-1]} starts {quoted(sample[-1][0])}. "
                "If the delimiter is unusual, name it with --delimiter" + self._comment_hint()
            )
        # What the text columns of the data hold, with digits masked: a row like that is data too.
        self._texts = {
            (column, _masked(cell))
            for row in typical
            if len(row) > len(self._numeric) and self._has_numbers(row)
            for column, cell in enumerate(row)
            if cell and column not in self._numeric
        }
        start = self._data_start(sample, first.lines)
        self.sample = sample[start:]
        above = sample[:start]
        counts = [row[0] for row in above if len(row) == 1 and _COUNT.fullmatch(row[0])]
        counted = counts and (
            reading.format in ("pts", "xyz") or (self.width > 1 and above[-1] == counts[:1])
        )
        self.counted = int(counts[0]) if counted else None
        remarks = [text for line, text in rows.remarks if line < first.lines[start]]
        self.names = None if reading.options.header is False else self._header(above, remarks)
        named = self.names is not None and [
            at for at, row in enumerate(above) if self.names in (row, ["", *row], _join_units(row))
        ]
        self._header_line = first.lines[named[-1]] if named else 0
        start = self._sparse_start(first, sample, named[-1] + 1 if named else 0, start)
        self.sample, self.head = sample[start:], head[start:]
        if start > bool(named) + (self.counted is not None):
            reading.leave_out("lines above the data", "a title or units")
        self._widen()
        self._blocks = chain([self.head], blocks)

    def _comment_hint(self) -> str:
        return ". If lines that start with #, % or // are data, pass --no-comments" * bool(self.rows.comments)

    def _sparse_start(self, first: Cells, sample: list[list[str]], after: int, start: int) -> int:
        """The first rows of data may have so many gaps that they look like a title or like units."""
        for index in range(after, start):
            row = sample[index]
            counts = len(row) == 1 == first.widths[index] and _COUNT.fullmatch(row[0])
            if counts or self.delimiter == " " or first.widths[index] < self.width:
                continue
            cells = [cell for at, cell in enumerate(row) if cell and (after or at in self._numeric)]
            known_text = any((at, _masked(cell)) in self._texts for at, cell in enumerate(row))
            if known_text or any(NUMBER.fullmatch(cell) or is_moment(cell) for cell in cells):
                return index
            if all(MISSING.fullmatch(cell) for cell in row):
                return index
        return start

    def _widen(self) -> None:
        """Take in the columns that are empty in the sampled rows, but not in the whole first block."""
        head = self.head
        if self.names:
            self.width = max(self.width, len(self.names))
        elif self.delimiter != " ":
            usual = head.widths == _usual(head.widths[:SAMPLE_ROWS].tolist())
            self.width = max(self.width, int(head.filled[usual].max()))
        rows = self.sample[-3:]
        others = [
            column
            for column in range(self.width)
            if column not in self._numeric
            and all(
                MISSING.fullmatch(cell) or NUMBER.fullmatch(cell)
                for row in rows
                for cell in row[column : column + 1]
            )
        ]
        self._numeric.update(head.numeric(others) if others else ())

    def _numeric_columns(self, rows: list[list[str]]) -> set[int]:
        numeric = set()
        for column in range(self.width):
            cells = [row[column] for row in rows if column < len(row)]
            numbers = sum(NUMBER.fullmatch(cell) is not None for cell in cells)
            words = sum(not MISSING.fullmatch(cell) for cell in cells if not NUMBER.fullmatch(cell))
            if numbers and 3 * numbers >= words:
                numeric.add(column)
        return numeric

    def _is_data(self, row: list[str]) -> bool:
        """Errs towards yes: a damaged first row must be an error, not a title."""
        texts = {(column, _masked(cell)) for column, cell in enumerate(row[:64])}
        if len(row) >= self.width - 1 and texts & self._texts and not known.recognised(row):
            return True
        return self._has_numbers(row) or (len(row) == self.width and any(map(_ERROR.fullmatch, row)))

    def _has_numbers(self, row: list[str]) -> bool:
        numbers = [NUMBER.fullmatch(cell) is not None for cell in row]
        if len(row) == 1 < self.width:
            return numbers[0] and not _COUNT.fullmatch(row[0])
        cells = [column for column in self._numeric if column < len(row)]
        found = sum(numbers[column] for column in cells)
        if cells and all(numbers[column] or MISSING.fullmatch(row[column]) for column in cells):
            return len(row) >= min(self.width, 3) or all(numbers)
        if self.delimiter != " " and len(row) == self.width and found and not known.recognised(row):
            return 3 * found >= len(cells)
        return 2 * found >= len(self._numeric) and len(row) >= self.width - 1

    def _data_start(self, sample: list[list[str]], lines: np.ndarray) -> int:
        header = self._reading.options.header
        start = next((index for index, row in enumerate(sample) if self._is_data(row)), len(sample))
        # Lines such as "Points,100" may pass for data, but not when the column names come after them.
        for index in range(start + 1, min(len(sample) - 1, 40)):
            if NUMBER.fullmatch(sample[index - 1][0]):
                break
            if not self._is_data(sample[index]) and known.recognised(sample[index]):
                start = start if sample[index] in sample[:start] else index + 1
                break
        # The second line of a chemist's XYZ file is a remark, which may be a number.
        if self._reading.format == "xyz" and start == 1 == len(sample[0]) and len(sample[1]) < self.width:
            start += int(lines[1] == 2 and not self.is_numeric(0))
        # Between the column names and the data there may be units or a count, but no other numbers.
        names = next((at for at in reversed(range(start)) if known.recognised(sample[at])), start)
        for index in reversed(range(names + 1, start)):
            row = sample[index]
            if any(map(_DIGITS.search, row)) and not (len(row) == 1 and _COUNT.fullmatch(row[0])):
                start = index
        # Under any names, a row of numbers in an odd spelling is data, though it could pass for names.
        if start > 1 and len(sample[start - 2]) == self.width and not header:
            row = [" ".join(sample[start - 1])] if self.width == 1 else sample[start - 1]
            cells = [cell for at, cell in enumerate(row[:64]) if at in self._numeric]
            start -= any(re.search(r"\d\W\d", cell) for cell in cells) and all(map(is_amount, cells))
        titled = start > 0 and len(sample[start - 1]) >= self.width - 1 and any(sample[start - 1][1:])
        if start < len(sample) and not titled and header is not False:
            start += bool(header and start == 0) or self._numbers_are_names(sample[start:], lines[start])
        if start >= len(sample):
            raise DvrepError("the file holds no rows of data; if a long preamble hides them, use --skip-rows")
        return start

    def _numbers_are_names(self, rows: list[list[str]], line: int) -> bool:
        """pandas calls unnamed columns 0, 1, 2, and a spectrum's columns are called by their wavelengths."""
        first, rest = rows[0], rows[1:]
        spaced = self.delimiter == " "
        if not rest or (spaced and first[0] != "0"):
            return False
        for column, cell in enumerate(first):
            named = known.key(cell) in (*known.ID, *known.LABEL, "id")
            if self.over_time and not column and not self.is_numeric(0):
                named |= known.key(cell) in ("", "name", "sample", "series", "date", "time", "timestamp")
            if named and all(row[column : column + 1] != [cell] for row in rest):
                return True
        numbers = [cell for cell in first if NUMBER.fullmatch(cell)]
        counts = numbers == [str(count) for count in range(len(numbers))]
        if self.over_time and not counts and _may_name_steps(first, rest[:20]):
            raise DvrepError(
                f"line {line} only rises or falls, so it may be data or the columns' names: say which with "
                "--no-header or --header"
            )
        if not numbers or not counts:
            return False
        if first[0] == "" or len(numbers) > 9:
            return True
        bare = any(_COUNT.fullmatch(cell.lstrip("-")) for row in rest for cell in row[len(row) > 1 :])
        if len(numbers) < len(first) or ((len(first) == 1 or spaced) and bare):
            return False
        if len(rest) >= 4 and len(first) > 1 and not (bare or spaced):
            return True
        raise DvrepError(
            f"line {line}, {quoted(self.delimiter.join(first))}, may be data or the column names that "
            "pandas writes: say which with --no-header or --header"
        )

    def _header(self, above: list[list[str]], remarks: list[str]) -> list[str] | None:
        spaced = self.delimiter == " "
        rows = [_join_units(row) for row in above] if spaced else list(above)
        for remark in remarks[-5:]:
            text = remark.strip().lstrip("#%/ ").removeprefix("columns:")
            for row in (split_line(text, self.delimiter), _join_units(text.replace(",", " ").split())):
                # CloudCompare leaves the spaces in the names of its scalar fields.
                if (len(row) == self.width and known.recognised(row)) or (
                    len(row) > self.width >= 3 and sorted(row[:3]) == ["X", "Y", "Z"]
                ):
                    rows.insert(0, row[: self.width])
        named = [row for row in rows if known.has_axes(row)]
        # A title may have as many words as the data has columns.
        fitting = [
            row
            for row in rows
            if (len(row) >= max(self.width - 1, 2) or len(row) == self.width)
            and (not spaced or self._reading.options.header or known.recognised(row) or self.width == 1)
            and (not spaced or len(row) <= self.width)
        ]
        if not (candidates := fitting or named):
            return None
        names = max(reversed(candidates), key=lambda row: (known.recognised(row), len(set(row) - {""})))
        if len(names) == self.width - 1 and self._has_row_names():
            return ["", *names]
        longest = max(self.width, max(len(row) for row in self.sample))
        if len(names) < self.width or (spaced and len(names) > longest):
            hint = "; decimal commas need quotes or another delimiter" if self.delimiter == "," else ""
            raise DvrepError(
                f"the header {quoted(self.delimiter.join(names))} names {len(names)} columns but the rows "
                f"have {self.width}{hint}. To go by position, pass --no-header and --coordinates"
            )
        return names

    def _has_row_names(self) -> bool:
        """R's write.table gives the column of row names no heading."""
        cells = [row[0] for row in self.sample]
        if len(set(cells)) < len(cells):
            return False
        if self.delimiter == "," and 0 in self._numeric:  # Else a decimal comma may have added the column.
            return cells == [str(row + 1) for row in range(len(cells))]
        return 0 not in self._numeric or all(_COUNT.fullmatch(cell) for cell in cells)

    def called(self, column: int) -> str:
        """A column's name, or its position if it has none."""
        return (self.names and self.names[column]) or str(column + 1)

    @cached_property
    def full_head(self) -> Cells:
        """The rows of the first block that have every column."""
        return self.head[self.head.widths >= self.width]

    def _check_comments(self) -> None:
        """Raise for a comment that would pass for a row whose id starts with the comment's mark."""
        options, name = self._reading.options, self.called(0)
        named = known.may_group(name) or known.is_id_or_label(name) or {name, 1} & {*options.id_columns}
        numeric = self._numeric - {0}
        for line, text in chain.from_iterable(self.rows.comments):
            if line < self._header_line:
                continue
            self._reading.leave_out("lines that start with #, % or //", "comments")
            if options.comments or not (named or 0 not in self._numeric):
                break
            row = split_line(text, self.delimiter)
            if len(row) < self.width or any(row[self.width :]) or (self.delimiter == " " and len(row[0]) < 2):
                continue
            cells = [row[at] for at in numeric if not MISSING.fullmatch(row[at])]
            if cells and all(map(NUMBER.fullmatch, cells)):
                raise DvrepError(
                    f"line {line}, {quoted(text)}, may be a comment or a row of data: say which with "
                    "--comments or --no-comments"
                )
        self.rows.comments.clear()

    def is_numeric(self, column: int) -> bool:
        return column in self._numeric

    def is_whole(self, column: int) -> bool:
        """Whether a column starts with whole numbers only."""
        cells = (cell for row in self.sample for cell in row[column : column + 1])
        return self.is_numeric(column) and all(
            _WHOLE.fullmatch(cell) or MISSING.fullmatch(cell) for cell in cells
        )

    def repeats(self, column: int) -> bool:
        return self.head.distinct(column) < len(self.head)

    def blocks(self, *, ragged: bool = False) -> Iterator[Cells]:
        """The rows of data. Unless ``ragged``, each has ``width`` cells."""
        found, promised, last = 0, self.counted, None
        for cells in self._blocks:
            self._check_comments()
            if promised is not None and self._reading.format == "pts" and self.width > 1:
                # A PTS file is one scan after another, each under its own count.
                alone = np.flatnonzero(cells.widths == 1).tolist()
                counts = [index for index in alone if _COUNT.fullmatch(cells.row(index)[0])]
                promised += sum(int(cells.row(index)[0]) for index in counts)
                cells = cells[np.delete(np.arange(len(cells)), counts)]
            if not ragged and (cells.widths != self.width).any():
                cells.check_widths((cells.widths >= self.width) & (cells.filled <= self.width), self.width)
            found += len(cells)
            if len(cells):
                last = cells
                yield cells
        self._check_comments()
        if any(line > self.head.lines[0] for line in self.rows.empty_lines[-1:]):
            self._reading.leave_out("rows", "all their cells are empty")
        if promised is not None and found < promised:
            raise truncated("points", promised, found)
        if promised is not None and found > promised:
            raise DvrepError(
                f"the count at the top promises {promised:,} points but the file holds {found:,}; "
                "if it is no count, pass it over with --skip-rows"
            )
        if last is not None and len(last) > 1:
            for cell, before in zip(last.row(-1)[:3], last.row(-2), strict=False):
                if cell != before and _SUMMARY.fullmatch(cell):
                    raise DvrepError(
                        f"line {last.lines[-1]} is a summary row ({cell!r}), not data: delete it"
                    )


def _numbers(row: list[str]) -> np.ndarray:
    plain = (cell.replace(",", ".") for cell in row if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]+)?", cell))
    return np.array(list(plain), float)


def _is_monotonic(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return len(steps) >= 2 and bool((steps > 0).all() or (steps < 0).all())


def _may_name_steps(first: list[str], rest: list[list[str]]) -> bool:
    """Whether a first row looks like years or wavelengths, and the rows under it do not."""
    numbers = _numbers(first)
    if not _is_monotonic(numbers) or is_moment(first[0]):
        return False
    steps, below = np.diff(numbers), [*map(_numbers, rest)]
    titled = not NUMBER.fullmatch(first[0])
    if (titled or are_years(first)) and is_whole(numbers) and not any(map(is_whole, below)):
        return True
    even = np.ptp(steps) < 0.01 * np.abs(steps).min()
    enough = len(steps) >= (3 if even and titled else 5)
    return enough and (even or titled) and 2 * sum(map(_is_monotonic, below)) < len(below)


def _masked(cell: str) -> str:
    return re.sub("[0-9]", "0", cell) if len(cell) > 7 else cell


def _usual(widths: list[int]) -> int:
    """The commonest width, and of those the largest: a truncated row is the narrower."""
    return max(Counter(widths).items(), key=lambda item: item[::-1])[0]


def _join_units(row: list[str]) -> list[str]:
    """``x (m) y (m)`` is two names."""
    return [cell for cell in row if not re.fullmatch(r"\(.*\)|\[.*\]", cell)]
