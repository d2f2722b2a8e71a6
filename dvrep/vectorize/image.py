"""Persistence images (Adams et al., 2017): weighted Gaussians, integrated over pixels."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import ndtr

from dvrep._jit import inlined, kernel
from dvrep.epd import Bars
from dvrep.vectorize.base import Box
from dvrep.vectorize.pointwise import PerDimension, weight

# The normal distribution function is read from a cubic spline, several times as fast as erf. Its error,
# 1e-10, and the mass beyond its reach, 1e-12, lie far below the 6e-8 that float32 resolves.
_REACH = 7.0  # In standard deviations.
_KNOTS = 64  # In each standard deviation.


def _normal_spline() -> np.ndarray:
    z = np.arange(-_REACH * _KNOTS, _REACH * _KNOTS + 2) / _KNOTS
    slopes = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / _KNOTS
    # Rounded, so that the last bit of a machine's exp does not enter.
    spline = CubicHermiteSpline(np.arange(len(z)), ndtr(z).round(13), slopes.round(13))
    return np.ascontiguousarray(spline.c.T)


_NORMAL = _normal_spline()


def fit_window(box: Box) -> np.ndarray:
    """``[[first birth, last birth], [least persistence, greatest persistence]]``, with positive sides.

    A side that has no length, or only that of rounding, takes the longest bar's, around its value.
    """
    if not np.isfinite(box.low[0]):
        return np.array([[0.0, 1.0], [0.0, 1.0]])
    window = np.column_stack([box.low[[0, 2]], box.high[[0, 2]]])
    noise = 1e-9 * max(abs(box.low[0]), abs(box.high[1]))
    flat = window[:, 1] - window[:, 0] <= noise
    window[flat] += np.array([-0.5, 0.5]) * max(box.high[2], noise)
    return window


@inlined
def _normal(z: float, spline: np.ndarray) -> float:
    place = (min(max(z, -_REACH), _REACH) + _REACH) * _KNOTS
    knot = np.uint64(int(place))
    t = place - int(place)
    return ((spline[knot, 0] * t + spline[knot, 1]) * t + spline[knot, 2]) * t + spline[knot, 3]


@inlined
def _spread(centre: float, sigma: float, spline: np.ndarray, masses: np.ndarray) -> tuple[int, int]:
    """Fill in a Gaussian's mass in the equal intervals of [0, 1] that it reaches, and return their range."""
    count = len(masses)
    start = int(min(max((centre - _REACH * sigma) * count - 1e-9, 0.0), count))
    stop = int(min(max((centre + _REACH * sigma) * count + 1.0, 0.0), count))
    side, sharpness = 1.0 / count, 1.0 / sigma
    below = _normal((start * side - centre) * sharpness, spline)
    for pixel in range(start, stop):
        above = _normal(((pixel + 1) * side - centre) * sharpness, spline)
        masses[np.uint64(pixel)] = max(above - below, 0.0)
        below = above
    return start, stop


@kernel
def _add_gaussians(
    points: np.ndarray, window: np.ndarray, sigma: float, power: float, spline: np.ndarray, image: np.ndarray
) -> None:
    """``image`` is ``(births, persistences)``. With one row, births are ignored."""
    across, along = np.ones(image.shape[0]), np.empty(image.shape[1])
    first, last = 0, 1
    for bar in range(len(points)):
        birth, persistence = points[bar, 0], points[bar, 1] - points[bar, 0]
        if len(across) > 1:
            first, last = _spread(
                (birth - window[0, 0]) / (window[0, 1] - window[0, 0]), sigma, spline, across
            )
        start, stop = _spread(
            (persistence - window[1, 0]) / (window[1, 1] - window[1, 0]), sigma, spline, along
        )
        mass = weight(persistence / window[1, 1], power)
        for row in range(np.uint64(first), np.uint64(last)):
            share = mass * across[row]
            for column in range(np.uint64(start), np.uint64(stop)):
                image[row, column] += share * along[column]


class Images(PerDimension):
    """Pixels by birth, then by persistence. ``sigma`` is a fraction of each side of the window."""

    def __init__(
        self, windows: dict[int, np.ndarray], shapes: dict[int, tuple[int, int]], sigma: float, power: float
    ) -> None:
        super().__init__({dimension: rows * columns for dimension, (rows, columns) in shapes.items()})
        self.windows, self.shapes, self.sigma, self.power = windows, shapes, sigma, power

    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        image = totals.reshape(self.shapes[dimension])
        _add_gaussians(bars.points, self.windows[dimension], self.sigma, self.power, _NORMAL, image)
