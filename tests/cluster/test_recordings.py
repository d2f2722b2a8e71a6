"""Series in the long layout, whole and in windows."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from clouds import nested_table, write_files

import dvrep
from dvrep import DvrepError
from dvrep.cluster.clouds import id_columns, source_names

LENGTHS = {"walk": 31, "run": 20, "sit": 44}
STEPS = pd.concat(
    pd.DataFrame(np.random.default_rng(length).random((length, 2)), columns=["ax", "ay"]).assign(
        who=who, t=np.arange(length), state=np.where(np.arange(length) < 11, "early", "late")
    )
    for who, length in LENGTHS.items()
).reset_index(drop=True)
SERIES = {"id_column": "who", "coordinates": ["ax", "ay"], "kind": "series"}
ORDERS = {
    "in order": STEPS,
    "by time": STEPS.sort_values("t", kind="stable"),
    "backwards": STEPS[::-1],
    "scrambled": STEPS.sample(frac=1, random_state=0),
}


@pytest.fixture(autouse=True)
def in_process(small_tasks, monkeypatch):
    monkeypatch.setattr("dvrep.cluster.recordings._PARTITION_VALUES", 60)
    with dask.config.set(scheduler="sync"):
        yield


def stored(table, folder, count=4):
    return write_files(pa.Table.from_pandas(table, preserve_index=False), folder, count)


def found(frame):
    rows = pa.Table.from_pandas(frame.compute(), preserve_index=False).to_pylist()
    assert len(rows) == len({row["cloud_id"] for row in rows})
    return {row.pop("cloud_id"): row for row in rows}


def plain_windows(size, stride):
    return {
        f"{who}/{start}": {
            "recording": who,
            "start": start,
            "label": "early" if start + size / 2 <= 11 else "late",  # A tie goes to the first.
            "series": rows[["ax", "ay"]].to_numpy()[start : start + size].tolist(),
        }
        for who, rows in STEPS.groupby("who")
        for start in range(0, len(rows) - size + 1, stride)
    }


@pytest.mark.parametrize(
    ("order", "size", "stride"),
    [("in order", 8, None), ("by time", 8, 1), ("backwards", 4, 9), ("scrambled", 20, 3)],
)
def test_windows_cross_files_in_any_order(order, size, stride, tmp_path):
    how = {"window": size, "stride": stride, "order_by": None if order == "in order" else "t"}
    frame = dvrep.read_clouds(stored(ORDERS[order], tmp_path), **SERIES, label_column="state", **how)
    assert frame.npartitions > 1 and source_names(frame) == ("ax", "ay")
    assert id_columns(frame) == ("recording", "start")
    assert found(frame) == plain_windows(size, stride or size)


@pytest.mark.parametrize("limit", ["recordings._LONG", "routing._MOST_FRAGMENTS"])
def test_the_routes_of_large_input_give_the_same_windows(limit, tmp_path, monkeypatch, client):
    monkeypatch.setattr(f"dvrep.cluster.{limit}", 0)
    how = {"window": 8, "stride": 1, "order_by": "t", "label_column": "state"}
    with dask.config.set(scheduler=client):
        frame = dvrep.read_clouds(stored(ORDERS["scrambled"], tmp_path, 12), **SERIES, **how)
        assert found(frame) == plain_windows(8, 1)


@pytest.mark.parametrize("make", [lambda table: dd.from_pandas(table, 3, sort=False), pl.from_pandas])
def test_whole_recordings_give_the_epds_of_their_arrays(make):
    frame = dvrep.as_clouds(make(ORDERS["scrambled"]), **SERIES | {"coordinates": "ax"}, order_by="t")
    arrays = {who: rows["ax"].tolist() for who, rows in STEPS.groupby("who")}
    assert found(frame) == {who: {"series": values} for who, values in arrays.items()}
    persistence = dvrep.ExpectedPersistence("sublevel")
    epds = persistence.transform(frame).compute().sort_values("cloud_id")
    assert list(dvrep.as_epds(epds)) == list(persistence.transform(list(map(np.array, arrays.values()))))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([0.5, 1.5, 4, 1, None, 2], [2, 1.5]),
        ([1.0, 5, 5, 2, None, 3], [5, 2]),
        ([None, None, None, "a", "b", "b"], [None, "b"]),
    ],
)
def test_a_windows_label_is_the_commonest_or_the_mean_of_fractions(labels, expected):
    table = pa.table({"value": np.arange(6), "label": labels})
    frame = dvrep.as_clouds(table, coordinates="value", kind="series", window=3)
    assert [row["label"] for row in found(frame).values()] == expected


def test_files_without_ids_are_one_recording(tmp_path):
    table = STEPS.loc[STEPS["who"] == "run", ["ax"]]
    how = {"coordinates": "ax", "kind": "series", "window": 10}
    with pytest.warns(UserWarning, match="taken as one recording"):
        assert list(found(dvrep.read_clouds(stored(table, tmp_path / "ecg"), **how))) == ["ecg/0", "ecg/10"]
    timed = table.assign(when=pd.date_range("2024-01-31", periods=20, freq="s").astype(str))[::-1]
    frame = dvrep.read_clouds(stored(timed, tmp_path / "timed"), **how, order_by="when")
    assert found(frame)["timed/10"]["series"] == table["ax"].tolist()[10:]


def test_a_recording_shorter_than_a_window_is_counted():
    with pytest.warns(UserWarning, match=r"set aside 1 of 3 recordings.*'run'"):
        assert list(found(dvrep.as_clouds(STEPS, **SERIES, window=30))) == ["walk/0", "sit/0"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([STEPS, STEPS[40:41]]), {"order_by": "t"}, "'run': it has two rows with t=9"),
        (STEPS.assign(t=STEPS["t"].where(STEPS.index != 3)), {"order_by": "t"}, "'walk': a row has no t"),
        (STEPS[::-1].rename(columns={"t": "time"}), {}, "go back in time"),
        (STEPS, {"order_by": "state"}, "must hold numbers, or times"),
        (STEPS, {"label_column": "state"}, "only the label of windows may change"),
        (STEPS.assign(start=0), {"keep": "start", "window": 4}, "'start' of their own"),
        (STEPS, {"coordinates": None}, "which columns are the channels"),
        (STEPS, {"stride": 2}, "needs window"),
        (STEPS, {"window": 0}, "window"),
        (STEPS, {"window": 50}, "all 3 recordings are smaller"),
        (STEPS, {"window": 4, "kind": None}, 'needs kind="series"'),
        (nested_table({"a": np.eye(3)}), {"id_column": "cloud_id", "coordinates": "points"}, "holds point"),
    ],
)
def test_what_would_be_misread_is_refused(table, options, message):
    with pytest.raises(DvrepError, match=message):
        dvrep.as_clouds(table, **SERIES | options).compute()
