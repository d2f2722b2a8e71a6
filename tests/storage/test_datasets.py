"""Datasets and model files from Python."""

import json

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from clouds import make_clouds, matrix, nested_table, persistence

import dvrep
from dvrep import DvrepError, Vrep
from dvrep.storage.files import Location
from dvrep.storage.output import Output
from dvrep.storage.schemas import epds_from_pandas

pytestmark = pytest.mark.usefixtures("small_tasks")


def epds_of(count=8, prefix="c", **overrides):
    return persistence(**overrides).transform(
        dvrep.as_clouds(nested_table(make_clouds(count, prefix=prefix)))
    )


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != ".dvrep.lock"}


@pytest.mark.parametrize("root", ["{}", "memory://{}"])
def test_round_trip(root, tmp_path):
    root, epds = root.format(tmp_path), epds_of()
    dvrep.write_epds(epds, f"{root}/epds")
    stored = dvrep.read_epds(f"{root}/epds")
    assert epds_from_pandas(stored.compute()) == epds_from_pandas(epds.compute())
    Vrep().fit(stored).save(f"{root}/model.npz")
    model = dvrep.load_model(f"{root}/model.npz")
    assert model.epd_parameters_["subsample_size"] == 15
    dvrep.write_features(model.transform(stored), f"{root}/features")
    features = dvrep.read_features(f"{root}/features")
    assert len(features) == len(features["label"].compute()) == 8
    np.testing.assert_array_equal(matrix(features.compute()), Vrep().fit_transform(epds.compute()))


def test_plain_pyarrow_and_numpy_open_everything(tmp_path):
    epds = persistence().transform(list(make_clouds(5).values()))
    dvrep.write_epds(epds, tmp_path / "epds")
    table = pq.read_table(tmp_path / "epds")
    assert table["cloud_id"].to_pylist() == list(range(5))
    assert [[bar["birth"], bar["death"]] for bar in table["h0"][3][2].as_py()] == epds[3].diagrams(0)[
        2
    ].tolist()
    model = Vrep(max_codebooks=3).fit(epds)
    dvrep.write_features(model.transform(dvrep.read_epds(tmp_path / "epds")), tmp_path / "features")
    table = pq.read_table(tmp_path / "features")
    assert table.schema.field("features").type == pa.list_(pa.float32(), 60)
    header = json.loads(table.schema.metadata[b"dvrep"])
    assert (header["version"], header["parameters"]["vectorizer"]["max_codebooks"]) == (1, 3)
    assert not (tmp_path / "features" / "_metadata").exists()
    model.save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz", allow_pickle=False) as archive:
        assert json.loads(archive["header"].item())["parameters"] == header["parameters"]


def test_writing_again(tmp_path):
    dvrep.write_epds(epds_of(), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    dvrep.write_epds(epds_of(), tmp_path)
    for other in (epds_of(prefix="d"), epds_of(n_subsamples=2)):
        with pytest.raises(DvrepError, match="overwrite=True"):
            dvrep.write_epds(other, tmp_path)
    assert contents(tmp_path) == before
    stored = dvrep.read_epds(tmp_path)
    dvrep.write_epds(stored[stored["cloud_id"] > "c004"], tmp_path, overwrite=True)
    assert pq.read_table(sorted(tmp_path.glob("*.parquet")))["cloud_id"].to_pylist() == [
        "c005",
        "c006",
        "c007",
    ]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_append_and_a_failed_append(tmp_path):
    dvrep.write_epds(epds_of(), tmp_path)
    dvrep.write_epds(epds_of(2, "d"), tmp_path, append=True)
    assert dvrep.read_epds(tmp_path)["cloud_id"].compute().tolist()[-3:] == ["c007", "d000", "d001"]
    before = contents(tmp_path)
    for epds, message in (
        (epds_of(9, "d"), "cloud 'd000': the output holds a cloud of this id"),
        (epds_of(2, "e", n_subsamples=3), "n_subsamples was 4 and is now 3"),
        (epds_of(2, "e").assign(site=1), "its columns are"),
    ):
        with pytest.raises(DvrepError, match=message), dask.config.set(scheduler="sync"):
            dvrep.write_epds(epds, tmp_path, append=True)
    assert contents(tmp_path) == before


def test_a_task_that_outlives_its_failed_job_leaves_no_part(tmp_path):
    output = Output(Location(tmp_path), "epds", {}, ["input"])
    with output.locked():
        writer, _ = output.begin(None, 1)
        output.give_up()
    with pytest.raises(DvrepError, match="cannot find this run's lease"):
        writer.write(0, pa.table({"cloud_id": [1]}))
    assert not contents(tmp_path)


def test_a_write_that_was_killed_does_not_block_the_next(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for step in ("finish", "give_up"):
            patch.setattr(Output, step, lambda *arguments: None)
        dvrep.write_epds(epds_of(prefix="lost"), tmp_path)
    with pytest.raises(DvrepError, match="unfinished"):
        dvrep.read_epds(tmp_path)
    dvrep.write_epds(epds_of(), tmp_path, append=True)
    assert len(pq.read_table(tmp_path)) == len(dvrep.as_epds(dvrep.read_epds(tmp_path).compute())) == 8


def test_someone_elses_parquet_is_never_replaced(tmp_path):
    pq.write_table(pa.table({"a": [1]}), tmp_path / "mine.parquet")
    with pytest.raises(DvrepError, match=r"did not write, such as mine\.parquet"):
        dvrep.write_epds(epds_of(), tmp_path, overwrite=True)


def test_damaged_datasets(tmp_path):
    dvrep.write_epds(epds_of(), tmp_path)
    with pytest.raises(DvrepError, match="holds epds, not features"):
        dvrep.read_features(tmp_path)
    part = sorted(tmp_path.glob("*.parquet"))[1]
    data = bytearray(part.read_bytes())
    data[1000] ^= 1
    part.write_bytes(data)
    with pytest.raises(DvrepError, match=f"{part.name} is truncated, damaged"):
        dvrep.read_epds(tmp_path).compute()
    part.unlink()
    with pytest.raises(DvrepError, match=f"{part.name} is missing"):
        dvrep.read_epds(tmp_path)
    manifest = tmp_path / "_dvrep.json"
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(DvrepError, match="format version 2, from a newer dvrep"):
        dvrep.read_epds(tmp_path)
    manifest.write_text("{")
    with pytest.raises(DvrepError, match="is damaged"):
        dvrep.read_epds(tmp_path)


def test_a_damaged_model_is_refused_or_is_the_same_model(tmp_path):
    epds, file = persistence().transform(list(make_clouds(4).values())), tmp_path / "model.npz"
    model = Vrep(max_codebooks=2).fit(epds)
    model.save(file)
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        data = bytearray(whole)
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        file.write_bytes(data if trial % 5 else whole[: rng.integers(len(whole))])
        try:
            np.testing.assert_array_equal(dvrep.load_model(file).transform(epds), model.transform(epds))
        except DvrepError as error:
            refused += "model.npz" in str(error)
    assert refused > 100


def test_foreign_and_newer_models(tmp_path):
    file = tmp_path / "model.npz"
    np.savez(file, header=np.array(json.dumps({"format": "dvrep.model", "version": 9})))
    with pytest.raises(DvrepError, match="newer dvrep"):
        dvrep.load_model(file)
    np.savez(file, weights=np.ones(3))
    with pytest.raises(DvrepError, match="not written by dvrep"):
        dvrep.load_model(file)
    np.savez(file, header=np.array([{"pickled": True}]))
    with pytest.raises(DvrepError, match="not a dvrep model"):
        dvrep.load_model(file)
