"""Rips H0 and H1 of points in the plane, from their Delaunay triangulation and without a matrix.

Only edges with empty lunes merge components or open loops. In the plane they are Delaunay edges, and so
divide it into polygons. Each polygon is one hole, which fills in when the polygon can be triangulated
(Clémot, Digne and Tierny, arXiv 2502.20215).
"""

import math

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import LANES
from dvrep.epd import Bars
from dvrep.errors import DvrepError
from dvrep.filtrations.alpha.duality import dual_bars
from dvrep.filtrations.alpha.placement import arranged, scaled, to_roots
from dvrep.filtrations.alpha.plane import FRAME, MOST_POINTS, at, following, offset, triangulate
from dvrep.filtrations.rips.polygons import fill_polygons, table_size

# A point must be inside a lune by more than rounding, so that no edge with an empty lune is ever dropped.
_INSIDE = 1 - 2.0**-49
# What a side is, until it has the number of its polygon.
_DIAGONAL, _WALL = -2, -1
# Two costs that the subsample's size does not foretell, each held to about a minute and 4 GiB: the corners of
# one polygon, and the points of a subsample that is beyond this kernel's range and so needs a matrix.
_MOST_CORNERS, _MOST_MATRIX_POINTS = 50_000, 16_000
_OVERRIDE = "or override with check_limits=False (--no-check-limits)"


def planar_bars(
    subsample: np.ndarray, dimensions: tuple[int, ...], threshold: float | None, check_limits: bool
) -> dict[int, Bars] | None:
    """Raw bars of points with one or two coordinates. Beyond ``threshold`` deaths are not exact.

    ``None`` if the coordinates are beyond the kernel's range.
    """
    points, power = scaled(subsample)
    if not 0 < len(points) <= MOST_POINTS:
        if check_limits and len(subsample) > _MOST_MATRIX_POINTS:
            raise DvrepError(
                f"the sizes of its coordinates span over 90 decades, so the rips filtration on "
                f"{len(subsample):,} points needs their full distance matrix. Round the smallest to 0, lower "
                f"subsample_size to {_MOST_MATRIX_POINTS:,} or less, {_OVERRIDE}"
            )
        return None
    points = arranged(points)
    values, sides, outlines, starts, bounds = _polygons(points, *triangulate(points))
    peaks = bounds[1]
    if 1 in dimensions:
        # A polygon fills in at 3/4 of its upper bound or later, so those far beyond the threshold are left.
        with np.errstate(over="ignore"):
            limit = math.inf if threshold is None else 2 * np.ldexp(threshold, power) ** 2
        chosen = np.flatnonzero(peaks[: len(starts) - 1] < limit)
        most = int((starts[chosen + 1] - starts[chosen]).max(initial=0))
        if check_limits and most > _MOST_CORNERS:
            raise DvrepError(
                f"a subsample has a loop through {most:,} points, and H1 of the rips filtration is practical "
                f"for loops of up to {_MOST_CORNERS:,}. Lower subsample_size, use filtration='alpha', "
                f"{_OVERRIDE}"
            )
        fill_polygons(outlines, starts, chosen, bounds, np.empty(table_size(most), np.int64))
    found = dual_bars(values, sides, np.arange(len(peaks)), peaks)
    for bars in found:
        to_roots(bars, -power)
    return {d: Bars.from_diagrams([found[d]]) for d in dimensions}


@step
def _squared_length(points: np.ndarray, a: int, b: int) -> float:
    x, y = offset(points, a, b)
    return x * x + y * y


@step
def _longer_other_side(lengths: np.ndarray, side: int) -> float:
    return max(lengths[np.uint64(following(side))], lengths[np.uint64(following(following(side)))])


@step
def _meets_lune(points: np.ndarray, corners: np.ndarray, twins: np.ndarray, start: int, reach: float) -> bool:
    """Whether a point on the left of side ``start`` is nearer than ``reach`` to both its ends.

    This follows the side's perpendicular bisector from triangle to triangle. Once a corner is near to neither
    end, the empty circle of its triangle covers the rest of the lune.
    """
    u, v, side = at(corners, start), at(corners, following(start)), start
    while True:
        ahead = following(side)
        w = at(corners, following(ahead))
        near_u, near_v = _squared_length(points, u, w) < reach, _squared_length(points, v, w) < reach
        side = at(twins, ahead if near_u else following(ahead))
        if near_u == near_v or side == start:
            return near_u & near_v


@kernel
def _polygons(
    points: np.ndarray, corners: np.ndarray, twins: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The edges with empty lunes, as ``dual_bars`` takes them, and the polygons between them.

    Polygon i has the corners ``outlines[:, starts[i]:starts[i + 1]]``, x over y. An edge that juts into it is
    walked on both sides. ``bounds[:, i]`` has its longest side and its longest Delaunay edge, both squared.
    The second is infinite for the outside.
    """
    n, n_sides = len(points) - FRAME, len(corners)
    values, sides, count = np.empty(3 * n), np.empty(3 * n, np.int64), 0
    lengths, owners = np.empty(n_sides), np.empty(n_sides, np.int32)
    for first in range(0, n_sides, 4):
        for i in range(3):
            u, v = at(corners, first + i), at(corners, following(first + i))
            lengths[np.uint64(first + i)] = _squared_length(points, u, v) if max(u, v) < n else np.inf
            owners[np.uint64(first + i)] = _DIAGONAL
    for first in range(0, n_sides, 4):
        for side in range(first, first + 3):
            # Most lunes that hold a point hold a corner of one of the edge's two triangles.
            twin, reach = max(at(twins, side), side), _INSIDE * lengths[np.uint64(side)]
            others = min(_longer_other_side(lengths, side), _longer_other_side(lengths, twin))
            sides[np.uint64(count)] = side
            count += (twin > side) & (reach < np.inf) & (reach <= others)
    n_walls = 0
    for index in range(count):
        side = sides[index]
        twin, reach = at(twins, side), _INSIDE * lengths[np.uint64(side)]
        if not (
            _meets_lune(points, corners, twins, side, reach)
            or _meets_lune(points, corners, twins, twin, reach)
        ):
            owners[np.uint64(side)] = owners[np.uint64(twin)] = _WALL
            values[n_walls], sides[n_walls] = lengths[np.uint64(side)], side
            n_walls += 1
    outlines = np.empty((2, 2 * n_walls + LANES))
    starts, bounds = np.empty(n_walls + 2, np.int64), np.empty((2, n_walls + 1))
    n_polygons = filled = starts[0] = 0
    for index in range(2 * n_walls):
        side = at(twins, sides[index >> 1]) if index & 1 else sides[index >> 1]
        if at(owners, side) != _WALL:
            continue
        longest_side = longest_edge = 0.0
        while at(owners, side) < 0:
            longest_edge = max(longest_edge, lengths[np.uint64(side)])
            if at(owners, side) == _DIAGONAL:
                side = at(twins, side)
            else:
                corner, owners[np.uint64(side)] = np.uint64(corners[np.uint64(side)]), n_polygons
                outlines[0, filled], outlines[1, filled] = points[corner, 0], points[corner, 1]
                longest_side, filled = max(longest_side, lengths[np.uint64(side)]), filled + 1
            side = following(side)
        bounds[0, n_polygons], bounds[1, n_polygons] = longest_side, longest_edge
        n_polygons += 1
        starts[n_polygons] = filled
    for index in range(n_walls):
        sides[index] = at(owners, sides[index]) << 32 | at(owners, at(twins, sides[index]))
    return values[:n_walls], sides[:n_walls], outlines, starts[: n_polygons + 1], bounds
