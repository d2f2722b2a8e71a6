"""The clouds whose features are nearest to a given cloud's."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.spatial.distance import cdist

from dvrep.errors import DvrepError, check_choice, check_int, cloud_error
from dvrep.estimators.inputs import is_dask_frame
from dvrep.explain.inputs import as_matrix, with_ids
from dvrep.explain.sample import on_partitions
from dvrep.storage.schemas import FEATURES, ID, id_order

_METRICS = ("cityblock", "euclidean")
_MOST_VALUES = 1 << 22  # Turned to float64 at a time.


def nearest_clouds(features: Any, cloud: Any, count: int = 5, *, metric: str = "cityblock") -> pd.DataFrame:
    """The ``count`` clouds nearest to ``cloud``, nearest first, by an exact search. Ties go by id.

    Parameters
    ----------
    features : array ``(m, width)``, or a pandas or Dask DataFrame of features
        A Dask DataFrame is searched now, on the workers. Finding an id takes a pass of its own.
    cloud : an id, or an array ``(width,)``
        One of the clouds, which is left out of the result; the ids of an array's rows are their
        positions. Or the features of a new cloud.
    metric : "cityblock" or "euclidean"
        The first is the L1 distance, in which Vrep's bounds hold.

    Returns
    -------
    A pandas DataFrame of ``cloud_id``, the carried columns and ``distance``.
    """
    count, metric = check_int("count", count, 1), check_choice("metric", metric, _METRICS)
    if is_dask_frame(features) or isinstance(features, pd.DataFrame):
        features = with_ids(features)
        if not {ID, FEATURES} <= set(features.columns) or "distance" in features.columns:
            raise DvrepError(
                f"expected the columns {ID} and {FEATURES}, and none named distance, but the columns are "
                f"{list(features.columns)}"
            )
    else:
        features = as_matrix(features)
    if np.ndim(cloud):
        query, cloud = as_matrix(np.atleast_2d(cloud)), None
    else:
        query = np.concatenate(on_partitions(features, "searching", _rows_of, cloud))
        if len(query) != 1:
            kind = features[ID].dtype if hasattr(features, "columns") else "positions from 0"
            raise cloud_error(cloud, f"{len(query) or 'no'} rows have this id; the ids are {kind}")
    found = on_partitions(features, "searching", _search, query, cloud, count, metric)
    return _first(pd.concat(found, ignore_index=True), count)


def _is_cloud(features: Any, cloud: Any) -> np.ndarray:
    if isinstance(features, np.ndarray):
        return np.arange(len(features)) == (cloud if isinstance(cloud, Integral) else -1)
    return np.array([one == cloud for one in features[ID].tolist()], bool)


def _rows_of(features: Any, cloud: Any) -> np.ndarray:
    return as_matrix(features[_is_cloud(features, cloud)])


def _search(features: Any, query: np.ndarray, cloud: Any, count: int, metric: str) -> pd.DataFrame:
    matrix = as_matrix(features)
    if query.shape != (1, matrix.shape[1]):
        raise DvrepError(
            f"cloud must be an id or one row of {matrix.shape[1]:,} features, not of shape {query.shape}"
        )
    distances, step = np.empty(len(matrix)), max(1, _MOST_VALUES // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        distances[start : start + step] = cdist(query, matrix[start : start + step], metric)[0]
    is_array = isinstance(features, np.ndarray)
    table = pd.DataFrame({ID: np.arange(len(matrix))}) if is_array else features.drop(columns=FEATURES)
    return _first(table.assign(distance=distances)[~_is_cloud(features, cloud)], count)


def _first(table: pd.DataFrame, count: int) -> pd.DataFrame:
    if len(table):
        table = table.iloc[id_order(pa.array(table[ID]))]
    return table.sort_values("distance", kind="stable").head(count).reset_index(drop=True)
