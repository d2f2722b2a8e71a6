"""A bounded sample of all training points, and k-means that does not depend on the machine.

scikit-learn's k-means sums by thread and measures through BLAS, so its centres differ in their last
bits between machines, and a point on a cell's border would then change sides.
"""

from functools import partial

import numpy as np

from dvrep._jit import kernel
from dvrep._random import choose, stream, uniform
from dvrep.epd import EPD, offsets_of
from dvrep.vectorize.base import TrainingSet
from dvrep.vectorize.histogram import nearest

_POOL_STREAM, _SEEDING_STREAM = 110, 111
_RESTARTS = 3
_MOST_STEPS = 100
_TOLERANCE = 1e-4  # Lloyd's steps end when one removes less than this share of the distortion.


def pooled_support(training: TrainingSet, dimension: int, seed: int, most_points: int) -> np.ndarray:
    """``(N, 2)`` uniform sample of the points of all training EPDs; all of them if they are few enough."""
    offsets = offsets_of(training.counts[dimension])
    positions = choose(stream(seed, _POOL_STREAM, dimension), int(offsets[-1]), most_points)
    owners = np.searchsorted(offsets, positions, side="right") - 1
    take = partial(_take, dimension, owners, positions - offsets[owners])
    return np.concatenate([np.empty((0, 2)), *training.collect(take, np.unique(owners).tolist())])


def _take(dimension: int, owners: np.ndarray, places: np.ndarray, epd: EPD, rank: int) -> np.ndarray:
    start, stop = np.searchsorted(owners, (rank, rank + 1))
    return epd.points(dimension)[places[start:stop]]


def kmeans(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    """``(k, 2)`` centres, the best of a few runs. Too few distinct points repeat one; none give zeros."""
    if len(points) == 0 or k == 0:
        return np.zeros((k, 2))
    points = np.array(points, np.float64, order="C")
    runs = [initial_centres(points, k, False, stream(seed, _SEEDING_STREAM, run)) for run in range(_RESTARTS)]
    return runs[np.argmin([lloyd(points, centres, False) for centres in runs])]


@kernel
def initial_centres(points: np.ndarray, k: int, diagonal: bool, key: np.uint64) -> np.ndarray:
    """k-means++ (Arthur and Vassilvitskii, 2007): draw each centre by squared distance to those before."""
    centres = np.empty((k, 2))
    gaps = (points[:, 1] - points[:, 0]) ** 2 * 0.5 if diagonal else np.ones(len(points))
    for centre in range(k):
        reached = np.cumsum(gaps)
        if reached[-1] == 0 and centre > 0:
            centres[centre:, 0], centres[centre:, 1] = centres[0, 0], centres[0, 1]
            break
        pick = np.searchsorted(reached[:-1], uniform(key, centre) * reached[-1], side="right")
        centres[centre, 0], centres[centre, 1] = points[pick, 0], points[pick, 1]
        for i in range(len(points)):
            gap = (points[i, 0] - points[pick, 0]) ** 2 + (points[i, 1] - points[pick, 1]) ** 2
            gaps[i] = min(gaps[i], gap) if diagonal or centre > 0 else gap
    return centres


@kernel
def cell_statistics(
    points: np.ndarray, centres: np.ndarray, diagonal: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each centre's number of points and its step to their mean; and the sum of squared distances."""
    counts, shifts, distortion = np.zeros(len(centres)), np.zeros((len(centres), 2)), 0.0
    for i in range(len(points)):
        cell, distance = nearest(points[i, 0], points[i, 1], centres, diagonal)
        distortion += distance
        if cell < len(centres):
            counts[cell] += 1
            shifts[cell, 0] += points[i, 0] - centres[cell, 0]
            shifts[cell, 1] += points[i, 1] - centres[cell, 1]
    for cell in range(len(centres)):
        shifts[cell, 0] /= max(counts[cell], 1.0)
        shifts[cell, 1] /= max(counts[cell], 1.0)
    return counts, shifts, distortion


def lloyd(points: np.ndarray, centres: np.ndarray, diagonal: bool) -> float:
    """Lloyd's steps, in place: move each centre to the mean of its cell. Returns the distortion."""
    before = np.inf
    for _ in range(_MOST_STEPS):
        _, shifts, distortion = cell_statistics(points, centres, diagonal)
        centres += shifts
        if distortion >= before * (1 - _TOLERANCE):
            break
        before = distortion
    return float(distortion)
