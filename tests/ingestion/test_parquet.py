"""Parquet as Spark, DuckDB, Polars and pandas write it, through read_clouds and through ingest."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dvrep
from dvrep.errors import DvrepError
from dvrep.ingestion.job import ingest

IDS, X, Y = [7, 7, 10, 10], [1, 2, 3, 4], [0.5, 1.5, 2.5, 3.5]
LONG = pa.table({"cloud_id": IDS, "label": list("aabb"), "x": X, "y": Y})
POINTS = [[[1, 0.5], [2, 1.5]], [[3, 2.5], [4, 3.5]]]
EXPECTED = {7: ("a", POINTS[0]), 10: ("b", POINTS[1])}


def typed(**types):
    return LONG.cast(pa.schema([(field.name, types.get(field.name, field.type)) for field in LONG.schema]))


def nested(kind, points=POINTS):
    return pa.table({"cloud_id": [7, 10], "label": ["a", "b"], "points": pa.array(points, kind)})


STRUCTS = [[{"Y": y, "intensity": 9, "X": x} for x, y in cloud] for cloud in POINTS]
TENSORS = pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(POINTS, np.float32))
WRITTEN = {
    "narrow": {"a.parquet": typed(cloud_id=pa.uint8(), x=pa.int16(), y=pa.float32())},
    "decimal": {"a.parquet": LONG.set_column(3, "y", pa.array(map(Decimal, Y), pa.decimal128(9, 3)))},
    "dictionary": {"a.parquet": LONG.set_column(1, "label", LONG["label"].dictionary_encode())},
    "large string": {"a.parquet": typed(label=pa.large_string())},
    "upper case": {"a.PARQUET": LONG.rename_columns(["CLOUD_ID", "LABEL", "X", "Y"])},
    "pandas index": {"a.parquet": pa.Table.from_pandas(LONG.to_pandas().set_axis([5, 3, 9, 1]))},
    "pandas id index": {"a.parquet": pa.Table.from_pandas(LONG.to_pandas().set_index("cloud_id"))},
    "widths differ": {"p2.parquet": typed(cloud_id=pa.int8(), y=pa.float32())[:3], "p10.parquet": LONG[3:]},
    "spark": {
        "_SUCCESS": b"",
        ".part-00000-c000.snappy.parquet.crc": b"crc",
        "_temporary/0/part-00009.parquet": LONG,
        "part-00000-c000.snappy.parquet": LONG[:0],
        "part-00001-c000.snappy.parquet": LONG[:1],
        "part-00002-c000.snappy.parquet": LONG[1:],
    },
    "hive label": {"label=a/0": LONG[:2].drop_columns("label"), "label=b/0": LONG[2:].drop_columns("label")},
    "large lists": {"a.parquet": nested(pa.large_list(pa.large_list(pa.float32())))},
    "fixed lists": {"a.parquet": nested(pa.list_(pa.list_(pa.float64(), 2), 2))},
    "tensors": {"a.parquet": nested(None).set_column(2, "points", TENSORS)},
    "structs": {"a.parquet": nested(None, STRUCTS)},
    "a struct a row": {
        "a.parquet": LONG.select([0, 1]).append_column("point", pa.array([*STRUCTS[0], *STRUCTS[1]]))
    },
}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content) if isinstance(content, bytes) else pq.write_table(
            content, folder / name
        )
    return folder


def clouds(path, **options):
    found = {}
    for row in pa.Table.from_pandas(dvrep.read_clouds(path, **options).compute()).to_pylist():
        points = row["points"] if "points" in row else [[row["x"], row["y"]]]
        found.setdefault(row["cloud_id"], (row.get("label"), []))[1].extend(points)
    return found


@pytest.mark.parametrize("name", WRITTEN)
def test_every_writer_gives_the_same_clouds(tmp_path, name):
    source = write(tmp_path / "in", WRITTEN[name])
    ingest(source, tmp_path / "out")
    assert clouds(tmp_path / "out") == EXPECTED
    assert clouds(source) == EXPECTED


def test_hive_ids_keep_their_spelling(tmp_path):
    rest = LONG.drop_columns("cloud_id")
    source = write(tmp_path / "in", {"cloud_id=007/a.parquet": rest[:2], "cloud_id=7/a.parquet": rest[2:]})
    ingest(source, tmp_path / "out")
    assert clouds(tmp_path / "out") == clouds(source) == {"007": EXPECTED[7], "7": EXPECTED[10]}


def both_paths(tmp_path, files, **options):
    source = write(tmp_path / "in", files)
    ingest(source, tmp_path / "out", **options)
    assert clouds(tmp_path / "out") == clouds(source, **options)
    return clouds(source, **options)


def test_uuids_are_spelt_out(tmp_path):
    ids = pa.array([uuid.UUID(int=one).bytes for one in IDS], pa.uuid())
    found = both_paths(tmp_path, {"a.parquet": LONG.set_column(0, "cloud_id", ids)})
    assert found == {str(uuid.UUID(int=one)): cloud for one, cloud in EXPECTED.items()}


def test_a_file_without_labels_beside_one_with_them(tmp_path):
    found = both_paths(tmp_path, {"test.parquet": LONG[:2].drop_columns("label"), "train.parquet": LONG[2:]})
    assert found == {7: (None, POINTS[0]), 10: EXPECTED[10]}


@pytest.mark.parametrize("coordinates", ["point", ["point.x", "point.y"]])
def test_two_struct_columns(tmp_path, coordinates):
    table = WRITTEN["a struct a row"]["a.parquet"].append_column("normal", [[{"x": 0, "y": 1}] * 4])
    assert both_paths(tmp_path, {"a.parquet": table}, coordinates=coordinates) == EXPECTED
    with pytest.raises(DvrepError, match="'point', 'normal'"):
        clouds(tmp_path / "in")


def test_a_link_to_the_folder_itself_adds_nothing(tmp_path):
    (write(tmp_path / "in", {"a.parquet": LONG}) / "again").symlink_to(tmp_path / "in")
    assert both_paths(tmp_path, {}) == EXPECTED


def test_a_file_without_ids_is_one_cloud(tmp_path):
    rest = LONG.select(["x", "y"])
    source = write(tmp_path / "in", {"a/1.parquet": rest[:2], "b/1.parquet": rest[2:]})
    ingest(source, tmp_path / "out")
    assert clouds(tmp_path / "out") == {"a/1": EXPECTED[7], "b/1": EXPECTED[10]}


def test_other_column_names(tmp_path):
    source = write(tmp_path / "in", {"a.parquet": LONG.rename_columns(["part_id", "sort", "u", "v"])})
    with pytest.raises(DvrepError, match="--id-column part_id"):
        ingest(source, tmp_path / "out", coordinates="u,v")
    ingest(source, tmp_path / "out", coordinates="u,v", id_column="part_id", label_column="sort")
    assert clouds(tmp_path / "out") == EXPECTED


def test_clouds_are_centred_across_files_while_a_damaged_one_is_set_aside(tmp_path):
    source = write(tmp_path / "in", {"a.parquet": LONG[:3], "b.parquet": b"PAR1", "c.parquet": LONG[3:]})
    summary = ingest(source, tmp_path / "out", center=True, on_error="skip")
    centred = [[-0.5, -0.5], [0.5, 0.5]]
    assert clouds(tmp_path / "out") == {7: ("a", centred), 10: ("b", centred)}
    assert [name for name, _ in summary.skipped] == ["b"]


def test_series_and_correlations(tmp_path):
    pd.DataFrame({"cloud_id": ["a"], "series": [[1.0, 2, 3, 4, np.nan]]}).to_parquet(tmp_path / "a.parquet")
    assert [c.values.tolist() for c in dvrep.read_file(tmp_path / "a.parquet", window=2)] == [[1, 2], [3, 4]]
    pq.write_table(pa.table({"distances": [[[1, -0.25], [-0.25, 1]]]}), tmp_path / "b.parquet")
    (cloud,) = dvrep.read_file(tmp_path / "b.parquet", kind="correlations")
    assert cloud.values.tolist() == [[0, 0.75], [0.75, 0]]


FAULTS = {
    "no id": {"a.parquet": LONG.set_column(0, "cloud_id", pa.array([7, None, 10, 10]))},
    "cloud 10": {"a.parquet": LONG.set_column(3, "y", pa.array([1, 2, None, 4.0]))},
    "cloud 7.*'a'.*'b'": {"a.parquet": LONG.set_column(1, "label", pa.array(list("abbb")))},
    "cloud 10.*'b'.*'c'": {"a.parquet": LONG, "b.parquet": LONG[3:].set_column(1, "label", pa.array(["c"]))},
    "cloud 10.*ragged": {"a.parquet": nested(None, [POINTS[0], [[1, 2], [3]]])},
    r"b\.parquet is truncated": {"a.parquet": LONG, "b.parquet": b"PAR1 and no more"},
    "Delta table": {"a.parquet": LONG, "_delta_log/01.json": b'{"remove":{"path":"a.parquet"}}'},
    "'x' holds string": {"a.parquet": typed(x=pa.string())},
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named_on_both_paths(tmp_path, message):
    source = write(tmp_path / "in", FAULTS[message])
    with pytest.raises(DvrepError, match=message):
        ingest(source, tmp_path / "out")
    with pytest.raises(DvrepError, match=message):
        dvrep.ExpectedPersistence(n_subsamples=1).fit_transform(dvrep.read_clouds(source)).compute()
