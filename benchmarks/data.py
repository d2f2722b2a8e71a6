"""The real data sets, as lists of arrays with their labels."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DVREP_DATA", ROOT.parent / "shared" / "data"))
WORK = Path(os.environ.get("DVREP_WORK", ROOT / "benchmarks" / "work"))
UCR = ("Beef", "BirdChicken", "DistalPhalanxTW", "Earthquakes", "ECG200")


def ucr(name):
    """The series of a UCR set, with TRAIN and TEST pooled as in the paper."""
    rows = np.vstack([np.loadtxt(DATA / "ucr" / name / f"{name}_{part}.tsv") for part in ("TRAIN", "TEST")])
    return list(rows[:, 1:]), rows[:, 0].astype(int)


def _table(name):
    files = sorted((DATA / name).glob("part.*.parquet"), key=lambda path: int(path.name.split(".")[1]))
    return pq.read_table(files)


def food_chain():
    table = _table("food_chain")
    clouds = [row.values.flatten().to_numpy().reshape(-1, 3) for row in table["points"]]
    return clouds, np.array(table["label"].to_pylist())


def cad():
    groups = [rows for _, rows in _table("cad").to_pandas().groupby("cloud_id")]
    clouds = [np.ascontiguousarray(rows[["x", "y", "z"]]) for rows in groups]
    return clouds, np.array([rows["label"].iloc[0] for rows in groups])


def proteins():
    """Distance matrices 1 - |C|."""
    labels = pd.read_csv(DATA / "proteins" / "labels.csv")
    matrices = [1 - np.abs(np.loadtxt(DATA / "proteins" / f"{name}.gz")) for name in labels["file"]]
    return matrices, np.array(labels["label"].tolist())
