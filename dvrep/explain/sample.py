"""What a picture is made from: data in memory as it is, or a bounded sample of a Dask DataFrame."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.epd import EPD, EPDBatch
from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.estimators.inputs import as_batch, is_dask_frame
from dvrep.explain.plane import Measure
from dvrep.storage.schemas import ID, epd_columns, epds_from_pandas, features_from_pandas, id_order

MOST_CLOUDS = 1000
MOST_POINTS = 2000  # Of each sampled EPD, in each dimension.

# From labels to each cloud's group, or to -1 for a cloud that is not wanted.
Coding = Callable[[list[Any]], np.ndarray]
# From a batch and a dimension to a measure of bounded size for each EPD.
Reducer = Callable[[EPDBatch, int], list[Measure]]


def one_group(labels: list[Any]) -> np.ndarray:
    return np.zeros(len(labels), np.int64)


def with_ids(frame: Any) -> Any:
    return frame.reset_index() if ID not in frame.columns and frame.index.name == ID else frame


def on_partitions(frame: Any, description: str, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """The small results of ``function(partition, *arguments)``."""
    from dvrep.cluster.compute import compute
    from dvrep.cluster.tasks import share, task

    shared = [share(argument) for argument in arguments]
    return compute([task("view", function, part, *shared) for part in frame.to_delayed()], description)


def labels_of(data: Any, labels: Any, count: int) -> list[Any]:
    """A plain value for each cloud, or ``None`` where it is missing. Text names a column of ``data``."""
    if labels is None:
        return [None] * count
    if isinstance(labels, str):
        _check_column(data, labels)
        labels = data[labels]
    values = np.asarray(labels, dtype=object)
    if values.shape != (count,) or any(np.ndim(value) for value in values[:1]):
        raise DvrepError(f"labels must hold one plain value for each of the {count:,} clouds")
    return [
        None if missing else value.item() if isinstance(value, np.generic) else value
        for value, missing in zip(values, pd.isna(values), strict=True)
    ]


def _check_column(data: Any, name: Any) -> None:
    if not isinstance(name, str):
        raise DvrepError("with a Dask DataFrame, labels must be the name of a column; merge them in")
    if not hasattr(data, "columns"):
        raise DvrepError(f"only a DataFrame has a column {name!r}; pass one label for each cloud")
    if name not in data.columns:
        raise DvrepError(f"there is no column {name!r} of labels, only {', '.join(map(str, data.columns))}")


def roster(frame: Any, column: str | None) -> tuple[pd.Series, list[Any]]:
    """The id and the label of every cloud of a Dask DataFrame."""
    if column is not None:
        _check_column(frame, column)
    narrow = frame[list(dict.fromkeys([ID, column or ID]))]
    table = pd.concat(on_partitions(narrow, "labels", pd.DataFrame), ignore_index=True)
    if (repeated := table[ID].duplicated()).any():
        raise cloud_error(table[ID][repeated].tolist()[0], "it has several rows; give each cloud its own id")
    return table[ID], labels_of(table, column, len(table))


def choose(ids: pd.Series, codes: np.ndarray) -> np.ndarray:
    """At most ``MOST_CLOUDS`` rows, ascending, shared evenly between the groups as far as they have them.

    The clouds chosen do not depend on the order of the rows.
    """
    rows = np.random.default_rng(0).permutation(id_order(pa.array(ids)))
    rows = rows[codes[rows] >= 0]
    turns = pd.Series(codes[rows]).groupby(codes[rows]).cumcount().to_numpy()
    return np.sort(rows[np.argsort(turns, kind="stable")[:MOST_CLOUDS]])


def fetch(frame: Any, ids: list[Any], extract: Callable[[pd.DataFrame], Any]) -> list[Any]:
    """For each id, its item of ``extract(rows)``, which runs where the rows lie."""
    found = dict(pair for part in on_partitions(frame, "sampling", _take, ids, extract) for pair in part)
    return [found[cloud] for cloud in ids]


def _take(partition: pd.DataFrame, ids: list[Any], extract: Callable[[pd.DataFrame], Any]) -> list[Any]:
    rows = partition[partition[ID].isin(ids)]
    return list(zip(rows[ID].tolist(), extract(rows), strict=True)) if len(rows) else []


def measure_of(epd: EPD, dimension: int) -> Measure:
    points = epd.points(dimension)
    return Measure(points, np.broadcast_to(1 / epd.n_subsamples, len(points)))


def thinned(batch: EPDBatch, dimension: int) -> list[Measure]:
    return [_thinned(measure_of(epd, dimension)) for epd in batch]


def small_epds(rows: pd.DataFrame, reduce: Reducer = thinned) -> list[dict[int, Measure]]:
    batch = epds_from_pandas(rows)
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
    """The wanted clouds' measures and groups, and the dimension.

    EPDs in memory are all taken whole, unless ``reduce`` is given: then they are sampled too.
    """
    dimension = checked_dimension(dimension)
    if is_dask_frame(epds):
        from dvrep.cluster.clouds import frame_schema
        from dvrep.cluster.training import narrowed, settled

        if dimension is None:
            dimension = usual_dimension(epd_columns(frame_schema(epds)))
        frame, _ = narrowed(epds, [dimension], carried=True)
        if labels is not None:
            _check_column(frame, labels)
        frame = settled(frame)
        ids, found = roster(frame, labels)
        codes = coding(found)
        rows = choose(ids, codes)
        taken = fetch(frame, ids.iloc[rows].tolist(), partial(small_epds, reduce=reduce or thinned))
        measures = [one[dimension] for one in taken]
    else:
        batch = as_epds(epds, None if dimension is None else (dimension,))
        dimension, codes = usual_dimension(batch.bars), coding(labels_of(epds, labels, len(batch)))
        rows = choose(pd.Series(range(len(batch))), codes) if reduce else np.flatnonzero(codes >= 0)
        measures = (
            reduce(batch[rows], dimension)
            if reduce
            else [measure_of(batch[row], dimension) for row in rows.tolist()]
        )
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
