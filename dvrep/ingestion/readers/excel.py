"""Excel workbooks, through openpyxl. A sheet becomes CSV with a line for each row, for the table readers."""

import datetime
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import IO, Any

from dvrep.errors import DvrepError, import_extra
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.cells import NUMBER
from dvrep.ingestion.readers.converted import damage_named, read_from, scratch_file
from dvrep.ingestion.readers.reading import Reading

EXCEL = ("xlsx", "xlsm")


def _workbook(stream: IO[bytes], *, values: bool) -> Any:
    openpyxl: Any = import_extra("openpyxl", "excel", "Reading Excel files")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and charts that it would not save.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers state too few rows.
    return book


def _holds_data(sheet: Any, numbers: bool) -> bool:
    cells = (cell for row in sheet.iter_rows(values_only=True) for cell in row if cell is not None)
    return any(not numbers or NUMBER.fullmatch(str(cell).strip()) for cell in cells)


def _choose(book: Any, reading: Reading, numbers: bool) -> str:
    names, wanted = [sheet.title for sheet in book.worksheets], reading.options.sheet
    if wanted is not None:
        reading.applied.add("sheet")
        by_position = {str(at + 1): name for at, name in enumerate(names)}
        if (name := wanted if wanted in names else by_position.get(str(wanted))) is None:
            raise DvrepError(f"--sheet {wanted} is not in the file: its sheets are {known.listed(names)}")
        reason = "not named by --sheet"
    else:
        filled = [name for name in names if len(names) == 1 or _holds_data(book[name], numbers)]
        if len(filled) > 1:
            fix = "choose one with --sheet" if numbers else "save the labels as a file of their own"
            raise DvrepError(f"the sheets {known.listed(filled)} all hold data: {fix}")
        name, reason = (filled or names)[0], "no numbers"
    if others := [other for other in names if other != name]:
        reading.leave_out(f"the sheet{'s' * (len(others) > 1)} {known.listed(others)}", reason)
    return str(name)


def _spelt(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).replace(".", decimal)
    elif isinstance(value, datetime.datetime):
        text = value.isoformat(" ")
    else:
        text = " ".join(str(value).splitlines())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _check_computed(sheet: Any, formulas: Any) -> None:
    """A program that writes formulas leaves their values out, and such cells would pass for empty."""
    for row, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise DvrepError(
                    f"cell {source.coordinate} holds a formula whose value is not stored; open the file in "
                    "a spreadsheet program and save it"
                )


def _write_csv(sheet: Any, content: IO[bytes], decimal: str) -> bool:
    """Pads the rows to one width. True if a cell is stored without a value."""
    width, last, blanks = 0, 0, False
    with scratch_file() as rows:
        for number, row in enumerate(sheet.iter_rows(), 1):
            blanks = blanks or any(cell.value is None and hasattr(cell, "row") for cell in row)
            cells = [_spelt(cell.value, decimal) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            width, last = max(width, len(cells)), number if cells else last
            rows.write(json.dumps(cells).encode() + b"\n")
        rows.seek(0)
        for _ in range(last):
            cells = json.loads(rows.readline())
            line = ",".join(cells + [""] * (width - len(cells))) or '""'
            content.write(line.encode(errors="replace") + b"\n")
    return blanks


@contextmanager
def as_csv(reading: Reading, *, numbers: bool = True) -> Iterator[None]:
    """Within the block, the file reads as CSV. ``numbers`` says whether a sheet of data must have some."""
    options = reading.options
    with scratch_file() as content:
        with (
            reading.open() as stream,
            damage_named("Excel"),
            closing(_workbook(stream, values=True)) as book,
        ):
            name = _choose(book, reading, numbers)
            if _write_csv(book[name], content, options.decimal or "."):
                with closing(_workbook(stream, values=False)) as formulas:
                    _check_computed(book[name], formulas[name])
        if not content.tell():
            raise DvrepError(f"the sheet {name} is empty")
        reading.options = replace(options, delimiter=",", encoding="utf-8")
        try:
            with read_from(reading, content):
                yield
        finally:
            reading.options = options


def read_excel(reading: Reading, read: Callable[[Reading], Iterator[Any]]) -> Iterator[Any]:
    """What the table reader ``read`` makes of the sheet."""
    unused = {"delimiter"} - reading.applied
    with as_csv(reading):
        for item in read(reading):
            reading.applied -= unused
            yield item
