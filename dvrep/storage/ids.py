"""One text id out of several columns."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError


def joined_ids(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    """For each row, its values as text with ``/`` between them, such as ``image7/tumour``.

    Inside a value, ``%`` becomes ``%25`` and ``/`` becomes ``%2F``, so different rows never share an id.
    The values of a single column need no escapes, and get none.
    """
    parts = [_as_text(column, escape=len(columns) > 1) for column in columns]
    return pc.binary_join_element_wise(*parts, "/")


def _as_text(column: pa.Array | pa.ChunkedArray, escape: bool) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if missing := pc.sum(pc.is_null(column, nan_is_null=True)).as_py():
        raise DvrepError(f"{missing:,} rows have no id: one of their id columns is null")
    if not len(column):
        return pa.array([], pa.string())
    try:
        encoded = column.dictionary_encode()  # A cloud's id is on many rows: spell it once.
        text = encoded.dictionary.cast(pa.string())
    except pa.ArrowException:
        raise DvrepError(f"an id column must hold text or numbers, not {column.type}") from None
    if escape:
        text = pc.replace_substring(pc.replace_substring(text, "%", "%25"), "/", "%2F")
    return text.take(encoded.indices)
