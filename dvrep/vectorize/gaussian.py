"""The persistence weighted Gaussian kernel (Kusano, Hiraoka and Fukumizu, 2016) between whole EPDs.

It sums ``weight(p) weight(q) exp(-|p - q|^2 / (2 bandwidth^2))`` over all pairs of points. A Gaussian is the
convolution of two narrower ones, so this is also the integral of the product of the two EPDs, each
blurred by ``exp(-r^2 / bandwidth^2)``. On a lattice of step ``0.4 bandwidth`` the trapezoid rule gives that
integral to a relative ``4 exp(-pi^2 / 0.32)``, or 2e-13 (Poisson summation). So an EPD is blurred once, on
the squares of the lattice that it reaches, and a pair costs one dot product. An EPD too sparse to gain from
that is summed directly, over the points near enough to count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dvrep._jit import kernel
from dvrep.vectorize.measures import Measure, Metric
from dvrep.vectorize.pointwise import decay, weight

_STEP = 0.4  # Of the lattice, in bandwidths.
_SQUARE = 32  # Nodes along a square's side. A point is blurred over as many, so it reaches 2 x 2 squares.
_ROW = 2**32  # A square's key is row * _ROW + column.
_CORNERS = np.array([0, 1, _ROW, _ROW + 1])
_POINTS_PER_SQUARE = 32  # With fewer there is no lattice, which bounds it to 256 bytes a point.
_REACH = 8.0  # Of the direct sum, in bandwidths: exp(-32) is 1e-14.


class _Cover(NamedTuple):
    anchors: np.ndarray  # For each point, the key of the first of its four squares.
    keys: np.ndarray  # Of all squares reached, ascending.


def _cover(nodes: np.ndarray) -> _Cover | None:
    """Where points given in lattice steps fall, or ``None`` if they are too sparse."""
    if len(nodes) < 4 * _POINTS_PER_SQUARE or not np.abs(nodes).max() < 2**30:
        return None
    squares = (np.floor(nodes).astype(np.int64) - (_SQUARE // 2 - 1)) // _SQUARE
    anchors = squares[:, 0] * _ROW + squares[:, 1]
    changes = anchors[np.append(True, anchors[1:] != anchors[:-1])]
    keys = np.unique(np.unique(changes)[:, None] + _CORNERS)
    return _Cover(anchors, keys) if len(keys) * _POINTS_PER_SQUARE <= len(nodes) else None


@kernel
def _weights(points: np.ndarray, draws: int, power: float) -> np.ndarray:
    weights = np.empty(len(points))
    for bar in range(len(points)):
        weights[bar] = weight(points[bar, 1] - points[bar, 0], power) / draws
    return weights


@kernel
def _add_bell(centre: float, height: float, line: np.ndarray) -> int:
    """Add a point's blur along one axis to ``line``, which spans its two squares. Return its first node."""
    first = math.floor(centre) - (_SQUARE // 2 - 1)
    start, offset = first % _SQUARE, first - centre
    for node in range(len(line) // 2):
        distance = (offset + node) * _STEP
        line[np.uint64(start + node)] += height * decay(distance * distance)
    return start


@kernel
def _add_rows(patch: np.ndarray, start: int, across: np.ndarray, along: np.ndarray) -> None:
    for row in range(np.uint64(start), np.uint64(start + _SQUARE)):
        share = across[row]
        for column in range(len(along)):
            patch[row, column] += share * along[column]


@kernel
def _blur(nodes: np.ndarray, weights: np.ndarray, anchors: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """``(len(keys), _SQUARE**2)`` values at the nodes, from points that are sorted by anchor."""
    squares = np.zeros((len(keys), _SQUARE, _SQUARE))
    patch = np.zeros((2 * _SQUARE, 2 * _SQUARE))
    across, along = np.zeros(2 * _SQUARE), np.zeros(2 * _SQUARE)
    for bar in range(len(nodes)):
        same_patch = bar + 1 < len(nodes) and anchors[bar + 1] == anchors[bar]
        _add_bell(nodes[bar, 1], weights[bar], along)
        # A run of points with one birth, as in H0, is spread across the births together.
        if same_patch and nodes[bar + 1, 0] == nodes[bar, 0]:
            continue
        _add_rows(patch, _add_bell(nodes[bar, 0], 1.0, across), across, along)
        across[:] = 0.0
        along[:] = 0.0
        if not same_patch:
            for corner in range(4):
                top, left = corner // 2 * _SQUARE, corner % 2 * _SQUARE
                square = squares[np.searchsorted(keys, anchors[bar] + _CORNERS[corner])]
                square += patch[top : top + _SQUARE, left : left + _SQUARE]
            patch[:] = 0.0
    return squares.reshape(-1, _SQUARE**2)


@kernel
def _lattice_sum(
    keys_a: np.ndarray, squares_a: np.ndarray, keys_b: np.ndarray, squares_b: np.ndarray
) -> float:
    sums = np.zeros(squares_a.shape[1])
    j = 0
    for i in range(len(keys_a)):
        while j < len(keys_b) - 1 and keys_b[j] < keys_a[i]:
            j += 1
        if keys_b[j] == keys_a[i]:
            a, b = squares_a[i], squares_b[j]
            for node in range(len(sums)):
                sums[node] += a[node] * b[node]
    return sums.sum() * (2 * _STEP**2 / math.pi)


@kernel
def _direct_sum(a: np.ndarray, b: np.ndarray, bandwidth: float) -> float:
    """Each is rows of births, deaths and weights, sorted by death."""
    births, deaths, weights = b[0], b[1], b[2]
    sums = np.zeros(len(deaths))
    start = stop = 0
    sharpness = math.sqrt(0.5) / bandwidth
    for bar in range(a.shape[1]):
        birth, death, height = a[0, bar], a[1, bar], a[2, bar]
        while start < len(deaths) and deaths[start] < death - _REACH * bandwidth:
            start += 1
        while stop < len(deaths) and deaths[stop] <= death + _REACH * bandwidth:
            stop += 1
        for other in range(np.uint64(start), np.uint64(stop)):
            x, y = (births[other] - birth) * sharpness, (deaths[other] - death) * sharpness
            sums[other] += height * decay(x * x + y * y)
    return (sums * weights).sum()


class _Blurred:
    """An EPD ready for both sums."""

    def __init__(self, measure: Measure, bandwidth: float, power: float) -> None:
        self.measure, self.bandwidth = measure, bandwidth
        self.weights = _weights(measure.points, measure.draws, power)
        nodes = measure.points / (_STEP * bandwidth)
        self.lattice = None
        if cover := _cover(nodes):
            order = np.argsort(cover.anchors, kind="stable")
            squares = _blur(nodes[order], self.weights[order], cover.anchors[order], cover.keys)
            self.lattice = cover.keys, squares
        self._by_death: np.ndarray | None = None

    def by_death(self) -> np.ndarray:
        if self._by_death is None:
            order = np.argsort(self.measure.points[:, 1], kind="stable")
            self._by_death = np.array([*self.measure.points[order].T, self.weights[order]])
        return self._by_death

    def dot(self, other: "_Blurred") -> float:
        if self.lattice and other.lattice:
            return _lattice_sum(*self.lattice, *other.lattice)
        a, b = (self, other) if self.measure.key <= other.measure.key else (other, self)
        return _direct_sum(a.by_death(), b.by_death(), self.bandwidth)


@dataclass(frozen=True)
class WeightedGaussian(Metric):
    """A point weighs its mass times ``persistence ** weight_power``."""

    bandwidth: float
    weight_power: float = 1.0

    def seconds(self, points: np.ndarray) -> float:
        if cover := _cover(points / (_STEP * self.bandwidth)):
            # Blurring is shared by the pairs of a band, which holds about a million points.
            blurring = (3e-7 if points[:, 0].any() else 4e-8) * len(points)
            return 2e-6 + 3e-7 * len(cover.keys) + 2 * blurring * min(1.0, len(points) / 1e6)
        deaths = np.sort(points[:, 1])
        above = np.searchsorted(deaths, deaths + _REACH * self.bandwidth) - np.arange(len(deaths))
        return 2e-6 + 2e-8 * len(points) + 2e-9 * float(np.maximum(above, 0).sum())

    def block(self, left: Sequence[Measure], right: Sequence[Measure], triangle: bool) -> np.ndarray:
        out = np.zeros((len(left), len(right)))
        rows = [_Blurred(one, self.bandwidth, self.weight_power) for one in left]
        for j, one in enumerate(right):
            column = rows[j] if triangle else _Blurred(one, self.bandwidth, self.weight_power)
            for i in range(j + 1 if triangle else len(rows)):
                out[i, j] = rows[i].dot(column)
        return out
