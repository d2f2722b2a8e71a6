import numpy as np
import pytest
from baseline_epds import random_epds
from gudhi import representations

from dvrep import EPD
from dvrep.estimators.curves import BettiCurve, EulerCurve, Landscape, Silhouette

TRAIN, TEST = random_epds(6, seed=1), random_epds(8, seed=2, scale=1.3)


def mean_over_draws(oracle, dimension):
    """GUDHI's vectors on a grid that it fits itself. TEST reaches beyond that grid."""
    oracle.fit([epd.points(dimension) for epd in TRAIN])
    return np.array([oracle.transform(epd.diagrams(dimension)).mean(axis=0) for epd in TEST])


@pytest.mark.parametrize("n_layers", [1, 3, 20])
def test_landscape_is_gudhis_without_the_factor(n_layers):
    oracle = representations.Landscape(num_landscapes=n_layers, resolution=37)
    expected = np.hstack([mean_over_draws(oracle, dimension) for dimension in (0, 1)]) / np.sqrt(2)
    found = Landscape(37, n_layers=n_layers).fit(TRAIN).transform(TEST)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("power", [0, 0.5, 1, 2])
def test_silhouette_is_gudhis_without_the_factor(power):
    oracle = representations.Silhouette(weight=lambda bar: (bar[1] - bar[0]) ** power, resolution=37)
    expected = np.hstack([mean_over_draws(oracle, dimension) for dimension in (0, 1)]) / np.sqrt(2)
    found = Silhouette(37, weight_power=power).fit(TRAIN).transform(TEST)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def gudhi_betti(grid, dimension):
    return mean_over_draws(representations.BettiCurve(predefined_grid=grid), dimension)


def test_betti_curve_is_gudhis():
    model = BettiCurve(37).fit(TRAIN)
    expected = np.hstack([gudhi_betti(grid, dimension) for dimension, grid in model.grids_.items()])
    np.testing.assert_allclose(model.transform(TEST), expected, rtol=1e-6)


def test_euler_curve_is_the_alternating_sum_on_one_grid():
    model = EulerCurve(37).fit(TRAIN)
    last = max(epd.points(dimension)[:, 1].max(initial=0) for epd in TRAIN for dimension in (0, 1))
    grid = np.linspace(0, last, 39)[1:-1]
    np.testing.assert_allclose(model.transform(TEST), gudhi_betti(grid, 0) - gudhi_betti(grid, 1), atol=1e-6)


def test_worked_example_with_an_empty_draw_and_bars_that_end_on_nodes():
    epds = [EPD({1: [[[0, 4], [1, 3]], []]})]  # The grid is 1, 2, 3.
    assert BettiCurve(3).fit_transform(epds).tolist() == [[1, 1, 0.5]]
    assert EulerCurve(3).fit_transform(epds).tolist() == [[-1, -1, -0.5]]
    assert Landscape(3, n_layers=2).fit_transform(epds).tolist() == [[0.5, 1, 0.5, 0, 0.5, 0]]
    np.testing.assert_allclose(Silhouette(3).fit_transform(epds), [[1 / 3, 5 / 6, 1 / 3]], rtol=1e-6)


def test_bars_that_end_on_or_beside_every_node_are_counted_exactly():
    model = BettiCurve(97).fit([np.array([[0.1, 0.7]])])
    grid = model.grids_[0]
    ends = np.concatenate([grid, np.nextafter(grid, 0), np.nextafter(grid, 1)])
    bars = np.vstack([np.column_stack([0 * ends, ends]), np.column_stack([ends, 0 * ends + 1])])
    expected = ((bars[:, :1] <= grid) & (grid < bars[:, 1:])).sum(axis=0)
    np.testing.assert_array_equal(model.transform([bars])[0], expected)


def test_a_large_power_leaves_the_longest_tent():
    epds = [np.array([[0, 4e-3], [1e-3, 3e-3]])]
    found = Silhouette(3, weight_power=500).fit_transform(epds)
    np.testing.assert_allclose(found, [[1e-3, 2e-3, 1e-3]], rtol=1e-6)
