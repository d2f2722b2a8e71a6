import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from planted import PLANTED_DEATH, SHARED_DEATH, planted_epds, planted_frame
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from dvrep import EPD, DvrepError, ExpectedPersistence, Landscape, Vrep, difference_map, importance_map
from dvrep.explain import inputs, sample
from dvrep.explain.groups import group
from dvrep.explain.plane import Measure, Plane


def near(explained, death):
    """The value farthest from 0 among the long bars that die near this."""
    values = np.nan_to_num(explained.values[explained.births < 0.6][:, abs(explained.deaths - death) < 0.1])
    return values.flat[np.abs(values).argmax()]


def test_the_difference_is_at_the_planted_loop_and_not_at_the_shared_one():
    epds, labels = planted_epds()
    explained = difference_map(epds, labels, "ring")
    assert explained.peak[1] == pytest.approx(PLANTED_DEATH, abs=0.1)
    assert near(explained, PLANTED_DEATH) > 0.85
    assert abs(near(explained, SHARED_DEATH)) < 0.5
    assert np.isnan(explained.values[:, abs(explained.deaths - 1.3) < 0.1]).all()
    np.testing.assert_allclose(difference_map(epds, labels, "line", "ring").values, -explained.values)
    assert abs(near(difference_map(epds, np.arange(30) % 4 < 2, True), PLANTED_DEATH)) < 0.5


def test_a_difference_in_components_lies_on_a_line():
    rng = np.random.default_rng(0)
    gaps = np.tile([0, 3], 8)
    clouds = [rng.normal(0, 0.05, (40, 2)) + np.repeat([[0, 0], [gap, 0]], 20, axis=0) for gap in gaps]
    explained = difference_map(ExpectedPersistence("rips", 0, 5).transform(clouds), gaps, 3)
    assert explained.values.shape == (1, len(explained.deaths))
    assert explained.peak == pytest.approx((0, 2.85), abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"diagonal": True, "codebook_size": (4, 8), "total_mass": True}, {"weight_power": 1}],
    ids=["plain", "diagonal", "weighted"],
)
def test_a_forest_relies_on_the_planted_loop_and_not_on_the_shared_one(settings):
    epds, labels = planted_epds()
    vrep = Vrep(max_codebooks=64, homology_dimensions=1, **settings).fit(epds)
    forest = RandomForestClassifier(40, random_state=0).fit(vrep.transform(epds), labels)
    explained = importance_map(vrep, forest.feature_importances_, epds)
    assert explained.peak[1] == pytest.approx(PLANTED_DEATH, abs=0.1)
    assert near(explained, PLANTED_DEATH) > 5 * near(explained, SHARED_DEATH) >= 0


@pytest.mark.parametrize("noise", [-1e-15, -1e-3])
def test_a_little_negative_importance_changes_nothing(noise):
    epds, _ = planted_epds()
    vrep, weights = Vrep(max_codebooks=2, homology_dimensions=1).fit(epds), np.arange(20.0)
    right, noisy = importance_map(vrep, weights, epds).values, np.r_[noise, weights[1:]]
    np.testing.assert_array_equal(importance_map(vrep, noisy, epds).values, right)
    np.testing.assert_array_equal(
        importance_map(vrep, np.r_[-99, weights[1:]], epds, signed=False).values, right
    )
    assert np.nanmin(importance_map(vrep, noisy, epds, signed=True).values) < 0


def test_coefficients_keep_their_sign():
    epds, labels = planted_epds()
    vrep = Vrep(max_codebooks=32, normalize=False).fit(epds)
    model = LogisticRegression(max_iter=500).fit(vrep.transform(epds), labels == "line")
    assert near(importance_map(vrep, model.coef_, epds), PLANTED_DEATH) < 0


def test_a_cell_gives_its_whole_weight_to_the_bar_that_varies():
    always, sometimes = [1, 9], [1, 6]
    epds = [EPD({0: [[[0, 1]]], 1: [[always, *[sometimes] * count]]}) for count in (0, 1, 0, 1)]
    vrep = Vrep(codebooks=np.array([[[1.0, 8.0]]]), diagonal=True, normalize=False).fit(epds)
    explained = importance_map(vrep, [5, 5, 0.25, 7], epds, limits=(0, 10))
    assert explained.peak == pytest.approx(sometimes, abs=0.05)
    assert np.nanmax(explained.values) == pytest.approx(0.25, rel=1e-3)
    assert np.nanmax(explained.values[:, explained.deaths > 8]) == 0
    alone = importance_map(vrep, [5, 5, 0.25, 7], epds[0])
    assert np.nanmax(alone.values) == pytest.approx(0.25, rel=1e-3)


def test_a_normalized_cell_gives_its_weight_to_the_bars_that_dilute_it():
    epds = [EPD({1: [[[1, 9], *[[2, 2.5]] * count]]}) for count in (0, 1, 5)]
    vrep = Vrep(codebooks=np.array([[[1.0, 9.0]]]), diagonal=True).fit(epds)
    for weight in (0.25, -0.25):
        explained = importance_map(vrep, [weight, 0], epds, limits=(0, 10))
        assert explained.peak == pytest.approx((2, 2.5), abs=0.05)
        # More of them lower the feature, and so raise a score that counts it negatively.
        assert np.nanmax(explained.values) == pytest.approx(0.25, rel=1e-3)
        assert np.nanmax(abs(explained.values[:, explained.deaths > 8])) < 1e-12


def test_a_cluster_gives_the_maps_of_memory(client):
    (epds, labels), frame = planted_epds(), dd.from_pandas(planted_frame(), npartitions=3)
    vrep = Vrep(max_codebooks=4).fit(epds)
    weights = np.random.default_rng(0).random(80)
    for lazy, eager in [
        (difference_map(frame, "label", "ring"), difference_map(epds, labels, "ring")),
        (importance_map(vrep, weights, frame.set_index("cloud_id")), importance_map(vrep, weights, epds)),
    ]:
        np.testing.assert_allclose(lazy.values, eager.values, atol=1e-12)


def test_a_sample_keeps_rare_groups_whatever_the_order():
    ids, codes = pd.Series(range(5000)), np.r_[np.zeros(4000, int), np.ones(10, int), np.full(990, -1)]
    rows = sample.choose(ids, codes)
    assert np.bincount(codes[rows]).tolist() == [990, 10]
    assert rows[:990].max() > 3900
    assert sorted(ids[::-1].iloc[sample.choose(ids[::-1], codes[::-1])]) == rows.tolist()


def test_thinning_keeps_the_mass_and_the_one_long_bar():
    births = np.random.default_rng(0).random(50_000)
    points = np.r_[np.column_stack([births, births * 1.01 + 0.01]), [[0, 5]]]
    [thinned] = inputs.thinned(inputs.as_epds(EPD({1: [points, []]}), None), 1)
    assert len(thinned.points) == inputs.MOST_POINTS
    assert thinned.masses.sum() == pytest.approx(50_001 / 2)
    assert thinned.masses[thinned.points[:, 1] == 5].tolist() == [0.5]


def test_a_bar_just_beyond_the_limits_counts_at_their_edge():
    bar = [Measure(np.array([[0.0, 1.001]]), np.ones(1))]
    assert Plane.around(bar, 0, (0, 1)).nearby(bar)[0, -1] > 0.9


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["7", "007", "10", None], ["007", "7", "10", "no label"]),
        (["b10", "b2"], ["b2", "b10"]),
        ([None, None], ["all clouds"]),
        ([*range(100), *range(100), 99], [*map(str, range(10)), "99", "89 other classes"]),
        ([f"{n:03d}" for n in range(20)], [*(f"{n:03d}" for n in range(11)), "9 other classes"]),
        ([n / 2 for n in range(20)], ["0 to 1.5", "2 to 3.5", "4 to 5.5", "6 to 7.5", "8 to 9.5"]),
    ],
)
def test_groups(labels, names):
    groups = group(labels)
    assert groups.names == names
    assert set(groups.codes) == set(range(len(names))) == set(range(len(set(groups.colours))))


def test_mistakes_are_named():
    (epds, labels), frame = planted_epds(), planted_frame()
    vrep = Vrep(max_codebooks=1, homology_dimensions=1).fit(epds)
    other = ExpectedPersistence(metric="cityblock", n_subsamples=1).transform([np.eye(4)])
    twice = dd.from_pandas(pd.concat([frame, frame], ignore_index=True), npartitions=2)
    for call, message in [
        (lambda: difference_map(epds, labels, "Ring"), "label 'Ring'; the labels are 'ring', 'line'"),
        (lambda: difference_map(epds, ["a"] * 30, "a"), "another label than 'a'"),
        (lambda: difference_map(epds, labels, "ring", "ring"), "two different labels"),
        (lambda: difference_map(epds, labels[1:], "ring"), "each of the 30 clouds"),
        (lambda: difference_map(frame, "class", "ring"), "no column 'class'"),
        (lambda: difference_map(twice, labels, "ring"), "name of a column"),
        (lambda: difference_map(twice, "label", "ring"), "cloud '000': it has several rows"),
        (lambda: difference_map(epds, labels, "ring", dimension=2), "not 2"),
        (lambda: difference_map(epds, labels, "ring", limits=(1, 0)), "limits="),
        (lambda: importance_map(vrep, np.ones((3, 10)), epds), r"10 finite numbers.*shape \(3, 10\)"),
        (lambda: importance_map(vrep, np.full(10, np.nan), epds), "number 0 is nan"),
        (lambda: importance_map(vrep, RandomForestClassifier(), epds), "not a RandomForestClassifier"),
        (lambda: importance_map(vrep, np.ones(10), epds, dimension=0), r"dimensions \(1,\), not 0"),
        (lambda: importance_map(vrep, np.ones(10), other), "metric='cityblock'"),
        (lambda: importance_map(vrep, np.ones(10), []), "no EPDs"),
        (lambda: importance_map(Landscape().fit(epds), np.ones(10), epds), "not Landscape"),
    ]:
        with pytest.raises(DvrepError, match=message):
            call()
