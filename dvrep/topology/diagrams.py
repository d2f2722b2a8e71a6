"""The diagrams of a cloud's subsamples: the one batch function behind every way of running."""

import math

import numpy as np

from dvrep.epd import Bars
from dvrep.topology import gudhi_backend
from dvrep.topology.settings import Settings

# A bar no longer than this share of its death is rounding noise.
_NOISE = 1e-9


def diagrams(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> dict[int, Bars]:
    """One diagram in each homology dimension for each row of ``positions``, from a checked cloud.

    Diagram ``i`` depends, bit for bit, only on the points ``positions[i]`` in that order. It is finite,
    and sorted by birth and then death.
    """
    count, size = positions.shape
    if size < 2 or count == 0:
        return {
            d: Bars(np.empty((0, 2)), np.zeros(count + 1, np.int64)) for d in settings.homology_dimensions
        }
    if count > 1 and (positions == positions[0]).all():
        once = diagrams(cloud, positions[:1], settings)
        return {dimension: Bars.concatenate([bars] * count) for dimension, bars in once.items()}
    engine = gudhi_backend.alpha if settings.filtration == "alpha" else gudhi_backend.rips
    raw = [engine(cloud, rows, settings) for rows in positions]
    return {
        dimension: Bars.from_diagrams([_tidy(one[index], dimension, settings) for one in raw])
        for index, dimension in enumerate(settings.homology_dimensions)
    }


def _tidy(bars: np.ndarray, dimension: int, settings: Settings) -> np.ndarray:
    bars = np.asarray(bars, np.float64).reshape(-1, 2)
    if dimension == 0:
        bars = np.delete(bars, bars[:, 1].argmax(), axis=0)
    bars = np.minimum(bars, math.inf if settings.threshold is None else settings.threshold)
    length = bars[:, 1] - bars[:, 0]
    bars = bars[(length > _NOISE * bars[:, 1]) & (length >= settings.min_persistence)]
    return bars[np.lexsort((bars[:, 1], bars[:, 0]))]
