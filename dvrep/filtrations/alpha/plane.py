"""A Delaunay triangulation in the plane, one point at a time (Bowyer and Watson).

The last ``FRAME`` points are the corners of a triangle around all others. Side ``4 * triangle + i``, for i
up to 2, runs from ``corners[side]`` to the next corner, with its triangle on the left. ``twins[side]`` is the
same edge as the triangle on the right numbers it.
"""

import numpy as np

from dvrep._jit import inlined, kernel, step
from dvrep._simd import int64
from dvrep.filtrations.alpha.exact import WORK_SHAPE, determinant

FRAME = 3
OUTSIDE = -1
# A side's number must fit an int32.
MOST_POINTS = 2**28 - 2 * FRAME
# Rounded up from Shewchuk's bounds (3 + 16e)e and (10 + 96e)e, for e = 2**-53.
_TURN_ERROR = 4 * 2.0**-53
_CIRCLE_ERROR = 11 * 2.0**-53


@step
def following(side: int) -> int:
    """The next side of the same triangle, anticlockwise."""
    return side - 2 if side & 2 else side + 1


@step
def at(array: np.ndarray, index: int) -> int:
    """An item of an int32 array, without the test for a negative index."""
    return int64(array[np.uint64(index)])


@step
def offset(points: np.ndarray, head: int, tail: int) -> tuple[float, float]:
    a, b = np.uint64(head), np.uint64(tail)
    return points[a, 0] - points[b, 0], points[a, 1] - points[b, 1]


@step
def turn(points: np.ndarray, a: int, b: int, p: int, work: np.ndarray) -> float:
    """Positive if ``p`` is to the left of the line from ``a`` to ``b``, and 0 if it is on it."""
    (ax, ay), (bx, by) = offset(points, a, p), offset(points, b, p)
    value = ax * by - ay * bx
    if abs(value) >= _TURN_ERROR * (abs(ax * by) + abs(ay * bx)):
        return value
    return determinant(points, (a, b, b, b), int64(2), p, work)


@inlined
def in_circle(points: np.ndarray, a: int, b: int, c: int, p: int, work: np.ndarray) -> bool:
    """Whether ``p`` is strictly inside the circle through the corners of an anticlockwise triangle."""
    (ax, ay), (bx, by), (cx, cy) = offset(points, a, p), offset(points, b, p), offset(points, c, p)
    aa, bb, cc = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    value = aa * (bx * cy - cx * by) + bb * (cx * ay - ax * cy) + cc * (ax * by - bx * ay)
    size = aa * bb + cc * (aa + bb)  # No less than the sum of the sizes of the terms.
    if abs(value) < _CIRCLE_ERROR * size:
        value = determinant(points, (a, b, c, c), int64(3), p, work)
    return value > 0


@kernel
def triangulate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners and twins of arranged points. Repeats of a point are left out."""
    corners, twins = np.empty(8 * len(points), np.int32), np.empty(8 * len(points), np.int32)
    end = _insert_all(points, corners, twins, np.empty((4, 2 * len(points)), np.int32), np.empty(WORK_SHAPE))
    return corners[:end], twins[:end]


@step
def _insert_all(
    points: np.ndarray, corners: np.ndarray, twins: np.ndarray, lists: np.ndarray, work: np.ndarray
) -> int:
    """Returns four times the number of triangles."""
    n = len(points) - FRAME
    stack, cavity, rim_corners, rim_twins = lists[0], lists[1], lists[2], lists[3]
    corners[0], corners[1], corners[2] = n, n + 2, n + 1
    twins[0] = twins[1] = twins[2] = OUTSIDE
    end, side = 4, int64(0)
    for p in range(n):
        # Walk to a triangle that holds p. In a Delaunay triangulation the walk cannot cycle.
        untried = 3
        while untried:
            if turn(points, at(corners, side), at(corners, following(side)), p, work) < 0:
                side, untried = at(twins, side), 3
            side, untried = following(side), untried - 1
        first, repeated = side & ~3, False
        for i in range(3):
            x, y = offset(points, at(corners, first + i), p)
            repeated |= (x == 0) & (y == 0)
        if repeated:
            continue
        # The triangles whose circles hold p form a tree, so a depth-first search meets their rim in order.
        cavity[0], stack[0], stack[1], side = first, first + 2, first + 1, first
        n_cavity, n_rim, depth = 1, 0, 2
        while True:
            a, twin = at(corners, side), at(twins, side)
            ahead = following(twin)
            inside = False
            if twin != OUTSIDE:
                inside = in_circle(points, at(corners, twin), a, at(corners, following(ahead)), p, work)
            if inside:
                cavity[np.uint64(n_cavity)], stack[np.uint64(depth)] = twin & ~3, following(ahead)
                side, n_cavity, depth = ahead, n_cavity + 1, depth + 1
                continue
            rim_corners[np.uint64(n_rim)], rim_twins[np.uint64(n_rim)] = a, twin
            n_rim, depth = n_rim + 1, depth - 1
            if depth < 0:
                break
            side = at(stack, depth)
        # A fan from p to the rim takes the cavity's triangles and two more.
        cavity[n_cavity], cavity[n_cavity + 1] = end, end + 4
        side, end = end + 4, end + 8
        for index in range(n_rim):
            before, side, twin = side, at(cavity, index), at(rim_twins, index)
            corners[np.uint64(side)] = corners[np.uint64(before + 1)] = rim_corners[index]
            corners[np.uint64(side + 2)], twins[np.uint64(side)] = p, twin
            twins[np.uint64(side + 2)], twins[np.uint64(before + 1)] = before + 1, side + 2
            if twin != OUTSIDE:
                twins[np.uint64(twin)] = side
    return end
