"""The value of a simplex: the squared diameter of its smallest enclosing ball.

With these values the Delaunay triangulation has the persistence of the alpha filtration (Bauer and
Edelsbrunner, "The Morse theory of Čech and Delaunay complexes", 2017). Unlike the radius of a sliver's empty
sphere they are well conditioned, so plain floats give them to a few units in the last place.
"""

import numpy as np

from dvrep._jit import step
from dvrep._simd import int64
from dvrep.filtrations.alpha.delaunay import face_corners
from dvrep.filtrations.alpha.predicates import Vector, difference, dot


@step
def edge_value(points: np.ndarray, a: int, b: int) -> float:
    vector = difference(points, a, b)
    return dot(vector, vector)


@step
def _from_widest_angle(points: np.ndarray, a: int, b: int, c: int) -> tuple[int, Vector, Vector, float]:
    """The corner opposite a triangle's longest side, the two sides that leave it, and that side's value."""
    ab, bc, ca = edge_value(points, a, b), edge_value(points, b, c), edge_value(points, c, a)
    longest = max(ab, bc, ca)
    apex = c if ab == longest else a if bc == longest else b
    first = a if apex != a else b
    return apex, difference(points, first, apex), difference(points, a + b + c - apex - first, apex), longest


@step
def _is_acute(uu: float, vv: float, uv: float) -> bool:
    """Whether the triangle with sides u and v is acute, given their products.

    Where two corners nearly coincide, rounding can hide which side is longest. So every angle is tested.
    """
    return (uv > 0) & (uv < min(uu, vv))


@step
def from_sides(longest: float, uu: float, vv: float, uv: float) -> float:
    """By the law of sines if the triangle is acute; otherwise the longest side is the diameter."""
    inner = uv * _is_acute(uu, vv, uv)
    return longest / (1 - inner * inner / (uu * vv))


@step
def triangle_value(points: np.ndarray, a: int, b: int, c: int) -> float:
    _, u, v, longest = _from_widest_angle(points, a, b, c)
    return from_sides(longest, dot(u, u), dot(v, v), dot(u, v))


@step
def _growth(points: np.ndarray, a: int, b: int, c: int, d: int) -> float:
    """What a triangle's value gains when its ball takes in ``d`` by moving along the triangle's normal."""
    apex, u, v, _ = _from_widest_angle(points, a, b, c)
    w, uu, vv, uv = difference(points, d, apex), dot(u, u), dot(v, v), dot(u, v)
    # Only an acute face can lie nearest to the centre of a larger ball, so any other stays put.
    if not _is_acute(uu, vv, uv):
        return 4 * max(dot(w, w) - dot(w, u) - dot(w, v) + uv, 0.0)
    area = uu * vv - uv * uv
    power = max(dot(w, w) - vv * (uu - uv) / area * dot(w, u) - uu * (vv - uv) / area * dot(w, v), 0.0)
    volume = dot(w, (u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]))
    squared_height = volume / area * volume
    return power * (power / squared_height) if power < 2 * squared_height else 4 * (power - squared_height)


@step
def cell_value(points: np.ndarray, corners: np.ndarray, cell: int) -> float:
    """Each face grows a ball around all four corners, and the smallest enclosing ball is one of them."""
    lower, upper = 0.0, np.inf
    for i in range(4):
        a, b, c = face_corners(corners, 4 * cell + i)
        value = triangle_value(points, a, b, c)
        lower = max(lower, value)
        upper = min(upper, value + _growth(points, a, b, c, int64(corners[cell, i])))
    return max(lower, upper)
