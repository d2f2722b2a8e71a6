import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import dvrep
from dvrep import BettiCurve, DelayEmbedding, DvrepError, ExpectedPersistence, Recipe, View

SERIES = list(np.random.default_rng(0).normal(size=(6, 30)))
LABELS = [0, 1] * 3


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def persistence():
    return ExpectedPersistence(n_subsamples=2)


def pipeline():
    return make_pipeline(DelayEmbedding(2, 3), persistence(), BettiCurve(4))


def recipe():
    return Recipe({"own": View(DelayEmbedding(2, 3), persistence(), BettiCurve(4))})


def frame_of(series=SERIES):
    return dvrep.as_clouds(pd.DataFrame({"cloud_id": range(6), "series": [one.tolist() for one in series]}))


@pytest.mark.parametrize(
    "call",
    [
        lambda frame: make_union(pipeline(), pipeline()).fit_transform(frame),
        lambda frame: make_union(recipe(), pipeline()).set_output(transform="pandas").fit_transform(frame),
        lambda frame: make_pipeline(pipeline(), RandomForestClassifier()).fit(frame, LABELS),
        lambda frame: make_pipeline(recipe(), Ridge()).fit(frame, LABELS),
        lambda frame: make_pipeline(StandardScaler(), recipe()).fit(frame),
        lambda frame: make_column_transformer((pipeline(), ["cloud_id", "series"])).fit_transform(frame),
        lambda frame: cross_val_score(dvrep.Classifier(), frame, LABELS, cv=2),
        lambda frame: train_test_split(pickle.loads(pickle.dumps(frame.persist()))),
    ],
)
def test_a_step_that_cannot_take_a_dask_frame_points_to_classifier(call):
    with pytest.raises(DvrepError, match=r"dvrep\.Classifier"):
        call(frame_of())


def test_steps_that_can_take_a_dask_frame_still_do():
    steps = make_pipeline(FunctionTransformer(lambda frame: frame), pipeline())
    lazy = steps.fit_transform(frame_of())
    assert len(lazy) == len(np.asarray(lazy)) == 6
    lazy = pipeline().set_output(transform="pandas").fit_transform(frame_of())
    np.testing.assert_array_equal(np.stack(lazy.compute()["features"]), pipeline().fit_transform(SERIES))


@pytest.mark.parametrize("make", [pipeline, recipe, lambda: make_union(pipeline(), recipe())])
@pytest.mark.parametrize("column", ["signal", ["signal"]])
def test_pandas_output_has_the_names_and_the_index(make, column):
    table = pd.DataFrame({"signal": SERIES, "age": np.arange(6.0)}, index=[3, 0, 5, 1, 2, 4])
    plain = make().fit(SERIES)
    both = make_column_transformer((make(), column), remainder="passthrough", verbose_feature_names_out=False)
    found = clone(both.set_output(transform="pandas")).fit_transform(table)
    assert found.columns.tolist() == [*plain.get_feature_names_out(), "age"]
    assert found.index.equals(table.index)
    np.testing.assert_array_equal(found, np.column_stack([plain.transform(SERIES), table["age"]]))


@pytest.mark.filterwarnings("ignore:no training EPD")
def test_the_multiscale_pipeline_names_its_columns():
    union = dvrep.multiscale_pipeline()
    union.transformer_list = union.transformer_list[15:17]
    found = union.set_output(transform="pandas").fit_transform(pd.Series(SERIES, index=list("abcdef")))
    assert found.index.tolist() == list("abcdef")
    assert found.columns[-1].startswith("first_window4_centred_size16__h")


def test_a_classifier_takes_a_recipe_with_pandas_output():
    models = [dvrep.Classifier(one) for one in (recipe(), recipe().set_output(transform="pandas"))]
    np.testing.assert_array_equal(*(model.fit(SERIES, LABELS).predict_proba(SERIES) for model in models))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_model_makes_epds_of_new_series_as_it_made_its_own(channels, lazy, tmp_path):
    series = list(np.random.default_rng(0).normal(size=(6, 30, channels)))
    embedding = DelayEmbedding(2, 3, center=True)
    clouds = embedding.transform(series)
    right = persistence().transform(clouds)
    training = embedding.transform(frame_of(series)) if lazy else train_test_split(clouds)[0]
    BettiCurve().fit(persistence().transform(training)).save(tmp_path / "model.npz")
    model = dvrep.load_model(tmp_path / "model.npz")
    by_hand = ExpectedPersistence(**model.epd_parameters_)
    assert model.epds(series) == model.epds(clouds) == by_hand.transform(clouds) == right
    for call in (model.epds, by_hand.transform):
        assert dvrep.as_epds(call(frame_of(series)).compute()) == right
    if channels == 1:
        assert by_hand.transform(series) == right
    else:
        with pytest.warns(UserWarning, match=r"model\.epds"):
            by_hand.transform(series)


def test_a_model_that_cannot_make_epds_says_why():
    with pytest.raises(DvrepError, match="another tool"):
        BettiCurve().fit([np.array([[0.0, 1.0]])]).epds(SERIES)
    with pytest.raises(DvrepError, match=r"recipe\.epds"):
        BettiCurve().fit(recipe().fit(SERIES).epds(SERIES, "own")).epds(SERIES)
    with pytest.raises(DvrepError, match="no record of an embedding"):
        BettiCurve().fit(persistence().transform([np.eye(4, 3)])).epds(frame_of())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("delayembedding__delay", 4),
        ("expectedpersistence__subsample_size", 9),
        ("expectedpersistence__threshold", 0.5),
    ],
)
def test_a_model_warns_of_epds_that_were_made_otherwise(name, value, lazy):
    steps, series = pipeline().fit(SERIES), frame_of() if lazy else SERIES
    steps.set_params(expectedpersistence__n_subsamples=3, expectedpersistence__random_state=1).transform(
        series
    )
    with pytest.warns(UserWarning, match=f"{name.split('__')[1]}.*{value}.* but the model's"):
        steps.set_params(**{name: value}).transform(series)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_model_warns_of_joined_epds_that_differ_only_in_their_embedding(lazy):
    frames = [
        pipeline()[:2].set_params(delayembedding__delay=one).fit_transform(frame_of()) for one in (1, 4)
    ]
    model = BettiCurve().fit(frames[0])
    joined = dd.concat(frames) if lazy else pd.concat([frame.compute() for frame in frames])
    with pytest.warns(UserWarning, match="made with embedding=.*'delay': 4"):
        model.transform(joined)
