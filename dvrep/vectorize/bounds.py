"""Bounds on the distance between two EPDs' histograms, from their Wasserstein distance.

Scale both EPDs to mass 1, and let ``D`` be the L1 distance of their histograms in one codebook. Moving
each point to its centre costs ``error`` for the two together, so by the triangle inequality the moved
EPDs lie between ``W - error`` and ``W + error`` apart. Between them a mass of at least ``D / 2`` must
change centres, and that much is enough. With centres from ``closest`` to ``farthest`` apart:

    2 (W - error) / farthest  <=  D  <=  2 (W + error) / closest

Zhang and Ting have 1 in place of the first 2, and the number of cells in place of the second.

The diagonal is no point of the plane, so with a diagonal cell the argument needs a space in which it
is one: there a path may enter the diagonal and leave it anywhere, for nothing.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from dvrep.errors import DvrepError
from dvrep.vectorize.histogram import assign
from dvrep.vectorize.support import Support
from dvrep.vectorize.transport import MOST_POINTS, cheapest_plan

COLUMNS = ("distance", "lower", "upper", "paper_lower", "paper_upper", "wasserstein", "error")


def bounds(pair: Support, codebooks: list[np.ndarray], diagonal: bool) -> np.ndarray:
    """``COLUMNS`` for each codebook, between the two EPDs of ``pair``. NaN if either has no point."""
    points, masses = np.split(pair.points, pair.offsets[1:2]), np.split(pair.masses, pair.offsets[1:2])
    sizes = [len(one) for one in points]
    if not codebooks or min(sizes) == 0:
        return np.full((len(codebooks), len(COLUMNS)), np.nan)
    if sizes[0] * sizes[1] > MOST_POINTS**2:
        raise DvrepError(
            f"the bounds need exact transport between {sizes[0]:,} and {sizes[1]:,} points; "
            f"fit with a support_size of at most {MOST_POINTS:,}"
        )
    first, second = (one / one.sum() for one in masses)
    wasserstein = cheapest_plan(first, second, _distances(points[0], points[1], diagonal), 1.0)
    signed = np.concatenate([first, -second])
    return np.array([_bound(pair.points, signed, wasserstein, centres, diagonal) for centres in codebooks])


def _bound(
    points: np.ndarray, signed: np.ndarray, wasserstein: float, centres: np.ndarray, diagonal: bool
) -> tuple[float, ...]:
    cells, squares = assign(points, centres, diagonal)
    distance = np.abs(np.bincount(cells, signed)).sum()
    error = (np.abs(signed) * np.sqrt(squares)).sum()
    sites = np.vstack([centres, np.zeros((int(diagonal), 2))])  # Any point of the diagonal stands for it.
    gaps = _distances(sites, sites, diagonal)
    if not gaps.any():  # One cell holds everything.
        return (0.0, 0.0, 0.0, 0.0, 0.0, wasserstein, error)
    # A repeated centre's cell is empty, so no mass crosses a gap of 0.
    lower, upper = (wasserstein - error) / gaps.max(), (wasserstein + error) / gaps[gaps > 0].min()
    return (distance, 2 * lower, 2 * upper, lower, len(sites) * upper, wasserstein, error)


def _distances(left: np.ndarray, right: np.ndarray, diagonal: bool) -> np.ndarray:
    straight = cdist(left, right)
    if not diagonal:
        return straight
    return np.minimum(straight, (np.abs(np.diff(left)) + np.abs(np.diff(right)).T) * math.sqrt(0.5))
