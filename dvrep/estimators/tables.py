"""A pandas DataFrame that has a cloud or a series in each row."""

import re
from typing import Any

import numpy as np

from dvrep.clouds.axes import listed
from dvrep.errors import DvrepError

_NOT_VALUES = ("cloud_id", "label")
_FEW_CHANNELS = 8  # A table of no more columns than this more likely has time, or points, down its rows.


def rows_of(frame: Any, what: str) -> list[Any]:
    """The cloud in each row: the row's only cell, a channel in each cell, or a time step in each."""
    table = frame.drop(columns=[name for name in _NOT_VALUES if name in frame.columns])
    cells = [column for _, column in table.items()]
    reason: str | None
    if cells and len(table) and all(_holds_arrays(column) for column in cells):
        if len(cells) == 1:
            return list(cells[0])
        rows = [[np.asarray(cell) for cell in row] for row in zip(*cells, strict=True)]
        if all(cell.ndim == 1 and cell.shape == row[0].shape for row in rows for cell in row):
            return [np.column_stack(row) for row in rows]
        reason = "the cells of a row are not channels of one length"
    elif (reason := _why_not_series(frame, table)) is None:
        return list(table.to_numpy(np.float64, na_value=np.nan))
    raise DvrepError(
        f"expected a list of {what} or a Dask DataFrame, not DataFrame, unless each row is a series; but "
        f"{reason}. Pass the columns of values with to_numpy(), or [frame] for one cloud; "
        "dvrep.as_clouds takes a table with ids"
    )


def _holds_arrays(column: Any) -> bool:
    first = column.iloc[0]
    return not isinstance(first, str | bytes) and np.iterable(first)


def _why_not_series(frame: Any, table: Any) -> str | None:
    if "cloud_id" in frame.columns and frame["cloud_id"].duplicated().any():
        return "a cloud_id is on several rows"
    if table.index.dtype.kind in "mM":
        return "its rows are times"
    for name, dtype in table.dtypes.items():
        numbered = not isinstance(name, str) or (re.search("[0-9]", name) and not name.startswith("Unnamed"))
        if dtype.kind not in "fiu" or not numbered:
            return f"its column {name!r} is no time step"
    if table.shape[1] <= _FEW_CHANNELS:
        return f"its {table.shape[1]} columns may be channels or coordinates"
    if table.columns.nlevels > 1 and (table.columns.to_frame().nunique() > 1).sum() > 1:
        return "its columns have several levels, so they may be the steps of several channels"
    return _why_not_steps([str(name[-1] if isinstance(name, tuple) else name) for name in table.columns])


def _why_not_steps(names: list[str]) -> str | None:
    from dvrep.ingestion.readers.steps import odd_ones, out_of_order

    if odd := odd_ones(names):
        return f"its column {names[odd[0]]!r} is not named as the other time steps are"
    return f"its steps {listed(names)} seem to be out of order" if out_of_order(names) else None
