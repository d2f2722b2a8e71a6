"""Geometric tests that are never wrong: plain floats where Shewchuk's error bounds allow, else exact."""

import numpy as np

from dvrep._jit import step
from dvrep._simd import int64
from dvrep.filtrations.alpha.exact import determinant

Vector = tuple[float, float, float]

# Rounded up from (7 + 56e)e and (16 + 224e)e, for e = 2**-53.
_ORIENTATION_ERROR = 8 * 2.0**-53
_SPHERE_ERROR = 17 * 2.0**-53


@step
def difference(points: np.ndarray, head: int, tail: int) -> Vector:
    a, b = np.uint64(head), np.uint64(tail)
    return points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]


@step
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def _minor(a: Vector, b: Vector) -> tuple[float, float]:
    """The determinant of the x and y of two vectors, and the sum of the sizes of its terms."""
    first, second = a[0] * b[1], b[0] * a[1]
    return first - second, abs(first) + abs(second)


@step
def _volume(a: Vector, b: Vector, c: Vector) -> tuple[float, float]:
    """The determinant of three vectors, and the sum of the sizes of its terms."""
    (bc, bc_size), (ac, ac_size), (ab, ab_size) = _minor(b, c), _minor(a, c), _minor(a, b)
    return a[2] * bc - b[2] * ac + c[2] * ab, abs(a[2]) * bc_size + abs(b[2]) * ac_size + abs(c[2]) * ab_size


@step
def orientation(points: np.ndarray, p: int, a: int, b: int, c: int, work: np.ndarray) -> float:
    """Positive if a - p, b - p and c - p are right-handed, and 0 if the four points lie in a plane."""
    value, size = _volume(difference(points, a, p), difference(points, b, p), difference(points, c, p))
    if abs(value) >= _ORIENTATION_ERROR * size:
        return value
    return determinant(points, (a, b, c, c), int64(3), p, work)


@step
def in_sphere(points: np.ndarray, corners: np.ndarray, cell: int, p: int, work: np.ndarray) -> bool:
    """Whether ``p`` is strictly inside the sphere through the corners of a right-handed tetrahedron."""
    row = corners[np.uint64(cell)]
    rows = int64(row[0]), int64(row[1]), int64(row[2]), int64(row[3])
    a, b = difference(points, rows[0], p), difference(points, rows[1], p)
    c, d = difference(points, rows[2], p), difference(points, rows[3], p)
    (abc, abc_size), (abd, abd_size) = _volume(a, b, c), _volume(a, b, d)
    (acd, acd_size), (bcd, bcd_size) = _volume(a, c, d), _volume(b, c, d)
    value = (dot(d, d) * abc - dot(c, c) * abd) + (dot(b, b) * acd - dot(a, a) * bcd)
    size = (dot(d, d) * abc_size + dot(c, c) * abd_size) + (dot(b, b) * acd_size + dot(a, a) * bcd_size)
    if abs(value) < _SPHERE_ERROR * size:
        value = determinant(points, rows, int64(4), p, work)
    return value < 0
