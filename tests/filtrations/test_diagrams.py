"""Shapes worked by hand, and the rules that hold for every filtration and backend."""

import numpy as np
import pytest
from persistence_oracles import assert_same_diagram

from dvrep import ExpectedPersistence
from dvrep.filtrations import rips as module
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings

SQUARE = np.array([[0.0, 0], [2, 0], [0, 2], [2, 2]])
OCTAHEDRON = np.r_[np.eye(3), -np.eye(3)]
both_filtrations = pytest.mark.parametrize("filtration", ["rips", "alpha"])


@pytest.fixture(params=["auto", "gudhi"])
def backend(request):
    return request.param


@pytest.fixture
def plain(backend):
    def compute(cloud, filtration, dimensions=(0, 1), **parameters):
        estimator = ExpectedPersistence(filtration, dimensions, 1, 1.0, backend=backend, **parameters)
        return estimator.fit_transform([cloud])[0]

    return compute


@pytest.mark.parametrize(("filtration", "unit"), [("rips", 2), ("alpha", 1)])
def test_square(plain, filtration, unit):
    epd = plain(SQUARE, filtration)
    np.testing.assert_allclose(epd.points(0), [[0, unit]] * 3)
    np.testing.assert_allclose(epd.points(1), [[unit, unit * 2**0.5]])


@pytest.mark.parametrize(("filtration", "bar"), [("rips", [2**0.5, 2]), ("alpha", [(2 / 3) ** 0.5, 1])])
def test_octahedron_has_one_void(plain, filtration, bar):
    epd = plain(OCTAHEDRON, filtration, (2, 3))
    np.testing.assert_allclose(epd.points(2), [bar])
    assert epd.homology_dimensions == (2, 3)
    assert epd.points(3).shape == (0, 2)


@pytest.mark.parametrize(
    ("filtration", "threshold", "h0_death", "h1"),
    [
        ("alpha", 1.5, 1, [[1, 2**0.5]]),
        ("alpha", 1.2, 1, [[1, 1.2]]),
        ("alpha", 0.5, 0.5, []),
        ("rips", np.inf, 2, [[2, 8**0.5]]),
        ("rips", 1e200, 2, [[2, 8**0.5]]),
        ("rips", 2.5, 2, [[2, 2.5]]),
        ("rips", 2, 2, []),
        ("rips", 1, 1, []),
    ],
)
def test_classes_alive_at_the_threshold_die_there(plain, filtration, threshold, h0_death, h1):
    epd = plain(SQUARE, filtration, threshold=threshold)
    np.testing.assert_allclose(epd.points(0), [[0, h0_death]] * 3)
    np.testing.assert_allclose(epd.points(1), np.reshape(h1, (-1, 2)))


def test_min_persistence_keeps_a_bar_of_just_that_length(plain):
    assert plain([[0], [1], [3], [6]], "rips", min_persistence=2).points(0).tolist() == [[0, 2], [0, 3]]


@both_filtrations
def test_rounding_makes_no_false_bars(plain, filtration):
    angles = np.arange(40) * 2 * np.pi / 40
    assert len(plain(np.c_[np.cos(angles), np.sin(angles)], filtration).points(1)) == 1
    grid = np.indices((8, 8)).reshape(2, -1).T @ [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]
    assert len(plain(grid, filtration).points(1)) == 49


@both_filtrations
@pytest.mark.parametrize(
    "cloud", [[], np.empty((0, 3)), [[1, 2]], [[1, 2]] * 2, [[1, 2]] * 9, np.zeros((5, 3))]
)
def test_no_bars_from_fewer_than_two_distinct_points(plain, filtration, cloud):
    epd = plain(cloud, filtration, (0, 1, 2)), plain(cloud, filtration)
    assert {one.points(d).shape for one in epd for d in one.homology_dimensions} == {(0, 2)}


@both_filtrations
def test_invariances(plain, filtration):
    rng = np.random.default_rng(0)
    cloud = rng.integers(0, 2**12, (50, 3)) / 2**8  # Exact as float32, and after the shift.
    expected = plain(cloud, filtration)
    assert len(expected.points(1)) > 3
    for changed, scale in [
        (cloud * 100, 100),
        (cloud + 5e6, 1),
        (cloud.astype(np.float32), 1),
        (np.asfortranarray(cloud), 1),
        (rng.permutation(np.r_[cloud, cloud[:20]]), 1),
    ]:
        for dimension in (0, 1):
            assert_same_diagram(
                plain(changed, filtration).points(dimension) / scale, expected.points(dimension)
            )


@pytest.mark.parametrize(
    "parameters", [{}, {"threshold": 0.5}, {"metric": "seuclidean"}, {"filtration": "alpha"}], ids=str
)
def test_a_diagram_depends_only_on_its_own_points(parameters, backend):
    cloud = np.random.default_rng(1).normal(size=(90, 3)).round(1)
    settings = Settings.checked(backend=backend, **parameters)
    positions = draw_positions(settings, len(cloud), 0, 5)
    together = diagrams(cloud, positions, settings)
    for draw, rows in enumerate(positions):
        for dimension, alone in diagrams(cloud[rows], np.arange(len(rows))[None], settings).items():
            assert alone.points.tobytes() == together[dimension].between(draw, draw + 1).points.tobytes()
            assert alone.points.tolist() == sorted(alone.points.tolist())


def test_draws_of_the_whole_cloud_are_computed_once(monkeypatch):
    drawn, original = [], module.rips_bars
    monkeypatch.setattr(module, "rips_bars", lambda *given: drawn.append(len(given[1])) or original(*given))
    epd = ExpectedPersistence(subsample_size=100).transform([SQUARE])[0]
    assert drawn == [1]
    assert [bars.tolist() for bars in epd.diagrams(1)] == [[[2, 8**0.5]]] * 50


@pytest.mark.parametrize("position", [-1, 4])
def test_positions_outside_the_cloud_never_reach_a_kernel(position):
    with pytest.raises(IndexError):
        diagrams(SQUARE, np.array([[0, position]]), Settings())
