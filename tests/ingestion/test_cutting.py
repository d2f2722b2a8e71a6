"""Several id columns, kept columns, tiles and windows."""

import json

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from ingest_samples import OFF, POINTS, las, npy, pcd, ply, read
from numpy.testing import assert_allclose, assert_array_equal

import dvrep
from dvrep.cli import main
from dvrep.errors import DvrepError
from dvrep.ingestion import parts, planning
from dvrep.ingestion.readers import reading
from dvrep.storage.datasets import MANIFEST


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Ingests the files in small blocks, parts and tasks. Gives the rows and the manifest's summary."""
    monkeypatch.setattr(reading, "BLOCK_BYTES", 600)
    monkeypatch.setattr(parts, "PART_BYTES", 4000)
    monkeypatch.setattr(planning, "_TASK_BYTES", (1, 1))

    def ingest(files, labels=None, **options):
        for name, content in files.items():
            path = tmp_path / "in" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, pd.DataFrame):
                content = content.to_csv(index=False) if name.endswith("csv") else content.to_parquet()
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        if labels:
            options["labels"] = tmp_path / "key.csv"
            options["labels"].write_text(labels)
        with dask.config.set(scheduler="synchronous"):
            dvrep.ingest(tmp_path / "in", tmp_path / "out", overwrite=True, **options)
        manifest = tmp_path / "out" / MANIFEST
        return pq.read_table(tmp_path / "out").to_pandas(), json.loads(manifest.read_text())["summary"]

    return ingest


def cells(count=120):
    at = np.arange(count)
    return pd.DataFrame(
        {
            "image": np.where(at < count // 2, "a/1", "b"),
            "kind": np.where(at % 3, "T", "B"),
            "patient": np.where(at < count // 2, "007", "12"),
            "area": at / 4,
            "x": at * 0.5,
            "y": at % 7 + 0.25,
        }
    )


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_several_id_columns_and_kept_columns(run, tmp_path, name):
    table = cells()
    rows, summary = run({name: table}, id_column=["image", "kind"], keep=["patient", "area"])
    assert list(rows) == ["cloud_id", "image", "kind", "patient", "area", "x", "y"]
    assert rows["cloud_id"].unique().tolist() == ["a%2F1/B", "a%2F1/T", "b/B", "b/T"]
    assert rows[list(table)].values.tolist() == table.values.tolist()
    assert (summary["columns"], summary["coordinates"]) == (["image", "kind", "patient"], ["x", "y"])
    assert list(dvrep.read_clouds(tmp_path / "out")) == ["cloud_id", "image", "kind", "patient", "x", "y"]
    first = dvrep.read_file(tmp_path / "in" / name, id_column=["image", "kind"], keep=["patient", "area"])[0]
    assert (first.id, first.columns["patient"], len(first)) == ("a%2F1/B", "007", 3)
    assert_array_equal(first.columns["area"], np.arange(0, 60, 3) / 4)


def test_the_last_row_of_the_last_file_decides_a_columns_type_and_scope(run):
    table = cells().assign(image="a", whole=1, real=2, code=3)[["image", "whole", "real", "code", "x", "y"]]
    files = {f"{at}.csv": table for at in range(2)}
    files["2.csv"] = table.to_csv(index=False) + "a,1,2.5,03,0,0\n"
    rows, summary = run(files, id_column="image", shared_ids="merge", keep=["whole", "real", "code"])
    assert summary["columns"] == ["whole"]
    assert rows[["whole", "real", "code"]].iloc[[0, -1]].values.tolist() == [[1, 2, "3"], [1, 2.5, "03"]]
    assert rows["whole"].dtype == np.int64


def test_a_column_that_changes_only_between_files_is_per_point(run):
    files = {f"{at}.parquet": cells().assign(cloud_id=5, batch=at, site="s") for at in range(2)}
    assert run(files, keep=["batch", "site"])[1]["columns"] == ["site"]


def test_kept_columns_stay_with_their_points(run):
    text = "x;y;Type;w;label\n1;2;NA;0,5;p\n;3;lost;1;q\n4;5;K;NA;r\n"
    rows, _ = run({"a.csv": text}, keep=["type", 4, "label"], drop_missing=True, center=True)
    assert rows[["type", "source_label", "x"]].values.tolist() == [["NA", "p", -1.5], ["K", "r", 1.5]]
    assert_array_equal(rows["w"], [0.5, np.nan])


RECORDS = np.array(
    [(*point, at, b"ab") for at, point in enumerate(POINTS)],
    [("x", "f8"), ("y", "f8"), ("z", "f8"), ("ring", ">u2"), ("tag", "S2")],
)
TYPED = {
    "ascii.ply": (ply("ascii", vertex_list=True), "red", 200),
    "big.ply": (ply("binary_big_endian"), "red", 200),
    "lists.ply": (ply("binary_little_endian", vertex_list=True), "red", 200),
    **{f"{name}.pcd": (pcd(name), "z", POINTS[:, 2]) for name in ("ascii", "binary", "binary_compressed")},
    "ring.npy": (npy(RECORDS), "ring", range(5)),
    "tag.npy": (npy(RECORDS), "tag", "ab"),
}


@pytest.mark.parametrize("name", TYPED)
def test_fields_of_binary_formats(tmp_path, name):
    content, field, expected = TYPED[name]
    (cloud,) = read(tmp_path, name, content, keep=field)
    assert_array_equal(cloud.values, POINTS)
    assert_array_equal(*cloud.columns.values(), expected)


def test_lists_beside_nested_points(run):
    table = pd.DataFrame({"a": [1, 1], "b": ["u", "v"], "types": [["p", "q"], ["r"]], "age": [3.5, 4]})
    table["points"] = [[[0.0, 1], [2, 3]], [[4.0, 5]]]
    rows, summary = run({"a.parquet": table}, id_column=["a", "b"], keep=["types", "age"])
    assert rows[["cloud_id", "types", "age", "x"]].values.tolist() == [
        ["1/u", "p", 3.5, 0],
        ["1/u", "q", 3.5, 2],
        ["1/v", "r", 4, 4],
    ]
    assert summary["columns"] == ["a", "b", "age"]


def test_columns_of_the_labels_file(run):
    key = "patient,file,outcome,age\n01,a.off,well,61\n02,b.off,ill,\n"
    rows, summary = run({"a.off": OFF, "b.off": OFF}, key, keep=["patient", "age"], sample_surface=1)
    assert rows[["cloud_id", "label", "patient"]].values.tolist() == [["a", "well", "01"], ["b", "ill", "02"]]
    assert_array_equal(rows["age"], [61, np.nan])
    assert summary["columns"] == ["patient", "age"]


def test_a_labels_file_may_have_some_of_the_id_columns(run):
    rows, _ = run({"a.csv": cells()}, "image,outcome\na/1,well\nb,ill\n", id_column=["kind", "image"])
    assert dict(rows[["cloud_id", "label"]].values.tolist()) == {
        **{"B/a%2F1": "well", "T/a%2F1": "well", "B/b": "ill", "T/b": "ill"}
    }


@pytest.mark.parametrize(("size", "overlap"), [(4, None), (4, 1), (3, 2.25)])
def test_tiles_hold_the_points_in_their_squares(run, size, overlap):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(-20, 20, (150, 3)) / 4, columns=["x", "y", "z"])
    table["cover"] = random.integers(0, 3, len(table))
    rows, summary = run({"s.parquet": table}, tile=size, overlap=overlap, label_column="cover")
    step, expected = size - (overlap or 0), {}
    for i, j in np.ndindex(24, 24):
        corner = np.array([i - 12, j - 12]) * step
        inside = ((table.values[:, :2] >= corner) & (table.values[:, :2] < corner + size)).all(axis=1)
        if inside.any():
            own = table.values[inside]
            label = max(own[:, 3], key=own[:, 3].tolist().count)
            expected[f"s/{i - 12}_{j - 12}"] = [[label, "s", *corner, *point] for point in own[:, :3]]
    found = {}
    for name, *row in rows.values.tolist():
        found.setdefault(name, []).append(row)
    assert found == expected
    assert summary["columns"] == ["scan", "tile_x", "tile_y"]


def test_tiles_of_las_take_the_commonest_class(run):
    pytest.importorskip("laspy")
    scan = las(classification=[2, 6, 5, 6, 9])
    rows, _ = run({"s.las": scan}, tile=4, label_column="classification", keep="classification")
    assert rows[["cloud_id", "label", "classification"]].values.tolist() == [
        *(["s/-1_0", 5, 5], ["s/0_0", 6, 2], ["s/0_0", 6, 6], ["s/0_0", 6, 6], ["s/1_-3", 9, 9])
    ]


def test_a_scan_in_several_files_is_tiled_as_one_on_request(run):
    files = {"a.csv": "x,y,h\n1,1,1\n5,1,7\n", "b.csv": "x,y,h\n3,2,2.5\n"}
    options = {"coordinates": "x,y", "label_column": "h", "center": True}
    rows, _ = run(files, tile=4, shared_ids="merge", **options)
    assert rows[["cloud_id", "label", "x"]].values.tolist() == [
        *(["in/0_0", "1.75", -1], ["in/1_0", "7.0", 0], ["in/0_0", "1.75", 1])
    ]


def test_tiles_take_their_own_label_or_their_scans(run):
    rows, _ = run({"s.csv": "x,y\n1,1\n5,1\n"}, "name,label\ns,field\ns/1_0,wood\n", tile=4)
    assert rows["label"].tolist() == ["field", "wood"]


def test_tiles_of_nested_points_take_their_scans_label(run):
    table = pd.DataFrame({"cloud_id": [7], "cover": ["wood"], "points": [[[0.0, 1], [5, 1]]]})
    rows, _ = run({"a.parquet": table}, tile=4, label_column="cover")
    assert rows[["cloud_id", "label", "scan"]].values.tolist() == [["7/0_0", "wood", 7], ["7/1_0", "wood", 7]]


def steps(count=90):
    at = np.arange(count)
    return pd.DataFrame(
        {
            "unit": np.where(at % 2, "u", "v"),
            "site": np.where(at % 2, "north", "south"),
            "time": at // 2,
            "state": np.where(at // 14 % 2, "on", "off"),
            "load": np.where(at < 80, at // 9, 0.5),
            "a": np.sin(at),
            "b": np.cos(at),
        }
    )


SERIES = {"kind": "series", "id_column": "unit", "coordinates": ["b", "a"]}


@pytest.mark.parametrize("label", ["state", "load"])
@pytest.mark.parametrize("extension", ["parquet", "csv"])
def test_windows_across_files_are_those_of_read_clouds(run, tmp_path, extension, label):
    options = SERIES | {"window": 8, "stride": 3, "label_column": label, "keep": ["site"]}
    files = {f"{at}.{extension}": steps()[at : at + 13] for at in range(0, 90, 13)}
    rows, summary = run(files, shared_ids="merge", **options)
    steps().to_parquet(tmp_path / "whole.parquet")
    with dask.config.set(scheduler="synchronous"):
        expected = dvrep.read_clouds(tmp_path / "whole.parquet", **options).compute()
    rows, expected = (one.sort_values(["recording", "start"]) for one in (rows, expected))
    columns = ["cloud_id", "recording", "start", "site"]
    assert len(rows) == 26 and rows[columns].values.tolist() == expected[columns].values.tolist()
    assert [np.stack(one).tolist() for one in rows["series"]] == expected["series"].tolist()
    if label == "load":
        assert_allclose(rows["label"].astype(float), expected["label"].astype(float))
    else:
        assert rows["label"].tolist() == expected["label"].tolist()
    assert (set(summary["columns"]), summary["channels"]) == ({"recording", "start", "site"}, ["b", "a"])


def test_whole_recordings_across_files(run):
    table = steps().sort_values("unit", kind="stable")
    files = {f"{at}/a.parquet": table[at : at + 15] for at in range(0, 90, 15)}
    rows, summary = run(files, **SERIES | {"id_column": ["site", "unit"]})
    assert rows["cloud_id"].tolist() == ["north/u", "south/v"] and summary["columns"] == ["site", "unit"]
    assert "label" not in rows
    assert_array_equal(np.concatenate([np.stack(one) for one in rows["series"]]), table[["b", "a"]])


def test_a_series_a_row_with_other_columns(tmp_path):
    text = "who,trial,age,t1,t2,t3\nann,1,30,.5,.25,1\nann,2,31,2,3,4\n"
    clouds = read(tmp_path, "a.csv", text, kind="series", id_column=["who", "trial"], keep="age")
    assert [(one.id, one.values.tolist(), one.columns["age"]) for one in clouds] == [
        ("ann/1", [0.5, 0.25, 1], 30),
        ("ann/2", [2, 3, 4], 31),
    ]


def test_channels_are_not_named_if_the_files_disagree(run):
    assert "channels" not in run({"a.csv": "u,v\n.5,1.5\n", "b.csv": "u,w\n.5,1.5\n"}, kind="series")[1]


HALVES = {"1.parquet": steps()[:40], "3.parquet": steps()[40:]}
REFUSALS = {
    "goes backwards in cloud": ({"1.parquet": steps()[40:], "2.parquet": steps()[:40]}, SERIES),
    "line 2: time goes backwards": (
        {"1.csv": steps()[40:], "2.csv": steps()[:40]},
        SERIES | {"shared_ids": "merge"},
    ),
    "recordings run on across it": (HALVES | {"2.parquet": b"PAR1"}, SERIES | {"on_error": "skip"}),
    "state changes from 'off' to 'on'": (HALVES, SERIES | {"keep": "state", "window": 8}),
    "--keep nope is not in the file": ({"a.csv": cells()}, {"keep": "nope"}),
    "--keep needs a file with columns": ({"a.off": OFF}, {"keep": "red"}),
    "makes new points": ({"a.ply": ply("ascii")}, {"keep": "red", "sample_surface": 3}),
    "line 3 has no id": ({"a.csv": "a,b,x,y\n1,2,3,4\n1,,3,4\n"}, {"id_column": ["a", "b"]}),
    "distinct column names": ({"a.csv": cells()}, {"id_column": ["kind", "kind"]}),
    "--label-column cover is not": ({"a.ply": ply("ascii")}, {"tile": 1, "label_column": "cover"}),
    "needs --tile": ({"a.off": OFF}, {"overlap": 1}),
    "99% of --tile": ({"a.off": OFF}, {"tile": 1, "overlap": 1}),
    "must be a length": ({"a.off": OFF}, {"tile": float("nan")}),
    "too small for coordinates": ({"a.off": OFF}, {"tile": 1e-300}),
    "--tile applies to --kind points": (HALVES, SERIES | {"tile": 2}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(run, message):
    files, options = REFUSALS[message]
    with pytest.raises(DvrepError, match=message):
        run(files, **options)


def test_the_flags_repeat(tmp_path):
    pq.write_table(pa.Table.from_pandas(cells()), tmp_path / "a.parquet")
    flags = "--id-column image --id-column patient --keep kind --keep area --tile 40 --overlap 10 --quiet"
    command = ["ingest", str(tmp_path / "a.parquet"), "-o", str(tmp_path / "out"), *flags.split()]
    output = CliRunner().invoke(main, command).output
    assert "a%2F1/007/-1_-1" in output
    assert "image, patient, scan, tile_x, tile_y for each cloud; kind, area for each point" in output


def test_a_dataset_made_before_these_options_is_up_to_date(run, tmp_path):
    run({"a.off": OFF})
    file = tmp_path / "out" / MANIFEST
    manifest = json.loads(file.read_text())
    for name in ("keep", "tile", "overlap"):
        del manifest["parameters"][name]
    del manifest["summary"]["columns"]
    file.write_text(text := json.dumps(manifest))
    assert dvrep.ingest(tmp_path / "in", tmp_path / "out").clouds == 1 and file.read_text() == text
