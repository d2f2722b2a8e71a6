"""The alpha filtration in the plane. Edges and triangles have the values that ``balls.py`` gives them."""

import numpy as np

from dvrep._jit import kernel
from dvrep.filtrations.alpha.balls import from_sides
from dvrep.filtrations.alpha.duality import dual_bars
from dvrep.filtrations.alpha.plane import FRAME, at, offset, triangulate


@kernel
def planar_values(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The H0 and H1 bars of arranged points, as squared diameters."""
    corners, twins = triangulate(points)
    values, sides, parents, peaks = _filtration(points, corners, twins)
    return dual_bars(values, sides, parents, peaks)


@kernel
def _filtration(
    points: np.ndarray, corners: np.ndarray, twins: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of ``dual_bars``. The regions are the triangles, and after them the outside."""
    n, outside = len(points) - FRAME, len(corners) // 4
    parents, peaks = np.empty(outside + 1, np.int64), np.empty(outside + 1)
    values, sides, count = np.empty(3 * n + 1), np.empty(3 * n + 1, np.int64), 0
    parents[outside], peaks[outside] = outside, np.inf
    for triangle in range(outside):
        first = 4 * triangle
        a, b, c = at(corners, first), at(corners, first + 1), at(corners, first + 2)
        (ux, uy), (vx, vy), (wx, wy) = offset(points, a, b), offset(points, b, c), offset(points, c, a)
        ab, bc, ca = ux * ux + uy * uy, vx * vx + vy * vy, wx * wx + wy * wy
        at_a, at_b, at_c = ux * wx + uy * wy, ux * vx + uy * vy, vx * wx + vy * wy
        longest = max(ab, bc, ca)
        inner = -(at_c if ab == longest else at_a if bc == longest else at_b)
        peak = from_sides(longest, min(ab, bc), min(max(ab, bc), ca), inner)
        framed = max(a, b, c) >= n
        peaks[triangle] = np.inf if framed else peak
        parents[triangle] = outside if framed else triangle
        for i, (value, last) in enumerate(((ab, max(a, b)), (bc, max(b, c)), (ca, max(c, a)))):
            other = at(twins, first + i) >> 2
            values[np.uint64(count)], sides[np.uint64(count)] = value, triangle << 32 | other
            count += (other > triangle) & (last < n)
    # An obtuse triangle enters with its longest side. That is a third of the edges, which need no sorting.
    kept = 0
    for edge in range(count):
        value, left, right = values[edge], sides[edge] >> 32, sides[edge] & 0xFFFFFFFF
        low, high = peaks[np.uint64(left)], peaks[np.uint64(right)]
        lower = left if low < high else right
        parent = parents[np.uint64(lower)]
        settled = (min(low, high) == value) & (low != high) & (parent == lower)
        parents[np.uint64(lower)] = parent + settled * (left + right - 2 * lower)
        values[np.uint64(kept)], sides[np.uint64(kept)] = value, sides[edge]
        kept += not settled
    return values[:kept], sides[:kept], parents, peaks
