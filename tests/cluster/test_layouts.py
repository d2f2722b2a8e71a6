"""The same clouds give the same bits, however they are stored and wherever they are computed."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from clouds import label_of, long_table, make_clouds, matrix, nested_table, persistence, write_files
from scipy.spatial.distance import cdist

import dvrep
from dvrep import DelayEmbedding, Vrep
from dvrep.cluster.persistence import PersistenceJob
from dvrep.storage.schemas import epds_from_pandas

pytestmark = pytest.mark.usefixtures("small_tasks")
CLOUDS = make_clouds()


def vrep():
    return Vrep(max_codebooks=20, support_size=30)


def in_memory(clouds=CLOUDS, **overrides):
    return vrep().fit_transform(persistence(**overrides).transform(list(clouds.values())))


def on_dask(frame, **overrides):
    return vrep().fit_transform(persistence(**overrides).transform(frame)).compute()


def write_hive(folder, clouds):
    for cloud, points in clouds.items():
        write_files(long_table({cloud: points}).drop_columns("cloud_id"), folder / f"cloud_id={cloud}", 2)
    return folder


LAYOUTS = {
    "long, one file": lambda folder: write_files(long_table(CLOUDS), folder),
    "long, part.10 beside part.2": lambda folder: write_files(long_table(CLOUDS), folder, 13),
    "long, interleaved": lambda folder: write_files(long_table(CLOUDS, interleave=True), folder, 12),
    "long, reversed clouds": lambda folder: write_files(
        long_table(dict(reversed(CLOUDS.items()))), folder, 3
    ),
    "nested": lambda folder: write_files(nested_table(CLOUDS), folder, 5),
    "hive": lambda folder: write_hive(folder, CLOUDS),
}


@pytest.mark.parametrize("where", ["threads", "cluster"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_features_are_bit_identical(layout, where, tmp_path, request):
    if where == "cluster":
        request.getfixturevalue("client")
    LAYOUTS[layout](tmp_path)
    (tmp_path / "_SUCCESS").touch()
    pq.write_table(pa.table({"cloud_id": pa.array([], pa.null())}), tmp_path / "part.99.parquet")
    features = on_dask(dvrep.read_clouds(tmp_path))
    np.testing.assert_array_equal(matrix(features), in_memory())
    assert features["label"].tolist() == [label_of(cloud) for cloud in features["cloud_id"]]
    assert features.index.is_unique


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_the_shuffle_keeps_the_order_of_points(where, tmp_path, monkeypatch, request):
    if where == "cluster":
        request.getfixturevalue("client")
    clouds = make_clouds(40)
    monkeypatch.setattr("dvrep.cluster.routing._MOST_FRAGMENTS", 0)
    epds = persistence().transform(dvrep.read_clouds(write_files(long_table(clouds, True), tmp_path, 12)))
    assert any("fragments-" in str(key) for key in epds.optimize(fuse=False).dask)
    assert epds_from_pandas(epds.compute()) == persistence().transform(list(clouds.values()))


@pytest.mark.parametrize("table", [long_table, nested_table])
def test_a_large_cloud_is_split_by_draws_and_only_drawn_points_move(table, tmp_path, monkeypatch):
    clouds = {
        "a": CLOUDS["c000"],
        "big": np.random.default_rng(1).normal(size=(20_000, 3)),
        "c": CLOUDS["c001"],
    }
    monkeypatch.setattr("dvrep.cluster.plan._SECONDS", (3e-4, 3e-4))
    frame = dvrep.read_clouds(write_files(table(clouds), tmp_path, 3 if table is nested_table else 7))
    job = PersistenceJob(frame, persistence().checked_settings())
    assert np.diff(job.plan.cloud_items)[1] > 1
    graph = dask.delayed(list)(job.parts()).dask
    pieces = dask.get(dict(graph), [key for key in graph if str(key).startswith("fragment-")])
    assert sum(len(piece or b"") for piece in pieces) < clouds["big"].nbytes / 10
    found = epds_from_pandas(persistence().transform(frame).compute())
    assert found == persistence().transform(list(clouds.values()))


def test_no_task_gets_a_whole_cloud_whose_draws_together_cover_it(tmp_path, monkeypatch):
    cloud, estimator = (
        np.random.default_rng(1).normal(size=(5000, 3)),
        persistence(n_subsamples=20, subsample_size=0.05),
    )
    monkeypatch.setattr("dvrep.cluster.plan._SECONDS", (1e-4, 1e-4))
    frame = dvrep.read_clouds(write_files(long_table({"big": cloud}), tmp_path, 2))
    graph = dask.delayed(list)(PersistenceJob(frame, estimator.checked_settings()).parts()).dask
    pieces = dask.get(dict(graph), [key for key in graph if str(key).startswith("fragment-")])
    assert max(map(len, pieces)) < cloud.nbytes / 10
    assert epds_from_pandas(estimator.transform(frame).compute()) == estimator.transform([cloud])


def test_one_row_group_is_read_in_several_partitions(tmp_path, monkeypatch):
    monkeypatch.setattr("dvrep.storage.cloud_files._SPLIT_BYTES", 5000)
    frame = dvrep.read_clouds(write_files(long_table(CLOUDS), tmp_path))
    assert frame.npartitions > 3
    np.testing.assert_array_equal(matrix(on_dask(frame)), in_memory())


@pytest.mark.parametrize("most_sorted", [10, 10**6])
def test_order_by_undoes_a_shuffle(most_sorted, tmp_path, monkeypatch):
    monkeypatch.setattr("dvrep.cluster.batches._MOST_SORTED", most_sorted)
    table = long_table(CLOUDS)
    table = table.append_column("time", pa.array(np.arange(len(table)) * 0.5))
    write_files(table.take(np.random.default_rng(0).permutation(len(table))), tmp_path, 4)
    np.testing.assert_array_equal(matrix(on_dask(dvrep.read_clouds(tmp_path, order_by="time"))), in_memory())
    assert not np.array_equal(matrix(on_dask(dvrep.read_clouds(tmp_path))), in_memory())


def test_a_shuffle_without_order_by_warns(tmp_path):
    frame = dvrep.read_clouds(write_files(long_table(CLOUDS), tmp_path, 3))
    with pytest.warns(UserWarning, match="reorders each cloud's points"):
        persistence().transform(frame.shuffle("x"))


def test_hive_ids_keep_their_spelling(tmp_path):
    write_hive(tmp_path, {"007": CLOUDS["c000"], "7": CLOUDS["c001"], "a%2Fb": CLOUDS["c002"]})
    assert sorted(on_dask(dvrep.read_clouds(tmp_path))["cloud_id"]) == ["007", "7", "a/b"]


def test_integer_ids_give_the_same_features_from_hive_folders(tmp_path):
    clouds = dict(enumerate(CLOUDS.values()))
    long = on_dask(dvrep.read_clouds(write_files(long_table(clouds), tmp_path / "long", 2)))
    hive = on_dask(dvrep.read_clouds(write_hive(tmp_path / "hive", clouds)))
    assert long["cloud_id"].tolist() == list(clouds)
    np.testing.assert_array_equal(matrix(long), in_memory())
    np.testing.assert_array_equal(np.stack(hive["features"]), in_memory())


@pytest.mark.parametrize("partitions", [1, 5])
def test_as_clouds_takes_plain_frames(partitions):
    table = long_table(CLOUDS).to_pandas().rename(columns={"cloud_id": "part", "x": "u", "y": "v", "z": "w"})
    table = table.assign(intensity=np.arange(len(table)), site=table["part"].astype("category"))
    frame = dvrep.as_clouds(dd.from_pandas(table, partitions), "part", ["u", "v", "w"], keep="site")
    features = on_dask(frame)
    assert list(features.columns) == ["cloud_id", "label", "site", "features"]
    np.testing.assert_array_equal(matrix(features), in_memory())


def test_as_clouds_takes_a_pandas_column_of_arrays():
    frame = pd.DataFrame({"cloud_id": list(CLOUDS), "points": list(CLOUDS.values())})
    np.testing.assert_array_equal(matrix(on_dask(dvrep.as_clouds(frame))), in_memory())


@pytest.mark.parametrize("table", [long_table, nested_table])
def test_frames_from_dasks_own_reader(table, tmp_path):
    frame = dd.read_parquet(write_files(table(CLOUDS), tmp_path, 9))
    np.testing.assert_array_equal(matrix(on_dask(dvrep.as_clouds(frame))), in_memory())


def test_series_and_distance_matrices(tmp_path):
    series = {cloud: points[:, 0] for cloud, points in CLOUDS.items()}
    frame = dvrep.read_clouds(write_files(nested_table(series, "series"), tmp_path / "series", 2))
    for embedding, lazy in (
        (DelayEmbedding(), frame),
        (DelayEmbedding(2, 3), DelayEmbedding(2, 3).transform(frame)),
    ):
        epds = epds_from_pandas(persistence().transform(lazy).compute())
        assert epds == persistence().transform(embedding.transform(list(series.values())))
        assert epds.parameters["embedding"] == embedding._parameters()
    matrices = {cloud: cdist(points, points) for cloud, points in CLOUDS.items()}
    frame = dvrep.read_clouds(write_files(nested_table(matrices, "distances"), tmp_path / "matrices", 2))
    np.testing.assert_array_equal(matrix(on_dask(frame)), in_memory(matrices, metric="precomputed"))


def test_tiny_clouds_keep_their_rows(tmp_path):
    clouds = CLOUDS | {"empty": np.empty((0, 3)), "one": np.ones((1, 3)), "same": np.ones((9, 3))}
    features = matrix(on_dask(dvrep.read_clouds(write_files(nested_table(clouds), tmp_path, 2))))
    np.testing.assert_array_equal(features, in_memory(clouds))
    assert not features[-3:].any()


def test_a_filter_that_leaves_nothing(tmp_path):
    frame = dvrep.read_clouds(write_files(long_table(CLOUDS), tmp_path, 2))
    epds = persistence().transform(frame[frame["x"] > 99])
    assert len(epds) == 0
    with pytest.raises(dvrep.DvrepError, match="at least one EPD"):
        Vrep().fit(epds)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("food_chain", {"subsample_size": 40}), ("cad", {"filtration": "alpha", "subsample_size": 0.002})],
)
def test_real_data(name, overrides, real_data):
    estimator = persistence(n_subsamples=2, **overrides)
    epds = estimator.transform(dvrep.read_clouds(real_data / name)).compute()
    assert len(epds) == {"food_chain": 450, "cad": 122}[name]
    files = sorted((real_data / name).glob("*.parquet"), key=lambda path: int(path.name.split(".")[1]))
    for row in (0, 50, len(epds) - 1):
        rows = pq.read_table(files, filters=[("cloud_id", "=", epds["cloud_id"].iloc[row])])
        points = rows["points"][0].as_py() if name == "food_chain" else rows.select(list("xyz")).to_pandas()
        assert epds_from_pandas(epds.iloc[[row]]) == estimator.transform([np.array(points)])
