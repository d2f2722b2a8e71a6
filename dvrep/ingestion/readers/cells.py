"""Lines cut into cells, and cells read as numbers or names. Arrow does the work, a block at a time."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.options import Dialect
from dvrep.ingestion.readers.text import UNDECODED, Lines, flags, quoted

_MISSING = r"(?:|\?|[-+]?nan(?:\(\w*\))?|na|n/a|#n/a|null|none)"
_PLAIN = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity|nan)"
_GROUP = "[ '\u00a0\u2009\u202f]"
# Anything that some convention reads as a number. It tells data from headers; it converts nothing.
NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:[0-9]{1,3}(?:[,.'\u00a0\u2009\u202f][0-9]{3})+[.,][0-9]+|[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[ed][-+\u2212]?[0-9]+)?|inf|infinity|nan)",
    re.IGNORECASE,
)
MISSING = re.compile(_MISSING, re.IGNORECASE)
# A number, bare or with a currency, a unit or a bound: $5.50, 12%, 3 kg, <0.1, (7).
# Or a fraction in other company: [0.5], np.float64(0.5), 0.5 degrees, 0.5 +/- 0.1, (0.5+2j).
_AMOUNT = (
    r"^[-+<>=~\x{2248}\x{2264}\x{2265}(]*\s*(\p{Sc}|[A-Z]{1,2}\$|(USD|EUR|GBP|CHF|JPY) ?)?\s*[-+\x{2212}]?"
    r"([0-9]{1,3}([,.'\pZ][0-9]{3})+([.,][0-9]+)?|[0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][-+]?[0-9]+)?"
    r"\s*(\p{Sc}|[-%*\x{2030}]|[\x{b0}\x{fffd}]?[\pL/]{0,5}[\x{b2}\x{b3}]?)\)?$"
    r"|^([\w.]*[(\[]+)?[-+]?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?([\])]|\s+[\pL(]|\s*[+\x{b1}]|-[0-9.]+j)"
)
_SPACED = Dialect()


@dataclass
class Cells:
    """Rows of trimmed cells, end to end. Row ``i`` is ``widths[i]`` cells from ``starts[i]``."""

    values: pa.Array
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray
    dialect: Dialect

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | np.ndarray) -> "Cells":
        return Cells(self.values, self.starts[rows], self.widths[rows], self.lines[rows], self.dialect)

    def row(self, index: int) -> list[str]:
        return self.values.slice(self.starts[index], self.widths[index]).to_pylist()

    @cached_property
    def filled(self) -> np.ndarray:
        """Each row's width without the empty cells at its end."""
        used = np.flatnonzero(np.concatenate([[1], pc.binary_length(self.values).to_numpy()]))
        return np.maximum(
            used[np.searchsorted(used, self.starts + self.widths, "right") - 1] - self.starts, 0
        )

    def check_widths(self, fits: np.ndarray, expected: object) -> None:
        if not fits.all():
            row = int(np.argmin(fits))
            raise DvrepError(
                f"line {self.lines[row]} has {self.widths[row]} values where {expected} are expected: "
                + quoted(self.dialect.delimiter.join(self.row(row)))
            )

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Those columns as float64 ``(rows, columns)``. A missing value is NaN."""
        places = self.starts[:, None] + np.asarray(columns, np.int64)
        return self.numbers_at(places.ravel()).reshape(places.shape)

    def ragged(self, first: int = 0) -> list[np.ndarray]:
        """The numbers of each row, from column ``first`` to its last cell that is not empty."""
        counts = np.maximum(self.filled - first, 0)
        return np.split(self.numbers_at(spans(self.starts + first, counts)), np.cumsum(counts)[:-1])

    def numbers_at(self, places: np.ndarray) -> np.ndarray:
        text = self.values.take(places)
        numbers = parse_numbers(text, self.dialect)
        if numbers is None:
            raise self._not_a_number(int(places[np.argmin(_valid(_respell(text, self.dialect)))]))
        return numbers

    def _not_a_number(self, place: int) -> DvrepError:
        row = np.searchsorted(self.starts, place, "right") - 1
        cell = self.values[place].as_py()
        hint = ""
        if NUMBER.fullmatch(cell):
            hint = f" with {self.dialect.decimal!r} as the decimal mark; --decimal sets the mark of a table"
        elif is_amount(cell):
            hint = "; remove its unit or sign, or leave the column out with --coordinates"
        return DvrepError(
            f"line {self.lines[row]}, column {place - self.starts[row] + 1}: "
            f"{quoted(cell)} is not a number{hint}"
        )

    def column(self, column: int) -> pa.Array:
        return self.values.take(self.starts + column)

    def _of_columns(self, columns: Sequence[int]) -> tuple[pa.Array, np.ndarray]:
        """Those columns' cells row by row, and which of the ``(rows, columns)`` are there at all."""
        wanted = np.asarray(columns, np.int64)
        present = self.widths[:, None] > wanted
        return self.values.take((self.starts[:, None] + wanted)[present]), present

    def first_amount(self, columns: Sequence[int]) -> tuple[int, int] | None:
        """The row and the column of the first number among those columns, though it has a unit."""
        if not len(columns):
            return None
        text, present = self._of_columns(columns)
        found = flags(pc.match_substring_regex(text, _AMOUNT))
        if not found.any():
            return None
        row, at = np.argwhere(present)[np.argmax(found)]
        return int(row), columns[at]

    def numeric(self, columns: Sequence[int]) -> list[int]:
        """Those of the columns that hold some numbers, and otherwise only missing values."""
        text, present = self._of_columns(columns)
        encoded = text.dictionary_encode()
        respelt, codes = _respell(encoded.dictionary, self.dialect), encoded.indices.to_numpy()
        valid, missing = _valid(respelt)[codes], flags(pc.equal(respelt, "nan"))[codes]
        owners = np.nonzero(present)[1]
        found = np.setdiff1d(owners[valid & ~missing], owners[~valid])
        return [columns[at] for at in found]

    def distinct(self, column: int) -> int:
        return pc.count_distinct(self.values.take(self.starts[self.widths > column] + column)).as_py()

    def names(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column of ids or labels, as its distinct spellings and each row's index among them."""
        encoded = self.values.take(self.starts + column).dictionary_encode()
        codes = encoded.indices.to_numpy()
        spellings = encoded.dictionary.to_pylist()
        for code, name in enumerate(spellings):
            if not (name.isascii() and name.isprintable()):
                spellings[code] = clean_name(
                    name, self.lines[np.argmax(codes == code)] if UNDECODED in name else 0
                )
        index = {name: code for code, name in enumerate(dict.fromkeys(spellings))}
        return list(index), np.array([index[name] for name in spellings], np.intp)[codes]


def is_amount(cell: str) -> bool:
    return bool(pc.match_substring_regex(unicodedata.normalize("NFKC", cell), _AMOUNT).as_py())


def _valid(respelt: pa.Array) -> np.ndarray:
    return flags(pc.match_substring_regex(respelt, f"^{_PLAIN}$"))


def parse_numbers(text: pa.Array, dialect: Dialect) -> np.ndarray | None:
    """Cells as float64, with NaN for a missing value. None if some cell is no number."""
    if dialect.decimal == ".":
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            pass
    text = _respell(text, dialect)
    if not _valid(text).all():
        return None
    return pc.ascii_ltrim(text, "+").cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def clean_name(name: str, line: int) -> str:
    """An id or a label with its accents composed, so that it is the same from every system."""
    if UNDECODED in name:
        raise DvrepError(
            f"line {line}: {quoted(name)} is not valid text in this encoding; name the file's with "
            "--encoding, such as cp1252, cp1251, gbk, cp932 or cp949"
        )
    return composed(name.strip("\x00"))


def composed(name: str) -> str:
    """Valid Unicode in its composed form. The odd bytes of a file name are spelt out."""
    return unicodedata.normalize(
        "NFC", name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    )


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``range(start, start + count)`` for each pair, end to end."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _respell(text: pa.Array, dialect: Dialect) -> pa.Array:
    """Numbers in Arrow's spelling. What is no number in this dialect stays invalid."""
    text = pc.replace_substring(pc.ascii_lower(text), "\u2212", "-")
    if dialect.decimal == ",":
        for old, new in ((".", "\n"), (",", "."), ("\n", ",")):
            text = pc.replace_substring(text, old, new)
    odd = pc.invert(pc.match_substring_regex(text, f"^{_PLAIN}$"))
    rest = pc.replace_substring_regex(text.filter(odd), f"^{_MISSING}$", "nan")
    rest = pc.replace_substring_regex(rest, r"([0-9.])d([-+]?[0-9]+)$", r"\1e\2")  # Fortran's 1.5D+03
    # A group mark that could be a decimal mark counts only beside a real one, or on the user's word.
    fraction = r"(\.[0-9]+)?" if dialect.grouped else r"\.[0-9]+"
    grouped = rf"^[-+]?[1-9][0-9]{{0,2}}((,[0-9]{{3}})+{fraction}|({_GROUP}[0-9]{{3}})+(\.[0-9]+)?)$"
    joined = pc.replace_substring_regex(rest, f",|{_GROUP}", "")
    return pc.replace_with_mask(text, odd, pc.if_else(pc.match_substring_regex(rest, grouped), joined, rest))


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, leniently: for telling what a file is, not for reading it."""
    if '"' in line:
        try:
            return [cell.strip() for cell in next(_csv_reader([line], delimiter, strict=False))]
        except csv.Error:
            pass
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _csv_reader(lines: list[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def split(lines: Lines, dialect: Dialect = _SPACED, *, quotes: bool = False) -> Cells:
    """The cells of ``lines``. With ``quotes``, a cell in double quotes may hold delimiters and line ends."""
    if dialect.delimiter == " ":
        rows = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines.text))
        values = rows.values
    else:
        rows = pc.split_pattern(lines.text, dialect.delimiter)
        values = pc.utf8_trim_whitespace(rows.values)
    offsets = rows.offsets.to_numpy().astype(np.int64)
    if quotes and pc.any(marked := pc.starts_with(values, '"')).as_py():
        if not pc.all(pc.match_substring_regex(values.filter(marked), '^"[^"]*"$')).as_py():
            return _split_quoted(lines, dialect)
        values = pc.if_else(marked, pc.utf8_trim_whitespace(pc.ascii_trim(values, '"')), values)
    return Cells(values, offsets[:-1], np.diff(offsets), lines.numbers, dialect)


def _split_quoted(lines: Lines, dialect: Dialect) -> Cells:
    reader = _csv_reader(lines.text.to_pylist(), dialect.delimiter, strict=True)
    values: list[str] = []
    widths, firsts, done = [], [], 0
    try:
        for row in reader:
            values += row
            widths.append(len(row))
            firsts.append(done)
            done = reader.line_num
    except csv.Error as error:
        raise DvrepError(f"line {lines.numbers[done]}: a quote is not closed properly ({error})") from None
    counts = np.array(widths, np.int64)
    trimmed = pc.utf8_trim_whitespace(pa.array(values, pa.string()))
    return Cells(trimmed, np.cumsum(counts) - counts, counts, lines.numbers[firsts], dialect)
