"""Recipes in memory and on Dask, their files, and clouds that are awkward or bad."""

import pickle

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from clouds import long_table, make_clouds, matrix, nested_table, write_files
from distributed import get_task_stream
from scipy.spatial.distance import cdist
from sklearn.base import clone

import dvrep
from dvrep import DelayEmbedding, DvrepError, ExpectedPersistence, Recipe, View, Vrep
from dvrep.prepare import Center, Channel, Densest, OfType, Scale, Shell, Smooth, Stretch

pytestmark = pytest.mark.usefixtures("small_tasks")

RNG = np.random.default_rng(0)
POINTS = list(make_clouds(7).values())
SERIES = [RNG.normal(size=(length, 2)).cumsum(axis=0) * [1, 1e6] for length in (40, 57, 64, 90, 33)]
MATRICES = [cdist(points, points, "cityblock") for points in POINTS]
TYPES = [RNG.choice(["C", "H", "O"], len(points)) for points in POINTS]
FEW = ExpectedPersistence(n_subsamples=3, subsample_size=12)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def frame_of(clouds, column, folder):
    table = (
        nested_table(dict(enumerate(clouds)), column) if column else long_table(dict(enumerate(clouds)), True)
    )
    return dvrep.read_clouds(write_files(table, folder, 3))


def typed_frame(clouds=POINTS, types=TYPES):
    table = long_table(dict(enumerate(clouds))).append_column("element", pa.array(np.concatenate(types)))
    return dvrep.as_clouds(table, keep="element")


@pytest.mark.parametrize(
    ("clouds", "column", "views", "kind"),
    [
        (POINTS, None, "auto", "points"),
        ([np.tile(one, 3) for one in POINTS], "points", "points", "points"),
        ([one[:, :1] for one in POINTS], "points", "points", "points"),
        ([one[:, 0] for one in SERIES], "series", "auto", "series"),
        (SERIES, "series", "series", "series"),
        (MATRICES, "distances", "auto", "distances"),
    ],
    ids=["long", "9-D", "1-D", "series", "channels", "distances"],
)
def test_every_way_of_running_gives_the_same_bits(clouds, column, views, kind, tmp_path):
    recipe = Recipe(views)
    expected = recipe.fit_transform(clouds)
    assert recipe.kind_ == kind and expected.dtype == np.float32 and np.isfinite(expected).all()
    assert len(np.unique(expected, axis=0)) == len(clouds)
    names = recipe.get_feature_names_out()
    assert len(set(names)) == expected.shape[1]
    assert all(one.startswith(f"{name}__") for name, own in recipe.columns_.items() for one in names[own])
    lazy = Recipe(views).fit_transform(frame_of(clouds, column, tmp_path / "clouds"))
    recipe.save(tmp_path / "model.npz")
    for found in (
        matrix(lazy.compute()),
        dvrep.load_model(tmp_path / "model.npz").transform(clouds),
        pickle.loads(pickle.dumps(recipe)).transform(iter(clouds)),
        clone(recipe).set_params(n_jobs=2).fit(clouds).transform(clouds[::-1])[::-1],
        np.concatenate([recipe.transform([cloud]) for cloud in clouds]),
    ):
        np.testing.assert_array_equal(found, expected, strict=True)
    assert recipe.transform([]).shape == (0, expected.shape[1])


def test_a_recipe_of_one_view_is_the_plain_pair():
    views = {
        "plain": View((), FEW, Vrep(4)),
        "half": View([Scale(), Shell(0, 0.5)], FEW, dvrep.BettiCurve(5), count=True),
    }
    recipe = Recipe(views)
    features = recipe.fit_transform(POINTS)
    np.testing.assert_array_equal(
        features[:, recipe.columns_["plain"]], Vrep(4).fit_transform(FEW.transform(POINTS))
    )
    half = features[:, recipe.columns_["half"]]
    np.testing.assert_array_equal(
        half[:, :-1], recipe.views_["half"].vectorizer.transform(recipe.epds(POINTS, "half"))
    )
    assert half[:, -1].tolist() == [round(len(points) / 2) for points in POINTS]
    assert not views["plain"].vectorizer.__sklearn_is_fitted__()


def test_series_are_embedded_for_a_filtration_that_needs_points():
    series, embedding = [one[:, 0] for one in SERIES], DelayEmbedding(4, 2)
    recipe = Recipe({"own": View(embedding, FEW), "default": View(Smooth(0.02), FEW)}).fit(series)
    assert recipe.epds(series, "own") == FEW.transform(embedding.transform(series))
    assert recipe.summary([*series, [1.0, 2.0]])["too small for a view"] == 1


def test_the_sample_is_bounded_and_a_huge_cloud_too(tmp_path, monkeypatch):
    monkeypatch.setattr("dvrep.estimators.recipe.MOST_CLOUDS", 3)
    clouds = [*POINTS, RNG.normal(size=(40_000, 3))]
    views = {"dense": View(Densest(0.5), FEW, count=True)}
    expected = Recipe(views).fit_transform(clouds)
    assert expected[-1, -1] == 8192 / 2
    frame = dvrep.read_clouds(write_files(long_table(dict(reversed(list(enumerate(clouds))))), tmp_path, 4))
    np.testing.assert_array_equal(matrix(Recipe(views).fit_transform(frame).compute()), expected)


def test_each_cloud_is_read_once_for_all_views_and_a_cluster_agrees(client, tmp_path):
    recipe, frame = Recipe().fit(POINTS), frame_of(POINTS, "points", tmp_path / "clouds")
    with dask.config.set(scheduler=client):
        features = recipe.transform(frame)
        keys = [str(key) for key in features.optimize(fuse=False).dask]
        dvrep.write_features(features, tmp_path / "features")
    assert sum(key.startswith("cut-") for key in keys) == frame.npartitions
    assert sum(key.startswith("features-") for key in keys) == features.npartitions
    np.testing.assert_array_equal(
        matrix(dvrep.read_features(tmp_path / "features").compute()), recipe.transform(POINTS)
    )


def test_types_in_every_form():
    recipe = Recipe("points", type_column="element")
    expected = recipe.fit_transform(list(zip(POINTS, TYPES, strict=True)))
    assert any(isinstance(step, OfType) for view in recipe.views_.values() for step in view.prepare)
    tables = [
        pd.DataFrame(p, columns=list("xyz")).assign(element=t, energy=3.0)
        for p, t in zip(POINTS, TYPES, strict=True)
    ]
    arrays = [table[["element", "x", "y", "z"]].to_numpy() for table in tables]
    for found in (
        clone(recipe).fit_transform(tables),
        recipe.transform([table.to_records(index=False) for table in tables]),
        Recipe(type_column=0).fit_transform(arrays),
        matrix(clone(recipe).fit_transform(typed_frame()).compute()),
    ):
        np.testing.assert_array_equal(found, expected)


def test_awkward_clouds_give_finite_features_and_are_counted():
    recipe = Recipe(type_column="element").fit(typed_frame())
    clouds = [np.eye(3)[:1], np.zeros((30, 3)), POINTS[0]]
    types = [["C"], ["C", "H", "O"] * 10, ["Xe", *TYPES[0][1:]]]
    assert np.isfinite(recipe.transform([*zip(clouds, types, strict=True), (np.empty((0, 3)), [])])).all()
    for given in (list(zip(clouds, types, strict=True)), typed_frame(clouds, types)):
        summary = recipe.summary(given)
        assert (summary["clouds"], summary["with a type unseen in the fitting sample"]) == (3, 1)
        assert summary["too small for a view"] >= 1
    series = [np.full(50, 3.0), [1.0], [], SERIES[0][:, 0]]
    recipe = Recipe("series").fit([one[:, 0] for one in SERIES])
    assert np.isfinite(recipe.transform(series)).all() and recipe.summary(series)["constant series"] == 2


def test_a_view_without_bars_in_training_has_no_columns_and_is_stored(tmp_path):
    views = {
        "none": View(OfType("Xe"), FEW, Vrep()),
        "given": View((), FEW, Vrep(codebooks=RNG.random((2, 3, 2)))),
    }
    with pytest.warns(UserWarning, match="Xe"):
        recipe = Recipe(views, type_column="element").fit(typed_frame())
    assert recipe.columns_ == {"none": slice(0, 0), "given": slice(0, 12)}
    recipe.save(tmp_path / "model.npz")
    loaded, clouds = dvrep.load_model(tmp_path / "model.npz"), list(zip(POINTS, TYPES, strict=True))
    np.testing.assert_array_equal(loaded.transform(clouds), recipe.transform(clouds))
    with pytest.warns(UserWarning, match="Xe"):
        np.testing.assert_array_equal(clone(loaded).fit_transform(clouds), recipe.transform(clouds))


@pytest.mark.parametrize(
    ("recipe", "clouds", "message"),
    [
        (Recipe("pionts"), POINTS, "'pionts' is neither auto, points"),
        (Recipe({}), POINTS, "views={}"),
        (Recipe({"a": FEW}), POINTS, "view 'a': it is .* not a View"),
        (Recipe({"a": View(np.sqrt)}), POINTS, "view 'a': prepare holds"),
        (
            Recipe({"a": View(Center()), "b": View(Stretch(0, 1))}),
            POINTS,
            "view 'b': the step 'stretch' takes time series",
        ),
        (Recipe({"a": View(OfType("C"))}), POINTS, "needs a type_column"),
        (Recipe({"a": View(Channel(2), ExpectedPersistence("sublevel"))}), SERIES, "no channel 2"),
        (Recipe({"a": View((), ExpectedPersistence("sublevel"))}), SERIES, "cloud 0: it has 2 channels"),
        (
            Recipe({"a": View((), ExpectedPersistence(metric="cosine"))}),
            [POINTS[0], np.zeros((4, 3))],
            "cloud 1: row 0 is all zeros",
        ),
        (Recipe(), [POINTS[0], POINTS[1][:, :2]], "cloud 1: it has 2 coordinates"),
        (Recipe(), [POINTS[0], POINTS[1] * np.nan], "cloud 1: row 0 holds NaN"),
        (Recipe(), [], "at least one good cloud"),
        (Recipe("series"), [pd.DataFrame(one.T[:, :30]) for one in SERIES], "transpose each series"),
        (Recipe("series"), np.ones((3, 20)), "no view of any sampled cloud has a bar"),
        (Recipe(type_column="element"), POINTS, "cloud 0: it has no 'element'"),
    ],
)
def test_mistakes_are_named(recipe, clouds, message):
    with pytest.raises(DvrepError, match=message):
        recipe.fit(clouds)


def test_clouds_of_another_kind_or_width_are_refused(tmp_path):
    recipe = Recipe({"a": View((), FEW)}).fit(POINTS)
    with pytest.raises(DvrepError, match="takes point clouds, but these are distance matrices"):
        recipe.transform(frame_of(MATRICES, "distances", tmp_path / "a"))
    with pytest.raises(
        DvrepError, match="cloud 0: it has 2 coordinates, and the recipe's other clouds have 3"
    ):
        recipe.transform(frame_of([POINTS[0][:, :2]], "points", tmp_path / "b")).compute()


def test_a_file_gives_the_views_that_it_spells(tmp_path):
    (tmp_path / "views.toml").write_text("""
        [views.core]
        prepare = [{ step = "scale" }, { step = "densest", share = 0.7 }]
        persistence = { filtration = "alpha", n_subsamples = 2 }
        count = true
        [views.plain]
        vectorizer = { method = "vrep", codebook_size = [3, 4], support_size = "none" }
    """)
    views = {
        "core": View([Scale(), Densest(0.7)], ExpectedPersistence("alpha", n_subsamples=2), count=True),
        "plain": View(vectorizer=Vrep((3, 4), support_size=None)),
    }
    np.testing.assert_array_equal(
        Recipe(tmp_path / "views.toml").fit_transform(POINTS), Recipe(views).fit_transform(POINTS)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "views is empty"),
        ("[view.a]", "view is not a known key"),
        ("views = 3", "views must be a table"),
        ("[views.a", "line 1|end of document"),
        ("[views.a]\nprepair = []", r"views\.a\.prepair is not a known key"),
        ("[views.a]\nprepare = 'scale'", r"views\.a\.prepare must be a list"),
        (
            "[views.a]\nprepare = [{ step = 'os.system' }]",
            r"views\.a\.prepare\[0\]\.step: step='os\.system' must be one of",
        ),
        ("[views.a]\nprepare = [{ step = 'densest' }]", r"prepare\[0\]\.share is missing"),
        ("[views.a]\nprepare = [{ step = 'densest', share = 70 }]", r"prepare\[0\]: .*share=70"),
        ("[views.a]\nprepare = [{ step = 'scale', by = 2 }]", r"prepare\[0\]\.by is not a known key"),
        (
            "[views.a]\npersistence = { n_subsample = 3 }",
            r"views\.a\.persistence: 'n_subsample' is not a parameter",
        ),
        ("[views.a]\npersistence = { metric = '__import__(\"os\")' }", r"views\.a\.persistence: metric="),
        ("[views.a]\nvectorizer = { method = 'pickle' }", r"views\.a\.vectorizer\.method: "),
        (
            "[views.a]\nvectorizer = { resolution = 3 }",
            r"views\.a\.vectorizer\.resolution is not a known key",
        ),
        ("[views.a]\nvectorizer = { families = [[1, 2]] }", r"views\.a\.vectorizer: families="),
        ("[views.a]\ncount = 'yes'", r"views\.a: count='yes'"),
    ],
)
def test_a_bad_file_is_refused_by_its_key(text, message, tmp_path):
    (tmp_path / "views.toml").write_text(text)
    with pytest.raises(DvrepError, match=rf"views\.toml: .*({message})"):
        Recipe(str(tmp_path / "views.toml")).fit(POINTS)


def test_auto_refuses_a_faulty_matrix_among_good_ones():
    matrices = [one.copy() for one in MATRICES]
    matrices[3][0, 1] += 0.5
    with pytest.raises(DvrepError, match=r"cloud 3: .*symmetric"):
        Recipe().fit(matrices)


@pytest.mark.parametrize("shape", [(5, 1, 40), (5, 3, 40), (5, 40, 1)])
def test_auto_does_not_take_the_layouts_of_series_libraries_for_points(shape):
    with pytest.raises(DvrepError, match="cannot tell whether"):
        Recipe().fit(np.random.default_rng(0).normal(size=shape))


def test_the_columns_of_dataframes_go_by_name(tmp_path):
    frames = [pd.DataFrame(one, columns=["a", "A"]).assign(label=1) for one in SERIES]
    Recipe("series").fit(frames).save(tmp_path / "model.npz")
    recipe = dvrep.load_model(tmp_path / "model.npz")
    found = recipe.transform([one[["A", "a"]] for one in frames])
    np.testing.assert_array_equal(found, Recipe("series").fit_transform(SERIES))
    with pytest.raises(DvrepError, match=r"cloud 0: its channels are \['a', 'c'\]"):
        recipe.transform([frames[0].rename(columns={"A": "c"})])
    planar = [one[:, :2] for one in POINTS]
    frames = [pd.DataFrame({"energy": 7.0, "y": one[:, 1], "x": one[:, 0]}) for one in planar]
    np.testing.assert_array_equal(Recipe().fit_transform(frames), Recipe().fit_transform(planar))


def test_a_cloud_whose_mass_overflows_is_named():
    series = [one[:, 0].copy() for one in SERIES]
    recipe = Recipe("series").fit(series)
    series[2][20] = 9.96921e36  # The fill value of netCDF.
    with pytest.raises(DvrepError, match=r"cloud 2: .*overflows"):
        recipe.transform(series)


def test_a_view_of_a_misspelt_type_gets_a_warning():
    views = {"all": View(persistence=FEW), "carbon": View(OfType("c"), FEW)}
    with pytest.warns(UserWarning, match=r"view 'carbon' asks for the types \['c'\]"):
        Recipe(views, type_column="element").fit(list(zip(POINTS, TYPES, strict=True)))


def test_labels_called_prediction_do_not_score_against_themselves(tmp_path):
    frame = frame_of(POINTS, None, tmp_path).assign(prediction=1)
    model = dvrep.Classifier({"all": View(persistence=FEW)}).fit(POINTS, np.arange(len(POINTS)) % 2)
    with pytest.raises(DvrepError, match="must not be called 'prediction'"):
        model.score(frame, "prediction")


def test_the_cluster_fits_the_model_that_memory_does(client, tmp_path, monkeypatch):
    clouds = [RNG.normal(size=(80, 3)) for _ in range(5)]
    expected, frame = Recipe("points").fit(clouds), frame_of(clouds, None, tmp_path / "clouds")
    monkeypatch.setattr("dvrep.estimators.recipe_fitting._LEAST_SECONDS", 0)
    with dask.config.set(scheduler=client), get_task_stream(client) as stream:
        found = Recipe("points").fit(frame)
    assert sum(str(one["key"]).startswith("fit-") for one in stream.data) > 2
    assert found.model_file().parameters() == expected.model_file().parameters()
    np.testing.assert_array_equal(found.transform(clouds), expected.transform(clouds))
