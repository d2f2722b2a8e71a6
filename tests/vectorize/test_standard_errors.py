import numpy as np
import pytest
from vrep_helpers import diagram, naive_masses, random_epds

from dvrep import EPD, DvrepError, Vrep
from dvrep.vectorize import voronoi

CODEBOOKS = [[[0.2, 0.4], [0.8, 1.0], [0.5, 1.3]]]


def test_without_normalizing_it_is_the_standard_error_of_a_mean():
    epds = random_epds(0, count=2, draws=5)
    vrep = Vrep(3, 2, diagonal=True, normalize=False, weight_power=2, total_mass=True, support_size=4).fit(
        epds
    )
    for epd, errors in zip(epds, vrep.standard_errors(epds), strict=True):
        cells = [[naive_masses(one, vrep.codebooks_[d], True, 2) for one in epd.diagrams(d)] for d in (0, 1)]
        totals = [[(len(one), np.diff(one).sum()) for one in epd.diagrams(d)] for d in (0, 1)]
        np.testing.assert_allclose(errors, np.hstack(cells + totals).std(axis=0, ddof=1) / 5**0.5, rtol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"normalize": False}, {"weight_power": 1, "diagonal": True}])
def test_it_predicts_the_spread_between_repeated_epds(settings):
    rng = np.random.default_rng(1)
    epds = [EPD({1: [diagram(rng, rng.integers(0, 12)) for _ in range(20)]}) for _ in range(250)]
    vrep = Vrep(codebooks=CODEBOOKS, total_mass=True, **settings).fit(epds)
    predicted = np.sqrt(np.square(vrep.standard_errors(epds)).mean(axis=0))
    np.testing.assert_allclose(predicted, vrep.transform(epds).std(axis=0), rtol=0.15)


def test_draws_that_agree_have_no_error():
    bars = [[0.2, 0.5], [0.9, 1.0], [0.9, 1.1]]
    epds = [EPD({1: [bars, bars * 2, []]}), EPD({1: [[], []]})]  # The shares agree, though the counts do not.
    np.testing.assert_allclose(Vrep(codebooks=CODEBOOKS).fit(epds).standard_errors(epds), 0, atol=1e-15)


def test_it_does_not_depend_on_how_columns_are_cut(monkeypatch):
    epds = random_epds(2, count=2, draws=12)
    vrep = Vrep((3, 4), 2, total_mass=True).fit(epds)
    expected = vrep.standard_errors(epds)
    for most in (12, 60):
        monkeypatch.setattr(voronoi, "_MOST_VALUES", most)
        np.testing.assert_array_equal(vrep.standard_errors(epds), expected)


def test_one_draw_is_refused():
    epds = random_epds(3, draws=1)
    with pytest.raises(DvrepError, match="n_subsamples of 2 or more"):
        Vrep().fit(epds).standard_errors(epds)
