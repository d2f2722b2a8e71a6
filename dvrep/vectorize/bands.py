"""A pairwise matrix as blocks of about equal cost, each between two bands of consecutive EPDs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, cloud_error
from dvrep.vectorize.measures import Measure, Metric

# A band's limits. They bound a task's memory to a few hundred MB.
_MOST_POINTS = 1 << 20
_MOST_ROWS = 2048
# The range of a block's CPU time, unless that gives the workers too few or the scheduler too many.
_BLOCK_SECONDS = (0.2, 10.0)
_BANDS = (6, 256)

Band = dict[int, list[Measure]]


class Loads(NamedTuple):
    """The cost and size of some EPDs. A pair costs about the dot product of its two ``efforts``."""

    efforts: np.ndarray  # (m, dimensions): the square root of Metric.seconds.
    points: np.ndarray  # (m,)

    @classmethod
    def of(cls, batch: EPDBatch, metric: Metric, names: Sequence[Any]) -> "Loads":
        efforts, points = np.zeros((len(batch), len(batch.bars))), np.zeros(len(batch), np.int64)
        for column, dimension in enumerate(batch.bars):
            values, offsets = batch.pooled(dimension)
            points += np.diff(offsets)
            for row, name in enumerate(names):
                try:
                    efforts[row, column] = math.sqrt(metric.seconds(values[offsets[row] : offsets[row + 1]]))
                except DvrepError as error:
                    raise cloud_error(name, f"in H{dimension}, {error}") from None
        return cls(efforts, points)


def cut_bands(loads: Loads, block_seconds: float) -> list[slice]:
    """Consecutive runs of EPDs that cover them all."""
    efforts = np.linalg.norm(loads.efforts, axis=1)
    limits = max(math.sqrt(block_seconds), efforts.sum() / _BANDS[1]), _MOST_POINTS, _MOST_ROWS
    running = [np.append(0, np.cumsum(values)) for values in (efforts, loads.points, np.ones(len(efforts)))]
    bands, start = [], 0
    while start < len(efforts):
        ends = [
            np.searchsorted(sums, sums[start] + most, "right")
            for sums, most in zip(running, limits, strict=True)
        ]
        bands.append(slice(start, max(int(min(ends)) - 1, start + 1)))
        start = bands[-1].stop
    return bands


def plan_bands(
    left: Loads, right: Loads | None, max_cpu_hours: float | None, advice: str
) -> tuple[list[slice], list[slice]]:
    """The bands of the rows and of the columns. ``right`` is ``None`` for ``left`` against itself."""
    other = right or left
    seconds = float(left.efforts.sum(axis=0) @ other.efforts.sum(axis=0))
    needed = seconds / 3600 / (1 if right else 2)
    if max_cpu_hours is not None and needed > max_cpu_hours:
        raise DvrepError(
            f"this {len(left.points):,} x {len(other.points):,} matrix needs about {needed:,.2f} CPU hours, "
            f"over max_cpu_hours={max_cpu_hours:g}; {advice}, compare fewer EPDs, or raise max_cpu_hours"
        )
    block_seconds = float(np.clip(seconds / _BANDS[0] ** 2, *_BLOCK_SECONDS))
    return cut_bands(left, block_seconds), cut_bands(other, block_seconds)


def make_band(metric: Metric, batch: EPDBatch) -> Band:
    return {d: [metric.measure(epd.points(d), epd.n_subsamples) for epd in batch] for d in batch.bars}


def join_bands(*bands: Band) -> Band:
    return {dimension: [one for band in bands for one in band[dimension]] for dimension in bands[0]}


def compare_bands(metric: Metric, left: Band, right: Band | None = None) -> np.ndarray:
    """The values between two bands, or within one, summed over the dimensions."""
    total: Any = sum(metric.block(left[d], (right or left)[d], right is None) for d in sorted(left))
    return metric.finish(total if right else total + np.triu(total, 1).T)
