import numpy as np
import pytest
from planted import PLANTED_DEATH, planted_epds
from recipe_runs import PLANTED_BAR, halves, planted_series, series_table
from sklearn.ensemble import RandomForestClassifier

import dvrep
from dvrep import DvrepError, ExpectedPersistence, Recipe, View, Vrep, difference_map, importance_map
from dvrep.explain import sample
from dvrep.explain.codebooks import codebooks_of
from dvrep.explain.importance import shares
from dvrep.explain.inputs import measure_of


@pytest.fixture(scope="module")
def fitted():
    (series, labels), recipe = planted_series(), halves()
    forest = RandomForestClassifier(30, random_state=0).fit(recipe.fit_transform(series), labels)
    return recipe, forest.feature_importances_


@pytest.mark.parametrize("kind", ["rips", "sublevel"])
def test_mixed_cells_give_the_features(kind):
    walks = list(np.random.default_rng(0).normal(size=(6, 80)).cumsum(axis=1) - 1e6)
    epds = planted_epds()[0][:6] if kind == "rips" else ExpectedPersistence(kind).transform(walks)
    vrep = Vrep.mixed(families=[(2, 6, 0, 0), (2, 4, 1, 0), (4, 3, 1, 1), (4, 5, 2, 1)]).fit(epds)
    features = vrep.transform(epds)
    assert [column for one in vrep.cells() for column in one.columns] == list(range(features.shape[1]))
    for dimension in epds.bars:
        measures, weights = [measure_of(epd, dimension) for epd in epds], np.zeros(features.shape[1])
        codebooks = codebooks_of(vrep, dimension)[0]
        for one in codebooks:
            held = [
                np.bincount(one.cells_of(p), m * one.weights_of(p), len(one.centres)) for p, m in measures
            ]
            np.testing.assert_allclose(held, features[:, one.columns], rtol=1e-5)
            weights[one.columns] = features[:, one.columns].any(axis=0)
        # The bars share all of the weight, whatever the power.
        assert shares(measures, codebooks, weights, False).masses.sum() == pytest.approx(weights.sum())


def test_a_forest_on_mixed_codebooks_relies_on_the_planted_loop():
    epds, labels = planted_epds()
    vrep = Vrep.mixed(homology_dimensions=1).fit(epds)
    forest = RandomForestClassifier(40, random_state=0).fit(vrep.transform(epds), labels)
    explained = importance_map(vrep, forest.feature_importances_, epds)
    assert explained.peak[1] == pytest.approx(PLANTED_DEATH, abs=0.1) and explained.view is None


def test_a_long_bar_that_all_clouds_have_gets_no_more_than_its_part_of_the_variance():
    lengths = 20 + np.random.default_rng(0).normal(0, 0.02, 40)
    epds = [dvrep.EPD({1: [[[0, long], *[[1, 3]] * (row % 2)]]}) for row, long in enumerate(lengths)]
    vrep = Vrep.mixed(families=[(1, 1, 2, 1.0)]).fit(epds)
    bars = shares([measure_of(epd, 1) for epd in epds], codebooks_of(vrep, 1)[0], np.ones(1), False)
    whole = lengths**2 + 4 * (np.arange(40) % 2)
    expected = np.cov(lengths**2, whole)[0, 1] / whole.var(ddof=1)
    assert np.abs(bars.masses[bars.points[:, 0] == 0]).sum() == pytest.approx(expected) and expected < 0.2


def test_both_maps_find_the_planted_valley(fitted):
    (recipe, weights), (series, labels) = fitted, planted_series()
    explained = importance_map(recipe, weights, series)
    assert (explained.view, explained.dimension) == ("half.second", 0) and "half.second" in repr(explained)
    assert explained.peak == pytest.approx(PLANTED_BAR, abs=0.2)
    difference = difference_map(recipe.epds(series, "half.second"), labels, "dip")
    assert difference.peak == pytest.approx(PLANTED_BAR, abs=0.2)
    other = importance_map(recipe, weights, series, view="half.first")
    assert other.view == "half.first" and other.reach < explained.reach / 5


def test_a_frame_and_a_list_give_the_same_sample(fitted, monkeypatch, small_tasks, client):
    clouds = dvrep.as_clouds(series_table()).repartition(npartitions=3)
    whole = importance_map(*fitted, planted_series()[0])
    monkeypatch.setattr(sample, "MOST_CLOUDS", 12)
    lazy, listed = (importance_map(*fitted, one) for one in (clouds, planted_series()[0]))
    np.testing.assert_allclose(lazy.values, listed.values, atol=1e-12)
    assert not np.array_equal(lazy.values, whole.values, equal_nan=True)
    difference = difference_map(fitted[0].epds(clouds, "half.second"), "label", "dip")
    assert difference.peak == pytest.approx(PLANTED_BAR, abs=0.3)


def test_the_default_is_the_heaviest_view_and_dimension_with_codebooks():
    clouds, rips = list(np.random.default_rng(0).random((6, 25, 2))), ExpectedPersistence(n_subsamples=1)
    views = {"curve": View((), rips, dvrep.BettiCurve()), "plain": View((), rips, Vrep(max_codebooks=4))}
    recipe = Recipe(views).fit(clouds)
    names = recipe.get_feature_names_out()
    weights = np.array([9 if "curve" in name else -2 if "h0" in name else 1 for name in names])
    explained = importance_map(recipe, weights, clouds)
    assert (explained.view, explained.dimension) == ("plain", 0)
    assert importance_map(recipe, weights, clouds, dimension=1).dimension == 1
    with pytest.raises(DvrepError, match="'curve' has no codebooks"):
        importance_map(recipe, weights, clouds, view="curve")


def test_refusals(fitted):
    (recipe, weights), series = fitted, planted_series()[0]
    own = recipe.columns_["half.first"]
    for arguments, options, message in [
        ((recipe, weights[own], series), {}, f"must be {len(weights)} finite"),
        ((recipe, weights, series), {"view": "third"}, "no view 'third'"),
        ((recipe, weights, series), {"dimension": 1}, "no view has codebooks in H1"),
        ((recipe, weights, []), {}, "no EPDs"),
        ((Vrep(), weights, series), {"view": "half.first"}, "is for a Recipe"),
    ]:
        with pytest.raises(DvrepError, match=message):
            importance_map(*arguments, **options)
