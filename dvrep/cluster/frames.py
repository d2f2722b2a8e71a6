"""pandas frames whose Arrow list columns are safe in Dask.

Such a column has a subclass of ``pandas.ArrowDtype``, for two reasons. Arrow and pandas take types that
differ only in their notes (see ``storage/schemas.py``) for one type, so caches and concatenation would give a
column the note of another. And a process that unpickles the subclass imports this module, which prepares
Dask's shuffle there, even on a worker that never runs a task of dvrep.

Users' pickles name this module and its two classes, so these names must stay.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from dask.dataframe.dispatch import from_pyarrow_table_dispatch, to_pyarrow_table_dispatch
from dask.dataframe.extensions import make_array_nonempty
from dask.tokenize import normalize_token

from dvrep.storage.schemas import common_type, note_text


class NotedDtype(pd.ArrowDtype):
    """Equal to the plain dtype, so that columns with different notes can still be concatenated."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, pd.ArrowDtype):
            return self.pyarrow_dtype == other.pyarrow_dtype
        return super().__eq__(other)

    def __hash__(self) -> int:
        # Dask makes one sample column for all the dtypes of a frame that are the same dictionary key.
        return hash(self.name + note_text(self.pyarrow_dtype))

    @classmethod
    def construct_array_type(cls) -> type["NotedArray"]:
        return NotedArray


class NotedArray(pd.arrays.ArrowExtensionArray):
    @property
    def dtype(self) -> pd.ArrowDtype:
        kind = self.__arrow_array__().type
        # pandas keeps an array's class for results of other types, as in explode.
        return NotedDtype(kind) if pa.types.is_nested(kind) else super().dtype

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[pd.arrays.ArrowExtensionArray]) -> "NotedArray":
        kinds = [one.dtype.pyarrow_dtype for one in [one for one in to_concat if len(one)] or to_concat]
        return cls(_viewed(super()._concat_same_type(to_concat).__arrow_array__(), common_type(kinds)))


def _viewed(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """The same values with the note of ``kind``, without a copy."""
    chunks = [one if note_text(one.type) == note_text(kind) else one.view(kind) for one in column.chunks]
    return pa.chunked_array(chunks, kind)


def to_column(values: pa.Array | pa.ChunkedArray) -> pd.arrays.ArrowExtensionArray:
    return (NotedArray if pa.types.is_nested(values.type) else pd.arrays.ArrowExtensionArray)(values)


def to_frame(table: pa.Table, first_row: int = 0) -> pd.DataFrame:
    columns = {name: to_column(table[name]) for name in table.column_names}
    return pd.DataFrame(columns, index=pd.RangeIndex(first_row, first_row + len(table)), copy=False)


@make_array_nonempty.register(NotedDtype)
def _sample(dtype: NotedDtype) -> NotedArray:
    """The two rows on which Dask tries an operation to learn the dtypes of its result."""
    return NotedArray(pa.nulls(2, dtype.pyarrow_dtype))


@normalize_token.register(NotedDtype)
def _token(dtype: NotedDtype) -> tuple[str, str]:
    """Dask keeps one expression for each token, and its own token of a dtype is only the name."""
    return dtype.name, note_text(dtype.pyarrow_dtype)


# The shuffle of ``distributed``, which joins and sorts use, turns partitions into Arrow tables and back by
# the names of their dtypes. pandas cannot parse the name of a nested Arrow dtype. The two conversions below
# carry such columns past pandas, and leave all others to Dask's own conversions.
_TO_ARROW = to_pyarrow_table_dispatch.dispatch(pd.DataFrame)
_FROM_ARROW = from_pyarrow_table_dispatch.dispatch(pd.DataFrame)


def _nested(frame: pd.DataFrame) -> list[str]:
    return [
        name
        for name, kind in frame.dtypes.items()
        if isinstance(name, str)
        and isinstance(kind, pd.ArrowDtype)
        and pa.types.is_nested(kind.pyarrow_dtype)
    ]


@to_pyarrow_table_dispatch.register(pd.DataFrame)
def _to_arrow(frame: pd.DataFrame, **options: Any) -> pa.Table:
    if not (nested := _nested(frame)):
        return _TO_ARROW(frame, **options)
    # The table notes a plain dtype for each stand-in, and then takes the real column in its place.
    table = _TO_ARROW(frame.assign(**dict.fromkeys(nested)), **options)
    for name in nested:
        table = table.set_column(table.column_names.index(name), name, pa.array(frame[name]))
    return table


@from_pyarrow_table_dispatch.register(pd.DataFrame)
def _from_arrow(meta: pd.DataFrame, table: pa.Table, **options: Any) -> pd.DataFrame:
    columns = {name: table[name] for name in _nested(meta) if name in table.column_names}
    for name in columns:
        table = table.set_column(table.column_names.index(name), name, pa.nulls(len(table)))
    frame = _FROM_ARROW(meta, table, **options)
    for name, column in columns.items():
        declared = meta[name].dtype
        if isinstance(declared, NotedDtype):
            # The table has only the note of its first rows. ``meta`` knows if the frame is a mixture.
            frame[name] = NotedArray(_viewed(column, common_type([column.type, declared.pyarrow_dtype])))
        else:
            frame[name] = pd.arrays.ArrowExtensionArray(column)
    return frame
