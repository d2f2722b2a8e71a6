"""The edges and triangles of a triangulation, without the frame's, in the order of their values."""

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import bit_length, int64
from dvrep.filtrations.alpha.balls import edge_value, triangle_value
from dvrep.filtrations.alpha.delaunay import FRAME, FREE, face_corners
from dvrep.filtrations.sorting import sort, sort_space


@kernel
def triangles_of(points: np.ndarray, corners: np.ndarray, twins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles' values and faces."""
    n, cells = len(points) - FRAME, len(corners)
    values, faces = np.empty(2 * cells), np.empty(2 * cells, np.int64)
    count = int64(0)
    for face in range(4 * cells):
        a, b, c = face_corners(corners, face)
        faces[count] = face
        count += (twins[face] > face) & (corners[face >> 2, 0] != FREE) & (max(a, b, c) < n)
    for index in range(count):
        a, b, c = face_corners(corners, faces[index])
        values[index] = triangle_value(points, a, b, c)
    sort(values.view(np.int64), faces, count, sort_space(count))
    return values[:count], faces[:count]


@kernel
def edges_of(
    points: np.ndarray, corners: np.ndarray, faces: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges' values and ends (``u << 32 | v``), and the ranks of the three sides of each of ``faces``.

    ``faces`` are the triangles that kill an H1 class. They hold every edge that lies in any triangle.
    """
    n = len(points) - FRAME
    # By Euler's formula the edges are the faces that kill a class, plus a spanning tree.
    most = len(faces) + n
    bits = bit_length(most) + 1
    table, ends, values = np.empty(1 << bits, np.int64), np.empty(most + 1, np.int64), np.empty(most)
    for slot in range(len(table)):
        table[slot] = -1
    sides, count = np.empty(3 * len(faces), np.int64), int64(0)
    for index in range(len(faces)):
        a, b, c = face_corners(corners, faces[index])
        for side, (u, v) in enumerate(((a, b), (b, c), (c, a))):
            sides[3 * index + side] = number = _number(table, bits, ends, count, u, v)
            count += number == count
    # An edge in no triangle shares a cell with the frame.
    for cell in range(len(corners)):
        row = corners[cell]
        if row[0] != FREE and max(row[0], row[1], row[2], row[3]) >= n:
            for i in range(4):
                for j in range(i):
                    if max(row[i], row[j]) < n:
                        count += _number(table, bits, ends, count, int64(row[i]), int64(row[j])) == count
    order, ranks, sorted_ends = (
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    for edge in range(count):
        values[edge], order[edge] = edge_value(points, ends[edge] >> 32, ends[edge] & 0xFFFFFFFF), edge
    sort(values.view(np.int64), order, count, sort_space(count))
    for rank in range(count):
        ranks[order[rank]], sorted_ends[rank] = rank, ends[order[rank]]
    for index in range(len(sides)):
        sides[index] = ranks[sides[index]]
    return values[:count], sorted_ends, sides


@step
def _number(table: np.ndarray, bits: int, ends: np.ndarray, count: int, u: int, v: int) -> int:
    """The number of edge (u, v) in a hash table. A new edge gets ``count``."""
    edge, last = min(u, v) << 32 | max(u, v), len(table) - 1
    slot = (edge * 0x2545F4914F6CDD1D >> (64 - bits)) & last
    while table[slot] >= 0:
        if ends[table[slot]] == edge:
            return table[slot]
        slot = (slot + 1) & last
    table[slot], ends[count] = count, edge
    return count
