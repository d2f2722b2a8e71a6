"""The values of the pairwise matrices, against GUDHI, SciPy and the definitions."""

import numpy as np
import pytest
from baseline_epds import empty_epd, random_epds
from gudhi import representations
from gudhi.hera import wasserstein_distance as hera_distance
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance, wasserstein_distance_nd

from dvrep import EPD
from dvrep.estimators.pairwise import pairwise
from dvrep.vectorize.gaussian import WeightedGaussian, _Blurred
from dvrep.vectorize.transport import PartialTransport

SMALL = [*random_epds(5, seed=3), empty_epd()]
LARGE = random_epds(4, seed=4, most=500)


def table(function, epds):
    return np.array([[function(a, b) for b in epds] for a in epds])


def slow_sliced(a, b, dimension, n_directions):
    def joined(own, other):
        shadows = np.repeat(other.points(dimension).mean(axis=1, keepdims=True), 2, axis=1)
        masses = [np.full(len(one.points(dimension)), 1 / one.n_subsamples) for one in (own, other)]
        return np.vstack([own.points(dimension), shadows]), np.concatenate(masses)

    (u, u_masses), (v, v_masses) = joined(a, b), joined(b, a)
    if len(u) == 0:
        return 0.0
    angles = np.linspace(-np.pi / 2, np.pi / 2, n_directions, endpoint=False)
    lines = np.column_stack([np.cos(angles), np.sin(angles)])
    return u_masses.sum() * np.mean([wasserstein_distance(u @ w, v @ w, u_masses, v_masses) for w in lines])


def moved(epd, function):
    return EPD({d: [function(one) for one in epd.diagrams(d)] for d in epd.homology_dimensions})


@pytest.mark.parametrize(
    "epds",
    [
        SMALL,
        [*LARGE, empty_epd()],
        [moved(epd, lambda points: points.round(1)) for epd in LARGE],
        [moved(epd, lambda points, shift=shift: points - shift) for shift, epd in enumerate(LARGE)],
        [moved(LARGE[3], lambda points, shift=shift: points + 1e-3 * shift) for shift in range(3)],
    ],
    ids=["small", "large", "ties", "negative", "close"],
)
def test_sliced_wasserstein_is_the_mean_of_w1_on_lines(epds):
    expected = table(lambda a, b: slow_sliced(a, b, 0, 4) + slow_sliced(a, b, 1, 4), epds)
    np.testing.assert_allclose(
        pairwise(epds, metric="sliced_wasserstein", n_directions=4), expected, rtol=1e-9
    )


def test_sliced_wasserstein_is_gudhis_but_for_the_direction_that_it_drops():
    diagrams = [epd.points(1) for epd in SMALL[:5]]
    # Of the directions -90, -45, 0 and 45 degrees, GUDHI drops the last, along which nothing differs
    # from its shadow.
    expected = representations.SlicedWassersteinDistance(num_directions=4).fit_transform(diagrams) * 3 / 4
    found = pairwise(diagrams, metric="sliced_wasserstein", n_directions=4)
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    kernel = pairwise(diagrams, metric="sliced_wasserstein_kernel", n_directions=4, bandwidth=3)
    np.testing.assert_allclose(kernel, np.exp(-expected / 3), rtol=1e-10)


def test_weighted_gaussian_is_gudhis_averaged_over_all_pairs_of_draws():
    oracle = representations.PersistenceWeightedGaussianKernel(0.3, lambda bar: (bar[1] - bar[0]) ** 2)

    def mean(a, b):
        values = [oracle(p, q) for p in a.diagrams(1) for q in b.diagrams(1) if len(p) and len(q)]
        return sum(values) / a.n_subsamples / b.n_subsamples * np.sqrt(2 * np.pi) * 0.3

    options = {"bandwidth": 0.3, "weight_power": 2, "homology_dimensions": 1}
    found = pairwise(SMALL, metric="weighted_gaussian_kernel", **options)
    np.testing.assert_allclose(found, table(mean, SMALL), rtol=1e-10)


@pytest.mark.parametrize(("bandwidth", "on_lattice"), [(1e-4, False), (0.15, True), (50.0, True)])
@pytest.mark.parametrize("dimension", [0, 1])
def test_weighted_gaussian_is_the_double_sum_on_and_off_the_lattice(bandwidth, on_lattice, dimension):
    epds = [LARGE[2], LARGE[3], moved(LARGE[3], lambda points: points - 0.7), SMALL[0]]
    measure = WeightedGaussian(bandwidth).measure(epds[1].points(dimension), 5)
    assert bool(_Blurred(measure, bandwidth, 1.0).lattice) == on_lattice

    def double_sum(a, b):
        p, q = a.points(dimension), b.points(dimension)
        bells = np.exp(-cdist(p, q, "sqeuclidean") / (2 * bandwidth**2))
        return (p[:, 1] - p[:, 0]) @ bells @ (q[:, 1] - q[:, 0]) / a.n_subsamples / b.n_subsamples

    found = pairwise(
        epds, metric="weighted_gaussian_kernel", bandwidth=bandwidth, homology_dimensions=dimension
    )
    np.testing.assert_allclose(found, table(double_sum, epds), rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize("dimension", [0, 1])
def test_wasserstein_is_scipys(dimension):
    epds = [SMALL[0], SMALL[1], moved(SMALL[2], lambda points: points.round(0))]
    expected = table(lambda a, b: wasserstein_distance_nd(a.points(dimension), b.points(dimension)), epds)
    found = pairwise(epds, metric="wasserstein", homology_dimensions=dimension)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("birth", [0, 1])
def test_wasserstein_of_order_two(birth):
    diagrams = [np.array([[birth, 2], [birth, 5]]), np.array([[birth, 3]])]
    assert pairwise(diagrams, metric="wasserstein", order=2)[0, 1] == pytest.approx(np.sqrt(2.5))


@pytest.mark.parametrize("order", [1, 2])
def test_partial_transport_is_heras_on_repeated_points(order):
    def hera(a, b):
        p, q = np.repeat(a.points(1), b.n_subsamples, axis=0), np.repeat(b.points(1), a.n_subsamples, axis=0)
        distance = hera_distance(p, q, order=order, internal_p=2, delta=1e-7) if a is not b else 0
        return distance / (a.n_subsamples * b.n_subsamples) ** (1 / order)

    epds = [SMALL[0], SMALL[1], SMALL[4], empty_epd()]
    found = pairwise(epds, metric="partial_transport", order=order, homology_dimensions=1)
    np.testing.assert_allclose(found, table(hera, epds), rtol=1e-6)


@pytest.mark.parametrize("metric", ["sliced_wasserstein", "wasserstein", "partial_transport"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_distances_scale_with_the_diagrams(metric, scale):
    scaled = [moved(epd, lambda points: scale * points) for epd in SMALL[:5]]
    expected = scale * pairwise(SMALL[:5], metric=metric)
    np.testing.assert_allclose(pairwise(scaled, metric=metric), expected, rtol=1e-9)


@pytest.mark.parametrize("metric", ["wasserstein", "partial_transport"])
def test_support_size_approaches_the_exact_distance(metric):
    epds = [LARGE[0], moved(LARGE[1], lambda points: 1.5 * points)]
    exact, *reduced = (
        pairwise(epds, metric=metric, support_size=size, homology_dimensions=1)[0, 1]
        for size in (None, 4, 32, 256, 10_000)
    )
    errors = np.abs(np.array(reduced) - exact)
    assert errors[0] > errors[1] > errors[2] > errors[3] == 0


def test_support_size_keeps_the_mass_and_the_mean():
    points = LARGE[1].points(1)
    reduced = PartialTransport(support_size=20).measure(points, 3)
    assert (len(reduced.points), reduced.counts.sum(), reduced.draws) == (20, len(points), 3)
    np.testing.assert_allclose(reduced.counts @ reduced.points, points.sum(axis=0))
