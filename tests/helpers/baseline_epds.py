"""Seeded EPDs for the tests of the vectorizers and the pairwise matrices."""

import dask.dataframe as dd
import numpy as np
import pyarrow as pa

from dvrep import EPD
from dvrep.cluster.frames import to_frame
from dvrep.estimators.inputs import as_batch
from dvrep.storage.schemas import epd_table


def random_epd(rng, draws=4, most=12, scale=1.0):
    """H0 on the line of birth 0 and H1 in the plane. Some draws are empty."""

    def diagram(dimension):
        count = rng.integers(0, most + 1) if rng.random() < 0.85 else 0
        births = dimension * rng.uniform(0.2, 2, count)
        return scale * np.column_stack([births, births + rng.exponential(0.4, count)])

    return EPD({dimension: [diagram(dimension) for _ in range(draws)] for dimension in (0, 1)})


def random_epds(count, seed=0, **options):
    """EPDs with from 2 to 5 draws."""
    rng = np.random.default_rng(seed)
    return [random_epd(rng, draws=2 + position % 4, **options) for position in range(count)]


def empty_epd(draws=3):
    return EPD({0: [[]] * draws, 1: [[]] * draws})


def as_frame(epds, partitions):
    """A Dask DataFrame of these EPDs, whose ids are 100, 101, ..."""
    table = epd_table(pa.table({"cloud_id": 100 + np.arange(len(epds))}), as_batch(epds, None))
    return dd.from_pandas(to_frame(table), npartitions=partitions)
