import gzip
import json
import shlex
from dataclasses import fields

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from ingest_samples import OFF, POINTS, TS, npy, pcd, ply, rows
from numpy.testing import assert_allclose, assert_array_equal

import dvrep
from dvrep.cli import main
from dvrep.cli.ingest import ingest as command_line
from dvrep.errors import DvrepError
from dvrep.ingestion import job, planning
from dvrep.ingestion import parts as ingest_parts
from dvrep.ingestion.job import ingest
from dvrep.ingestion.readers import reading, suggest_ingest
from dvrep.ingestion.readers.kinds import KINDS
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.storage.files import Location

XYZ = rows(POINTS)
SQUARE = np.abs(np.subtract.outer(POINTS[:, 1], POINTS[:, 1]))


@pytest.fixture
def folder(tmp_path):
    def make(files):
        for name, content in files.items():
            path = tmp_path / "in" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "in"

    return make


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(ingest_parts, "PART_BYTES", 8000)
    monkeypatch.setattr(planning, "_TASK_BYTES", (1, 1))


def stored(out):
    return dvrep.read_clouds(out).compute().reset_index(drop=True)


def labels_of(out):
    frame = stored(out).drop_duplicates("cloud_id")
    return {
        one: None if pd.isna(label) else label for one, label in zip(frame.cloud_id, frame.label, strict=True)
    }


def test_a_folder_of_scans(folder, out):
    source = folder(
        {
            "Bearing/1.off": OFF,
            "Bearing/10.ply": ply("binary_big_endian"),
            "Bearing/2.xyz.gz": gzip.compress(XYZ.encode()),
            "Motor/1.off": OFF,
            "Motor/1.pcd": pcd("binary", np.insert(POINTS, 1, np.nan, axis=0)),
            "Motor/1.mtl": "newmtl a",
            "Motor/._1.off": "junk",
            ".git/a.txt": "junk",
            "README.txt": "Scans of 2024\n1 2 3\n",
            "shape_names.txt": "Bearing\nMotor\n",
        }
    )
    summary = ingest(source, out)
    ids = ["Bearing/1", "Bearing/2", "Bearing/10", "Motor/1.off", "Motor/1.pcd"]
    assert list(labels_of(out).items()) == [(one, one.partition("/")[0]) for one in ids]
    table = pq.read_table(out)
    assert table.schema.names == ["cloud_id", "label", "x", "y", "z"]
    assert_array_equal(table.to_pandas()[["x", "y", "z"]], np.tile(POINTS, (5, 1)))
    assert (summary.clouds, summary.points, summary.labels) == (5, 25, {"Bearing": 3, "Motor": 2})
    for words in (
        "25 points in 3 dimensions",
        "1 missing (NaN) points dropped",
        "shape_names.txt",
        "Motor/1.mtl",
    ):
        assert words in str(summary)


@pytest.mark.parametrize(
    "pattern", ["{}/train/a.off", "test/{}/a.off", "ModelNet/{}/test/a.off", "{}/x{}/m/a.off"]
)
def test_the_class_folder(folder, out, pattern):
    source = folder({pattern.format(name, name): OFF for name in ("bed", "sofa")})
    assert ingest(source, out).labels == {"bed": 1, "sofa": 1}


def test_several_sources_patterns_and_links(folder, out, tmp_path):
    source = folder({"a/1.off": OFF, "a/1.xyz": XYZ, "b/1.off": OFF})
    (tmp_path / "linked").mkdir()
    for name in "ab":
        (tmp_path / "linked" / name).symlink_to(source / name)
    for sources in ([source / "b", source / "a" / "1.off"], f"{source}/*/*.off"):
        ingest(sources, out, overwrite=True)
        assert labels_of(out) == {"a/1": "a", "b/1": "b"}
    assert ingest(tmp_path / "linked", out, overwrite=True).clouds == 3
    assert ingest(source / "b", out, overwrite=True).labels == {}


LABEL_FILES = {
    "paths": "file,label\nu/007.off,café\nv/NA.xyz.gz,2\n",
    "no extensions": "u/007,café\nv/NA,2\n",
    "no folders": "007.off café\nNA.xyz 2\n",
    "more folders": "Label;Path\ncafé;C:\\data\\u\\007.off\n2;./data/v/NA.xyz\n",
    "other columns": "My labels\n\n,size,filename,class\n0,5,007,café\n1,6,NA,2\n",
    "unusual header": "scan,diagnosis\n007,café\nNA,2\n",
    "utf-16": "cloud_id\tlabel\r\nu/007\tcafé\r\nv/NA\t2\r\n".encode("utf-16"),
}


@pytest.mark.parametrize("name", LABEL_FILES)
def test_a_labels_file(folder, out, name):
    source = folder(
        {"u/007.off": OFF, "v/NA.xyz.gz": gzip.compress(XYZ.encode()), "key.csv": LABEL_FILES[name]}
    )
    summary = ingest(source, out, labels=source / "key.csv")
    assert labels_of(out) == {"u/007": "café", "v/NA": "2"}
    assert "matched no cloud" not in str(summary)


def test_unmatched_labels_are_reported(folder, out):
    source = folder({"a.off": OFF, "b.off": OFF, "labels.csv": "file,label\na,1\nc,2\n"})
    assert "--labels would read" in str(ingest(source, out))
    text = str(ingest(source, out, labels=source / "labels.csv", overwrite=True))
    assert labels_of(out) == {"a": "1", "b": None}
    assert "matched no cloud: c" in text and "1 cloud without a label: b" in text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,a\n", "fits both u/1 and v/1"),
        ("u/1,a\nu/1,b\n", "labelled both"),
        ("w/1,a\n", "no name in"),
        ("file,age,sex\nu/1,3,f\n", "--label-column"),
        ("a\nb\n", "without names"),
        ("u/1,café\n".encode("cp1252"), "--encoding"),
    ],
)
def test_bad_labels_files(folder, out, content, message):
    source = folder({"u/1.off": OFF, "v/1.off": OFF, "labels.csv": content})
    with pytest.raises(DvrepError, match=message):
        ingest(source, out, labels=source / "labels.csv")
    assert not out.exists()


def test_labels_in_order_for_a_stack(folder, out):
    source = folder({"X.npy": npy(np.stack([POINTS] * 3)), "y.npy": npy([4, 5, 4]), "short.txt": "4\n5\n"})
    ingest(source / "X.npy", out, labels=source / "y.npy")
    with pytest.raises(DvrepError, match="2 labels for 3 clouds"):
        ingest(source / "X.npy", out, labels=source / "short.txt", overwrite=True)
    assert labels_of(out) == {"X/0": "4", "X/1": "5", "X/2": "4"}


def test_windows_take_their_series_label(folder, out):
    source = folder({"a.txt": "1.5\n2\n3\n4\n5\n", "b.txt": "1.5\n2\n", "labels.csv": "a.txt,u\nb.txt,v\n"})
    ingest(source, out, kind="series", window=2, labels=source / "labels.csv")
    assert labels_of(out) == {"a/0": "u", "a/2": "u", "b/0": "v"}


def test_labels_of_points_give_way_to_class_folders(folder, out):
    source = folder({"u/a.csv": "x,y,label\n1,2,1\n3,4,1\n", "v/a.csv": "x,y,label\n1,2,1\n3,4,2\n"})
    assert "varies from point to point" in str(ingest(source, out))
    assert labels_of(out) == {"u/a": "u", "v/a": "v"}


def test_one_id_in_two_tables(folder, out):
    table = "cloud_id,x,y,z\n"
    source = folder(
        {"p10.csv": table + rows(POINTS[3:], ",", "k,"), "p2.csv": table + rows(POINTS[:3], ",", "k,")}
    )
    with pytest.raises(DvrepError, match=r"'k' is in both .*p2.csv and .*--shared-ids"):
        ingest(source, out)
    with pytest.raises(DvrepError, match="unfinished"):
        stored(out)
    ingest(source, out, shared_ids="separate")
    assert stored(out).cloud_id.tolist() == ["p2/k"] * 3 + ["p10/k"] * 2
    ingest(source, out, shared_ids="merge", center=True, scale=True, overwrite=True)
    centred = POINTS - POINTS.mean(axis=0)
    assert_allclose(
        stored(out)[["x", "y", "z"]].to_numpy(float), centred / np.linalg.norm(centred, axis=1).max()
    )


def test_the_nested_layouts(folder, out):
    source = folder({"a.ts": TS, "b.txt": rows(SQUARE), "c.txt": "1.5\n2.5\n", "d.npy": npy(np.ones((2, 5)))})
    vector = pa.list_(pa.float64())
    for name, options, column, kind, first in [
        ("a.ts", {}, "series", pa.list_(vector), [[1.5, 4], [2.5, 5], [3.5, 6]]),
        ("b.txt", {"kind": "distances"}, "distances", pa.list_(vector), SQUARE.tolist()),
        ("c.txt", {"kind": "series"}, "series", vector, [1.5, 2.5]),
        ("d.npy", {"coordinates": "all"}, "x4", pa.float64(), 1),
    ]:
        ingest(source / name, out, overwrite=True, **options)
        values = pq.read_table(out)[column]
        assert (values.type, values[0].as_py()) == (kind, first)


def big_table(bad_row=None):
    values = np.random.default_rng(0).normal(size=(900, 3))
    frame = pd.DataFrame(values, columns=["x", "y", "z"]).assign(
        cloud_id=[f"c{row % 3}" for row in range(900)]
    )
    if bad_row is not None:
        frame.loc[bad_row, "y"] = np.nan
    return frame


def test_a_large_file_is_streamed_into_bounded_parts(folder, out, small_parts):
    frame = big_table()
    ingest(folder({"a.csv": frame.to_csv()}), out)
    parts = json.loads((out / "_dvrep.json").read_text())["parts"]
    assert len(parts) >= 3 and max(part["rows"] for part in parts) < 350
    assert stored(out)[frame.columns].values.tolist() == frame.values.tolist()
    assert pq.read_table(out)["x"].to_pylist() == frame.x.tolist()


def test_bad_files_and_clouds_are_set_aside_whole(folder, out, small_parts):
    frame = big_table(bad_row=898)
    cut = big_table().drop(columns="cloud_id").to_csv()[:-30]
    source = folder(
        {"a.ply": b"ply\n", "b.csv": frame.to_csv(), "c.csv": cut, "d.off": OFF, "e.xyz": "1 2\n3 4\n"}
    )
    with pytest.raises(DvrepError, match=r"a\.ply"):
        ingest(source, out)
    summary = ingest(source, out, on_error="skip")
    assert stored(out).groupby("cloud_id").size().to_dict() == {"c0": 300, "c2": 300, "d": 5}
    assert len(pq.read_table(out)) == 605
    skipped = pd.read_csv(out / "_skipped.csv")
    assert skipped.values.tolist() == summary.skipped
    assert skipped.cloud_id.tolist() == ["a", "c1", "c", "e"]
    for reason, words in zip(
        skipped.reason, ["truncated", "line 900", "line 901", "2 coordinates"], strict=True
    ):
        assert words in reason
    with pytest.raises(DvrepError, match=r"nothing could be read.*a\.ply"):
        ingest(source / "a.ply", out, on_error="skip", overwrite=True)


def test_resuming_and_replacing(folder, out, small_parts, monkeypatch):
    source = folder({"a.csv": big_table().to_csv(), "b.off": OFF, "c.off": OFF})
    read, tables = [], ingest_parts._tables

    def failing_once(job, reading, file):
        read.append(file.id)
        if read.count("c") == 1 and file.id == "c":
            raise ConnectionError
        return tables(job, reading, file)

    monkeypatch.setattr(ingest_parts, "_tables", failing_once)
    monkeypatch.setattr(job, "compute", lambda tasks, _: [one.compute(scheduler="sync") for one in tasks])
    with pytest.raises(ConnectionError):
        ingest(source, out)
    with pytest.raises(DvrepError, match="unfinished"):
        stored(out)
    summary = ingest(source, out)
    assert (summary.clouds, summary.points, len(stored(out))) == (5, 910, 910)
    assert ingest(source, out) == summary
    assert read == ["a", "b", "c", "c"]
    with pytest.raises(DvrepError, match=r"center was False.*--overwrite"):
        ingest(source, out, center=True)
    folder({"d.off": OFF})
    with pytest.raises(DvrepError, match=r"changed.*--overwrite"):
        ingest(source, out)
    assert ingest(source / "d.off", out, overwrite=True).points == len(pq.read_table(out)) == 5


def test_the_output_may_lie_in_the_source_but_not_hold_it(folder):
    source = folder({"a.off": OFF})
    assert ingest(source, source / "clouds") == ingest(source, source / "clouds")
    with pytest.raises(DvrepError, match="holds the source"):
        ingest(source, source)


def test_urls(tmp_path):
    root, memory = f"memory://{tmp_path.name}", fsspec.filesystem("memory")
    memory.pipe(
        {f"{root}/in/u/a.off": OFF.encode(), f"{root}/in/v/a.ply.gz": gzip.compress(ply("binary_big_endian"))}
    )
    ingest(f"{root}/in", f"{root}/out")
    assert labels_of(f"{root}/out") == {"u/a": "u", "v/a": "v"}
    memory.rm(root, recursive=True)


def test_a_cluster_writes_the_same(folder, out, tmp_path, request, monkeypatch):
    monkeypatch.setattr(planning, "_TASK_BYTES", (1, 1))
    source = folder({**{f"{at}.off": OFF for at in range(4)}, "labels.csv": "0,a\n1,b\n2,a\n3,b\n"})
    options = {"labels": source / "labels.csv", "sample_surface": 50, "center": True}
    ingest(source, tmp_path / "threads", **options)
    request.getfixturevalue("client")
    ingest(source, out, **options)
    assert pq.read_table(out).equals(pq.read_table(tmp_path / "threads"))
    folder({"2.off": OFF[:-9]})
    with pytest.raises(DvrepError, match=r"2\.off: line"):
        ingest(source, tmp_path / "again", labels=source / "labels.csv")


SUGGESTED = {
    "": {"a/1.off": OFF},
    "--kind series": {
        "A_TRAIN.tsv": rows(np.c_[[1, 2, 1], np.random.default_rng(0).normal(size=(3, 20))], "\t")
    },
    "--kind distances --labels {}/labels.csv": {"a.txt": rows(SQUARE), "labels.csv": "a,1\n"},
    "--kind correlations": {"a.npy": npy(np.corrcoef(POINTS))},
}


@pytest.mark.parametrize("flags", SUGGESTED)
def test_the_suggested_command_works(folder, flags, tmp_path, monkeypatch):
    source = folder(SUGGESTED[flags])
    command = suggest_ingest(Location(source))
    assert command == f"dvrep ingest {source} -o clouds {flags.format(source)}".strip()
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, shlex.split(command)[1:])
    assert result.exit_code == 0, result.output
    assert result.stdout.startswith("clouds: ") and "labels:" in result.stdout
    assert suggest_ingest(Location("clouds")) is None


def test_a_mistake_exits_with_2_and_flags_reach_the_readers(folder, out):
    source = folder({"a.csv": "frame;u;v\n1;1,5;2\n1;3;4\n2;5;6\n"})
    command = ["ingest", str(source), "-o", str(out), "--coordinates", "u,v", "-q"]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 2 and "--id-column frame" in result.stderr
    assert CliRunner().invoke(main, [*command, "--id-column", "none"]).exit_code == 0
    assert stored(out).values.tolist() == [["a", 1.5, 2], ["a", 3, 4], ["a", 5, 6]]


def test_the_flags_match_the_kinds_and_the_reading_options():
    flags = {flag.name: flag for flag in command_line.params}
    assert list(flags["kind"].type.choices) == list(KINDS)
    assert {field.name for field in fields(ReadOptions)} <= flags.keys()


def test_the_proteins(real_data, out):
    source = real_data / "proteins"
    summary = ingest(source, out, kind="correlations", labels=source / "labels.csv")
    assert summary.labels == {"open": 7, "closed": 7}
    first = pq.read_table(out).slice(0, 1).to_pylist()[0]
    assert (first["cloud_id"], first["label"]) == ("1anf.corr_1", "closed")
    assert_allclose(first["distances"], 1 - np.abs(np.loadtxt(source / "1anf.corr_1.txt.gz")), atol=1e-7)
    epds = dvrep.ExpectedPersistence(n_subsamples=2, subsample_size=30).fit_transform(dvrep.read_clouds(out))
    assert len(dvrep.Vrep().fit_transform(epds.persist()).compute()) == 14
