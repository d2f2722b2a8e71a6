"""The Rips kernel with H2 against GUDHI, bit for bit, because stored models were fitted to GUDHI's bars."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform

from dvrep import DvrepError
from dvrep.filtrations import gudhi_backend, rips
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.rips import batch_h2
from dvrep.filtrations.settings import Settings


def sphere(rng, n, width=3):
    points = rng.normal(size=(n, width))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def torus(rng, n):
    angles = rng.uniform(0, 2 * np.pi, (n, 2))
    return np.c_[np.cos(angles), np.sin(angles)]


def symmetric(square):
    return np.triu(square, 1) + np.triu(square, 1).T + 0.0


def tripartite(rng, n):
    """About (n / 3) ** 3 voids are alive at once."""
    side = np.arange(n) % 3
    return symmetric(rng.uniform(1, 1.1, (n, n)) + 0.8 * (side[:, None] == side))


CLOUDS = {
    "gaussian": lambda rng, n: rng.normal(size=(n, rng.integers(2, 10))),
    "sphere": sphere,
    "wide sphere": lambda rng, n: sphere(rng, n, 20),
    "two spheres": lambda rng, n: sphere(rng, n) * 100.0 ** rng.integers(0, 2, (n, 1)),
    "torus": torus,
    "grid": lambda rng, n: rng.integers(0, 4, (n, rng.integers(3, 5))) * 1.0,
    "rounded grid": lambda rng, n: rng.integers(0, 5, (n, 3)) * 0.1 + 1 / 3,
    "cube": lambda rng, n: rng.integers(0, 2, (n, 8)) * 0.3,
    "duplicates": lambda rng, n: sphere(rng, n // 2 + 1)[rng.integers(0, n // 2 + 1, n)],
}
MATRICES = {
    "not a metric": lambda rng, n: symmetric(rng.random((n, n))),
    "ties and zeros": lambda rng, n: symmetric(rng.integers(0, rng.integers(2, 30), (n, n))),
    "repeated points": lambda rng, n: cdist(*[rng.integers(0, 4, (n, 3))] * 2, "cityblock"),
}


def settings(**parameters):
    return Settings.checked(**{"homology_dimensions": (0, 1, 2)} | parameters)


def compare(cloud, positions=None, *, calls=0, **parameters):
    """Asserts that ``calls`` draws go to GUDHI, and that all equal its own. Returns the H2 bars."""
    positions = np.arange(len(cloud))[None] if positions is None else positions
    expected = diagrams(cloud, positions, settings(backend="gudhi", **parameters))
    seen, original = [], gudhi_backend.rips
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gudhi_backend, "rips", lambda *given: seen.append(given) or original(*given))
        found = diagrams(cloud, positions, settings(**parameters))
    assert len(seen) == calls
    assert list(found) == list(expected)
    for dimension, bars in expected.items():
        np.testing.assert_array_equal(found[dimension].offsets, bars.offsets)
        np.testing.assert_array_equal(found[dimension].points, bars.points)
    return found[2].points


@pytest.mark.parametrize("kind", [*CLOUDS, *MATRICES])
def test_equals_gudhi(kind):
    rng, voids = np.random.default_rng(list(kind.encode())), 0
    metric = "precomputed" if kind in MATRICES else "euclidean"
    for n in [*range(10), *rng.integers(10, 45, 10), 64, 65]:
        cloud = (CLOUDS | MATRICES)[kind](rng, n)
        voids += len(compare(cloud, metric=metric))
        lengths = cloud if kind in MATRICES else pdist(cloud)
        if lengths.any():  # A threshold that equals a length, where rounding could tell.
            threshold = float(np.quantile(lengths[lengths > 0], 0.6 * rng.random(), method="lower"))
            compare(cloud, metric=metric, threshold=threshold)
    assert voids


@pytest.mark.parametrize(("n", "threshold"), [(128, None), (129, None), (512, 1.0), (513, 1.0)])
def test_equals_gudhi_where_rows_take_one_more_word_or_vector(n, threshold):
    assert len(compare(np.random.default_rng(n).normal(size=(n, 4)), threshold=threshold))


def test_an_octahedron_has_one_void():
    corners = np.r_[np.eye(3), -np.eye(3)]
    assert compare(corners).tolist() == [[math.sqrt(2), 2]]
    assert compare(corners, threshold=1.5).tolist() == [[math.sqrt(2), 1.5]]
    assert compare(corners, threshold=1.4).tolist() == []


@pytest.mark.parametrize("width", [3, 9])
def test_a_threshold_next_to_a_death_rounds_as_in_gudhi(width):
    rng = np.random.default_rng(width)
    for _ in range(5):
        cloud = sphere(rng, 30, width)
        for death in compare(cloud)[:3, 1]:
            for threshold in (np.nextafter(death, 0), death, np.nextafter(death, 9)):
                compare(cloud, threshold=float(threshold))


@pytest.mark.parametrize(
    "parameters",
    [{"metric": "cosine"}, {"metric": "chebyshev", "threshold": 1.2}, {"homology_dimensions": 2}],
    ids=str,
)
def test_other_metrics_and_dimensions(parameters):
    rng = np.random.default_rng(1)
    assert len(compare(sphere(rng, 80), rng.random((3, 80)).argsort()[:, :40], **parameters))


def test_a_batch_whose_bars_fill_their_room_exactly():
    rng, size = np.random.default_rng(2), 14
    assert batch_h2._arrays(size, batch_h2._first_room(size))[0].bars.shape[1] == 48 * (size - 1)
    assert len(compare(sphere(rng, 60), rng.random((60, 60)).argsort()[:, :size]))


@pytest.mark.parametrize("block_words", [0, batch_h2._BLOCK_WORDS])
def test_scratch_arrays_are_aligned_and_do_not_overlap(block_words, monkeypatch):
    monkeypatch.setattr(batch_h2, "_BLOCK_WORDS", block_words)
    wanted = {"a": (65, np.uint8), "b": (17, np.int32), "c": (8, np.int64), "d": (1, np.uint8)}
    arrays = batch_h2._carved(**wanted)
    assert {name: (len(one), one.dtype) for name, one in arrays.items()} == wanted
    assert not any(one.ctypes.data % 64 for one in arrays.values())
    assert not any(np.shares_memory(*both) for both in itertools.combinations(arrays.values(), 2))


def test_more_voids_at_once_than_the_first_room_holds():
    rng = np.random.default_rng(3)
    positions = rng.random((3, 36)).argsort()[:, :33]
    assert len(compare(tripartite(rng, 36), positions, metric="precomputed")) > 2000


@pytest.fixture
def crowded(monkeypatch):
    """A matrix whose second half outgrows the last room."""
    monkeypatch.setattr(batch_h2, "LAST_ROOMS", (2000, 2000))
    matrix = squareform(pdist(sphere(np.random.default_rng(4), 60)))
    matrix[30:, 30:] = tripartite(np.random.default_rng(4), 30)
    return matrix


def test_only_a_draw_that_outgrows_the_last_room_goes_to_gudhi(crowded):
    compare(crowded, np.arange(60).reshape(2, 30), calls=1, metric="precomputed")


def test_it_is_refused_if_gudhi_would_need_too_much(crowded, monkeypatch):
    monkeypatch.setattr(rips, "_MOST_GUDHI_BYTES", 1000)
    with pytest.raises(DvrepError, match=r"60 points has so many voids.*subsample_size.*check_limits=False"):
        diagrams(crowded, np.arange(60)[None], settings(metric="precomputed"))
    compare(crowded[30:, 30:], calls=1, metric="precomputed", check_limits=False)


@pytest.mark.parametrize(
    ("n", "threshold", "calls"), [(379, 0.1, 0), (380, 0.1, 1), (380, 0.25, 0), (1600, 0.16, 1)]
)
def test_a_sparse_graph_goes_to_gudhi(n, threshold, calls):
    compare(np.random.default_rng(5).random((n, 3)), calls=calls, threshold=threshold)


def test_h0_and_h1_do_not_reach_the_h2_kernel(monkeypatch):
    monkeypatch.delattr(batch_h2, "_batch")
    cloud = torus(np.random.default_rng(6), 30)
    assert len(diagrams(cloud, np.arange(30)[None], Settings())[1].points)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "precomputed"])
def test_the_kernel_is_never_refused_where_gudhi_would_pass(metric):
    kernel, other = (settings(metric=metric, backend=backend).engine for backend in ("auto", "gudhi"))
    for size, width in itertools.product([30, 300, 1000, 1470], [3, 1000, 10**6]):
        assert np.less_equal(kernel.cost(size, width), other.cost(size, width)).all()
