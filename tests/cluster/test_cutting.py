"""What counts as a cloud: several id columns, a least size, and the frames of other libraries."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from clouds import long_table, make_clouds, nested_table, persistence, write_files

import dvrep
from dvrep import DvrepError
from dvrep.cluster.batches import CountedClouds
from dvrep.cluster.clouds import cloud_frame, source_names
from dvrep.storage.cloud_files import SplitReader, find_files
from dvrep.storage.files import Location
from dvrep.storage.schemas import epds_from_pandas

CELLS = pd.DataFrame(np.random.default_rng(0).random((80, 2)), columns=["x", "y"]).assign(
    image=np.repeat([7, 8], 40), kind=["T", "B/NK"] * 40, patient=np.repeat(["p", "q"], 40)
)
CLOUDS = make_clouds(4) | {"few": np.eye(3)}


@pytest.fixture(autouse=True)
def in_process(small_tasks):
    with dask.config.set(scheduler="sync"):
        yield


def hive(table, folder, **options):
    table.to_parquet(folder, partition_cols=["image"])
    return dvrep.read_clouds(folder, **options)


WAYS = {
    "files": lambda table, folder, **how: dvrep.read_clouds(write_files(pa.table(table), folder, 3), **how),
    "hive": hive,
    "pandas": lambda table, _, **how: dvrep.as_clouds(table, **how),
    "index": lambda table, _, **how: dvrep.as_clouds(table.set_index(["image", "kind"]), **how),
    "dask": lambda table, _, **how: dvrep.as_clouds(dd.from_pandas(table, npartitions=3), **how),
    "polars": lambda table, _, **how: dvrep.as_clouds(pl.from_pandas(table), **how),
    "lazy polars": lambda table, _, **how: dvrep.as_clouds(
        pl.from_pandas(table).lazy().with_columns(pl.col("kind").cast(pl.Categorical)), **how
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_several_id_columns_cut_the_clouds_and_come_back(way, tmp_path):
    clouds = WAYS[way](CELLS, tmp_path, id_column=["image", "kind"], label_column="patient")
    epds = persistence().transform(clouds).compute()
    assert epds["cloud_id"].tolist() == ["7/T", "7/B%2FNK", "8/T", "8/B%2FNK"]
    assert epds["image"].astype(int).tolist() == [7, 7, 8, 8]
    assert epds["kind"].tolist() == ["T", "B/NK"] * 2 and epds["label"].tolist() == list("ppqq")
    groups = [rows[["x", "y"]].to_numpy() for _, rows in CELLS.groupby(["image", "kind"], sort=False)]
    assert epds_from_pandas(epds) == persistence().transform(groups)


def test_a_null_in_an_id_column_is_refused():
    with pytest.raises(DvrepError, match=r"null.*'image', 'kind'"):
        dvrep.as_clouds(CELLS.assign(kind=CELLS["kind"].where(CELLS.index > 0)), ["image", "kind"])


def test_nested_polars_clouds():
    epds = persistence().transform(dvrep.as_clouds(pl.from_arrow(nested_table(CLOUDS)))).compute()
    assert epds_from_pandas(epds) == persistence().transform(list(CLOUDS.values()))


@pytest.mark.parametrize("table", [long_table(CLOUDS, interleave=True), nested_table(CLOUDS)])
def test_min_points_leaves_small_clouds_out(table, tmp_path):
    write_files(table, tmp_path, 3)
    with pytest.warns(UserWarning, match="set aside 1 of 5 clouds.*'few'"):
        clouds = dvrep.read_clouds(tmp_path, min_points=4)
    epds = persistence().transform(clouds).compute()
    assert epds_from_pandas(epds) == persistence().transform(list(CLOUDS.values())[:4])
    assert dvrep.read_clouds(tmp_path, min_points=3)["cloud_id"].nunique().compute() == 5
    with pytest.raises(DvrepError, match="all 5 clouds are smaller"):
        dvrep.read_clouds(tmp_path, min_points=100)
    counted = CountedClouds(dvrep.read_clouds(tmp_path), (), True, min_points=4)
    assert counted.rejected == [("few", "it has 3 points, fewer than --min-points 4")]


@pytest.mark.filterwarnings("ignore:set aside")
@pytest.mark.parametrize("min_points", [None, 4])
def test_counting_reads_only_the_ids(min_points, tmp_path, monkeypatch):
    read, real = set(), SplitReader._read
    monkeypatch.setattr(SplitReader, "_read", lambda *given: read.update(given[2].names) or real(*given))
    clouds = dvrep.read_clouds(write_files(long_table(CLOUDS), tmp_path, 2), min_points=min_points)
    CountedClouds(clouds, (), True)
    assert read == {"cloud_id"} and source_names(clouds) == ("x", "y", "z")


@pytest.mark.parametrize("way", ["files", "pandas", "dask"])
def test_a_frame_remembers_the_names_of_its_coordinates(way, tmp_path):
    for names in (("east", "north"), ("u", "v")):
        table = CELLS.rename(columns=dict(zip("xy", names, strict=True)))
        clouds = WAYS[way](table, tmp_path, id_column="image", coordinates=names)
        for frame in (clouds, clouds[clouds["cloud_id"] == 7], clouds.persist(), dvrep.as_clouds(clouds)):
            assert source_names(frame) == names
        assert source_names(clouds.drop(columns="x1")) is None
    assert source_names(dvrep.as_clouds(nested_table(CLOUDS))) is None


def test_the_columns_that_a_dataset_notes_travel_without_keep(tmp_path):
    write_files(pa.table(CELLS.rename(columns={"image": "cloud_id"})), tmp_path)
    files = [file._replace(columns=("patient",)) for file in find_files(Location(tmp_path))]
    assert persistence().transform(cloud_frame(files)).compute()["patient"].tolist() == ["p", "q"]
    assert "patient" not in cloud_frame(files, id_column="kind").columns  # It varies in such a cloud.


def test_predictions_have_the_id_columns():
    clouds = dvrep.as_clouds(CELLS, ["image", "kind"], label_column="patient")
    model = dvrep.Classifier({"one": dvrep.View(persistence=persistence())}).fit(clouds, "label")
    found = model.predict(clouds).compute()
    assert list(found.columns) == ["cloud_id", "image", "kind", "prediction"]
    assert found["image"].tolist() == [7, 7, 8, 8]
