"""The graphs that compare clouds by their features, a pair of blocks at a time."""

from functools import partial, reduce

import numpy as np
from dask.delayed import Delayed

from dvrep.cluster.compute import compute
from dvrep.cluster.feature_rows import FeatureRows
from dvrep.cluster.tasks import task
from dvrep.recipes.distances import Nearest, Points, Reference, Space, nearest

_SAMPLE, _SAMPLE_BYTES = 2048, 64 << 20
_BLOCK_ROWS, _BLOCK_BYTES = 4096, 32 << 20
_MOST_EXACT_BYTES = 256 << 20  # Of the queries. Past this, the search uses a sketch unless told not to.
_CHAINS = 16  # At least so many tasks can run at once.


def _sample(rows: FeatureRows) -> np.ndarray:
    return rows.sample(None, _SAMPLE, 0, _SAMPLE_BYTES)


def search(rows: FeatureRows, queries: np.ndarray, count: int, exact: bool) -> tuple[Nearest, bool]:
    """The nearest clouds to those at these ascending positions, and whether the search was exact."""
    space = Space.of(sample := rows.take(_sample(rows)))
    if not exact and 4 * len(queries) * len(space.scaling.columns) > _MOST_EXACT_BYTES:
        space = space.sketched(sample)
    del sample
    everything = np.arange(len(rows.table))
    others = _blocks(rows, everything, space)
    asked = others if len(queries) == len(everything) else _blocks(rows, queries, space)
    chains, ends = min(-(-_CHAINS // len(asked)), len(others)), []
    for own in asked:
        for chain in range(chains):
            best = None
            for block in others[chain::chains]:
                best = task("search", _improve, best, own, block, count)
            ends.append(best)
    found = compute(ends, "searching")  # type: ignore[arg-type]
    merged = [
        reduce(lambda one, other: one.merged(other, count), found[at : at + chains])
        for at in range(0, len(found), chains)
    ]
    return Nearest(*map(np.concatenate, zip(*merged, strict=True))), space.axes is None


def _blocks(rows: FeatureRows, positions: np.ndarray, space: Space) -> list[Delayed]:
    """The points of these clouds. Small parts are joined, because a search takes a task for each pair."""
    parts = rows.map("standardize", partial(_points, space), positions)
    sizes = np.diff(np.searchsorted(positions, rows.bounds))
    width = len(space.scaling.columns) if space.axes is None else space.axes.shape[1]
    most = int(np.clip(_BLOCK_BYTES // (4 * width + 1), 1, _BLOCK_ROWS))
    numbers = (np.cumsum(sizes[sizes > 0]) - 1) // most
    runs = np.split(np.arange(len(parts)), np.flatnonzero(np.diff(numbers)) + 1)
    return [task("block", _joined, *(parts[at] for at in run)) for run in runs]


def _points(space: Space, features: np.ndarray, positions: np.ndarray) -> Points:
    return Points(positions, space(features))


def _joined(*parts: Points) -> Points:
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def _improve(best: Nearest | None, queries: Points, others: Points, count: int) -> Nearest:
    found = nearest(queries, others, count)
    return found.merged(best or Nearest(*(one[:, :0] for one in found)), count)


def remoteness(rows: FeatureRows) -> tuple[np.ndarray, float]:
    """Of every cloud from a sample of the others, and the limit past which a cloud is an outlier."""
    chosen, everything = _sample(rows), np.arange(len(rows.table))
    reference, places = Reference.of(rows.take(chosen)), np.full(len(everything), -1)
    places[chosen] = np.arange(len(chosen))
    found = compute(rows.map("remoteness", reference.__call__, everything, places), "outliers")
    return np.concatenate(found), float(reference.limit)
