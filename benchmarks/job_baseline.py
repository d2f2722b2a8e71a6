"""The script that a careful user would write in place of ``dvrep run``: GUDHI, NumPy and joblib.

``python -m benchmarks.job_baseline FOLDER`` reads FOLDER/clouds.parquet and writes epds.parquet and
features.parquet. It is given dvrep's draws and codebooks in given.npz, free of charge, so that the
answers can be compared. It prints the seconds of its work, which leave out its start-up.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from gudhi.sklearn import RipsPersistence
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

SUPPORT = 512


def one_cloud(cloud, positions, codebooks):
    diagrams = RipsPersistence([0, 1], homology_coeff_field=2).fit_transform(list(cloud[positions]))
    epd, features = [], []
    for dimension, centres in enumerate(codebooks):
        points = np.concatenate([one[dimension] for one in diagrams])
        points = points[np.isfinite(points[:, 1])]
        support = points[np.random.default_rng(0).permutation(len(points))[:SUPPORT]]
        count, size, _ = centres.shape
        cells = cdist(support, centres.reshape(-1, 2), "sqeuclidean").reshape(-1, count, size).argmin(axis=2)
        counts = np.bincount((cells + size * np.arange(count)).ravel(), minlength=count * size)
        features.append(counts / max(len(support), 1))
        epd.append(points.ravel())
    return *epd, np.concatenate(features).astype(np.float32)


def main(folder):
    with np.load(folder / "given.npz") as given:
        positions, codebooks = given["positions"], (given["h0"], given["h1"])
    with Parallel(n_jobs=2) as pool:
        warm = np.random.default_rng(0).random((positions.max() + 1, 3))
        pool(delayed(one_cloud)(warm, positions[:2], codebooks) for _ in range(16))
        start = time.perf_counter()
        table = pq.read_table(folder / "clouds.parquet")
        clouds = (row.values.flatten().to_numpy().reshape(-1, 3) for row in table["points"])
        h0, h1, features = zip(
            *pool(delayed(one_cloud)(c, positions, codebooks) for c in clouds), strict=True
        )
        rows = {name: table[name] for name in ("cloud_id", "label")}
        pq.write_table(pa.table({**rows, "h0": h0, "h1": h1}), folder / "epds.parquet")
        pq.write_table(pa.table({**rows, "features": features}), folder / "features.parquet")
        print(time.perf_counter() - start)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
