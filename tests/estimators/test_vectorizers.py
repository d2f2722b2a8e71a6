"""What all six vectorizers promise."""

import pickle

import numpy as np
import pytest
from baseline_epds import as_frame, empty_epd, random_epds
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dvrep
from dvrep import EPD, Atol, BettiCurve, DvrepError, EulerCurve, Landscape, PersistenceImage, Silhouette
from dvrep.storage.schemas import features_from_pandas

EPDS = [*random_epds(5), empty_epd(), *random_epds(5, seed=1, most=60)]
MODELS = [
    PersistenceImage(7, bandwidth=0.1, weight_power=2),
    Silhouette(15, weight_power=0.5),
    Landscape(15, n_layers=3),
    BettiCurve(15),
    EulerCurve(15),
    Atol(6, random_state=3),
]


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def model(request):
    return clone(request.param)


def test_a_row_depends_on_its_own_epd_alone(model):
    features = model.fit_transform(EPDS)
    assert features.dtype == np.float32
    assert features.any(axis=1).tolist() == [True] * 5 + [False] + [True] * 5
    np.testing.assert_array_equal(np.vstack([model.transform([epd]) for epd in EPDS]), features)
    np.testing.assert_array_equal(model.set_params(n_jobs=2).transform(EPDS[::-1]), features[::-1])
    assert model.transform([]).shape == (0, features.shape[1])


def test_names_and_planned_width(model):
    width = model.fit_transform(EPDS).shape[1]
    assert len(set(model.get_feature_names_out())) == width <= model.planned_width(len(EPDS), (0, 1))


def test_an_empty_draw_counts(model):
    diagrams = {dimension: EPDS[-1].diagrams(dimension) for dimension in (0, 1)}
    padded = EPD({dimension: draws + [[]] * len(draws) for dimension, draws in diagrams.items()})
    whole, halved = model.fit(EPDS).transform([EPDS[-1], padded])
    np.testing.assert_allclose(halved, whole / 2, rtol=0, atol=1e-44)


@pytest.mark.parametrize(
    "training",
    [[], [[1, 2]], [[0, 1]] * 3, [[0, np.inf]], [[5e6, 5e6 + 1e-9]], [[0, 1e-200]], [[-1e150, 1e150]]],
    ids=["none", "one", "repeated", "infinite", "far", "tiny", "huge"],
)
def test_degenerate_training_data_gives_finite_features(model, training):
    epd = EPD({0: [training], 1: [training]})
    far = EPD({0: [[[0, 1e200]]], 1: [[[-1e200, 1e200], [1e100, 2e100]]]})
    features = model.fit([epd]).transform([empty_epd(), epd, far, *EPDS])
    assert np.isfinite(features).all()
    assert not features[0].any()


@pytest.mark.parametrize("kind", [PersistenceImage, Silhouette, Landscape, BettiCurve, EulerCurve, Atol])
def test_one_training_point_is_seen(kind):
    assert kind().fit_transform([np.array([[0, 2]])]).any()


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_the_unit_of_the_clouds_does_not_matter(model, scale):
    features = model.fit_transform(random_epds(5))
    factor = scale if isinstance(model, Silhouette | Landscape) else 1
    np.testing.assert_array_equal(model.fit_transform(random_epds(5, scale=scale)), factor * features)


def test_saved_and_pickled_models_give_the_same_features(model, tmp_path):
    features = model.fit_transform(EPDS)
    model.save(tmp_path / "model.npz")
    for twin in (dvrep.load_model(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert (type(twin), twin.get_params()) == (type(model), model.get_params())
        np.testing.assert_array_equal(twin.transform(EPDS), features)


def test_a_cluster_gives_the_same_features(client):
    frame = as_frame(EPDS, 3)
    for model in map(clone, MODELS):
        found = features_from_pandas(model.fit(frame).transform(frame).compute())
        np.testing.assert_array_equal(found, clone(model).fit_transform(EPDS), err_msg=repr(model))


def test_tiles_on_threads_give_the_same_features(model):
    frame = as_frame(EPDS, 4)
    found = model.fit(frame).transform_blocks(frame, block_rows=3).compute()
    np.testing.assert_array_equal(found, clone(model).fit_transform(EPDS))


def test_grid_search_tells_two_scales_apart(model):
    epds = random_epds(9, most=80) + random_epds(9, seed=1, most=80, scale=4)
    pipeline = make_pipeline(model, StandardScaler(), RidgeClassifier())
    grid = {f"{pipeline.steps[0][0]}__homology_dimensions": [(1,), (0, 1)]}
    assert (
        GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(epds, [0] * 9 + [1] * 9).best_score_ > 0.9
    )


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (PersistenceImage, "resolution", (10, 10)),
        (PersistenceImage, "bandwidth", 0),
        (PersistenceImage, "weight_power", -1),
        (Silhouette, "weight_power", np.nan),
        (Silhouette, "resolution", 0),
        (Landscape, "n_layers", 0),
        (BettiCurve, "resolution", 2.5),
        (EulerCurve, "resolution", None),
        (Atol, "codebook_size", 0),
        (Atol, "random_state", -1),
    ],
)
def test_a_bad_parameter_is_named(kind, name, value):
    with pytest.raises(DvrepError, match=f"^{name}="):
        kind(**{name: value}).fit(EPDS)
