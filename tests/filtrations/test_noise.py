"""Rounding noise is dropped, real small bars are not, and stored models keep their rule."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import dvrep
from dvrep import DelayEmbedding, ExpectedPersistence, Recipe, View, Vrep
from dvrep.estimators.view import views_from_data, views_to_data

SINE = np.sin(2 * np.pi * np.arange(400) / 20)
[LOOP] = DelayEmbedding(3, 3).transform([SINE])
BLOB = np.random.default_rng(0).random((40, 2))


def plain(cloud, filtration="rips", **parameters):
    return ExpectedPersistence(filtration, (0, 1), 1, 1.0, **parameters).transform([cloud])[0]


@pytest.mark.parametrize("filtration", ["rips", "alpha"])
@pytest.mark.parametrize(
    "cloud",
    [
        LOOP,
        LOOP * 1e-30,
        LOOP * 1e30,
        LOOP + 100,
        (LOOP * 1e3 + np.arange(394)[:, None] + 1e9 - np.arange(394)[:, None]) / 1e3,
    ],
)
def test_a_sine_of_period_20_has_the_bars_of_20_points(cloud, filtration):
    epd = plain(cloud, filtration)
    assert (len(epd.points(0)), len(epd.points(1))) == (19, len(plain(LOOP[:20], filtration).points(1)))


@pytest.mark.parametrize("width", [2, 3])
def test_points_that_differ_by_rounding_change_no_alpha_bar(width):
    rng = np.random.default_rng(0)
    for cloud in rng.random((5, 25, width)):
        copies = np.concatenate(cloud * (1 + 2e-16 * rng.integers(-2, 3, (5, 25, width))))
        found, right = ExpectedPersistence("alpha", (0, 1, 2), 1, 1.0).transform([copies, cloud])
        for dimension in (0, 1, 2):
            np.testing.assert_allclose(*(np.sort(one.points(dimension), axis=0) for one in (found, right)))


@pytest.mark.parametrize("metric", ["precomputed", "cityblock", "sqeuclidean", "cosine"])
def test_other_metrics_drop_it_too(metric):
    assert len(plain(cdist(LOOP, LOOP) if metric == "precomputed" else LOOP, metric=metric).points(0)) == 19


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.parametrize(
    "cloud",
    [
        np.r_[BLOB, [[1e15, 0]]],
        np.r_[BLOB[:3], [[1e15, 0]]],
        np.r_[BLOB, BLOB + 1e12],
        np.r_[BLOB + 1e12, [[0, 0]]],
        np.r_[BLOB, BLOB[:1] + 1e-9],
        BLOB * 1e-3 + 1e9,
        np.c_[BLOB, np.full(40, 1e15)],
    ],
)
def test_real_small_bars_stay(cloud, metric):
    given = cdist(cloud, cloud) if metric == "precomputed" else cloud
    assert len(plain(given, metric=metric).points(0)) == len(cloud) - 1


def test_a_huge_value_for_no_edge_is_no_scale():
    path = np.where(np.abs(np.subtract.outer(*[np.arange(50)] * 2)) > 1, 1e30, 1 - np.eye(50))
    assert plain(path, metric="precomputed").points(0).tolist() == [[0, 1]] * 49


def test_dask_drops_the_same_bars():
    persistence = ExpectedPersistence(n_subsamples=3, subsample_size=30)
    with dask.config.set(scheduler="synchronous"):
        frame = dvrep.as_clouds(pd.DataFrame(LOOP, columns=list("xyz")).assign(cloud_id=0))
        assert dvrep.as_epds(persistence.transform(frame).compute()) == persistence.transform([LOOP])


def test_what_was_stored_without_the_rule_keeps_its_noise(tmp_path):
    old = ExpectedPersistence(n_subsamples=2, drop_noise=False)
    noisy, settings = old.transform([LOOP]), old.checked_settings()
    assert len(noisy[0].points(0)) > 100 and "drop_noise" not in noisy.parameters
    del vars(old)["drop_noise"], vars(settings)["drop_noise"]
    assert pickle.loads(pickle.dumps(old)).transform([LOOP]) == noisy
    assert not pickle.loads(pickle.dumps(settings)).drop_noise
    Vrep().fit(noisy).save(tmp_path / "model.npz")
    model = dvrep.load_model(tmp_path / "model.npz")
    assert model.epds([LOOP]) == ExpectedPersistence(**model.epd_parameters_).transform([LOOP]) == noisy
    with pytest.warns(UserWarning, match="drop_noise=True but the model's with drop_noise=False"):
        model.transform(ExpectedPersistence(n_subsamples=2).transform([LOOP]))
    data = views_to_data(Recipe({"own": View((), ExpectedPersistence(n_subsamples=2))}).fit([LOOP]).views_)
    assert views_from_data(data)["own"].persistence.drop_noise
    del data["own"]["persistence"]["drop_noise"]
    assert not views_from_data(data)["own"].persistence.drop_noise
    assert views_from_data(data, stored=False)["own"].persistence.drop_noise


def test_series_that_differ_by_rounding_get_the_same_features():
    clouds = DelayEmbedding(3, 3).transform([SINE, np.tile(SINE[:20], 20)])
    features = Vrep().fit_transform(
        ExpectedPersistence(homology_dimensions=0, n_subsamples=5).transform(clouds)
    )
    np.testing.assert_array_equal(*features)
