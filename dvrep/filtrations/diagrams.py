"""The diagrams of a cloud's subsamples: the one batch function behind every way of running."""

import numpy as np

from dvrep.epd import Bars
from dvrep.filtrations import gudhi_backend
from dvrep.filtrations.alpha.bars import alpha_bars
from dvrep.filtrations.cleanup import tidy
from dvrep.filtrations.cost import sparse_rips_is_faster, uses_alpha_kernel, uses_rips_kernel
from dvrep.filtrations.metrics import distances
from dvrep.filtrations.rips.batch import rips_bars
from dvrep.filtrations.settings import Settings


def diagrams(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars]:
    """One diagram in each homology dimension for each row of ``positions``, from a checked cloud.

    Diagram ``i`` depends, bit for bit, only on the points ``positions[i]`` in that order. It is finite,
    and sorted by birth and then death.
    """
    count, size = positions.shape
    dimensions = settings.homology_dimensions
    if size < 2 or count == 0:
        return {d: Bars(np.empty((0, 2)), np.zeros(count + 1, np.int64)) for d in dimensions}
    if positions.astype(np.uint64).max() >= len(cloud):  # The kernels check no bounds.
        raise IndexError(f"positions must lie within the cloud's {len(cloud)} points")
    if count > 1 and positions[0, -1] == positions[1, -1] and (positions == positions[0]).all():
        once = diagrams(cloud, positions[:1], settings)
        return {dimension: Bars.concatenate([bars] * count) for dimension, bars in once.items()}
    raw = (
        _alpha(cloud, positions, settings)
        if settings.filtration == "alpha"
        else _rips(cloud, positions, settings)
    )
    return {dimension: tidy(raw[dimension], settings) for dimension in dimensions}


def _rips(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars]:
    """Raw bars. Where the kernel cannot serve the whole batch, each draw chooses its engine by itself."""
    with_h1, threshold = 1 in settings.homology_dimensions, settings.threshold
    raw = None
    if uses_rips_kernel(settings, positions.shape[1]):
        if settings.metric in ("euclidean", "precomputed"):
            if threshold is None or not any(
                sparse_rips_is_faster(cloud, rows, settings) for rows in positions
            ):
                raw = rips_bars(cloud, positions, settings.metric == "precomputed", with_h1, threshold)
        elif len(positions) == 1:
            matrix = distances(cloud, positions[0], settings.metric)
            raw = rips_bars(matrix, np.arange(len(matrix))[None], True, with_h1, threshold)
    if raw is None and len(positions) > 1:
        return _joined([_rips(cloud, rows[None], settings) for rows in positions])
    return raw or gudhi_backend.rips(cloud, positions[0], settings)


def _alpha(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars]:
    each = []
    for rows in positions:
        points = cloud[rows]
        raw = (
            alpha_bars(points, settings.homology_dimensions)
            if uses_alpha_kernel(settings, points.shape[1])
            else None
        )
        each.append(raw or gudhi_backend.alpha(points, settings))
    return _joined(each)


def _joined(each: list[dict[int, Bars]]) -> dict[int, Bars]:
    """The dimensions that every engine gave, in one batch."""
    return {d: Bars.concatenate([one[d] for one in each]) for d in each[0] if all(d in one for one in each)}
