"""Functions of the filtration value, sampled on a grid: Betti and Euler curves, silhouettes, landscapes."""

import numpy as np

from dvrep._jit import inlined, kernel
from dvrep.epd import Bars, EPDBatch
from dvrep.vectorize.base import Box, Featurizer
from dvrep.vectorize.pointwise import PerDimension, weight


def fit_grid(box: Box, resolution: int) -> np.ndarray:
    """Evenly spaced values strictly between the first birth and the last death; in (0, 1) for no points.

    The two ends are left out because every tent is zero there.
    """
    first, last = (box.low[0], box.high[1]) if np.isfinite(box.low[0]) else (0.0, 1.0)
    return np.linspace(first, last, resolution + 2)[1:-1]


@inlined
def _density(grid: np.ndarray) -> float:
    return (len(grid) - 1) / (grid[-1] - grid[0]) if grid[-1] > grid[0] else 0.0


@inlined
def _nodes_below(grid: np.ndarray, density: float, value: float) -> int:
    """The number of nodes less than ``value``: guessed from the spacing, then made exact."""
    guess = (value - grid[0]) * density + 1.0
    count = int(min(guess, len(grid))) if guess > 0 else 0
    while count > 0 and grid[count - 1] >= value:
        count -= 1
    while count < len(grid) and grid[count] < value:
        count += 1
    return count


@kernel
def _add_alive(points: np.ndarray, grid: np.ndarray, sign: int, totals: np.ndarray) -> None:
    """Add ``sign`` for each bar with ``birth <= node < death``."""
    density = _density(grid)
    steps = np.zeros(len(grid) + 1, np.int64)
    for bar in range(len(points)):
        steps[_nodes_below(grid, density, points[bar, 0])] += sign
        steps[_nodes_below(grid, density, points[bar, 1])] -= sign
    totals += np.cumsum(steps[:-1])


@kernel
def _add_silhouettes(
    points: np.ndarray, offsets: np.ndarray, grid: np.ndarray, power: float, totals: np.ndarray
) -> None:
    density = _density(grid)
    tents = np.empty(len(grid))
    for draw in range(len(offsets) - 1):
        diagram = points[offsets[draw] : offsets[draw + 1]]
        if len(diagram) == 0:
            continue
        # Relative to the longest bar, the weights cannot all underflow.
        longest = (diagram[:, 1] - diagram[:, 0]).max()
        tents[:] = 0.0
        total = 0.0
        for bar in range(len(diagram)):
            birth, death = diagram[bar, 0], diagram[bar, 1]
            share = weight((death - birth) / longest, power)
            total += share
            start, stop = _nodes_below(grid, density, birth), _nodes_below(grid, density, death)
            for node in range(np.uint64(start), np.uint64(stop)):  # Unsigned, so the loop vectorizes.
                tents[node] += share * min(grid[node] - birth, death - grid[node])
        totals += tents / total


@kernel
def _add_landscapes(points: np.ndarray, offsets: np.ndarray, grid: np.ndarray, totals: np.ndarray) -> None:
    """``totals`` is ``(layers, nodes)``."""
    density = _density(grid)
    highest = np.empty(totals.shape)
    last = len(totals) - 1
    for draw in range(len(offsets) - 1):
        highest[:] = 0.0
        # Backwards, H0's longest bars come first, and nearly all the others fail the first comparison.
        for bar in range(offsets[draw + 1] - 1, offsets[draw] - 1, -1):
            birth, death = points[bar, 0], points[bar, 1]
            start, stop = _nodes_below(grid, density, birth), _nodes_below(grid, density, death)
            for node in range(np.uint64(start), np.uint64(stop)):
                tent = min(grid[node] - birth, death - grid[node])
                if tent > highest[last, node]:
                    for layer in range(last + 1):
                        held = highest[layer, node]
                        highest[layer, node], tent = max(held, tent), min(held, tent)
        totals += highest


class BettiCurves(PerDimension):
    """The mean number of bars alive at each node."""

    def __init__(self, grids: dict[int, np.ndarray]) -> None:
        super().__init__({dimension: len(grid) for dimension, grid in grids.items()})
        self.grids = grids

    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        _add_alive(bars.points, self.grids[dimension], 1, totals)


class EulerCurves(Featurizer):
    """The alternating sum of the Betti curves, on one grid."""

    def __init__(self, grid: np.ndarray, dimensions: tuple[int, ...]) -> None:
        self.grid, self.dimensions, self.width = grid, dimensions, len(grid)

    def features(self, prepared: EPDBatch) -> np.ndarray:
        totals = np.zeros((len(prepared), self.width))
        for dimension in self.dimensions:
            points, offsets = prepared.pooled(dimension)
            for row in range(len(prepared)):
                _add_alive(points[offsets[row] : offsets[row + 1]], self.grid, (-1) ** dimension, totals[row])
        return (totals / prepared.n_subsamples[:, None]).astype(np.float32)


class Silhouettes(PerDimension):
    """The mean over the draws of each diagram's weighted mean tent."""

    def __init__(self, grids: dict[int, np.ndarray], power: float) -> None:
        super().__init__({dimension: len(grid) for dimension, grid in grids.items()})
        self.grids, self.power = grids, power

    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        _add_silhouettes(bars.points, bars.offsets, self.grids[dimension], self.power, totals)


class Landscapes(PerDimension):
    """The mean over the draws of each diagram's highest tents, layer after layer."""

    def __init__(self, grids: dict[int, np.ndarray], n_layers: int) -> None:
        super().__init__({dimension: n_layers * len(grid) for dimension, grid in grids.items()})
        self.grids = grids

    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        grid = self.grids[dimension]
        _add_landscapes(bars.points, bars.offsets, grid, totals.reshape(-1, len(grid)))
