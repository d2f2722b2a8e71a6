"""A Delaunay triangulation in space, one point at a time (Bowyer and Watson).

The last ``FRAME`` points are the corners of a tetrahedron around all others, so every insertion is interior,
and flat or collinear clouds need no case of their own. A cell is a right-handed tetrahedron. Face
``4 * cell + i`` is the one opposite its corner ``i``.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import step
from dvrep._simd import bit_length, int64
from dvrep.filtrations.alpha.predicates import in_sphere, orientation

FRAME = 4
OUTSIDE = FREE = FULL = -1


class Mesh(NamedTuple):
    corners: np.ndarray  # (capacity, 4) int32. Corner 0 of a cell that is not in use is FREE.
    twins: np.ndarray  # int32, for each face: the same face as the next cell numbers it, or OUTSIDE.
    seen: np.ndarray  # int32, for each cell: 2p if point p is outside its sphere, 2p + 1 if inside.
    spare: np.ndarray  # int32: cells that are not in use, then the cells of the cavity.
    rim: np.ndarray  # int32: the faces around the cavity.
    table: np.ndarray  # int64: a hash table from the rim's edges to new faces.
    work: np.ndarray  # For exact arithmetic.


@step
def face_corners(corners: np.ndarray, face: int) -> tuple[int, int, int]:
    """A face's corners, in the order that is right-handed seen from its cell's fourth corner."""
    row, i = corners[np.uint64(face >> 2)], face & 3
    return int64(row[i ^ 1]), int64(row[i ^ 2]), int64(row[i ^ 3])


@step
def _locate(points: np.ndarray, mesh: Mesh, cell: int, p: int) -> int:
    """Walk from ``cell`` to one that holds ``p``. In a Delaunay triangulation the walk cannot cycle."""
    face, untried = 4 * cell, 4
    while untried:
        a, b, c = face_corners(mesh.corners, face)
        if orientation(points, p, a, b, c, mesh.work) < 0:
            face, untried = int64(mesh.twins[face]), 4
        face = face & ~3 | (face + 1) & 3
        untried -= 1
    return face >> 2


@step
def _dig(points: np.ndarray, mesh: Mesh, cell: int, p: int, n_spare: int) -> tuple[int, int]:
    """Find the cells whose spheres hold ``p``. Returns their list's end in ``spare``, and the rim's size.

    A point on a sphere counts as outside. A face in one plane with ``p`` then has the same answer on both
    sides and is not on the rim, so no new cell is flat.
    """
    corners, twins, seen, spare, rim, _, work = mesh
    spare[n_spare], seen[cell] = cell, 2 * p + 1
    visited, end, n_rim = n_spare, n_spare + 1, 0
    while visited < end:
        first = 4 * int64(spare[np.uint64(visited)])
        visited += 1
        for face in range(first, first + 4):
            twin, inside = int64(twins[np.uint64(face)]), False
            if twin != OUTSIDE:
                other = np.uint64(twin >> 2)
                if seen[other] < 2 * p:
                    inside = in_sphere(points, corners, twin >> 2, p, work)
                    seen[other], spare[np.uint64(end)] = 2 * p + inside, other
                    end += inside
                else:
                    inside = seen[other] > 2 * p
            rim[np.uint64(n_rim)] = face
            n_rim += not inside
    return end, n_rim


@step
def _join(mesh: Mesh, bits: int, face: int, tail: int, head: int) -> None:
    """Enter a new face by its edge on the rim, and pair it with the face that has that edge reversed."""
    table, last = mesh.table, (1 << bits) - 1
    edge = min(tail, head) << 32 | max(tail, head)
    slot = np.uint64((edge * 0x2545F4914F6CDD1D >> (64 - bits)) & last)
    while table[slot] != FREE and table[slot] != edge:
        slot = (slot + np.uint64(1)) & np.uint64(last)
    other = np.uint64(table[slot + np.uint64(last + 1)] if table[slot] == edge else face)
    table[slot], table[slot + np.uint64(last + 1)] = edge, face
    mesh.twins[np.uint64(face)], mesh.twins[other] = other, face


@step
def triangulate(points: np.ndarray, mesh: Mesh) -> int:
    """Insert the points in their order, but for repeats. Returns the number of cells ever used, or FULL."""
    corners, twins, seen, spare, rim, table, work = mesh
    n = len(points) - FRAME
    for i in range(4):
        corners[0, i], twins[i] = n + i, OUTSIDE
    seen[0] = -1
    used, n_spare, cell = 1, int64(0), int64(0)
    for p in range(n):
        cell = _locate(points, mesh, cell, p)
        if not in_sphere(points, corners, cell, p, work):  # Only a corner is in a cell but not in its sphere.
            continue
        end, n_rim = _dig(points, mesh, cell, p, n_spare)
        bits = bit_length(n_rim) + 3
        if used + n_rim >= len(corners) or 2 << bits > len(table):
            return FULL
        for slot in range(1 << bits):
            table[slot] = FREE
        cavity = n_spare
        for index in range(n_rim):
            face = int64(rim[index])
            if n_spare:
                n_spare -= 1
                cell = int64(spare[np.uint64(n_spare)])
            else:
                cell, used = used, used + 1
            a, b, c = face_corners(corners, face)
            row, twin = corners[np.uint64(cell)], twins[np.uint64(face)]
            row[0], row[1], row[2], row[3] = p, a, b, c
            twins[np.uint64(4 * cell)], seen[np.uint64(cell)] = twin, -1
            if twin != OUTSIDE:
                twins[np.uint64(twin)] = 4 * cell
            _join(mesh, bits, 4 * cell + 1, b, c)
            _join(mesh, bits, 4 * cell + 2, c, a)
            _join(mesh, bits, 4 * cell + 3, a, b)
        for index in range(cavity, end):
            spare[n_spare] = spare[index]
            corners[spare[index], 0] = FREE
            n_spare += 1
    return used
