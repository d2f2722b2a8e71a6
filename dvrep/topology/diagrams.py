"""The diagrams of a cloud's subsamples: the one batch function behind every way of running."""

import numpy as np

from dvrep.epd import Bars
from dvrep.topology import gudhi_backend
from dvrep.topology.alpha.bars import alpha_bars
from dvrep.topology.cost import sparse_rips_is_faster, uses_alpha_kernel, uses_rips_kernel
from dvrep.topology.distances import distances
from dvrep.topology.rips.batch import rips_bars
from dvrep.topology.settings import Settings
from dvrep.topology.tidy import tidy


def diagrams(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars]:
    """One diagram in each homology dimension for each row of ``positions``, from a checked cloud.

    Diagram ``i`` depends, bit for bit, only on the points ``positions[i]`` in that order. It is finite,
    and sorted by birth and then death.
    """
    count, size = positions.shape
    dimensions = settings.homology_dimensions
    if size < 2 or count == 0:
        return {d: Bars(np.empty((0, 2)), np.zeros(count + 1, np.int64)) for d in dimensions}
    if positions.view(np.uint64).max() >= len(cloud):  # The kernels check no bounds.
        raise IndexError(f"positions must lie within the cloud's {len(cloud)} points")
    if count > 1 and positions[0, -1] == positions[1, -1] and (positions == positions[0]).all():
        once = diagrams(cloud, positions[:1], settings)
        return {dimension: Bars.concatenate([bars] * count) for dimension, bars in once.items()}
    raw = _all_at_once(cloud, positions, settings)
    if raw is None:
        each = [_one(cloud, rows, settings) for rows in positions]
        raw = {d: Bars.concatenate([one[d] for one in each]) for d in dimensions}
    return {d: tidy(raw[d], settings) for d in dimensions}


def _all_at_once(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars] | None:
    """Raw bars from one call of the Rips kernel, if it serves every draw."""
    size = positions.shape[1]
    if not uses_rips_kernel(settings, size) or settings.metric not in ("euclidean", "precomputed"):
        return None
    if any(sparse_rips_is_faster(cloud, positions, settings)):
        return None
    with_h1 = 1 in settings.homology_dimensions
    return rips_bars(cloud, positions, settings.metric == "precomputed", with_h1, settings.threshold)


def _one(cloud: np.ndarray, rows: np.ndarray, settings: Settings) -> dict[int, Bars]:
    """Raw bars of one draw from the first engine that can give them."""
    if settings.filtration == "alpha":
        ours = uses_alpha_kernel(settings, cloud.shape[1])
        raw = alpha_bars(cloud[rows], settings.homology_dimensions) if ours else None
        return raw or gudhi_backend.alpha(cloud, rows, settings)
    if settings.metric in ("euclidean", "precomputed"):
        raw = _all_at_once(cloud, rows[None], settings)
    elif uses_rips_kernel(settings, len(rows)):
        matrix, everything = distances(cloud, rows, settings.metric), np.arange(len(rows))[None]
        raw = rips_bars(matrix, everything, True, 1 in settings.homology_dimensions, settings.threshold)
    else:
        raw = None
    return raw or gudhi_backend.rips(cloud, rows, settings)
