"""A subsample prepared for triangulation: scaled, ordered, and inside a frame of far corners."""

import math

import numpy as np

from dvrep._jit import kernel, step
from dvrep._random import bits
from dvrep._simd import int64, lowest_bit
from dvrep.filtrations.sorting import sort, sort_space

# Scaled by a power of two, the largest coordinate has this exponent. If the smallest has at least the second,
# the predicates' products of five differences neither overflow nor underflow.
_TOP_EXPONENT, _BOTTOM_EXPONENT = 180, -130
_GRID_BITS = 16


@kernel
def scaled(points: np.ndarray) -> tuple[np.ndarray, int]:
    """The points times two to the returned power; no points if their sizes span 90 decades.

    Points on a line get a second coordinate.
    """
    (count, width), largest, least = points.shape, 0.0, np.inf
    for p in range(count):
        for axis in range(width):
            size = abs(points[p, axis])
            largest, least = max(largest, size), min(least, size if size > 0 else np.inf)
    power = _TOP_EXPONENT - math.frexp(largest)[1]
    first, second = _factors(power)
    result = np.empty((count * (least * first * second >= 2.0**_BOTTOM_EXPONENT), max(width, 2)))
    for p in range(len(result)):
        result[p, 1] = 0.0
        for axis in range(width):
            result[p, axis] = points[p, axis] * first * second
    return result, power


@step
def _factors(power: int) -> tuple[float, float]:
    """Two floats whose product is ``2**power``, which may itself be beyond their range."""
    return math.ldexp(1.0, power // 2), math.ldexp(1.0, power - power // 2)


@kernel
def to_roots(squares: np.ndarray, power: int) -> None:
    """Replace squared births and deaths by their roots times ``2**power``."""
    (first, second), values = _factors(power), squares.reshape(-1)
    for index in range(len(values)):
        values[index] = math.sqrt(values[index]) * first * second


@step
def _spaced(value: int) -> int:
    """Sixteen bits, moved to every third place."""
    value = (value | value << 16) & 0xFF0000FF
    value = (value | value << 8) & 0xF00F00F00F
    value = (value | value << 4) & 0xC30C30C30C3
    return (value | value << 2) & 0x249249249249


@kernel
def arranged(points: np.ndarray) -> np.ndarray:
    """The points in their order of insertion, followed by the frame: a triangle or a tetrahedron.

    They come in random rounds, each about eight times the last, which keeps cavities small; within a round
    they follow a Z-order curve, which keeps walks short (Amenta, Choi and Rote, 2003).
    """
    n, width = points.shape
    low = np.empty(width)
    extent = 2.0 ** (_TOP_EXPONENT - 40)  # Any less could be lost in rounding when the frame is placed.
    for axis in range(width):
        low[axis] = high = points[0, axis]
        for p in range(n):
            low[axis], high = min(low[axis], points[p, axis]), max(high, points[p, axis])
        extent = max(extent, high - low[axis])
    keys, order = np.empty(n, np.int64), np.empty(n, np.int64)
    for p in range(n):
        keys[p], order[p] = (21 - lowest_bit(int64(bits(np.uint64(n), p))) // 3) << 3 * _GRID_BITS, p
        for axis in range(width):
            keys[p] |= _spaced(int((points[p, axis] - low[axis]) / extent * (2**_GRID_BITS - 1))) << axis
    sort(keys, order, n, sort_space(n))
    result = np.empty((n + width + 1, width))
    for axis in range(width):
        for p in range(n):
            result[p, axis] = points[order[p], axis]
        # Alternate corners of a cube, or three of a square. Each is farther from the cloud than the cloud is
        # wide, so no ball around one meets the cloud's balls before every bar has died.
        for corner in range(width + 1):
            side = -1 if corner == 0 or corner == axis + 1 else 1 if width == 3 else 3
            result[n + corner, axis] = low[axis] + (0.5 + 4 * side) * extent
    return result
