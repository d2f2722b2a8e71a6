"""The built-in recipes from Parquet to features: where the time goes, and two workers against one."""

import argparse
import shutil

import numpy as np
import pyarrow as pa

import dvrep
from benchmarks import data
from benchmarks.accuracy import points, series
from benchmarks.job import FOLDER, breakdown, copies_for, kernel_seconds, run, write_clouds
from benchmarks.timing import table
from dvrep.storage.schemas import features_from_pandas

SECONDS = 60  # Of a job on two workers.
# For each recipe: its data, the column that holds a cloud, the clouds, and the copies of them in a file.
JOBS = {
    "points": ("shapes", "points", lambda: points.shapes()[0], 1),
    "series": ("Computers", "series", lambda: series.part("Computers", "TRAIN")[0], 16),
    "distances": ("proteins", "distances", lambda: data.proteins()[0], 4),
}


def _same_features(two, one):
    frames = [dvrep.read_features(out) for out in (two, one)]
    np.testing.assert_array_equal(*(frame["cloud_id"].compute() for frame in frames))
    for part in (0, -1):
        np.testing.assert_array_equal(*(features_from_pandas(f.partitions[part].compute()) for f in frames))


def _column(recipe, target):
    name, column, load, repeats = JOBS[recipe]
    clouds = pa.table({column: [cloud.tolist() for cloud in load()]})
    clouds, flags = pa.concat_tables([clouds] * repeats), ("--recipe", recipe)
    shutil.rmtree(FOLDER, ignore_errors=True)
    run(write_clouds("warm", clouds[:8], 1), 2, *flags)  # Fills Numba's disk cache.
    copies = 2
    while True:
        source = write_clouds("clouds", clouds, copies)
        two, seconds, logs = run(source, 2, *flags)
        if seconds >= 0.8 * target:
            break
        copies = copies_for(target, copies, seconds, logs)
    one, alone, own_logs = run(source, 1, *flags)
    _same_features(two, one)
    shutil.rmtree(FOLDER)
    return {
        "recipe": recipe,
        "clouds": f"{copies * len(clouds):,}, copies of {name}",
        "two workers, s": f"{seconds:.1f}",
        "one worker, s": f"{alone:.1f}",
        "**two against one**": f"{alone / seconds:.2f} x",
        "the same for the kernels alone": f"{2 * kernel_seconds(own_logs) / kernel_seconds(logs):.2f} x",
        **{use: f"{share:.1%}" for use, share in breakdown(seconds, logs).items()},
    }


def measure(recipes=tuple(JOBS), seconds=SECONDS) -> str:
    columns = [_column(recipe, seconds) for recipe in recipes]
    header, *rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    return table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recipe_job", description=__doc__)
    parser.add_argument("--only", choices=JOBS, nargs="+", default=list(JOBS))
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of each job on two workers")
    options = parser.parse_args()
    print(measure(options.only, options.seconds))
