"""Features and labels as the Dask arrays that other libraries train on."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.cluster.blocks import Rows
from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.reading import read_features
from dvrep.cluster.tasks import share_all, task
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.storage.schemas import (
    FEATURES,
    ID,
    feature_parameters,
    feature_width,
    features_from_pandas,
    single,
    to_table,
)

_CHUNK_BYTES = 64 << 20
# A small table gets this many chunks, unless they would be too short to split into training and test rows.
_SOME_CHUNKS, _FEW_ROWS = 8, 100


def to_arrays(
    features: Any,
    label: str = "label",
    *,
    classes: Sequence[Any] | None = None,
    chunk_rows: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> tuple[da.Array, da.Array]:
    """Features and labels as Dask arrays with known, matching chunks, as dask-ml and xgboost.dask need them.

    Parameters
    ----------
    features : a Dask or pandas DataFrame of features, or the path of stored ones
        A Dask frame is computed now and stays on the workers. Of a path, only the labels are read now.
    label : str
        The column that becomes ``y``. No value may be missing. Without labels, take ``"cloud_id"``.
    classes : list, optional
        Give each label as its position in this list, for libraries that take only the classes 0, 1, 2, ...
    chunk_rows : int, optional
        The most rows in a chunk. By default a chunk has at most 64 MiB.
    storage_options : dict, optional
        For fsspec.

    Returns
    -------
    X, y
        ``(clouds, width)`` float32, in chunks of whole rows, and ``(clouds,)``. No chunk is empty.
    """
    most = None if chunk_rows is None else check_int("chunk_rows", chunk_rows)
    if isinstance(features, pd.DataFrame):
        features = dd.from_pandas(features, npartitions=1, sort=False)
    is_stored = not isinstance(features, dd.DataFrame)
    if is_stored and hasattr(features, "shape"):
        raise DvrepError(f"to_arrays takes a frame of features or a path, not {type(features).__name__}")
    frame = read_features(features, storage_options=storage_options) if is_stored else features
    if ID not in frame.columns and frame.index.name == ID:
        frame = frame.reset_index()
    schema = frame_schema(frame)
    width = feature_width(schema)
    feature_parameters(schema)  # Refuses a mixture of several models' features.
    if label not in frame.columns or pa.types.is_nested(schema.field(label).type):
        others = [field.name for field in schema if not pa.types.is_nested(field.type)]
        raise DvrepError(f"label={label!r} must be one of the columns {others}")
    named = list(dict.fromkeys([ID, label]))
    if not is_stored:  # Computed twice, a join could give X and y their rows in different orders.
        frame = frame[[*named, FEATURES]].persist()
    partitions, narrow = frame[[ID, FEATURES]].to_delayed(), frame[named].to_delayed()
    if len(narrow) != len(partitions):  # Dask merges partitions when it reads fewer columns.
        partitions = narrow = frame.to_delayed()
    labels = compute([task("labels", _labels, one, label, classes) for one in narrow], "reading labels")
    rows = Rows(partitions, [len(one) for one in labels])
    sizes = _chunk_sizes(sum(rows.lengths), width, most)
    chunks = [
        task("chunk", _stacked, *(task("rows", _values, *piece) for piece in run)) for run in rows.runs(sizes)
    ]
    values = np.concatenate([one for one in labels if len(one)])
    shared = share_all(np.split(values, offsets_of(sizes)[1:-1]))
    X = [da.from_delayed(one, (size, width), np.float32) for one, size in zip(chunks, sizes, strict=True)]
    y = [da.from_delayed(one, (size,), values.dtype) for one, size in zip(shared, sizes, strict=True)]
    return da.concatenate(X), da.concatenate(y)


def _chunk_sizes(count: int, width: int, most: int | None) -> list[int]:
    """They differ by one row at most."""
    if not count:
        raise DvrepError("the features have no rows")
    most = most or max(1, min(_CHUNK_BYTES // (4 * width), max(_FEW_ROWS, -(-count // _SOME_CHUNKS))))
    chunks = -(-count // most)
    return [count // chunks + (index < count % chunks) for index in range(chunks)]


def _labels(partition: pd.DataFrame, label: str, classes: Sequence[Any] | None) -> np.ndarray:
    table = to_table(partition[list(dict.fromkeys([ID, label]))])
    column = single(table[label])
    if (missing := pc.is_null(column, nan_is_null=True).to_numpy(False)).any():
        fault = f"it has no {label}; drop such rows first, with features.dropna(subset={label!r})"
        raise cloud_error(table[ID][int(missing.argmax())].as_py(), fault)
    if classes is None:
        return column.to_numpy(False)
    positions = {value: position for position, value in enumerate(classes)}
    codes = np.array([positions.get(value, -1) for value in column.to_pylist()], np.int64)
    for row in np.flatnonzero(codes < 0)[:1].tolist():
        fault = f"its {label} {column[row].as_py()!r} is not among classes={list(classes)}"
        raise cloud_error(table[ID][row].as_py(), fault)
    return codes


def _values(partition: pd.DataFrame, rows: slice) -> np.ndarray:
    return features_from_pandas(partition.iloc[rows][[ID, FEATURES]])


def _stacked(*pieces: np.ndarray) -> np.ndarray:
    """A copy even of one piece: Arrow's memory is read-only, and some estimators write to their input."""
    return np.concatenate(pieces)
