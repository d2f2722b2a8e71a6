"""Reading and writing single Parquet files, with errors that name them."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dvrep.errors import DvrepError
from dvrep.storage.files import Location

_ROW_GROUP_BYTES = 32 << 20
_ROW_GROUP_ROWS = 1 << 20
_FEW_VALUES = 1024


@contextlib.contextmanager
def open_parquet(file: Location, **options: Any) -> Iterator[pq.ParquetFile]:
    """A Parquet file. Damage that shows while it is open is reported by the file's name."""
    with pa.OSFile(file.path) if file.is_local and file.is_file() else file.open() as source:
        try:
            yield pq.ParquetFile(source, page_checksum_verification=True, **options)
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            if isinstance(error, MemoryError):
                raise
            raise DvrepError(f"{file} is truncated, damaged or not Parquet: {str(error).strip()}") from None


def parquet_bytes(table: pa.Table, header: dict[str, Any]) -> pa.Buffer:
    """The content of a Parquet file, with ``header`` as JSON under the footer's key ``dvrep``."""
    # Distances and coordinates seldom repeat; ids, labels, H0 births and counts do.
    repeating = [field.name for field in table.schema if not pa.types.is_nested(field.type)]
    repeating = [name for name in repeating if not pa.types.is_floating(table.schema.field(name).type)]
    rows = min(_ROW_GROUP_ROWS, max(1, len(table) * _ROW_GROUP_BYTES // max(table.nbytes, 1)))
    with pa.BufferOutputStream() as sink:
        pq.write_table(
            table.replace_schema_metadata({"dvrep": json.dumps(header)}),
            sink,
            row_group_size=rows,
            use_dictionary=[*repeating, *_counts(table), "h0.list.element.list.element.birth"],
            write_statistics=repeating,
            write_page_checksum=True,
        )
        return sink.getvalue()


def _counts(table: pa.Table) -> list[str]:
    """The leaf of the features, if they take few values. For others a dictionary costs time and room."""
    if not len(table) or "features" not in table.column_names:
        return []
    first = table["features"][0]
    if not isinstance(first, pa.ListScalar) or not first.is_valid:
        return []
    return ["features.list.element"] * (len(first.values.unique()) <= _FEW_VALUES)


def read_header(parquet: pq.ParquetFile) -> dict[str, Any] | None:
    """What :func:`parquet_bytes` stored, or ``None`` for another writer's file."""
    text = (parquet.metadata.metadata or {}).get(b"dvrep")
    return None if text is None else json.loads(text)
