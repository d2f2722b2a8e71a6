"""Bad clouds are named, with the cause."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from clouds import long_table, make_clouds, nested_table, persistence, write_files
from distributed import Client

import dvrep
from dvrep import DvrepError

pytestmark = pytest.mark.usefixtures("small_tasks")


def compute(table, folder, files=3, **overrides):
    return persistence(**overrides).transform(dvrep.read_clouds(write_files(table, folder, files))).compute()


def replaced(table, name, row, value):
    values = table[name].to_pylist()
    values[row] = value
    return table.set_column(table.column_names.index(name), name, pa.array(values))


@pytest.mark.parametrize("table", [long_table, nested_table])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
@pytest.mark.parametrize("size", [30, 9000])
def test_a_value_that_is_not_finite_is_found_even_if_never_drawn(table, value, word, size, tmp_path):
    clouds = make_clouds(3) | {"bad": np.random.default_rng(0).normal(size=(size, 3))}
    clouds["bad"][size - 2, 1] = value
    with pytest.raises(DvrepError, match=f"cloud 'bad': row {size - 2} holds {word}"):
        compute(table(clouds), tmp_path, filtration="alpha")


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (long_table, "x", None, "cloud 'c000': row 1 holds NaN"),
        (long_table, "cloud_id", None, "no id"),
        (long_table, "label", "other", "cloud 'c000': its column 'label' varies"),
        (long_table, "label", None, "cloud 'c000': its column 'label' varies"),
        (nested_table, "cloud_id", "c004", "cloud 'c004': its id is on 2 rows"),
        (nested_table, "points", None, "cloud 'c001': its points are null"),
        (
            nested_table,
            "points",
            [[0.0, 1.0]] * 3,
            "cloud 'c001': it has 2 coordinates but other clouds have 3",
        ),
        (nested_table, "points", [[0.0, 1.0, 2.0], [1.0]], "cloud 'c001': its points are ragged: row 1"),
    ],
)
def test_one_bad_value(table, column, value, message, tmp_path):
    with pytest.raises(DvrepError, match=message):
        compute(replaced(table(make_clouds(6)), column, 1, value), tmp_path)


def test_a_label_that_varies_between_files(tmp_path):
    table = long_table({"a": np.eye(3)[[0, 1, 2, 0]]})
    with pytest.raises(DvrepError, match="cloud 'a': its column 'label' varies inside the cloud: 1 and 2"):
        compute(table.set_column(1, "label", pa.array([1, 1, 2, 2])), tmp_path, 2)


def test_missing_columns_are_named_before_any_work(tmp_path):
    write_files(long_table(make_clouds(2)).rename_columns(["part", "label", "u", "v", "w"]), tmp_path)
    with pytest.raises(DvrepError, match=r"no column 'cloud_id'.*id_column"):
        dvrep.read_clouds(tmp_path)
    with pytest.raises(DvrepError, match=r"found no clouds.*coordinates"):
        dvrep.read_clouds(tmp_path, "part")
    with pytest.raises(DvrepError, match="no column 'size'"):
        dvrep.read_clouds(tmp_path, "part", ["u", "v"], keep=["size"])


def test_a_column_that_dask_turned_into_strings():
    frame = dd.from_pandas(pd.DataFrame({"cloud_id": ["a"], "points": [np.eye(3)]}), 1)
    with pytest.raises(DvrepError, match="'points' holds strings"):
        dvrep.as_clouds(frame)


def test_a_truncated_file_is_named(tmp_path):
    file = write_files(long_table(make_clouds(4)), tmp_path, 3) / "part.1.parquet"
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(DvrepError, match=r"part\.1\.parquet is truncated"):
        dvrep.read_clouds(tmp_path)


def test_a_cloud_past_the_limits_is_refused_while_planning(tmp_path):
    frame = dvrep.read_clouds(write_files(long_table({"big": np.zeros((3000, 3))}), tmp_path))
    with pytest.raises(DvrepError, match=r"cloud 'big'.*subsample_size"):
        persistence(homology_dimensions=2, subsample_size=1.0).transform(frame)


def test_a_draw_that_would_kill_its_worker_is_refused(tmp_path):
    frame = dvrep.read_clouds(write_files(long_table({"big": np.zeros((12_000, 3))}), tmp_path))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with Client(n_workers=1, threads_per_worker=8, memory_limit="8GiB", **local):
        persistence(subsample_size=4000).transform(frame)
        with pytest.raises(DvrepError, match=r"cloud 'big'.*thread has 1 GiB"):
            persistence(subsample_size=1.0).transform(frame)
        with pytest.raises(DvrepError, match="100,000 draws of 200 points"):
            persistence(n_subsamples=100_000, subsample_size=200).transform(frame)


def test_alpha_needs_coordinates(tmp_path):
    with pytest.raises(DvrepError, match="distance matrices, but filtration='alpha'"):
        compute(nested_table({"a": 1 - np.eye(3)}, "distances"), tmp_path, 1, filtration="alpha")
