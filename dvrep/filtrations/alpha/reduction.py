"""The persistence pairs of the sorted simplices, over Z/2."""

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import int64
from dvrep.filtrations.alpha.balls import cell_value
from dvrep.filtrations.alpha.delaunay import FRAME, FREE
from dvrep.filtrations.components import join, root

_UNPAIRED, _IN_TREE = -1, -2


@kernel
def voids(
    points: np.ndarray, corners: np.ndarray, twins: np.ndarray, faces: np.ndarray, with_deaths: bool
) -> np.ndarray:
    """For each triangle, the death of the void that it closes (or 0), or -1 if it kills an H1 class instead.

    By Alexander duality a triangle closes a void if, when triangles are taken away last first, it joins two
    sets of cells. So union-find settles H2, and sets these triangles aside without any algebra.
    """
    n, outside = len(points) - FRAME, len(corners)
    parents, peaks, deaths = np.empty(outside + 1, np.int64), np.empty(outside + 1), np.empty(len(faces))
    parents[outside], peaks[outside] = outside, np.inf
    for cell in range(outside):
        row = corners[cell]
        inner = row[0] != FREE and max(row[0], row[1], row[2], row[3]) < n
        parents[cell] = cell if inner else outside
        peaks[cell] = cell_value(points, corners, cell) if inner and with_deaths else 0.0
    for index in range(len(faces) - 1, -1, -1):
        first, second = root(parents, faces[index] >> 2), root(parents, int64(twins[faces[index]]) >> 2)
        deaths[index] = -1.0 if first == second else min(peaks[first], peaks[second])
        parents[min(first, second)] = max(first, second)
        peaks[max(first, second)] = max(peaks[first], peaks[second])
    return deaths


@kernel
def pair(n: int, ends: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spanning tree's edges, and the edge whose class each triangle kills. Every triangle must kill one.

    This is the standard reduction of the boundary matrix, without the tree's rows, which are never pivots.
    """
    parents, tree, columns = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(len(ends), np.int64)
    for u in range(n):
        parents[u] = u
    merged = 0
    for edge in range(len(ends)):
        joined = join(parents, ends[edge] >> 32, ends[edge] & 0xFFFFFFFF)
        tree[merged], columns[edge] = edge, _IN_TREE if joined else _UNPAIRED
        merged += joined
    # columns[pivot] is the place in the pool of a reduced column: its length, then its edges, oldest first.
    pool, used = np.empty(4 * len(sides) + len(ends), np.int64), 0
    column, other = np.empty(len(ends) + 3, np.int64), np.empty(len(ends) + 3, np.int64)
    killed = np.empty(len(sides) // 3, np.int64)
    for triangle in range(len(killed)):
        a, b, c = sides[3 * triangle], sides[3 * triangle + 1], sides[3 * triangle + 2]
        low, high, length = min(a, b, c), max(a, b, c), 0
        for edge in (low, a + b + c - low - high, high):
            column[length] = edge
            length += columns[edge] != _IN_TREE
        while columns[column[length - 1]] != _UNPAIRED:
            place = columns[column[length - 1]]
            length = _sum(column[:length], pool[place + 1 : place + 1 + pool[place]], other)
            column, other = other, column
        if used + length >= len(pool):
            old, pool = pool, np.empty(2 * len(pool), np.int64)
            for index in range(used):
                pool[index] = old[index]
        killed[triangle] = column[length - 1]
        columns[killed[triangle]], pool[used] = used, length
        for index in range(length):
            pool[used + 1 + index] = column[index]
        used += 1 + length
    return tree[:merged], killed


@step
def _sum(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> int:
    """The symmetric difference of two ascending columns that end in the same edge. Returns its length."""
    i = j = length = np.uint64(0)
    while i < np.uint64(len(left)):
        a, b = left[i], right[j]
        out[length] = min(a, b)
        length += np.uint64(a != b)
        i += np.uint64(a <= b)
        j += np.uint64(b <= a)
    return int64(length)
