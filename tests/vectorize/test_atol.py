import numpy as np
import pytest
from baseline_epds import random_epds
from gudhi import representations

from dvrep.estimators.atol import Atol
from dvrep.vectorize.pointwise import decay

TRAIN, TEST = random_epds(6, seed=1), random_epds(8, seed=2, scale=1.3)


class GivenCentres:
    def __init__(self, centres):
        self.cluster_centers_, self.n_clusters = centres, len(centres)

    def fit(self, X, sample_weight):
        return self


@pytest.mark.parametrize("dimension", [0, 1])
def test_features_are_gudhis_for_the_same_centres(dimension):
    model = Atol(7, homology_dimensions=dimension).fit(TRAIN)
    centres = model.centres_[dimension]
    oracle = representations.Atol(GivenCentres(centres)).fit([epd.points(dimension) for epd in TRAIN])
    expected = np.array([oracle(epd.points(dimension)) / epd.n_subsamples for epd in TEST])
    found = model.transform(TEST)[:, np.lexsort(centres.T)]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-30)


def test_centres_find_the_clusters():
    means = np.array([[0, 1], [2, 9], [5, 6]])
    rng = np.random.default_rng(0)
    diagrams = [np.repeat(means, 20, axis=0) + rng.normal(0, 0.01, (60, 2)) for _ in range(3)]
    np.testing.assert_allclose(Atol(3).fit(diagrams).centres_[0], means, atol=0.01)


def test_three_points_and_sixteen_centres():
    features = Atol(16).fit_transform([np.array([[0, 1], [0, 2], [1, 5]])])
    assert features.shape == (1, 16)
    assert np.count_nonzero(features) == 3


def test_a_lone_centre_has_a_radius():
    model = Atol(2).fit([np.array([[1, 3]])])
    np.testing.assert_allclose(model.transform([np.array([[1, 4]])]), [[np.exp(-1), 0]], rtol=1e-6)


def test_the_compiled_exponential_is_numpys():
    values = np.append(np.random.default_rng(0).uniform(0, 200, 5000), [0, 1e-300, 1e-9])
    np.testing.assert_allclose([decay(x) for x in values], np.exp(-values), rtol=1e-15)
    assert decay(200.0) == decay(np.inf) == decay(np.nan) == 0
