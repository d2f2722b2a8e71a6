"""Columns and keys whose names suggest one thing while their values show another."""

import numpy as np
import pandas as pd
import pytest
from ingest_samples import read, rows
from numpy.testing import assert_array_equal

import dvrep
from dvrep.errors import DvrepError

VALUES = np.random.default_rng(0).normal(size=(60, 40)).round(4)
FRAME = pd.DataFrame(VALUES[:, :3], columns=["x", "y", "z"])
HALVES = np.repeat([1, 2], 30)


def table(folder, frame, **options):
    return read(folder, "a.csv", frame.to_csv(index=False), **options)


@pytest.mark.parametrize("name", ["z_m", "zpos", "Z value"])
def test_a_z_spelt_unlike_x_and_y_is_not_dropped(tmp_path, name):
    with pytest.raises(DvrepError, match=f"--coordinates x,y,{name}"):
        table(tmp_path, FRAME.rename(columns={"z": name}))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("ids", [HALVES, np.repeat(["a", "b"], 30)])
def test_ids_under_any_name_are_not_pooled(tmp_path, suffix, ids):
    path = tmp_path / f"a.{suffix}"
    getattr(FRAME.assign(patient=ids), f"to_{suffix}")(path, index=False)
    with pytest.raises(DvrepError, match="--id-column patient"):
        dvrep.read_file(path)
    assert len(dvrep.read_file(path, id_column="patient")) == 2
    assert len(dvrep.read_file(path, id_column=False)) == 1
    getattr(FRAME.assign(ring=HALVES, red=HALVES, flag=[0, 1] * 30), f"to_{suffix}")(path, index=False)
    assert len(dvrep.read_file(path)) == 1


def test_ids_in_a_pandas_index_or_among_channels_are_not_pooled(tmp_path):
    with pytest.raises(DvrepError, match="--id-column 1"):
        read(tmp_path, "a.csv", FRAME.set_axis(HALVES).to_csv())
    with pytest.raises(DvrepError, match="--id-column sensor"):
        table(tmp_path, FRAME.assign(sensor=HALVES), kind="series")


def test_pandas_numbered_header_between_spaces_is_no_point(tmp_path):
    with pytest.raises(DvrepError, match="--header"):
        read(tmp_path, "a.txt", "0 1 2\n" + rows(FRAME))
    assert len(read(tmp_path, "a.txt", "0 1 2\n3 4 5\n6 7 8\n")[0].values) == 3


@pytest.mark.parametrize("names", [["p", "n", "NO"], ["acid", "fluid", "flow"], ["a", "T", "b"]])
def test_channels_are_not_dropped_for_their_names(tmp_path, names):
    frame = FRAME.set_axis(names, axis=1)
    frame.insert(0, "time", range(60))
    assert_array_equal(table(tmp_path, frame, kind="series")[0].values, FRAME)


@pytest.mark.parametrize(
    "clock",
    [
        {"timestamp_ms": np.arange(60) ** 2},
        {"year": 2000 + np.arange(60) // 12, "month": np.arange(60) % 12 + 1},
        {"date": "2020-01-01", "time": np.arange(60) / 10},
    ],
)
def test_no_part_of_the_time_is_a_channel(tmp_path, clock):
    (series,) = table(tmp_path, pd.DataFrame({**clock, "v": FRAME.x}), kind="series")
    assert_array_equal(series.values, FRAME.x)


@pytest.mark.parametrize("names", [["ch1", "ch2", "ch3"], list("abcdefghijkl")])
def test_a_varying_label_does_not_settle_the_direction_of_time(tmp_path, names):
    frame = pd.DataFrame(VALUES[:, : len(names)], columns=names).assign(label=HALVES)
    with pytest.raises(DvrepError, match="--series-in"):
        table(tmp_path, frame, kind="series")


def test_series_in_rows_need_no_more_flags(tmp_path):
    short = read(tmp_path, "a.tsv", "1\t0.1\t0.2\t0.3\t0.4\n2\t0.5\t0.6\tNaN\tNaN\n", kind="series")
    assert [(one.label, len(one.values)) for one in short] == [("1", 4), ("2", 2)]
    named = read(tmp_path, "a.csv", pd.DataFrame(VALUES[:2], index=["p", "q"]).to_csv(), kind="series")
    assert [one.id for one in named] == ["p", "q"]
    np.save(tmp_path / "a.npy", VALUES)
    assert_array_equal([one.values for one in dvrep.read_file(tmp_path / "a.npy", kind="series")], VALUES)


def test_ucr_tables_are_series_without_a_kind(tmp_path):
    found = read(tmp_path, "A_TRAIN.tsv", rows(np.column_stack([HALVES, VALUES]), "\t"))
    assert_array_equal([one.values for one in found], VALUES)
    assert_array_equal(read(tmp_path, "A_TRAIN.txt", rows(FRAME))[0].values, FRAME)


def test_signed_columns_of_an_array_are_dimensions(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[:, :5].reshape(2, 30, 5))
    assert_array_equal(dvrep.read_file(tmp_path / "a.npy")[1].values, VALUES[30:, :5])
    np.save(tmp_path / "a.npy", np.column_stack([FRAME, np.abs(VALUES[:, 3])]))
    with pytest.raises(DvrepError, match="--coordinates"):
        dvrep.read_file(tmp_path / "a.npy")


def test_clouds_in_an_archive_may_be_called_triangles_or_blue(tmp_path):
    np.savez(tmp_path / "a.npz", circles=FRAME, triangles=FRAME, blue=FRAME, normals=FRAME, faces=[[0, 1, 2]])
    assert [one.id for one in dvrep.read_file(tmp_path / "a.npz")] == ["a/circles", "a/triangles", "a/blue"]


def test_labels_from_parquet(tmp_path):
    for name in "ab":
        FRAME.to_csv(tmp_path / f"{name}.csv")
    pd.DataFrame({"cloud_id": ["a", "b"], "label": [7, None]}).to_parquet(tmp_path / "l.parquet")
    summary = dvrep.ingest(tmp_path / "*.csv", tmp_path / "out", labels=tmp_path / "l.parquet")
    assert summary.labels == {"7": 1}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("start", [0, pd.Timestamp("2020-01-01", tz="UTC")])
def test_a_long_table_of_series_runs_forwards(tmp_path, suffix, start):
    steps = np.arange(60) // 2
    times = steps if start == 0 else start + pd.to_timedelta(steps, "D")
    frame = pd.DataFrame({"cloud_id": pd.Categorical(["a", "b"] * 30), "time": times, "value": FRAME.x})
    path = tmp_path / f"a.{suffix}"
    getattr(frame, f"to_{suffix}")(path, index=False)
    assert_array_equal(dvrep.read_file(path, kind="series")[1].values, FRAME.x[1::2])
    getattr(frame[::-1], f"to_{suffix}")(path, index=False)
    with pytest.raises(DvrepError, match="time goes backwards"):
        dvrep.read_file(path, kind="series")


@pytest.mark.parametrize("header", [False, True])
def test_a_guess_from_the_first_block_that_rows_are_series_is_checked(tmp_path, monkeypatch, header):
    monkeypatch.setattr("dvrep.ingestion.readers.reading.BLOCK_BYTES", 1 << 13)
    path, frame = tmp_path / "a.csv", pd.DataFrame(np.tile(VALUES, (3, 1))).add_prefix("v")
    frame[:160].to_csv(path, index=False, header=header)
    assert len(dvrep.read_file(path, kind="series")) == 160
    frame.to_csv(path, index=False, header=header)
    assert len(dvrep.read_file(path, kind="series", series_in="rows")) == 180
    with pytest.warns(UserWarning, match="if the columns are channels"):
        assert len(dvrep.read_file(path, kind="series")) == 180


def test_times_are_checked_beyond_the_first_block(tmp_path, monkeypatch):
    monkeypatch.setattr("dvrep.ingestion.readers.reading.BLOCK_BYTES", 256)
    with pytest.raises(DvrepError, match="line 61: time goes backwards"):
        table(tmp_path, FRAME.assign(time=[*range(58), 59, 58]), kind="series")
