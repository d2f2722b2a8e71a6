"""Support reduction: an EPD as a bounded number of distinct points with masses."""

from typing import NamedTuple

import numpy as np

from dvrep._jit import kernel
from dvrep._random import choose, stream, uniforms
from dvrep.epd import Bars, EPDBatch

SAMPLINGS = ("stratified", "random")
_STREAM = 100


class Support(NamedTuple):
    """One dimension of ``m`` EPDs. EPD ``i`` owns ``points[offsets[i]:offsets[i + 1]]``."""

    points: np.ndarray  # (N, 2), distinct within an EPD, in order of death
    masses: np.ndarray  # (N,) on any scale; without weights, how many sampled bars a point stands for
    offsets: np.ndarray  # (m + 1,)
    divisors: np.ndarray  # (m,) positive: a sum of masses over its divisor is a feature
    totals: np.ndarray  # (m, 2) expected number of bars and expected total persistence, before reduction


class Reduction(NamedTuple):
    """How EPDs become supports."""

    size: int | None
    stratified: bool
    weight_power: float
    normalize: bool
    seed: int

    def __call__(self, batch: EPDBatch, dimension: int) -> Support:
        bars, draws = batch.pooled(dimension), batch.n_subsamples
        size = self.size or len(bars.points)
        key = stream(self.seed, _STREAM, dimension)
        weights = weights_of(bars.points, self.weight_power)
        points, masses, offsets = _reduce(*bars, weights, size, self.stratified, self.weight_power != 0, key)
        kept, whole = run_sums(masses, offsets), run_sums(weights, bars.offsets)
        divisors = np.ones(len(batch))
        held = whole > 0
        divisors[held] = kept[held] if self.normalize else kept[held] / whole[held] * draws[held]
        return Support(points, masses, offsets, divisors, totals_of(bars) / draws[:, None])


def totals_of(bars: Bars) -> np.ndarray:
    """``(runs, 2)`` number of bars and total persistence of each run."""
    return np.column_stack([np.diff(bars.offsets), run_sums(weights_of(bars.points, 1.0), bars.offsets)])


@kernel
def weights_of(points: np.ndarray, power: float) -> np.ndarray:
    """``persistence ** power``. NumPy's vectorized power rounds differently from one CPU to the next."""
    weights = np.ones(len(points))
    if power != 0:
        for i in range(len(points)):
            persistence = points[i, 1] - points[i, 0]
            weights[i] = persistence if power == 1 else persistence**power
    return weights


@kernel
def run_sums(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sum of each run, added in order, so that it does not depend on where the run lies."""
    sums = np.zeros(len(offsets) - 1)
    for run in range(len(sums)):
        total = 0.0
        for i in range(offsets[run], offsets[run + 1]):
            total += values[i]
        sums[run] = total
    return sums


@kernel
def _path(points: np.ndarray, size: int) -> np.ndarray:
    """The order of a walk through equal-count strips of birth, up and down by persistence."""
    births, deaths = points[:, 0].copy(), points[:, 1].copy()
    if births.min() == births.max():
        return np.argsort(deaths, kind="mergesort")
    order = np.argsort(births, kind="mergesort")
    strips = round(np.sqrt(size))
    for strip in range(strips):
        members = order[strip * len(order) // strips : (strip + 1) * len(order) // strips]
        heights = (deaths[members] - births[members]) * (-1.0 if strip % 2 else 1.0)
        members[:] = members[np.argsort(heights, kind="mergesort")]
    return order


@kernel
def _sample(
    points: np.ndarray, weights: np.ndarray, size: int, stratified: bool, weighted: bool, key: np.uint64
) -> np.ndarray:
    """``size`` positions that each stand for an equal share of the mass. A heavy point may recur."""
    if not stratified and not weighted:
        return choose(key, len(points), size)
    order = _path(points, size) if stratified else np.arange(len(points))
    shares = (np.arange(size) + 0.5) / size if stratified else uniforms(key, size)
    reached = np.cumsum(weights[order])
    return order[np.searchsorted(reached[:-1], shares * reached[-1], side="right")]


@kernel
def _reduce(
    points: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    size: int,
    stratified: bool,
    weighted: bool,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each run to ``size`` points, sort them by death, and merge equal neighbours."""
    most = np.minimum(np.diff(offsets), size).sum()
    kept, masses, ends = np.empty((most, 2)), np.zeros(most), np.zeros(len(offsets), np.int64)
    filled = 0
    for run in range(len(offsets) - 1):
        own, own_weights = points[offsets[run] : offsets[run + 1]], weights[offsets[run] : offsets[run + 1]]
        if len(own) > size:
            own, own_weights = own[_sample(own, own_weights, size, stratified, weighted, key)], np.ones(size)
        for i in np.argsort(own[:, 1], kind="mergesort"):
            if filled == ends[run] or own[i, 0] != kept[filled - 1, 0] or own[i, 1] != kept[filled - 1, 1]:
                kept[filled, 0], kept[filled, 1] = own[i, 0], own[i, 1]
                filled += 1
            masses[filled - 1] += own_weights[i]
        ends[run + 1] = filled
    return kept[:filled], masses[:filled], ends
