"""Quantization of an EPD, after Divol and Lacombe, "Estimation and Quantization of Expected Persistence
Diagrams" (2021): a few weighted points near it in the optimal partial transport metric OT_2.

That is k-means with one more cell, the diagonal, which takes in the short bars so that no centre is
spent on them.
"""

import math
from collections.abc import Sequence

import numpy as np

from dvrep._jit import kernel
from dvrep._random import stream
from dvrep.epd import Bars, EPDBatch
from dvrep.vectorize.base import Featurizer
from dvrep.vectorize.kmeans import cell_statistics, initial_centres, lloyd

FIELDS = ("birth", "death", "mass")
_STREAM = 130


def quantize_online(draws: Bars, centres: np.ndarray) -> None:
    """One pass over an EPD's ``n`` draws in minibatches of about ``log n``, moving ``centres`` in place."""
    n_draws = len(draws.offsets) - 1
    ends = np.append(draws.offsets[: -1 : max(1, round(math.log(n_draws)))], draws.offsets[-1])
    _online_steps(draws.points, np.unique(ends), centres)


@kernel
def _online_steps(points: np.ndarray, ends: np.ndarray, centres: np.ndarray) -> None:
    """Minibatch ``t`` moves each centre ``1 / (t + 1)`` of the way to the mean of its cell.

    The authors estimate the cell's mass and its mean from two halves of the minibatch. We take both from
    all of it, so a step cannot overshoot and a centre never crosses the diagonal.
    """
    for step in range(len(ends) - 1):
        _, shifts, _ = cell_statistics(points[ends[step] : ends[step + 1]], centres, True)
        centres += shifts / (step + 1)


def quantize(
    points: np.ndarray, n_centres: int, diagonal: bool, key: np.uint64
) -> tuple[np.ndarray, np.ndarray]:
    """At most ``n_centres`` centres, the most persistent first, and the number of points in each one's cell.

    A whole EPD is at hand, so Lloyd's steps on all of it replace the online steps on a few draws.
    """
    points = np.array(points, order="C")
    centres = initial_centres(points, n_centres, diagonal, key)
    lloyd(points, centres, diagonal)
    counts, _, _ = cell_statistics(points, centres, diagonal)
    order = np.argsort(centres[:, 0] - centres[:, 1], kind="stable")
    order = order[counts[order] > 0]
    return centres[order], counts[order]


class Quantizer(Featurizer):
    """For each dimension, ``n_centres`` times (birth, death, mass), with zeros for the centres not needed."""

    def __init__(self, dimensions: Sequence[int], n_centres: int, diagonal: bool, seed: int) -> None:
        self.dimensions, self.n_centres, self.diagonal, self.seed = dimensions, n_centres, diagonal, seed
        self.width = len(dimensions) * n_centres * len(FIELDS)

    def features(self, prepared: EPDBatch) -> np.ndarray:
        out = np.zeros((len(prepared), len(self.dimensions), self.n_centres, len(FIELDS)))
        for index, dimension in enumerate(self.dimensions):
            key = stream(self.seed, _STREAM, dimension)
            for row, epd in enumerate(prepared):
                if len(points := epd.points(dimension)):
                    centres, counts = quantize(points, self.n_centres, self.diagonal, key)
                    out[row, index, : len(counts)] = np.column_stack([centres, counts / epd.n_subsamples])
        return out.reshape(len(prepared), self.width).astype(np.float32)
