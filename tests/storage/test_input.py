"""Input is read whole on every store, and counts as unchanged only if the store can tell."""

import ast
import io
import os
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from clouds import long_table, make_clouds, matrix, write_files
from storage_helpers import command
from stores import web_server

import dvrep
from dvrep import DvrepError
from dvrep.storage.cloud_files import find_files
from dvrep.storage.files import Location

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = "--n-subsamples 2 --subsample-size 8 --max-codebooks 4"


def parquet(prefix, count=2, seed=0):
    sink = io.BytesIO()
    pq.write_table(long_table(make_clouds(count, seed, prefix)), sink)
    return sink.getvalue()


def ids(path, **options):
    return sorted(set(dvrep.read_clouds(path, **options)["cloud_id"].compute()))


def put(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


@pytest.mark.parametrize("store", ["disk", "s3", "webhdfs"], indirect=True)
@pytest.mark.parametrize("source", ["in", "in/*", "in/**/*0*", "[i]n/[a0s]*"])
def test_parquet_without_a_suffix_is_read(store, source):
    files = {"in/a0.parquet": parquet("a"), "in/000000_0": parquet("b"), "in/sub/0": parquet("c")}
    store.restore(files | {"in/_SUCCESS": b"", "in/0.txt": b"PAR"})
    expected = [f"{prefix}00{number}" for prefix in "abc" for number in (0, 1)]
    assert ids(f"{store.url}/{source}", storage_options=store.options()) == expected
    store.restore(files)
    assert dvrep.ingest(f"{store.url}/{source}", "clouds", storage_options=store.options()).clouds == 6


def test_a_listing_of_over_a_thousand_keys(s3):
    data = parquet("a")
    s3.restore({f"in/{folder}/{number}.parquet": data for folder in "ab" for number in range(1050)})
    for source, count in (("in", 2100), ("in/a", 1050), ("in/b/*.parquet", 1050), ("in/*/*9.parquet", 210)):
        assert len(find_files(f"{s3.url}/{source}", s3.options())) == count


def test_a_file_that_is_added_to_a_bucket_is_seen(s3):
    s3.restore({"in/a.parquet": parquet("a")})
    for source in ("in", "in/*.parquet"):
        assert len(find_files(f"{s3.url}/{source}", s3.options())) == 1
    s3.restore({"in/a.parquet": parquet("a"), "in/b.parquet": parquet("b")})
    for source in ("in", "in/*.parquet"):
        assert len(find_files(f"{s3.url}/{source}", s3.options())) == 2


def test_optional_arguments_of_fsspec_are_given_by_name():
    """s3fs has ``version_id`` where the others have ``start``, and more such differences."""
    required = {"pipe_file": 2, "cp_file": 2, "mv": 2, "invalidate_cache": 0}
    calls = [
        node
        for file in Path(dvrep.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Call) and getattr(getattr(node.func, "value", None), "attr", None) == "fs"
    ]
    assert len(calls) > 10
    assert [ast.unparse(call) for call in calls if len(call.args) != required.get(call.func.attr, 1)] == []


@pytest.mark.parametrize(
    "source", ["data", "data/*/*.parquet", "data/**/*.parquet", "data/site*", "*/site?/*.parquet"]
)
def test_linked_folders_are_read(tmp_path, source):
    put(tmp_path, {"data/site1/a.parquet": parquet("a"), "away/deep/b.parquet": parquet("b")})
    os.symlink(tmp_path / "away/deep", tmp_path / "data/site2")
    assert ids(source) == ["a000", "a001", "b000", "b001"]
    assert dvrep.ingest(source, "clouds").clouds == 4


@pytest.mark.parametrize("source", ["data", "data/*/*.parquet", "data/**/*.parquet"])
def test_a_second_name_of_a_folder_does_not_double_its_points(tmp_path, source):
    put(tmp_path, {"data/year=2024/a.parquet": parquet("a")})
    rows = len(dvrep.read_clouds(source).compute())
    os.symlink("year=2024", tmp_path / "data/latest")
    os.symlink("..", tmp_path / "data/year=2024/up")
    with pytest.warns(UserWarning, match="latest is the same folder as .*2024"):
        frame = dvrep.read_clouds(source, keep=["year"]).compute()
    assert (len(frame), set(frame["year"])) == (rows, {"2024"})


def test_a_link_to_a_disk_that_is_not_mounted_is_named(tmp_path):
    put(tmp_path, {"data/site1/a.parquet": parquet("a")})
    os.symlink(tmp_path / "away", tmp_path / "data/site2")
    with pytest.warns(UserWarning, match="site2 is a link to .*away, which does not exist"):
        assert ids("data/*/*.parquet") == ["a000", "a001"]


def test_a_linked_file_that_changes_is_ingested_again(tmp_path):
    put(tmp_path, {"away/a.csv": b"1,2\n3,4\n", "data/.keep": b""})
    os.symlink(tmp_path / "away/a.csv", tmp_path / "data/a.csv")
    dvrep.ingest("data", "clouds")
    put(tmp_path, {"away/a.csv": b"5,6\n7,8\n"})
    os.utime(tmp_path / "away/a.csv", (5, 5))
    with pytest.raises(DvrepError, match="have changed"):
        dvrep.ingest("data", "clouds")


@pytest.mark.parametrize("source", ["www", "www/*/*.parquet"])
def test_a_folder_that_cannot_be_listed_is_an_error(tmp_path, source):
    put(tmp_path, {"www/a/a.parquet": parquet("a"), "www/shut/b.parquet": parquet("b")})
    with web_server(tmp_path, broken="shut") as url, pytest.raises(OSError, match=r"cannot list .*shut.*500"):
        ids(f"{url}/{source}")


@pytest.mark.parametrize("source", ["in", "in/*.parquet", "in/a.parquet"])
def test_a_change_over_http_is_noticed_even_within_a_second(tmp_path, source, capsys):
    clouds = make_clouds(3)

    def publish(scale):
        table = long_table({name: points * scale for name, points in clouds.items()})
        folder = write_files(table, tmp_path / "www/in", compression="none")
        os.utime((folder / "part.0.parquet").replace(folder / "a.parquet"), (100, 100))

    publish(1)
    with web_server(tmp_path / "www") as url:
        line = f"run {url}/{source} -o out {SMALL}"
        assert command(line) == command(line) == 0 and "up to date" in capsys.readouterr().err
        publish(2)
        assert command(line) == 2 and "have changed" in capsys.readouterr().err


def test_input_without_stamps_is_never_up_to_date(tmp_path, capsys):
    put(tmp_path, {"www/a.parquet": parquet("a")})
    with web_server(tmp_path / "www", stamps=False) as url:
        line = f"run {url}/a.parquet -o out {SMALL}"
        assert command(line) == 0
        assert command(line) == 2 and "neither a time nor a checksum" in capsys.readouterr().err
        assert command(f"{line} --overwrite") == 0
        dvrep.ingest(f"{url}/a.parquet", "clouds")
        with pytest.raises(DvrepError, match="neither a time nor a checksum"):
            dvrep.ingest(f"{url}/a.parquet", "clouds")


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("form", ["parquet", "zarr"])
def test_results_open_over_http(tmp_path, form, index, capsys):
    put(tmp_path, {"a.parquet": parquet("a", 7)})
    dvrep.ingest("a.parquet", "www/clouds")
    assert command(f"run www/clouds -o www/out {SMALL} --format {form}") == 0
    expected = matrix(dvrep.read_features("www/out").compute())
    with web_server(tmp_path / "www", index=index) as url:
        assert ids(f"{url}/clouds") == ids("a.parquet")
        model, epds = dvrep.load_model(f"{url}/out/model.npz"), dvrep.read_epds(f"{url}/out")
        for frame in (dvrep.read_features(f"{url}/out"), model.transform(epds)):
            np.testing.assert_array_equal(matrix(frame.compute()), expected)
        np.testing.assert_array_equal(dvrep.read_feature_blocks(f"{url}/out/features").compute(), expected)
        assert command(f"info {url}/out/features") == 0 and "clouds: 7" in capsys.readouterr().out
        with pytest.raises(DvrepError, match="only reads over HTTP"):
            dvrep.write_epds(epds, f"{url}/new")
        next(tmp_path.glob("www/out/features/part-*")).write_bytes(b"PAR1")
        with pytest.raises(DvrepError, match="missing or truncated"):
            dvrep.read_features(f"{url}/out")
    with web_server(tmp_path / "www", broken="run.json") as url, pytest.raises(OSError, match="500"):
        dvrep.read_epds(f"{url}/out")


@pytest.mark.parametrize("hidden", ["_store", "..data"])
def test_a_link_into_a_hidden_folder_is_read(tmp_path, hidden):
    put(tmp_path, {"data/a/a.parquet": parquet("a"), f"data/{hidden}/b/b.parquet": parquet("b")})
    os.symlink(f"{hidden}/b", tmp_path / "data/b")
    assert ids("data") == ["a000", "a001", "b000", "b001"]


@pytest.mark.parametrize("source", ["d", "d/*/*.parquet", "d/site=*/*.parquet"])
def test_hive_folders_over_http(tmp_path, source):
    put(tmp_path, {"d/site=São Paulo/a.parquet": parquet("a"), "d/site=b/b.parquet": parquet("b")})
    with web_server(tmp_path) as url:
        assert set(dvrep.read_clouds(f"{url}/{source}", keep="site")["site"].compute()) == {"São Paulo", "b"}


def test_a_stored_source_has_no_secret(tmp_path):
    assert (
        Location("http://me:secret@127.0.0.1:9/a.parquet?sig=secret").public_url
        == "http://127.0.0.1:9/a.parquet"
    )
    assert Location("in/a?.parquet").public_url == f"{tmp_path}/in/a?.parquet"
