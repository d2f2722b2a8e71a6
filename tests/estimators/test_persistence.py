"""ExpectedPersistence and DelayEmbedding as scikit-learn transformers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from dvrep import DelayEmbedding, DvrepError, ExpectedPersistence, Vrep
from dvrep.estimators import persistence
from dvrep.filtrations.rips import batch

CLOUDS = [np.random.default_rng(seed).normal(size=(n, 3)) for seed, n in enumerate([40, 0, 61, 1, 40, 2])]
both_filtrations = pytest.mark.parametrize("filtration", ["rips", "alpha"])


@both_filtrations
def test_order_subsets_threads_and_steps_change_nothing(filtration, monkeypatch):
    estimator = ExpectedPersistence(filtration, n_subsamples=7)
    expected = estimator.fit_transform(CLOUDS)
    assert [epd.n_subsamples for epd in expected] == [7] * 6
    assert expected[0] != expected[4]
    assert estimator.transform(CLOUDS[::-1]) == expected[::-1]
    assert estimator.transform(CLOUDS[2:3]) == expected[2:3]
    monkeypatch.setattr(persistence, "_SECONDS_PER_STEP", 0)
    assert estimator.set_params(n_jobs=3).transform(CLOUDS) == expected


def test_kinds_of_input_agree_and_share_one_compiled_kernel():
    clouds = [np.round(CLOUDS[0] * 100), np.round(CLOUDS[4] * 100)]
    frozen = np.array(clouds)
    frozen.flags.writeable = False
    expected = ExpectedPersistence().transform(clouds)
    for given in (
        frozen,
        np.array(clouds, np.int16),
        [cloud.tolist() for cloud in clouds],
        [pd.DataFrame(cloud) for cloud in clouds],
        [pd.Series(list(cloud)).to_numpy() for cloud in clouds],
        iter(clouds),
    ):
        assert ExpectedPersistence().transform(given) == expected
    assert len(batch._batch.signatures) == 1


def test_no_clouds():
    epds = ExpectedPersistence().fit_transform([])
    assert (len(epds), epds.homology_dimensions) == (0, (0, 1))


def test_the_parameters_travel_with_the_epds():
    epds = ExpectedPersistence(homology_dimensions=[1, 0], metric="manhattan", n_jobs=2).transform(CLOUDS)
    assert epds.parameters["metric"] == "cityblock"
    assert ExpectedPersistence(**epds.parameters).transform(CLOUDS) == epds


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0)])
def test_fit_settles_one_seed(random_state):
    estimator = ExpectedPersistence(random_state=random_state)
    first = estimator.fit_transform(CLOUDS)
    assert pickle.loads(pickle.dumps(estimator)).transform(CLOUDS) == estimator.transform(CLOUDS) == first
    assert estimator.fit_transform(CLOUDS) != first
    assert estimator.set_params(random_state=0).transform(CLOUDS) == ExpectedPersistence().transform(CLOUDS)


def test_grid_search_over_a_pipeline():
    rng = np.random.default_rng(0)
    labels = np.arange(16) % 2
    series = (
        np.sin(np.arange(80) * 0.3) * labels[:, None]
        + rng.normal(size=(16, 80)) * np.where(labels, 0.05, 0.5)[:, None]
    )
    steps = (
        DelayEmbedding(2),
        ExpectedPersistence(n_subsamples=5),
        Vrep(max_codebooks=8),
        KNeighborsClassifier(1),
    )
    grid = {"delayembedding__delay": [3, 5], "expectedpersistence__subsample_size": [20, 0.5]}
    search = GridSearchCV(make_pipeline(*steps), grid, cv=2, error_score="raise").fit(series, labels)
    assert search.best_score_ == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(series), labels)
    unfitted = clone(search.best_estimator_[:2])
    assert unfitted.transform(series) == search.best_estimator_[:2].transform(series)


@pytest.mark.parametrize(
    ("parameters", "series", "expected"),
    [
        ({}, [1, 2, 4, 8], [[1, 2, 4], [2, 4, 8]]),
        ({"dimension": 1}, [1, 2], [[1], [2]]),
        ({"dimension": 2, "delay": 3}, [1, 2, 4, 8], [[1, 8]]),
        ({"dimension": 2}, [[1, 10], [2, 20], [3, 30]], [[1, 10, 2, 20], [2, 20, 3, 30]]),
        ({"dimension": 2, "delay": 0.5}, [1, 2, 4, 8], [[1, 3], [2, 6]]),
        ({"dimension": 4, "delay": 0.1}, range(11), [range(i, i + 4) for i in range(8)]),
        ({"dimension": 2, "center": True}, [[1, 10], [3, 30]], [[-1, -10, 1, 10]]),
    ],
)
def test_delay_embedding(parameters, series, expected):
    np.testing.assert_array_equal(DelayEmbedding(**parameters).fit_transform([series])[0], expected)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([1, 2], "length 2, and dimension=3 with delay=1 needs at least 3"),
        (np.zeros((2, 50)), "time runs down the rows"),
        ([1, 2, 3, np.nan, 5], "row 3 holds NaN"),
        ([[1, 2], [np.inf, 2], [1, 2]], "row 1 holds inf"),
        (1.0, r"\[series\] for one"),
        ("1 2 3", "text"),
    ],
)
def test_bad_series(series, message):
    with pytest.raises(DvrepError, match=f"^cloud 1: .*{message}"):
        DelayEmbedding().transform([[1, 2, 3], series])


@pytest.mark.parametrize(
    "parameters",
    [
        {"dimension": 0},
        {"delay": 0},
        {"delay": 1.0},
        {"delay": 0.5},
        {"center": "yes"},
        {"center": True, "dimension": 1},
    ],
    ids=str,
)
def test_bad_embedding_parameters(parameters):
    with pytest.raises(DvrepError, match=next(iter(parameters))):
        DelayEmbedding(**parameters).fit()
