"""The planar kernels against GUDHI and the general kernels, and their predicates against fractions."""

import itertools
from fractions import Fraction

import numba
import numpy as np
import pytest
from persistence_oracles import assert_same_diagram, gudhi_alpha, gudhi_rips
from scipy.spatial.distance import cdist

from dvrep import DvrepError, ExpectedPersistence
from dvrep.filtrations import gudhi_backend, rips
from dvrep.filtrations.alpha.exact import WORK_SHAPE
from dvrep.filtrations.alpha.plane import in_circle, turn
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.limits import check_limits
from dvrep.filtrations.rips import planar
from dvrep.filtrations.settings import Settings


def on_circle(angles):
    return np.c_[np.cos(angles), np.sin(angles)]


def ring(rng, n, noise=0.0):
    return on_circle(rng.uniform(0, 2 * np.pi, n)) + noise * rng.normal(size=(n, 2))


def grid(rng, n):
    return rng.integers(0, 2 + 2 * n**0.5, (n, 2)) * 1.0


def turned(rng, points):
    return points @ on_circle(rng.uniform(0, 7) + np.array([0, np.pi / 2]))


def cocircular_integers(rng, n):
    shell = [p for p in itertools.product(range(-34, 35), repeat=2) if p[0] ** 2 + p[1] ** 2 in (325, 1105)]
    return rng.choice(np.array(shell, float), n)


def spiral(rng, n):
    angles = rng.uniform(5, 20, n)
    return on_circle(angles) * angles[:, None]


GENERIC = {
    "uniform": lambda rng, n: rng.random((n, 2)),
    "noisy circle": lambda rng, n: ring(rng, n, 0.05),
    "thin ellipse": lambda rng, n: ring(rng, n, 0.002) * [1, 0.4],
    "spiral": spiral,
    "grid": grid,
    "duplicates": lambda rng, n: rng.choice(rng.random((n // 3 + 1, 2)), n),
    "spikes": lambda rng, n: rng.standard_cauchy((n, 2)) ** 3,
}
CLOUDS = GENERIC | {
    "rounded grid": lambda rng, n: grid(rng, n) * 0.1 + 1 / 3,
    "turned grid": lambda rng, n: turned(rng, grid(rng, n)),
    "triangular grid": lambda rng, n: grid(rng, n) @ [[1, 0], [0.5, 0.75**0.5]],
    "circle": ring,
    "regular polygon": lambda rng, n: on_circle(np.arange(n) * 2 * np.pi / n),
    "cocircular integers": cocircular_integers,
    "one coordinate": lambda rng, n: rng.random((n, 1)),
    "turned line": lambda rng, n: turned(rng, rng.random((n, 2)) * [1, 0]),
    "one point": lambda rng, n: np.ones((n, 2)),
    "near duplicates": lambda rng, n: GENERIC["duplicates"](rng, n) + 1e-16 * rng.normal(size=(n, 2)),
    "nested scales": lambda rng, n: ring(rng, n, 0.05) * 100.0 ** rng.integers(-2, 3, (n, 1)),
    "far from the origin": lambda rng, n: rng.random((n, 2)) + np.array([5e6, 4e12]),
}


@pytest.fixture
def only_planar(monkeypatch):
    monkeypatch.setattr(rips, "_PLANAR_POINTS", (0, 0))
    monkeypatch.delattr(rips, "rips_bars")
    monkeypatch.delattr("dvrep.filtrations.alpha.bars._in_space")
    monkeypatch.delattr(gudhi_backend, "rips")
    monkeypatch.delattr(gudhi_backend, "alpha")


def whole(cloud, filtration, dimensions=(0, 1), **parameters):
    """With the noise kept, though not by ``drop_noise=False``, which would choose the general kernels."""
    settings = Settings.checked(filtration=filtration, homology_dimensions=dimensions, **parameters)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settings.definition, "noise_floors", lambda *_: None)
        return [bars.points for bars in diagrams(cloud, np.arange(len(cloud))[None], settings).values()]


def oracle(cloud, filtration, threshold=None):
    if filtration == "alpha":
        return gudhi_alpha(cloud, threshold)[:2]
    return gudhi_rips(cdist(cloud, cloud), threshold)


@pytest.mark.parametrize("filtration", ["alpha", "rips"])
@pytest.mark.parametrize("kind", CLOUDS)
def test_equals_gudhi(kind, filtration, only_planar):
    rng = np.random.default_rng(list(kind.encode()))
    for n in [*range(2, 10), 20, 40, 64, 65, 140]:
        cloud = CLOUDS[kind](rng, n)
        expected = oracle(cloud, filtration)
        for found, wanted in zip(whole(cloud, filtration), expected, strict=True):
            assert_same_diagram(found, wanted)
        assert_same_diagram(*whole(cloud, filtration, 0), expected[0])
        if len(expected[1]):
            threshold = float(rng.choice(expected[1].ravel()) * rng.choice([1, 1, 0.6, 1.1]))
            cut = whole(cloud, filtration, threshold=threshold)
            for found, wanted in zip(cut, oracle(cloud, filtration, threshold), strict=True):
                assert_same_diagram(found, wanted)


@pytest.mark.parametrize("filtration", ["alpha", "rips"])
@pytest.mark.parametrize("kind", GENERIC)
def test_gives_the_bits_of_the_general_kernels(kind, filtration):
    cloud = GENERIC[kind](np.random.default_rng(0), 1000)
    in_plane, in_space = (
        ExpectedPersistence(filtration, (0, 1), 3, 700).transform([points])[0]
        for points in (cloud, np.c_[cloud, np.zeros(1000)])
    )
    for d in (0, 1):
        for found, expected in zip(in_plane.diagrams(d), in_space.diagrams(d), strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("filtration", ["alpha", "rips"])
def test_stored_models_keep_their_bits_where_lengths_nearly_tie(filtration):
    cloud = CLOUDS["triangular grid"](np.random.default_rng(0), 1000)
    stored = ExpectedPersistence(filtration, (0, 1), 30, 400, drop_noise=False)
    in_plane, in_space = (stored.transform([points])[0] for points in (cloud, np.c_[cloud, np.zeros(1000)]))
    for d in (0, 1):
        np.testing.assert_array_equal(in_plane.points(d), in_space.points(d))


@pytest.mark.parametrize("filtration", ["alpha", "rips"])
@pytest.mark.parametrize("power", [-900, 300])
def test_no_scale_overflows_or_underflows(power, filtration, only_planar):
    cloud = ring(np.random.default_rng(0), 40, 0.1)
    for threshold in (None, 0.5, 1e30):
        scaled = whole(cloud * 2.0**power, filtration, threshold=threshold and threshold * 2.0**power)
        for found, expected in zip(scaled, oracle(cloud, filtration, threshold), strict=True):
            assert_same_diagram(found * 2.0**-power, expected)


def test_rips_takes_planar_clouds_too_large_for_a_matrix():
    cloud = np.indices((230, 230), float).reshape(2, -1).T
    epd = ExpectedPersistence("rips", (0, 1), 1, len(cloud)).transform([cloud])[0]
    np.testing.assert_array_equal(epd.points(0), np.tile([0, 1], (230**2 - 1, 1)))
    np.testing.assert_array_equal(epd.points(1), np.tile([1, 2**0.5], (229**2, 1)))
    for width, parameters in ((3, {}), (2, {"metric": "cityblock"}), (2, {"backend": "gudhi"})):
        with pytest.raises(DvrepError, match="Lower subsample_size"):
            check_limits(Settings.checked(**parameters), len(cloud), width)


def test_a_loop_too_long_is_refused_unless_it_is_cut_or_allowed(monkeypatch):
    monkeypatch.setattr(planar, "_MOST_CORNERS", 200)
    cloud = CLOUDS["regular polygon"](None, 300)
    with pytest.raises(DvrepError, match=r"a loop through 300 points.*check_limits=False"):
        whole(cloud, "rips")
    side = 2 * np.sin(np.pi / 300)
    np.testing.assert_allclose(whole(cloud, "rips", check_limits=False)[1], [[side, 3**0.5]])
    np.testing.assert_allclose(whole(cloud, "rips", threshold=0.5)[1], [[side, 0.5]])


def test_coordinates_beyond_the_range_need_a_matrix(monkeypatch):
    cloud = np.r_[np.random.default_rng(1).random((300, 2)), [[1e-200, 0.5]]]
    for found, expected in zip(whole(cloud, "rips"), oracle(cloud, "rips"), strict=True):
        assert_same_diagram(found, expected)
    monkeypatch.setattr(planar, "_MOST_MATRIX_POINTS", 300)
    with pytest.raises(DvrepError, match="span over 90 decades"):
        whole(cloud, "rips")


@numba.njit
def predicates(points, work):
    p = len(points) - 1
    return turn(points, p - 3, p - 2, p, work), in_circle(points, p - 3, p - 2, p - 1, p, work)


@pytest.mark.parametrize(
    "kind", ["turned grid", "rounded grid", "turned line", "circle", "cocircular integers", "near duplicates"]
)
def test_predicates_are_exact(kind):
    rng, work = np.random.default_rng(2), np.empty(WORK_SHAPE)
    for _ in range(200):
        points = np.ascontiguousarray(CLOUDS[kind](rng, 4))
        (ax, ay), (bx, by), (cx, cy) = (
            [Fraction(a) - Fraction(b) for a, b in zip(p, points[3], strict=True)] for p in points[:3]
        )
        ab, bc, ca = ax * by - ay * bx, bx * cy - by * cx, cx * ay - cy * ax
        area, inside = predicates(points, work)
        assert np.sign(area) == np.sign(ab)
        assert inside == ((ax**2 + ay**2) * bc + (bx**2 + by**2) * ca + (cx**2 + cy**2) * ab > 0)
