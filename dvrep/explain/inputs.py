"""EPDs and features, from memory or from a Dask DataFrame, in the form that plots and maps need."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dvrep.epd import EPD, EPDBatch
from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.estimators.inputs import as_batch, is_dask_frame
from dvrep.explain.plane import Measure
from dvrep.explain.sample import check_column, choose, fetch, labels_of, read_labels
from dvrep.storage.schemas import ID, epd_columns, epds_from_pandas, features_from_pandas

MOST_POINTS = 2000  # Of each sampled EPD, in each dimension.

# From labels to each cloud's group, or to -1 for a cloud that is not wanted.
Coding = Callable[[list[Any]], np.ndarray]
# From a batch and a dimension to a measure of bounded size for each EPD.
Reducer = Callable[[EPDBatch, int], list[Measure]]


def one_group(labels: list[Any]) -> np.ndarray:
    return np.zeros(len(labels), np.int64)


def with_ids(frame: Any) -> Any:
    return frame.reset_index() if ID not in frame.columns and frame.index.name == ID else frame


def measure_of(epd: EPD, dimension: int) -> Measure:
    points = epd.points(dimension)
    return Measure(points, np.broadcast_to(1 / epd.n_subsamples, len(points)))


def thinned(batch: EPDBatch, dimension: int) -> list[Measure]:
    return [_thinned(measure_of(epd, dimension)) for epd in batch]


def small_epds(rows: pd.DataFrame, reduce: Reducer = thinned) -> list[dict[int, Measure]]:
    return small_measures(epds_from_pandas(rows), reduce)


def small_measures(batch: EPDBatch, reduce: Reducer = thinned) -> list[dict[int, Measure]]:
    reduced = {dimension: reduce(batch, dimension) for dimension in batch.bars}
    return [{dimension: own[row] for dimension, own in reduced.items()} for row in range(len(batch))]


def _thinned(measure: Measure) -> Measure:
    """The longest bars as they are, since one in thousands may matter, and an even sample of the rest."""
    (points, masses), half = measure, MOST_POINTS // 2
    if len(points) <= MOST_POINTS:
        return Measure(points.copy(), masses.copy())
    order, rest = np.argsort(points[:, 1] - points[:, 0], kind="stable"), len(points) - half
    kept = np.concatenate([order[(2 * np.arange(half) + 1) * rest // (2 * half)], order[rest:]])
    return Measure(points[kept], masses[kept] * np.repeat([rest / half, 1.0], half))


def as_epds(epds: Any, dimensions: tuple[int, ...] | None) -> EPDBatch:
    """EPDs in memory, or a single one."""
    single = isinstance(epds, EPD | Mapping) or (isinstance(epds, np.ndarray) and epds.ndim == 2)
    return as_batch([epds] if single else epds, dimensions)


def checked_dimension(dimension: Any) -> int | None:
    return None if dimension is None else check_int("dimension", dimension, 0)


def usual_dimension(held: Any) -> int:
    """H1 if it is there, and else the lowest."""
    return 1 if 1 in held else min(held, default=1)


def sample_epds(
    epds: Any,
    dimension: int | None,
    labels: Any = None,
    coding: Coding = one_group,
    reduce: Reducer | None = None,
) -> tuple[list[Measure], np.ndarray, int]:
    """The measure and the group of each cloud that ``coding`` keeps, and the dimension.

    A Dask DataFrame is sampled. EPDs in memory are used whole, unless ``reduce`` is given.
    """
    dimension = checked_dimension(dimension)
    if is_dask_frame(epds):
        from dvrep.cluster.clouds import frame_schema
        from dvrep.cluster.training import narrowed, settled

        if dimension is None:
            dimension = usual_dimension(epd_columns(frame_schema(epds)))
        frame, _ = narrowed(epds, [dimension], carried=True)
        if labels is not None:
            check_column(frame, labels)
        frame = settled(frame)
        ids, found = read_labels(frame, labels)
        codes = coding(found)
        rows = choose(ids, codes)
        taken = fetch(frame, ids.iloc[rows].tolist(), partial(small_epds, reduce=reduce or thinned))
        measures = [one[dimension] for one in taken]
    else:
        batch = as_epds(epds, None if dimension is None else (dimension,))
        dimension, codes = usual_dimension(batch.bars), coding(labels_of(epds, labels, len(batch)))
        if reduce:
            rows = choose(pd.Series(range(len(batch))), codes)
            measures = reduce(batch[rows], dimension)
        else:
            rows = np.flatnonzero(codes >= 0)
            measures = [measure_of(batch[row], dimension) for row in rows.tolist()]
    if not measures:
        raise DvrepError("there are no EPDs to look at")
    return measures, codes[rows], dimension


def as_matrix(features: Any) -> np.ndarray:
    """``(m, width)`` finite numbers, from an array or a pandas frame of features."""
    if isinstance(features, pd.DataFrame) and ID in with_ids(features).columns:
        features = features_from_pandas(features)
    if hasattr(features, "dask"):
        raise DvrepError(
            f"a lazy {type(features).__name__} has no ids; compute it, or pass the DataFrame of features"
        )
    try:
        matrix = np.asarray(features)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise DvrepError("features must be a (clouds, width) array of numbers, or a DataFrame of features")
    if not (finite := np.isfinite(matrix).all(axis=1)).all():
        raise cloud_error(int(finite.argmin()), "its features are not all finite")
    return matrix
