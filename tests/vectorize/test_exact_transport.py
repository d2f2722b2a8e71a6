"""Transport where the costs that matter are tiny beside others, and the bottleneck distance."""

import itertools

import gudhi
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from dvrep import EPD, pairwise

FAR = [np.array([[1, 1.5], [2, 3], [0.25, 1e10]]), np.array([[5, 18], [3, 21], [3, 1e10]])]


def bars(rng, count):
    return np.sort(rng.random((count, 2)), axis=1)


def by_brute_force(distances, order):
    moves = distances[np.arange(len(distances)), list(itertools.permutations(range(len(distances))))]
    longest = moves.max(axis=1, keepdims=True)
    return (longest[:, 0] * ((moves / longest) ** order).sum(axis=1) ** (1 / order)).min()


def close_pair():
    rng = np.random.default_rng(0)
    first = np.r_[bars(rng, 2) * 1e-3 + [0.5, 0.501], [[0.1, 1]]]
    return [first, first + rng.normal(0, 1e-4, (3, 2))]


@pytest.mark.parametrize("order", [1, 2, 8, 20, 200])
@pytest.mark.parametrize("pair", [FAR, close_pair()])
def test_transport_is_exact_at_any_order(pair, order):
    pytest.importorskip("ot")
    a, b = pair
    distances = np.zeros((6, 6))
    distances[:3, :3], distances[:3, 3:], distances[3:, :3] = (
        cdist(a, b),
        np.diff(a) / 2**0.5,
        np.diff(b).T / 2**0.5,
    )
    found = pairwise(pair, metric="partial_transport", order=order)[0, 1]
    assert found == pytest.approx(by_brute_force(distances, order), rel=1e-9)
    for given in (pair, [one * [0, 1] for one in pair]):
        right = by_brute_force(cdist(*given), order) / 3 ** (1 / order)
        assert pairwise(given, metric="wasserstein", order=order)[0, 1] == pytest.approx(right, rel=1e-9)


def test_the_bottleneck_distance_is_gudhis():
    rng = np.random.default_rng(0)
    diagrams = [*FAR, *(bars(rng, count) for count in (0, 1, 5, 40, 40))]
    right = [[gudhi.bottleneck_distance(a, b, 0) for b in diagrams] for a in diagrams]
    np.testing.assert_allclose(pairwise(diagrams, metric="bottleneck"), right, rtol=1e-12)


def test_the_bottleneck_distance_goes_by_mass():
    once, twice, half = (EPD({1: draws}) for draws in ([[[0, 4]]], [[[0, 4]], [[0, 4.5]]], [[[0, 4]], []]))
    assert pairwise([once], [twice, half], metric="bottleneck").tolist() == [[0.5, 2]]
    assert pairwise([np.array([[0, 4]] * 3)], [np.array([[0, 4]] * 2)], metric="bottleneck").item() == 2
