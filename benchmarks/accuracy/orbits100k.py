"""ORBIT100K, from Parquet to predictions on two workers of 2 GiB."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster

import dvrep
from benchmarks.accuracy.points import RATES, orbits
from benchmarks.data import WORK
from benchmarks.timing import table

_FILES, _TRAINING_FILES = 100, 70


def _write(folder, per_class):
    """Orbits are independent and each file has all classes alike, so whole files make a stratified split."""
    for number in range(_FILES):
        clouds, labels = orbits(per_class // _FILES, seed=(0, number))
        points, size = np.concatenate(clouds), len(clouds[0])
        columns = {
            "cloud_id": np.repeat(number * len(clouds) + np.arange(len(clouds)), size),
            "label": np.repeat(labels, size),
            "x": points[:, 0],
            "y": points[:, 1],
        }
        part = folder / ("train" if number < _TRAINING_FILES else "test")
        part.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), part / f"part-{number:03}.parquet")


def measure(per_class=20_000):
    folder = WORK / f"orbits-{per_class}"
    _write(folder, per_class)
    options = {"memory_limit": "2GiB", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        start = time.perf_counter()
        model = dvrep.Classifier("points").fit(dvrep.read_clouds(folder / "train"), "label")
        fitted = time.perf_counter()
        found = model.predict(dvrep.read_clouds(folder / "test")).compute()
        end = time.perf_counter()
    truth = found["cloud_id"].to_numpy(np.int64) % len(RATES)
    row = [
        f"{len(RATES) * per_class:,} orbits, one 70/30 split",
        f"{np.mean(found['prediction'].to_numpy(np.int64) == truth):.4f}",
        *(f"{seconds:,.0f}" for seconds in (fitted - start, end - fitted, end - start)),
    ]
    return table(["task", "accuracy", "fit, s", "predict, s", "Parquet to predictions, s"], [row])
