"""A subsample prepared for triangulation: scaled, ordered, and inside a frame of far corners."""

import math
from collections.abc import Sequence

import numpy as np

from dvrep._jit import kernel, step
from dvrep._random import bits
from dvrep._simd import int64, lowest_bit
from dvrep.epd import Bars
from dvrep.filtrations.sorting import sort, sort_space

# Scaled by a power of two, the largest coordinate has this exponent. If the smallest has at least the second,
# the predicates' products of five differences neither overflow nor underflow.
_TOP_EXPONENT, _BOTTOM_EXPONENT = 180, -130
_GRID_BITS = 16


def scaled(points: np.ndarray) -> tuple[np.ndarray, int] | None:
    """The points times two to the returned power; ``None`` if their sizes span 90 decades.

    Points on a line get a second coordinate.
    """
    sizes = np.abs(points)
    power = _TOP_EXPONENT - math.frexp(sizes.max())[1]
    if sizes.min(where=sizes > 0, initial=math.inf) < math.ldexp(1, _BOTTOM_EXPONENT - power):
        return None
    if points.shape[1] == 1:
        points = np.column_stack((points, np.zeros(len(points))))
    return _shifted(np.ascontiguousarray(points), power), power


def _shifted(values: np.ndarray, power: int) -> np.ndarray:
    """As ``np.ldexp``, which is slow without AVX-512."""
    return values * 2.0**power if abs(power) < 1000 else np.ldexp(values, power)


def as_bars(squares: Sequence[np.ndarray], dimensions: tuple[int, ...], power: int) -> dict[int, Bars]:
    """Diagrams from the squared births and deaths of H0, H1 and so on: their roots times ``2**power``."""
    found = {}
    for d in dimensions:
        roots = np.sqrt(squares[d]) if d < len(squares) else np.empty((0, 2))
        found[d] = Bars(_shifted(roots, power), np.array([0, len(roots)]))
    return found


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
