"""Which delimiter and decimal mark a text file uses, and its rows of cells."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.cells import NUMBER, Cells, split, split_line
from dvrep.ingestion.readers.options import Dialect, ReadOptions
from dvrep.ingestion.readers.text import Lines, quoted, read_lines

SAMPLE_ROWS = 200
TEXT_OPTIONS = ("delimiter", "decimal", "skip_rows", "comments")
_SAMPLE_CHARACTERS = 4000
# Two numbers in one cell, or a number and a stray delimiter: the line was cut at the wrong mark.
_GLUED = re.compile(
    r"[-+0-9.,eE]*[0-9](?:[ \t;|]+[-+0-9.,eE]*[0-9][,;]?|,[ \t]+[-+0-9.eE]+)+[,;]?|[-+0-9.eE]+[,;]"
)
_PAIR = re.compile(r"-?[0-9]+(,[0-9]+)?")
# A spreadsheet's error in the first column is a cell, not a comment.
_ERROR_FIRST = r"^\s*#(N/A|NV|DIV/0!|(VALUE|WERT|REF|NUM|NULL|SPILL|CALC)!|NAME\?)($|[\s,;|])"
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class TextRows:
    """A delimited text file. Iterating gives its blocks of cells, without comments and empty rows."""

    def __init__(self, stream: IO[bytes], options: ReadOptions, *, over_time: bool = False) -> None:
        blocks = (
            block.where(block.numbers > options.skip_rows) for block in read_lines(stream, options.encoding)
        )
        head = next((block for block in blocks if len(block)), None)
        if head is None:
            raise DvrepError("the file holds no rows")
        # Long lines make short blocks, and a header shows only beside a few rows of data.
        while len(head) < 8 and (more := next(blocks, None)):
            head += more
        first = head.text[0].as_py()
        if first.startswith("version https://git-lfs"):
            raise DvrepError("this is a Git LFS pointer, not the data; fetch that with `git lfs pull`")
        if "\x00" in first.rstrip("\x00")[:64] or first.startswith(("PK\x03\x04", "PAR1")):
            raise DvrepError("this is not text; if the extension is wrong, name the format with --format")
        delimiter = options.delimiter
        if declared := re.fullmatch(r'"?sep=(.)"?', first):
            delimiter, head = delimiter or declared[1], head[1:]
        self._comments = options.comments is not False
        sample = head.where(~self._is_comment(head, " "))[:SAMPLE_ROWS] or head[:SAMPLE_ROWS]
        text = pc.utf8_slice_codeunits(sample.text, 0, _SAMPLE_CHARACTERS).to_pylist()
        text = [line for line in _whole_rows(text) if line.strip(" \t,;")]
        typical = text[len(text) // 2 :][-12:]
        if not delimiter and all(map(_PAIR.fullmatch, typical)):
            delimiter = _pair_delimiter(typical, options, over_time)
        delimiter = delimiter or _delimiter(typical)
        decimal = options.decimal or decimal_mark(text, delimiter)
        self.dialect = Dialect(delimiter, decimal, grouped=options.decimal is not None)
        # Comments at the top, where np.savetxt and CloudCompare put the column names.
        self.remarks = list(head[:SAMPLE_ROWS].where(self._is_comment(head[:SAMPLE_ROWS], delimiter)))
        self._blocks = chain([head], blocks)
        # What has been passed over so far. A reader that looks at the comments may clear them.
        self.comments: list[Lines] = []
        self.empty_lines: list[int] = []

    def _is_comment(self, lines: Lines, delimiter: str) -> np.ndarray:
        marked = lines.matches(_comment(delimiter)) & self._comments
        return marked & ~lines.matches(_ERROR_FIRST) if marked.any() else marked

    def __iter__(self) -> Iterator[Cells]:
        held = None
        for block in self._blocks:
            if (marked := self._is_comment(block, self.dialect.delimiter)).any():
                self.comments.append(block.where(marked))
                block = block.where(~marked)
            block, held = _hold_open_quote(held + block if held else block)
            yield from self._cells(block)
        if held:
            yield from self._cells(held)

    def _cells(self, block: Lines) -> Iterator[Cells]:
        if len(block):
            cells = split(block, self.dialect, quotes=True)
            if self.dialect.delimiter != " ":
                self.empty_lines += cells.lines[cells.filled == 0].tolist()
                cells = cells[cells.filled > 0]
            if len(cells):
                yield cells


def _comment(delimiter: str) -> str:
    """In a delimited row, "#1" may be an id and "#N/A" a value: neither may vanish as a comment."""
    if delimiter == " ":
        return r"^\s*(#|%|//|```)"
    return rf"^\s*(```|//|[#%]([ #%]|[^\x{{{ord(delimiter):x}}}]*$))"


def _hold_open_quote(block: Lines) -> tuple[Lines, Lines | None]:
    """Keep back the last lines of a block if a quoted cell goes on in the next."""
    closed = np.flatnonzero(np.cumsum(pc.count_substring(block.text, '"').to_numpy()) % 2 == 0)
    end = int(closed[-1]) + 1 if len(closed) else 0
    return (block[:end], block[end:]) if 0 < len(block) - end <= 100 else (block, None)


def _whole_rows(lines: list[str]) -> list[str]:
    """Lines joined where a quoted cell spans them."""
    rows: list[str] = []
    for line in lines:
        if rows and rows[-1].count('"') % 2:
            rows[-1] += line
        else:
            rows.append(line)
    return rows if 8 * len(rows) >= len(lines) else lines


def _pair_delimiter(lines: list[str], options: ReadOptions, over_time: bool) -> str | None:
    """One column with decimal commas looks like two of whole numbers, and a series may be either."""
    pairs = [line for line in lines if "," in line]
    if over_time and pairs and options.decimal is None:
        raise DvrepError(
            f"{quoted(pairs[0])} may be one number or two: say which with --decimal , or --delimiter ,"
        )
    return " " if options.decimal == "," else None


def _delimiter(lines: list[str]) -> str:
    present = []
    for mark in "\t;|,":
        rows = [split_line(line.strip(" "), mark)[:50] for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) >= max(len(rows), 1):
            present.append(mark)
            if 2 * sum(any(map(_GLUED.fullmatch, row)) for row in rows) < len(rows):
                return mark
    spaced = all(NUMBER.fullmatch(cell) for line in lines[-1:] for cell in line.split()[:50])
    if "," in present and not spaced:
        return ","
    return " " if spaced or not present or present == ["\t"] else present[0]


def decimal_mark(lines: list[str], delimiter: str) -> str:
    if not any("," in line and (delimiter != "," or '"' in line) for line in lines):
        return "."
    cells = [cell for line in lines for cell in split_line(line, delimiter)[:50] if NUMBER.fullmatch(cell)]
    commas = [cell for cell in cells if cell.rfind(",") > cell.rfind(".")]
    points = [cell for cell in cells if cell.rfind(".") > cell.rfind(",")]
    if len(points) >= len(commas):
        return "."
    if delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise DvrepError(
            f"the comma in {quoted(commas[0])} may mark decimals or thousands: "
            "say which with --decimal , or --decimal ."
        )
    return ","
