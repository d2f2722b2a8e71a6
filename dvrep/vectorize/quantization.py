"""Quantization of an EPD, after Divol and Lacombe, "Estimation and Quantization of Expected Persistence
Diagrams" (2021): a few weighted points near it in the optimal partial transport metric OT_2.

That is k-means with one more cell, the diagonal, which takes in the short bars so that no centre is
spent on them.
"""

import math

import numpy as np

from dvrep._jit import kernel
from dvrep.epd import Bars
from dvrep.vectorize.kmeans import survey


def quantize_online(draws: Bars, centres: np.ndarray) -> None:
    """One pass over an EPD's ``n`` draws in batches of about ``log n``, moving ``centres`` in place."""
    n_draws = len(draws.offsets) - 1
    ends = np.append(draws.offsets[: -1 : max(1, round(math.log(n_draws)))], draws.offsets[-1])
    _follow(draws.points, np.unique(ends), centres)


@kernel
def _follow(points: np.ndarray, batches: np.ndarray, centres: np.ndarray) -> None:
    """Batch ``t`` moves each centre ``1 / (t + 1)`` of the way to the mean of its cell.

    The authors estimate the cell's mass and its mean from two halves of the batch. We take both from
    the whole batch, so a step cannot overshoot and a centre never crosses the diagonal.
    """
    for step in range(len(batches) - 1):
        _, shifts, _ = survey(points[batches[step] : batches[step + 1]], centres, True)
        centres += shifts / (step + 1)
