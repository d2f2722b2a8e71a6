"""similar and outliers, against all pairwise distances."""

import csv
import io

import dask
import numpy as np
import pandas as pd
import pytest
from commands import call
from recipe_runs import halves, recipe_run, series_table
from scipy.spatial.distance import cdist

import dvrep
from dvrep import DvrepError
from dvrep.storage.tables import csv_bytes


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dvrep.cluster.feature_rows._PART_BYTES", 20_000)
    monkeypatch.setattr("dvrep.cluster.neighbours._BLOCK_ROWS", 32)
    with dask.config.set(scheduler="sync"):
        yield


def features(count=120, width=300):
    rng = np.random.default_rng(0)
    return np.square(10 + rng.normal(size=(count, 6)) @ rng.normal(0, 0.5, (6, width))).astype(np.float32)


def distances(matrix):
    roots = np.sqrt(matrix.astype(float))
    standard = np.clip((roots - roots.mean(axis=0)) / roots.std(axis=0), -5, 5)
    points = 1.3 * np.tanh(standard) + 0.2 * standard
    return cdist(points, points) / np.sqrt(matrix.shape[1]) + np.diag(np.full(len(matrix), np.inf))


@pytest.mark.parametrize("ids", [None, [77, 3]])
def test_the_search_is_exact(ids):
    matrix = features()
    matrix[5] = matrix[3]
    found, truth = dvrep.similar(matrix, ids, 4), distances(matrix)[ids or slice(None)]
    assert found.attrs["exact"] and found["cloud_id"].tolist()[::4] == (ids or list(range(120)))
    np.testing.assert_allclose(found["distance"].to_numpy(float), np.sort(truth)[:, :4].ravel(), atol=1e-4)
    chosen = np.take_along_axis(truth, found["neighbor_id"].to_numpy(int).reshape(-1, 4), 1)
    np.testing.assert_allclose(chosen, np.sort(truth)[:, :4], atol=1e-4)
    assert found[found["cloud_id"] == 3].iloc[0].tolist() == [3, 1, 5, 0]


def test_a_sketch_says_so_and_finds_nearly_the_same(monkeypatch):
    monkeypatch.setattr("dvrep.cluster.neighbours._MOST_EXACT_BYTES", 1000)
    matrix = features(300)
    found = dvrep.similar(matrix, count=1)
    assert not found.attrs["exact"] and dvrep.similar(matrix, count=1, exact=True).attrs["exact"]
    assert (found["neighbor_id"].to_numpy(int) == distances(matrix).argmin(axis=1)).mean() > 0.95


@pytest.mark.parametrize("sample", [40, 2048])
def test_planted_outliers_come_first_and_alone(sample, monkeypatch):
    monkeypatch.setattr("dvrep.cluster.neighbours._SAMPLE", sample)
    matrix = np.random.default_rng(0).uniform(1, 2, (120, 50))
    assert not dvrep.outliers(matrix)["outlier"].any()
    matrix[[7, 90]] *= 30
    found = dvrep.outliers(matrix)
    assert sorted(found["cloud_id"][found["outlier"]]) == sorted(found["cloud_id"][:2]) == [7, 90]


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [(np.ones((1, 3)), None, "at least two"), (np.eye(3), [3], "none of this id"), (np.eye(3), [], "empty")],
)
def test_refusals(matrix, ids, message):
    with pytest.raises(DvrepError, match=message):
        dvrep.similar(matrix, ids)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = series_table()
    table.loc[4, "cloud_id"] = "=1+1"
    table.at[4, "series"] = (50 * np.sin(np.arange(65))).tolist()
    recipe_run(tmp_path, table, halves())
    assert call("outliers out").splitlines()[2].split()[0] == "=1+1"
    assert [line.split()[4] for line in call("similar out 000 001 -k 2").splitlines()[1:]] == ["dip"] * 2 + [
        "flat"
    ] * 2
    assert "150 rows" in call("similar out -o near.parquet") and "30 rows" in call("outliers out -o far.csv")
    assert "=1+1" in set(pd.read_parquet("near.parquet")["cloud_id"])
    assert pd.read_csv("far.csv")["cloud_id"][0] == "'=1+1"
    assert "add --overwrite" in call("similar out -o far.csv", 2) and call(
        "similar out -o far.csv --overwrite"
    )
    assert "none of this id" in call("similar out 0", 2) and "must end in" in call(
        "outliers out -o far.txt", 2
    )


def test_no_cell_of_a_csv_is_a_formula():
    risky, safe = ["=1+1", "+1", "-x", "@a", " =1", "\t=1", "'a"], ["a=1", "007", "-1", "a;=1", 'a"\nb', -2.5]
    [_, row] = csv.reader(io.StringIO(csv_bytes(["a"], [[*risky, *safe]]).decode(), newline=""))
    assert row == [f"'{one}" for one in risky] + list(map(str, safe))
