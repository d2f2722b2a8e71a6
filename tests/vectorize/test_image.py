import numpy as np
import pytest
from baseline_epds import random_epds
from gudhi import representations
from scipy.stats import norm

from dvrep.estimators.image import PersistenceImage

TRAIN, TEST = random_epds(6, seed=1), random_epds(8, seed=2, scale=1.3)


def slow_image(epd, dimension, resolution, bandwidth, power):
    training = np.vstack([one.points(dimension) for one in TRAIN]) @ [[1, -1], [0, 1]]
    points = epd.points(dimension) @ [[1, -1], [0, 1]]

    def masses(axis):
        edges = np.linspace(training[:, axis].min(), training[:, axis].max(), resolution + 1)
        return np.diff(norm.cdf(edges, points[:, [axis]], bandwidth * np.ptp(edges)))

    weights = (points[:, 1] / training[:, 1].max()) ** power / epd.n_subsamples
    across = masses(0) if dimension else np.ones((len(points), 1))
    return np.einsum("p,pb,pl->bl", weights, across, masses(1)).ravel()


@pytest.mark.parametrize(("bandwidth", "power"), [(None, 1), (1e-4, 2), (0.05, 0), (2.0, 0.5)])
def test_pixels_hold_the_integral_of_the_gaussians(bandwidth, power):
    expected = [np.hstack([slow_image(e, d, 9, bandwidth or 0.5 / 9, power) for d in (0, 1)]) for e in TEST]
    found = PersistenceImage(9, bandwidth=bandwidth, weight_power=power).fit(TRAIN).transform(TEST)
    assert found.shape == (len(TEST), 9 + 81)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_a_fine_image_is_gudhis_density_times_the_pixel_area():
    model = PersistenceImage(100, bandwidth=0.2, homology_dimensions=1).fit([np.array([[0, 1], [2, 5]])])
    diagram = np.array([[0.3, 2], [1.5, 2.7], [1, 3.9]])
    oracle = representations.PersistenceImage(0.4, lambda p: p[1] / 3, [100, 100], [0.01, 1.99, 1.01, 2.99])
    expected = oracle.fit_transform([diagram]).reshape(100, 100).T * 0.02**2
    np.testing.assert_allclose(model.transform([diagram]).reshape(100, 100), expected, rtol=3e-3)


def test_h0_is_a_histogram_of_deaths():
    model = PersistenceImage(4, bandwidth=1e-3, weight_power=0).fit([np.array([[0, 1], [0, 5]])])
    found = model.transform([np.array([[0, 1.5], [0, 3.4], [0, 3.6], [0, 9]])])
    np.testing.assert_allclose(found, [[1, 0, 2, 0]], atol=1e-9)


def test_h0_with_differing_births_keeps_both_sides():
    assert PersistenceImage(4).fit_transform([np.array([[-1, 1], [0, 5]])]).shape == (1, 16)


def test_births_that_differ_by_rounding_do_not_span_the_image():
    diagrams = [np.array([[1, 2]]), np.array([[1 + 2e-16, 2]])]
    first, second = PersistenceImage(homology_dimensions=1).fit_transform(diagrams)
    assert first.sum() > 0.5
    np.testing.assert_allclose(first, second, atol=1e-9)
