"""Letting frames with Arrow list columns through the shuffle of ``distributed``.

That shuffle, which joins and sorts use, turns partitions into Arrow tables and back by the names of their
dtypes. pandas cannot parse the name of a nested Arrow dtype, so it fails on any such column. These two
conversions, registered with Dask's dispatch, carry those columns past pandas and leave all others alone.
"""

from typing import Any

import pandas as pd
import pyarrow as pa
from dask.dataframe.dispatch import from_pyarrow_table_dispatch, to_pyarrow_table_dispatch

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


def _to_arrow(frame: pd.DataFrame, **options: Any) -> pa.Table:
    if not (nested := _nested(frame)):
        return _TO_ARROW(frame, **options)
    # The table notes a plain dtype for each stand-in, and then takes the real column in its place.
    table = _TO_ARROW(frame.assign(**dict.fromkeys(nested)), **options)
    for name in nested:
        table = table.set_column(table.column_names.index(name), name, pa.array(frame[name]))
    return table


def _from_arrow(meta: pd.DataFrame, table: pa.Table, **options: Any) -> pd.DataFrame:
    columns = {name: table[name] for name in _nested(meta) if name in table.column_names}
    for name in columns:
        table = table.set_column(table.column_names.index(name), name, pa.nulls(len(table)))
    frame = _FROM_ARROW(meta, table, **options)
    for name, column in columns.items():
        frame[name] = pd.arrays.ArrowExtensionArray(column)
    return frame


def register() -> None:
    to_pyarrow_table_dispatch.register(pd.DataFrame, _to_arrow)
    from_pyarrow_table_dispatch.register(pd.DataFrame, _from_arrow)
