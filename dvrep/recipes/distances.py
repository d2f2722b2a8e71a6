"""Distances between clouds by their features, and how far a cloud lies from the others.

A distance is the root mean squared difference of the standardized square roots of two rows. So it has no
unit, and two unrelated clouds are about 1.4 apart.
"""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from dvrep.recipes.head import Scaling, some_rows

NEIGHBOURS = 5  # A cloud's remoteness is its mean distance to so many nearest others.
_MOST_COLUMNS = 32768
_MOST_IN_A_MODEL = 512, 4096  # The clouds and the columns of a predictor's reference.
_FEWEST_GROUPS = 5  # With fewer, the distance to other groups is mostly that to other classes.
_AXES = 128  # A sketch has so many principal axes, and so many random ones.
_ROWS = 512  # Compared with a block at a time.
_ROUGH = 1e-3  # Squared distances below this lose too many digits in a matrix product.


class Space(NamedTuple):
    """Takes features to points whose Euclidean distances are those of the clouds."""

    scaling: Scaling
    axes: np.ndarray | None = None  # Of a sketch, which keeps distances only roughly.

    @classmethod
    def of(cls, sample: np.ndarray, squashed: bool = True, most: int = _MOST_COLUMNS) -> "Space":
        columns, moments, _ = Scaling.of(sample)
        kept = some_rows(len(columns), most)
        return cls(Scaling(columns[kept], moments[:, kept], squashed))

    def sketched(self, sample: np.ndarray) -> "Space":
        """Exact along the sample's principal axes, and a random projection of the rest."""
        points = self(sample)
        if points.shape[1] <= 2 * _AXES:
            return self
        principal = randomized_svd(points, min(_AXES, len(points)), n_iter=2, random_state=0)[2].T
        others = np.random.default_rng(0).normal(0, _AXES**-0.5, (len(principal), _AXES))
        others -= principal @ (principal.T @ others)
        return self._replace(axes=np.hstack([principal, others], dtype=np.float32))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        points = self.scaling.roots(features)
        points /= np.sqrt(max(points.shape[1], 1))
        return points if self.axes is None else points @ self.axes


class Points(NamedTuple):
    positions: np.ndarray  # Of the clouds, in the whole collection.
    values: np.ndarray


class Nearest(NamedTuple):
    """For each query, its nearest clouds in order. A distance is infinite where there are too few."""

    positions: np.ndarray
    distances: np.ndarray

    def merged(self, other: "Nearest", count: int) -> "Nearest":
        positions, distances = (np.hstack(pair) for pair in zip(self, other, strict=True))
        order = np.lexsort((positions, distances))[:, :count]
        return Nearest(*(np.take_along_axis(one, order, 1) for one in (positions, distances)))


def nearest(queries: Points, others: Points, count: int) -> Nearest:
    """At most ``count`` of the others for each query, in no order. A cloud is not its own neighbour."""
    count = min(count, len(others.values))
    found = Nearest(*(np.empty((len(queries.values), count), kind) for kind in (np.int64, np.float32)))
    squares = np.einsum("ij,ij->i", others.values, others.values)
    _, same, itself = np.intersect1d(queries.positions, others.positions, return_indices=True)
    for start in range(0, len(queries.values), _ROWS):
        own, here = queries.values[start : start + _ROWS], (start <= same) & (same < start + _ROWS)
        gaps = (-2 * own) @ others.values.T
        gaps += squares
        gaps[same[here] - start, itself[here]] = np.inf
        chosen = np.argpartition(gaps, count - 1, axis=1)[:, :count]
        gaps = np.take_along_axis(gaps, chosen, 1) + np.einsum("ij,ij->i", own, own)[:, None]
        for row in np.flatnonzero((gaps < _ROUGH).any(axis=1)):
            close = gaps[row] < _ROUGH
            gaps[row, close] = np.square(others.values[chosen[row, close]] - own[row]).sum(axis=1)
        found.positions[start : start + _ROWS] = others.positions[chosen]
        found.distances[start : start + _ROWS] = np.sqrt(gaps)
    return found


class Reference(NamedTuple):
    """A sample of clouds, against which others are judged. It is all arrays.

    A cloud's *remoteness* is its mean distance to the nearest of the sample, over the median of that.
    """

    columns: np.ndarray
    moments: np.ndarray
    points: np.ndarray
    usual: np.ndarray
    limit: np.ndarray  # A cloud of greater remoteness is an outlier.

    @classmethod
    def of(cls, sample: np.ndarray, most_columns: int = _MOST_COLUMNS) -> "Reference":
        space, one = Space.of(sample, False, most_columns), np.array(1.0)
        reference = cls(space.scaling.columns, space.scaling.moments, space(sample), one, one)
        return reference.calibrated(reference(sample, np.arange(len(sample))))

    def calibrated(self, gaps: np.ndarray) -> "Reference":
        """With ``usual`` and ``limit`` from these mean distances of clouds to their neighbours."""
        if not (gaps > 0).any():
            return self
        gaps = gaps[gaps > 0]  # Copies of a cloud tell nothing of how far apart clouds are.
        low, usual, high = np.quantile(gaps, [0.25, 0.5, 0.75])
        # Tukey's fence for far outliers, but never so close that chance alone would cross it.
        limit = max(high + 3 * (high - low), 1.5 * high) / usual
        return self._replace(usual=np.array(usual), limit=np.array(limit))

    def __call__(self, features: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
        """The remoteness of each row. ``places`` has its place in the sample, or -1 if it has none."""
        points = Space(Scaling(self.columns, self.moments, squashed=False))(features)
        queries = Points(np.full(len(points), -1) if places is None else places, points)
        count = min(NEIGHBOURS, len(self.points) - 1)
        if not count:
            return np.zeros(len(points))
        found = nearest(queries, Points(np.arange(len(self.points)), self.points), count)
        return np.sort(found.distances).mean(axis=1, dtype=np.float64) / self.usual


def training_reference(landmarks: np.ndarray, groups: np.ndarray | None = None) -> Reference:
    """One that is small enough to store with a predictor.

    A new cloud has no copy in training, and nothing of its own group, such as its patient. So what is usual
    is judged without those.
    """
    most, columns = _MOST_IN_A_MODEL
    rows = some_rows(len(landmarks), most)
    firsts = {landmarks[row].tobytes(): row for row in rows[::-1].tolist()}
    rows = np.sort([*firsts.values()])
    reference = Reference.of(landmarks[rows], columns)
    if groups is None or len(np.unique(groups[rows])) < _FEWEST_GROUPS:
        return reference
    gaps, own = np.empty(len(rows)), groups[rows]
    for group in np.unique(own):
        inside, outside = (
            Points(np.flatnonzero(mask), reference.points[mask]) for mask in (own == group, own != group)
        )
        gaps[inside.positions] = nearest(inside, outside, NEIGHBOURS).distances.mean(axis=1)
    return reference.calibrated(gaps)
