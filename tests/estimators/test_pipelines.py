import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline

import dvrep
from dvrep import multiscale_pipeline, preset_pipeline


def test_the_paper_preset_is_vrep_paper():
    assert preset_pipeline("paper")["vrep"].get_params() == dvrep.Vrep.paper().get_params()


def test_an_unknown_preset_is_named():
    with pytest.raises(dvrep.DvrepError, match="'best' must be one of 'paper', 'accurate'"):
        preset_pipeline("best")


def test_the_accurate_preset_tells_circles_from_discs():
    random = np.random.default_rng(0)
    labels = np.arange(12) % 2
    points = np.exp(2j * np.pi * random.random((12, 200))) * random.random((12, 200)) ** (labels[:, None] / 2)
    clouds = list(np.stack([points.real, points.imag], axis=2) + random.normal(0, 0.05, (12, 200, 2)))
    model = make_pipeline(preset_pipeline("accurate"), RandomForestClassifier(10, random_state=0))
    assert model.fit(clouds[:6], labels[:6]).score(clouds[6:], labels[6:]) == 1


@pytest.mark.filterwarnings("ignore:no training EPD")
@pytest.mark.parametrize("make", [multiscale_pipeline, lambda: preset_pipeline("accurate", series=True)])
def test_series_of_any_length_give_rows_of_their_own(make):
    random = np.random.default_rng(0)
    series = [random.normal(size=(length, 2)) for length in (8, 30, 120)]
    fitted = clone(make()).fit(series)
    features = fitted.transform(series)
    assert features.dtype == np.float32
    assert len(np.unique(features, axis=0)) == 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(series[1:2]), features[1:2])


@pytest.mark.filterwarnings("ignore:no training EPD")
def test_the_multiscale_recipe_tells_when_something_happened():
    """A series and its reverse give congruent clouds, so only the halves can tell them apart."""
    random = np.random.default_rng(0)
    series = random.normal(size=(4, 60)) * np.repeat([1, 0], 30)
    halves = [part for name, part in multiscale_pipeline().transformer_list if name.startswith("last")]
    assert len(halves) == 3
    for part in halves:
        features = part.fit_transform([*series, *series[:, ::-1]])
        assert features.any(axis=1).tolist() == [False] * 4 + [True] * 4


def test_multiscale_refuses_a_dask_frame():
    frame = dvrep.as_clouds(pd.DataFrame({"cloud_id": [0], "series": [np.arange(50.0)]}))
    with pytest.raises(dvrep.DvrepError, match="series in memory"):
        dvrep.multiscale_pipeline().fit(frame)
