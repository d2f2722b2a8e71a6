"""Clouds whose classes differ in one known way."""

import functools

import numpy as np
import pandas as pd

from dvrep import ExpectedPersistence
from dvrep.cluster.frames import to_frame
from dvrep.storage.schemas import epd_table, to_table

# A ring of radius r dies in Rips at r * sqrt(3), or a little later if it is sparse.
SHARED_DEATH, PLANTED_DEATH = 3**0.5, 0.5 * 3**0.5


def cloud(rng, planted):
    """A ring of radius 1, and beside it a ring of radius 0.5, or the same unrolled into a line."""
    large, small = rng.uniform(0, 2 * np.pi, (2, 80))
    points = np.r_[np.exp(1j * large), 4 + 0.5 * (np.exp(1j * small) if planted else 1j * small)]
    return np.column_stack([points.real, points.imag]) + rng.normal(0, 0.03, (160, 2))


@functools.cache
def planted_epds():
    rng, labels = np.random.default_rng(0), np.tile(["ring", "line"], 15)
    clouds = [cloud(rng, label == "ring") for label in labels]
    return ExpectedPersistence(n_subsamples=10, subsample_size=100).transform(clouds), labels


def planted_frame():
    """The same as a pandas frame, with the ids 000, 001, ..."""
    epds, labels = planted_epds()
    rows = pd.DataFrame({"cloud_id": [f"{number:03d}" for number in range(len(epds))], "label": labels})
    return to_frame(epd_table(to_table(rows), epds))
