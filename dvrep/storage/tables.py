"""Tables of results as one CSV or Parquet file."""

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dvrep.errors import DvrepError
from dvrep.storage.files import Location

CSV, PARQUET = (".csv",), (".parquet", ".pq")
# What a spreadsheet may run as a formula; and the apostrophe, so that taking one off undoes the change.
_RISKY = re.compile(r"['\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and _RISKY.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """UTF-8. Text that a spreadsheet would take for a formula gets an apostrophe in front.

    All text is quoted, since a spreadsheet that splits at semicolons would find new cells inside it.
    """
    text = io.StringIO()
    csv.writer(text).writerow(map(_as_text, header))
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def table_bytes(table: pa.Table, file: Location) -> bytes:
    """The content for a file of this name."""
    if file.name.lower().endswith(PARQUET):
        sink = io.BytesIO()
        pq.write_table(table.combine_chunks().replace_schema_metadata(), sink)
        return sink.getvalue()
    batches = ([column.to_pylist() for column in batch] for batch in table.to_batches(10_000))
    return csv_bytes(table.column_names, (row for columns in batches for row in zip(*columns, strict=True)))


def is_table_file(file: Location) -> bool:
    return file.name.lower().endswith(CSV + PARQUET)


def check_table_file(file: Location) -> None:
    if not is_table_file(file):
        raise DvrepError(f"the output {file} must end in .csv or .parquet")
    if file.exists() and not file.is_file():
        raise DvrepError(f"{file} is a folder, and the output must be a file")


def first_columns(file: Location) -> list[str]:
    """The names at the head of a table file; none if it is absent or empty."""
    if not (data := file.read_if_there()):
        return []
    with contextlib.suppress(pa.ArrowException, OSError):
        return pq.read_schema(io.BytesIO(data)).names
    return data.partition(b"\n")[0].decode(errors="replace").strip().split(",")


def write_table(table: pa.Table, file: Location, overwrite: bool) -> None:
    """A file with other content is replaced only with ``overwrite``."""
    data = table_bytes(table, file)
    if not overwrite and file.read_if_there() not in (None, b"", data):
        raise DvrepError(f"{file} exists and holds something else; choose another name, or add --overwrite")
    file.parent.make_folder()
    file.write_bytes(data)
