"""The alpha kernel against GUDHI's exact mode, and its predicates against rational arithmetic."""

import itertools
from fractions import Fraction

import numba
import numpy as np
import pytest
from persistence_oracles import assert_same_diagram, gudhi_alpha
from scipy.spatial.transform import Rotation

from dvrep.filtrations import gudhi_backend
from dvrep.filtrations.alpha.exact import WORK_SHAPE
from dvrep.filtrations.alpha.predicates import in_sphere, orientation
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.settings import Settings


def turned(rng, points):
    return points @ Rotation.from_rotvec(rng.normal(size=3)).as_matrix()


def sphere(rng, n):
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def cylinder(rng, n):
    angles = rng.integers(0, 24, n) * np.pi / 12
    return np.c_[np.cos(angles), np.sin(angles), rng.integers(0, 5, n) * 0.7]


def skew_lines(rng, n):
    """Their triangulation has a cell for each pair of points."""
    along, second = rng.uniform(-1, 1, n), np.arange(n) % 2
    return np.c_[along * second, along * (1 - second), second]


def cospherical_integers(rng, n):
    shell = np.array([p for p in itertools.product(range(-7, 8), repeat=3) if np.dot(p, p) == 50], float)
    return shell[rng.integers(0, len(shell), n)]


CLOUDS = {
    "gaussian": lambda rng, n: rng.normal(size=(n, rng.integers(1, 4))),
    "grid": lambda rng, n: rng.integers(0, 5, (n, rng.integers(2, 4))) * 1.0,
    "rounded grid": lambda rng, n: rng.integers(0, 5, (n, 3)) * 0.1 + 1 / 3,
    "turned grid": lambda rng, n: turned(rng, rng.integers(0, 4, (n, 3))),
    "turned plane": lambda rng, n: turned(rng, rng.integers(0, 9, (n, 3)) * [1, 1, 0]),
    "turned line": lambda rng, n: turned(rng, rng.random((n, 3)) * [1, 0, 0]),
    "thin slab": lambda rng, n: (
        rng.integers(0, 6, (n, 3)) * [1, 1, 0] + rng.normal(size=(n, 3)) * 10.0 ** -rng.integers(2, 8)
    ),
    "sphere": sphere,
    "cylinder": cylinder,
    "cylinder printed with six digits": lambda rng, n: turned(rng, cylinder(rng, n)).round(6),
    "cospherical integers": cospherical_integers,
    "skew lines": skew_lines,
    "spikes": lambda rng, n: rng.standard_cauchy((n, 3)) ** 3,
    "near duplicates": lambda rng, n: (
        rng.choice(rng.random((n // 3 + 1, 3)), n) + 1e-16 * rng.normal(size=(n, 3))
    ),
    "far from the origin": lambda rng, n: rng.random((n, 3)) * [1, 1, 0] + [5e6, 4e5, 1e20],
}


def whole(cloud, **parameters):
    settings = Settings.checked(
        filtration="alpha", homology_dimensions=(0, 1, 2), drop_noise=False, **parameters
    )
    return [bars.points for bars in diagrams(cloud, np.arange(len(cloud))[None], settings).values()]


def compare(cloud, threshold=None):
    for found, expected in zip(whole(cloud, threshold=threshold), gudhi_alpha(cloud, threshold), strict=True):
        assert_same_diagram(found, expected)


@pytest.mark.parametrize("kind", CLOUDS)
def test_equals_gudhi_exact(kind, monkeypatch):
    monkeypatch.delattr(gudhi_backend, "alpha")
    rng = np.random.default_rng(list(kind.encode()))
    for n in [*range(2, 12), 20, 30, 50, 140]:
        compare(CLOUDS[kind](rng, n), threshold=0.6 if n == 30 else None)


@pytest.mark.parametrize("backend", ["auto", "gudhi"])
@pytest.mark.parametrize("power", [-900, 300])
def test_no_scale_overflows_or_underflows(power, backend):
    cloud = sphere(np.random.default_rng(0), 30)
    for found, expected in zip(whole(cloud * 2.0**power, backend=backend), gudhi_alpha(cloud), strict=True):
        assert_same_diagram(found * 2.0**-power, expected)


def test_clouds_beyond_the_kernel_go_to_gudhi():
    rng = np.random.default_rng(1)
    compare(np.r_[sphere(rng, 30), [[1e-200, 0.5, 0.5]]])
    compare(rng.normal(size=(30, 4)))
    compare(rng.integers(0, 3, (40, 4)) @ np.linalg.qr(rng.normal(size=(4, 4)))[0])
    compare(np.c_[turned(rng, cylinder(rng, 40)), np.zeros(40)])


def rational_determinant(rows):
    if not rows:
        return 1
    minors = ([row[1:] for row in rows[:i] + rows[i + 1 :]] for i in range(len(rows)))
    return sum((-1) ** i * rows[i][0] * rational_determinant(minor) for i, minor in enumerate(minors))


@numba.njit
def predicates(points, corners, work):
    last = len(points) - 1
    return orientation(points, last, last - 4, last - 3, last - 2, work), in_sphere(
        points, corners, last - 4, last, work
    )


@pytest.mark.parametrize(
    "kind", ["turned grid", "turned plane", "sphere", "cospherical integers", "rounded grid"]
)
def test_predicates_are_exact(kind):
    rng = np.random.default_rng(2)
    corners, work = np.arange(4, dtype=np.int32)[None], np.empty(WORK_SHAPE)
    for _ in range(100):
        points = np.ascontiguousarray(CLOUDS[kind](rng, 5))
        rows = [[Fraction(a) - Fraction(b) for a, b in zip(p, points[4], strict=True)] for p in points[:4]]
        volume, inside = predicates(points, corners, work)
        assert np.sign(volume) == np.sign(rational_determinant(rows[:3]))
        assert inside == (rational_determinant([[*row, sum(x * x for x in row)] for row in rows]) < 0)
