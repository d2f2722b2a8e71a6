"""Find the shape of one cloud that is spread over many files.

No worker ever holds the cloud: dvrep draws positions, takes those rows where they lie, and shares the
draws out. The cloud is a noisy torus, which has two loops and one void.

    python examples/huge_cloud.py FOLDER [--scheduler tcp://HOST:8786] [--points 20000000]
"""

import argparse

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client

import dvrep

FILES = 20


def torus_slice(number, points):
    """One file's points. Each file holds just a slice of the torus, as a scanner's tiles would."""
    rng = np.random.default_rng(number)
    around = 2 * np.pi * (number + rng.random(points)) / FILES
    tube = rng.uniform(0, 2 * np.pi, points)
    radius = 2.5 + np.cos(tube)
    xyz = np.column_stack([radius * np.cos(around), radius * np.sin(around), np.sin(tube)])
    return pd.DataFrame(xyz + rng.normal(0, 0.02, xyz.shape), columns=["x", "y", "z"]).assign(cloud_id=0)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="a path or URL for the cloud, which the workers can reach")
    parser.add_argument("--scheduler", help="a running Dask scheduler; by default local workers are started")
    parser.add_argument("--points", type=int, default=20_000_000)
    parser.add_argument("--n-subsamples", type=int, default=100)
    options = parser.parse_args(arguments)
    url = f"{options.folder}/torus"

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(options.scheduler) if options.scheduler else Client(**local):
        slices = dd.from_map(
            torus_slice, range(FILES), points=options.points // FILES, meta=torus_slice(0, 0)
        )
        slices.to_parquet(url, write_index=False)

        # Alpha suits up to three coordinates. It takes far larger subsamples than Rips, and finds voids.
        persistence = dvrep.ExpectedPersistence("alpha", (1, 2), options.n_subsamples, subsample_size=2000)
        (epd,) = dvrep.as_epds(persistence.transform(dvrep.read_clouds(url)).compute())

    for dimension, name in ((1, "loops"), (2, "voids")):
        counts = [np.sum(diagram[:, 1] - diagram[:, 0] > 0.4) for diagram in epd.diagrams(dimension)]
        print(f"Pronounced {name}: {np.mean(counts):.2f} on average over {len(counts)} draws")


# Local workers import this file, and without the guard each would start a cluster of its own.
if __name__ == "__main__":
    main()
