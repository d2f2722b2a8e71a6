"""The Rips kernel against GUDHI and the textbook algorithm."""

import itertools

import numpy as np
import pytest
from persistence_oracles import assert_same_diagram, gudhi_rips, textbook_rips
from scipy.spatial.distance import cdist, pdist, squareform

from dvrep.filtrations import gudhi_backend
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.metrics import METRICS
from dvrep.filtrations.rips import batch
from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings


def circle(rng, n):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.c_[np.cos(angles), np.sin(angles)] + rng.normal(size=(n, 2)) * 0.05


def nested_scales(rng, n):
    """Loops at sizes far apart, so that no class is alive in between."""
    return circle(rng, n) * 100.0 ** rng.integers(-2, 3, (n, 1))


def bipartite(rng, n):
    side = np.arange(n) % 2
    return symmetric(rng.uniform(1, 1.1, (n, n)) + 0.8 * (side[:, None] == side))


def symmetric(square):
    return np.triu(square, 1) + np.triu(square, 1).T + 0.0


CLOUDS = {
    "gaussian": lambda rng, n: rng.normal(size=(n, rng.integers(1, 8))),
    "wide": lambda rng, n: rng.normal(size=(n, rng.integers(20, 101))),
    "circle": circle,
    "nested scales": nested_scales,
    "grid": lambda rng, n: rng.integers(0, 7, (n, rng.integers(2, 4))) * 1.0,
    "rounded grid": lambda rng, n: rng.integers(0, 12, (n, 2)) * 0.1 + 1 / 3,
    "cube": lambda rng, n: rng.integers(0, 2, (n, 7)) * 1.0,
    "duplicates": lambda rng, n: rng.normal(size=(n // 3 + 1, 3))[rng.integers(0, n // 3 + 1, n)],
    "spikes": lambda rng, n: rng.standard_cauchy((n, 3)) ** 3,
    "tight clusters": lambda rng, n: rng.integers(0, 3, (n, 2)) + rng.normal(size=(n, 2)) * 1e-13,
}
MATRICES = {
    "not a metric": lambda rng, n: symmetric(rng.random((n, n))),
    "ties and zeros": lambda rng, n: symmetric(rng.integers(0, rng.integers(2, 30), (n, n))),
    "nearly tied": lambda rng, n: symmetric(
        1 + rng.integers(0, 3, (n, n)) + rng.integers(0, 9, (n, n)) * 2.0**-50
    ),
    "all equal": lambda rng, n: 1 - np.eye(n),
    "bipartite": bipartite,
    "repeated points": lambda rng, n: cdist(*[rng.integers(0, 5, (n, 2))] * 2, "cityblock"),
}


@pytest.fixture
def no_gudhi(monkeypatch):
    monkeypatch.delattr(gudhi_backend, "rips")


def whole(cloud, **parameters):
    found = diagrams(cloud, np.arange(len(cloud))[None], Settings.checked(drop_noise=False, **parameters))
    return [bars.points for bars in found.values()]


def compare(cloud, is_matrix, rng):
    matrix, metric = (cloud, "precomputed") if is_matrix else (cdist(cloud, cloud), "euclidean")
    thresholds = [None]
    if matrix.any() and len(matrix) < 600:  # A threshold that equals a length, where rounding could tell.
        thresholds.append(float(np.quantile(matrix[matrix > 0], rng.random() ** 2, method="lower")))
    for threshold in thresholds:
        expected = gudhi_rips(matrix, threshold)
        for found, wanted in zip(whole(cloud, metric=metric, threshold=threshold), expected, strict=True):
            assert_same_diagram(found, wanted)
        assert_same_diagram(
            *whole(cloud, metric=metric, threshold=threshold, homology_dimensions=0), expected[0]
        )


@pytest.mark.parametrize("kind", [*CLOUDS, *MATRICES])
def test_equals_gudhi(kind, no_gudhi):
    rng = np.random.default_rng(list(kind.encode()))
    for n in [*range(18), *rng.integers(18, 60, 25), 63, 64, 65, 129 if kind != "bipartite" else 70]:
        compare((CLOUDS | MATRICES)[kind](rng, n), kind in MATRICES, rng)


@pytest.mark.parametrize(("kind", "n"), [("gaussian", 512), ("wide", 513), ("circle", 600), ("spikes", 600)])
def test_equals_gudhi_where_rows_take_one_vector_or_two(kind, n, no_gudhi):
    rng = np.random.default_rng(n)
    compare(np.c_[CLOUDS[kind](rng, n), np.zeros(n)], False, rng)  # Points in the plane need no matrix.


@pytest.mark.parametrize("kind", MATRICES)
def test_equals_the_textbook_algorithm(kind, no_gudhi):
    rng = np.random.default_rng(1)
    for n in range(2, 16):
        matrix = MATRICES[kind](rng, n)
        for found, expected in zip(whole(matrix, metric="precomputed"), textbook_rips(matrix), strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("metric", sorted(set(METRICS) - {"precomputed"}))
@pytest.mark.parametrize("backend", ["auto", "gudhi"])
def test_metrics_see_only_the_subsample(metric, backend):
    cloud = np.random.default_rng(2).random((60, 12))
    if metric in ("dice", "hamming", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"):
        cloud = (cloud > 0.4) * 1.0
    settings = Settings.checked(metric=metric, backend=backend)
    positions = draw_positions(settings, 60, 0, 2)
    found = diagrams(cloud, positions, settings)
    for dimension, expected in enumerate(gudhi_rips(squareform(pdist(cloud[positions[1]], metric)))):
        assert_same_diagram(found[dimension].between(1, 2).points, expected)


def test_negative_zero_is_zero(no_gudhi):
    matrix = MATRICES["ties and zeros"](np.random.default_rng(3), 30)
    assert (matrix == 0).sum() > 30
    signed = whole(np.where(matrix == 0, -0.0, matrix), metric="precomputed")
    assert [d.tobytes() for d in signed] == [d.tobytes() for d in whole(matrix, metric="precomputed")]


def test_many_more_bars_than_points(no_gudhi):
    matrix, settings = bipartite(np.random.default_rng(4), 60), Settings.checked(metric="precomputed")
    positions = draw_positions(settings, 60, 0, 6)
    found = diagrams(matrix, positions, settings)[1]
    assert len(found.points) > 5 * positions.size
    for draw, rows in enumerate(positions):
        assert_same_diagram(found.between(draw, draw + 1).points, gudhi_rips(matrix[np.ix_(rows, rows)])[1])


@pytest.fixture
def gudhi_calls(monkeypatch):
    calls, original = [], gudhi_backend.rips
    monkeypatch.setattr(gudhi_backend, "rips", lambda *given: calls.append(given[0]) or original(*given))
    return calls


def test_a_full_pool_is_tried_again_larger(monkeypatch, no_gudhi):
    rng = np.random.default_rng(5)
    monkeypatch.setattr(batch, "_USUAL_POOL", 20)
    compare(MATRICES["not a metric"](rng, 40), True, rng)


def test_only_a_draw_that_outgrows_the_pool_goes_to_gudhi(monkeypatch, gudhi_calls):
    rng = np.random.default_rng(5)
    cloud = np.r_[np.arange(40.0)[:, None] * np.ones(9), rng.normal(size=(40, 9))]
    monkeypatch.setattr(batch, "MOST_POOL", 20)
    found = diagrams(cloud, np.arange(80).reshape(2, 40), Settings())
    assert [points.tolist() for points in gudhi_calls] == [cloud[40:].tolist()]
    assert_same_diagram(found[1].points, gudhi_rips(cdist(cloud[40:], cloud[40:]))[1])


@pytest.mark.parametrize(("threshold", "calls"), [(0.04, 1), (0.2, 0)])
def test_a_large_sparse_graph_goes_to_gudhi(threshold, calls, gudhi_calls):
    cloud = np.random.default_rng(6).random((700, 3))
    found = whole(cloud, threshold=threshold)
    assert len(gudhi_calls) == calls
    for dimension, expected in enumerate(gudhi_rips(cdist(cloud, cloud), threshold)):
        assert_same_diagram(found[dimension], expected)


def test_the_coefficient_field_matters_on_a_projective_plane():
    triangles = ["012", "023", "034", "045", "015", "124", "235", "134", "245", "135"]
    cells = sorted({"".join(c) for t in triangles for k in (1, 2, 3) for c in itertools.combinations(t, k)})
    # Its barycentric subdivision is a flag complex, with H1 = Z/2.
    matrix = np.array(
        [[0.0 if a == b else 1 if set(a) < set(b) or set(b) < set(a) else 2 for a in cells] for b in cells]
    )
    assert whole(matrix, metric="precomputed")[1].tolist() == [[1, 2]]
    assert whole(matrix, metric="precomputed", coefficient_field=3)[1].tolist() == []
