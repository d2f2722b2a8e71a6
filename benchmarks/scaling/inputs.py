"""Large inputs made from the real data, and kept under ``WORK``."""

import functools
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import data

FOLDER = data.WORK / "scale"
SMALL = 64  # Points in a small cloud.
FILE_POINTS = 1_000_000


def stored(name, tables, **options):
    """The folder with a file for each of the lazy ``tables``, written unless it is there."""
    folder = FOLDER / "inputs" / name
    if not folder.exists():
        draft = folder.with_name(f"{name}.draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        for index, table in enumerate(tables):
            pq.write_table(table, draft / f"part.{index}.parquet", use_dictionary=["cloud_id"], **options)
        draft.rename(folder)
    return folder


def long_table(ids, points):
    ids = np.broadcast_to(ids, points.shape[:-1]).ravel()
    return pa.table([ids, *points.reshape(-1, 3).T], ["cloud_id", "x", "y", "z"])


@functools.cache
def orbits():
    return np.array(data.food_chain()[0])


def windows(ids, size=SMALL):
    """Cloud ``i`` is a stretch of one food_chain orbit. No two of the first 800,000 are the same."""
    start, orbit = np.divmod(np.asarray(ids), len(orbits()))
    return orbits()[orbit[:, None], 7 * start[:, None] % (orbits().shape[1] - size + 1) + np.arange(size)]


def many(count, size=SMALL):
    """A thousand whole clouds in each file."""
    groups = np.split(np.arange(count), range(1000, count, 1000))
    return stored(f"many-{count}-{size}", (long_table(ids[:, None], windows(ids, size)) for ids in groups))


def interleaved(count):
    """The clouds of ``many``, with one point of every cloud in each file."""
    ids = np.arange(count)
    points = windows(ids)
    return stored(f"interleaved-{count}", (long_table(ids, points[:, at]) for at in range(SMALL)))


@functools.cache
def _largest_part():
    return max(data.cad()[0], key=len).astype(np.float32)


def scan(count):
    """Points of cad's largest part with noise, as float32, a file's worth at a time."""
    part = _largest_part()
    noise = np.float32(np.ptp(part, axis=0).max() / 500)
    for start in range(0, count, FILE_POINTS):
        rng, size = np.random.default_rng(start), min(FILE_POINTS, count - start)
        yield part[rng.integers(len(part), size=size)] + noise * rng.standard_normal((size, 3), np.float32)


def huge(count):
    return stored(f"huge-{count}", (long_table(0, points) for points in scan(count)))


def rows_of_huge(count, positions):
    """The points at these positions of the huge cloud."""
    files, rows = np.divmod(positions, FILE_POINTS)
    points = np.empty((*positions.shape, 3), np.float32)
    for file in np.unique(files):
        table = pq.read_table(huge(count) / f"part.{file}.parquet", columns=["x", "y", "z"])
        wanted = files == file
        points[wanted] = table.take(rows[wanted]).to_pandas()
    return points


def skewed(count, size):
    """``count`` clouds of ``size`` points, and after them one a thousand times as large."""

    def tables():
        yield long_table(np.arange(count)[:, None], windows(np.arange(count), size))
        yield from (long_table(count, points.astype(np.float64)) for points in scan(1000 * size))

    return stored(f"skewed-{count}-{size}", tables())


def one_file(count):
    """food_chain as a single row group."""
    table = long_table(np.arange(count)[:, None], orbits()[:count])
    return stored(f"one-file-{count}", [table], row_group_size=len(table))
