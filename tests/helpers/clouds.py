"""Small clouds, and the layouts in which users store them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dvrep import ExpectedPersistence


def make_clouds(count=12, seed=0, prefix="c"):
    """Noisy circles and blobs of unequal sizes, by id. The ids sort in the order of the dictionary."""
    rng = np.random.default_rng(seed)
    clouds = {}
    for index in range(count):
        angles = rng.uniform(0, 2 * np.pi, rng.integers(20, 60))
        circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        clouds[f"{prefix}{index:03d}"] = circle * (index % 2) + rng.normal(0, 0.2, circle.shape)
    return clouds


def label_of(cloud):
    return f"class of {cloud}"


def long_table(clouds, interleave=False):
    """With ``interleave``, all first points come first, then all second points, and so on."""
    ids = [cloud for cloud, points in clouds.items() for _ in points]
    points = np.concatenate(list(clouds.values()))
    table = pa.table(
        {"cloud_id": ids, "label": list(map(label_of, ids)), **dict(zip("xyz", points.T, strict=True))}
    )
    positions = np.concatenate([np.arange(len(points)) for points in clouds.values()])
    return table.take(np.argsort(positions, kind="stable")) if interleave else table


def nested_table(clouds, column="points"):
    values = [np.asarray(cloud).tolist() for cloud in clouds.values()]
    return pa.table({"cloud_id": list(clouds), "label": list(map(label_of, clouds)), column: values})


def write_files(table, folder, count=1, name="part", **options):
    folder.mkdir(parents=True, exist_ok=True)
    bounds = np.linspace(0, len(table), count + 1).astype(int)
    for index in range(count):
        pq.write_table(
            table[bounds[index] : bounds[index + 1]], folder / f"{name}.{index}.parquet", **options
        )
    return folder


def persistence(**overrides):
    return ExpectedPersistence(**{"n_subsamples": 4, "subsample_size": 15, **overrides})


def matrix(frame):
    """The features of a computed frame, in id order."""
    return np.stack(frame.sort_values("cloud_id")["features"].to_numpy())
