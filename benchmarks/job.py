"""The whole job, Parquet to Parquet: ``dvrep run`` on two workers and on one, against a GUDHI script."""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dvrep
from benchmarks.data import DATA, ROOT, WORK
from benchmarks.timing import difference, lasting
from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings
from dvrep.storage.schemas import epds_from_pandas, features_from_pandas

FOLDER = WORK / "job"
LEAST_SECONDS = 30


def write_clouds(name, table, copies):
    """A file for each copy of the clouds, with new ids, in row groups of about 2 MB."""
    table, rows = table.drop_columns({"cloud_id"} & {*table.column_names}), len(table) * 2**21 // table.nbytes
    (FOLDER / name).mkdir(parents=True, exist_ok=True)
    for copy in range(copies):
        ids = pa.array(copy * len(table) + np.arange(len(table)))
        renamed = table.append_column("cloud_id", ids)
        pq.write_table(renamed, FOLDER / name / f"part.{copy}.parquet", row_group_size=max(rows, 1))
    return FOLDER / name


def run(source, workers, *flags):
    """The output, the seconds from the command's start to its end, and each worker's log of tasks."""
    out, clock = FOLDER / f"out-{workers}", FOLDER / "clock"
    for folder in (out, clock):
        shutil.rmtree(folder, ignore_errors=True)
    clock.mkdir()
    env = {"DVREP_CLOCK": str(clock), "DASK_DISTRIBUTED__WORKER__PRELOAD": "['benchmarks.job_clock']"}
    command = [sys.executable, "-m", "dvrep", "run", source, "-o", out, "--workers", str(workers), "--quiet"]
    start = time.time()
    subprocess.run([*command, *flags], cwd=ROOT, env=os.environ | env, check=True, stdout=subprocess.DEVNULL)
    seconds = time.time() - start
    logs = [list(map(json.loads, file.read_text().splitlines())) for file in clock.iterdir()]
    return out, seconds, logs


def run_baseline(table, out):
    """Seconds of start-up and of work."""
    codebooks = dvrep.load_model(out / "model.npz").codebooks_
    settings = Settings.checked()
    positions = draw_positions(settings, len(table["points"][0]), 0, settings.n_subsamples)
    np.savez(FOLDER / "given.npz", positions=positions, h0=codebooks[0], h1=codebooks[1])
    pq.write_table(table, FOLDER / "clouds.parquet")
    start = time.perf_counter()
    work = float(subprocess.check_output([sys.executable, "-m", "benchmarks.job_baseline", FOLDER], cwd=ROOT))
    return time.perf_counter() - start - work, work


def check(two, one, rows):
    """One worker's features are two's; the baseline's diagrams are ours, and its features near ours."""
    features = features_from_pandas(dvrep.read_features(two).compute())
    np.testing.assert_array_equal(features_from_pandas(dvrep.read_features(one).compute()), features)
    frame, theirs = dvrep.read_epds(two), pq.read_table(FOLDER / "epds.parquet")
    for index, epd in enumerate(epds_from_pandas(frame[frame["cloud_id"].isin(rows.tolist())].compute())):
        for dimension in (0, 1):
            points = lasting(theirs[f"h{dimension}"][index].values.to_numpy())
            assert difference(epd.points(dimension), points) < 1e-9, f"cloud {rows[index]} differs"
    # Each side cuts an EPD to its own 512 points. A cell's mass then has a standard error of 0.022 at most.
    error = np.abs(
        np.stack(pq.read_table(FOLDER / "features.parquet")["features"].to_numpy()) - features[rows]
    )
    assert error.mean() < 0.015 and error.max() < 0.15, (error.mean(), error.max())


def kernel_seconds(logs):
    return sum(log[-1]["kernels"] for log in logs)


def copies_for(seconds, copies, took, logs):
    """How many copies of the clouds take so many seconds, from a job on two workers."""
    growing = sum(task["stop"] - task["start"] for log in logs for task in log) / 2
    return math.ceil(copies * (seconds - took + growing) / growing)


def breakdown(seconds, logs):
    """Each use of the workers' time, as a share of the workers times the job's seconds."""
    tasks, kernels = [task for log in logs for task in log], kernel_seconds(logs)
    busy = sum(task["stop"] - task["start"] for task in tasks)
    span = max(task["stop"] for task in tasks) - min(task["start"] for task in tasks)
    uses = {
        "the rest of the tasks: Parquet, Python, NumPy and SciPy": busy - kernels,
        "waiting between tasks and stages": span * len(logs) - busy,
        "before the first task and after the last: imports, start and exit": (seconds - span) * len(logs),
        "**outside the compiled kernels**": seconds * len(logs) - kernels,
    }
    return {name: value / (seconds * len(logs)) for name, value in uses.items()}


def measure(quick=False) -> str:
    shutil.rmtree(FOLDER, ignore_errors=True)
    table = pq.read_table(sorted((DATA / "food_chain").glob("part.*.parquet")))
    table = table.take(np.arange(0, len(table), 10 if quick else 1))
    run(write_clouds("warm", table[:8], 1), 2)  # Fills Numba's disk cache.
    copies, seconds = 1, 0
    while True:
        source = write_clouds("clouds", table, copies)
        two, seconds, logs = run(source, 2)
        if quick or seconds >= LEAST_SECONDS:
            break
        copies = copies_for(1.15 * LEAST_SECONDS, copies, seconds, logs)
    one, alone, _ = run(source, 1)
    count, rows = copies * len(table), np.arange(0, len(table), 5)
    start_up, work = run_baseline(table.take(rows), two)
    check(two, one, rows)
    shutil.rmtree(FOLDER)
    baseline = start_up + work * count / len(rows)
    return "\n".join(
        [
            f"| {count:,} clouds: food_chain x {copies}, default settings | seconds | against two workers |",
            "|---|---|---|",
            f"| `dvrep run --workers 2` | {seconds:.1f} | |",
            f"| `dvrep run --workers 1` | {alone:.1f} | {alone / seconds:.2f} x |",
            f"| GUDHI, NumPy and joblib on two cores | {baseline:,.0f} | {baseline / seconds:.1f} x |",
            "",
            f"Times include start-up. The script's is scaled from {work:.1f} s for {len(rows)} clouds of all "
            f"classes, plus {start_up:.1f} s to start. Its diagrams equal dvrep's to 1e-9.",
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.job", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small trial")
    print(measure(parser.parse_args().quick))
