"""Frames of EPDs and features: laziness, fitting, tiles, and use as plain Dask DataFrames."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from clouds import long_table, make_clouds, matrix, persistence, write_files
from dask.callbacks import Callback
from sklearn.pipeline import make_pipeline

import dvrep
from dvrep import DvrepError, Vrep
from dvrep.filtrations.diagrams import diagrams

CLOUDS = make_clouds(14)


@pytest.fixture
def clouds(tmp_path, small_tasks):
    return dvrep.read_clouds(write_files(long_table(CLOUDS), tmp_path / "clouds", 3))


@pytest.fixture(scope="module")
def listed():
    return persistence().transform(list(CLOUDS.values()))


@pytest.fixture
def calls(monkeypatch):
    made = []
    monkeypatch.setattr("dvrep.cluster.persistence.diagrams", lambda *args: made.append(1) or diagrams(*args))
    return made


def test_transform_is_lazy_and_a_pipeline_computes_each_epd_once(clouds, listed, calls):
    model = Vrep().fit(listed)
    epds = persistence().transform(clouds)
    with Callback(start=lambda graph: pytest.fail("something was computed")):
        repr(model.transform(epds))
    assert not calls
    features = make_pipeline(persistence(), Vrep()).fit_transform(clouds).compute()
    assert len(calls) == len(CLOUDS)
    np.testing.assert_array_equal(matrix(features), model.transform(listed))


def test_filters_joins_and_splits_keep_rows_and_parameters(clouds, listed):
    sites = pd.DataFrame({"cloud_id": list(CLOUDS), "site": np.arange(len(CLOUDS)) % 2})
    epds = persistence().transform(clouds).persist()
    epds = epds.merge(sites.astype({"cloud_id": epds["cloud_id"].dtype}), on="cloud_id").repartition(
        npartitions=2
    )
    model = Vrep().fit(epds[epds["site"] == 0])
    assert model.epd_parameters_ == listed.parameters
    features = model.transform(epds).compute()
    assert list(features.columns) == ["cloud_id", "label", "site", "features"]
    np.testing.assert_array_equal(matrix(features), Vrep().fit(listed[::2]).transform(listed))
    np.testing.assert_array_equal(model.transform(epds.compute().sort_values("cloud_id")), matrix(features))


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_shuffles_and_joins_with_large_frames(where, clouds, listed, tmp_path, request):
    if where == "cluster":
        request.getfixturevalue("client")
    dvrep.write_epds(persistence().transform(clouds), tmp_path / "epds")
    epds = dvrep.read_epds(tmp_path / "epds")
    sites = dd.from_pandas(epds[["cloud_id"]].compute().assign(site=np.arange(len(CLOUDS)) % 2), 4)
    joined = epds.merge(sites, on="cloud_id", broadcast=False)
    features = Vrep().fit(joined).transform(joined).shuffle("site")
    np.testing.assert_array_equal(matrix(features.compute()), Vrep().fit_transform(listed))
    dvrep.write_features(features, tmp_path / "features")
    assert len(dvrep.read_features(tmp_path / "features")) == len(CLOUDS)


def test_categorical_ids_and_labels_keep_their_type(listed, tmp_path):
    table = long_table(dict(enumerate(CLOUDS.values()))).to_pandas()
    frame = dd.from_pandas(table.assign(label=table["cloud_id"] % 2), 2)
    kinds = {"cloud_id": "category", "label": "category"}
    epds = persistence().transform(frame.astype(kinds)).astype(kinds)
    dvrep.write_features(Vrep().fit_transform(epds), tmp_path)
    features = dvrep.read_features(tmp_path).compute()
    assert (features["cloud_id"].tolist()[:3], features["label"].tolist()[:3]) == ([0, 1, 2], [0, 1, 0])
    np.testing.assert_array_equal(matrix(features), Vrep().fit_transform(listed))


def test_a_model_refuses_another_filtration(clouds, listed):
    model, alpha = Vrep().fit(listed), persistence(filtration="alpha").transform(clouds)
    for use in (model.transform, model.transform_blocks, model.gram):
        with pytest.raises(DvrepError, match="filtration='alpha'"):
            use(alpha)
    with pytest.raises(DvrepError, match="filtration"):
        Vrep().fit(dd.concat([persistence().transform(clouds), alpha]))


def test_clouds_are_not_epds(clouds):
    with pytest.raises(DvrepError, match="ExpectedPersistence first"):
        Vrep().fit(clouds)


@pytest.mark.parametrize("model", [Vrep.paper(), Vrep(weight_power=1, total_mass=True), dvrep.BettiCurve()])
def test_tiles_and_gram_matrices_equal_the_features(model, clouds, listed, monkeypatch):
    for module in ("dvrep.vectorize.gram", "dvrep.cluster.blocks"):
        monkeypatch.setattr(f"{module}.GRAM_ROWS", 5)
        monkeypatch.setattr(f"{module}.BLOCK_COLUMNS", 1000)
    epds = persistence().transform(clouds).persist()
    features = model.fit(epds).transform(listed)
    for source in (epds, listed):
        blocks = model.transform_blocks(source, block_rows=4)
        assert blocks.numblocks[0] == 4
        assert blocks.numblocks[1] > 2 or not isinstance(model, Vrep)
        np.testing.assert_array_equal(blocks.compute(), features, strict=True)
    exact = features.astype(float) @ features.astype(float).T
    np.testing.assert_allclose(model.gram(listed), exact, rtol=1e-12)
    np.testing.assert_array_equal(model.gram(epds).compute(), model.gram(listed))
    np.testing.assert_allclose(model.gram(epds, listed[:6]).compute(), exact[:, :6], rtol=1e-12)


def test_no_tile_task_holds_all_the_codebooks(listed):
    model = Vrep.paper(codebooks_per_epd=200).fit(listed)
    graph = model.transform_blocks(listed).dask
    sizes = [len(pickle.dumps(graph[key])) for key in graph if str(key).startswith("shared")]
    assert max(sizes) < sum(centres.nbytes for centres in model.codebooks_.values()) / 5


def test_wide_features_come_in_smaller_partitions(clouds, listed, monkeypatch):
    monkeypatch.setattr("dvrep.cluster.features._PART_BYTES", 1)
    model = Vrep.paper(codebooks_per_epd=100).fit(listed)
    features = model.transform(persistence().transform(clouds))
    assert features.npartitions == len(CLOUDS)
    np.testing.assert_array_equal(matrix(features.compute()), model.transform(listed))


def test_a_large_model_in_a_loop_on_a_cluster(client, clouds, listed, tmp_path):
    model = Vrep(codebooks=np.random.default_rng(0).uniform(size=(4000, 100, 2)), support_size=5).fit(listed)
    epds, expected = persistence().transform(clouds).persist(), model.transform(listed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # "Sending large graph"
        for _ in range(2):
            np.testing.assert_array_equal(matrix(model.transform(epds).compute()), expected)
        np.testing.assert_array_equal(model.transform_blocks(epds, block_columns=10**5).compute(), expected)
    dvrep.write_features(model.transform(epds), tmp_path / "features")
    np.testing.assert_array_equal(dvrep.read_feature_blocks(tmp_path / "features").compute(), expected)


def test_a_large_recipe_stays_on_the_cluster_until_its_frame_is_computed(client, clouds):
    vectorizer = Vrep(codebooks=np.random.default_rng(0).uniform(size=(4000, 100, 2)), support_size=5)
    recipe = dvrep.Recipe({"wide": dvrep.View((), persistence(), vectorizer)}).fit(clouds)
    np.testing.assert_array_equal(
        matrix(recipe.transform(clouds).compute()), recipe.transform(list(CLOUDS.values()))
    )
