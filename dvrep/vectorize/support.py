"""Support reduction: an EPD as a bounded number of distinct points with masses."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dvrep._jit import kernel, scalar_kernel
from dvrep._random import bits, choose, stream, uniforms
from dvrep.epd import Bars, EPDBatch
from dvrep.errors import DvrepError
from dvrep.vectorize.paths import order, walk

SAMPLINGS = ("stratified", "random")
_STREAM = 100


class Support(NamedTuple):
    """One dimension of ``m`` EPDs. EPD ``i`` owns ``points[offsets[i]:offsets[i + 1]]``."""

    points: np.ndarray  # (N, 2), distinct within an EPD; in order of death if its births are equal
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
    longest: int = 0  # Bars that a stratified cut keeps exactly. With 0 it is one evenly spaced sample.

    def __call__(self, batch: EPDBatch, dimension: int) -> Support:
        bars, draws = batch.pooled(dimension), batch.n_subsamples
        key = stream(self.seed, _STREAM, dimension)
        weights = weights_of(bars.points, self.weight_power)
        whole, held = run_sums(weights, bars.offsets), np.diff(bars.offsets) > 0
        if not ((whole[held] > 1e-300) & (whole[held] < 1e300)).all():
            raise DvrepError(
                f"weight_power={self.weight_power} takes the masses of H{dimension} bars out of the range of "
                "float64; lower it, or scale the clouds to a size near 1"
            )
        cuts = [self._cut(bars.points[a:b], weights[a:b], key) for a, b in pairwise(bars.offsets.tolist())]
        cut = Bars.from_diagrams([points for points, _ in cuts])
        masses = np.concatenate([np.empty(0), *(masses for _, masses in cuts)])
        points, masses, offsets = _merge(cut.points, cut.points.view(np.uint64), masses, cut.offsets)
        kept, divisors = run_sums(masses, offsets), np.ones(len(batch))
        divisors[held] = kept[held] if self.normalize else kept[held] / whole[held] * draws[held]
        return Support(points, masses, offsets, divisors, totals_of(bars) / draws[:, None])

    def _cut(self, points: np.ndarray, weights: np.ndarray, key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
        """At most ``size`` of one EPD's points, and their masses."""
        if self.size is None or len(points) <= self.size:
            points = _sorted_if_on_line(points)
            return points, weights_of(points, self.weight_power)
        if self.longest:
            return self._in_bands(points, self.size)
        return self._sample(points, weights, key, self.size), np.ones(self.size)

    def _sample(self, points: np.ndarray, weights: np.ndarray, key: np.uint64, size: int) -> np.ndarray:
        """Points of equal mass, chosen in proportion to their own: a heavy one may recur."""
        if not self.stratified and not self.weight_power:
            return _sorted_if_on_line(points[choose(key, len(points), size)])
        if not self.stratified:
            return _sorted_if_on_line(points[_at_shares(weights, np.sort(uniforms(key, size)))])
        if on_line(points):
            path = _sorted_if_on_line(points)
        else:
            path = walk(
                points, order(points[:, 1] - points[:, 0]), np.array([0, len(points)]), np.array([size])
            )
        return path[_at_shares(weights_of(path, self.weight_power), (np.arange(size) + 0.5) / size)]

    def _in_bands(self, points: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """A stratified sample of each band of persistence, which keeps that band's mass."""
        if on_line(points):
            path = _sorted_if_on_line(points)
            bounds, quotas = _bands(path[:, 1] - path[:, 0], self.weight_power, size, self.longest)
        else:
            lengths = points[:, 1] - points[:, 0]
            by_length = order(lengths)
            bounds, quotas = _bands(lengths[by_length], self.weight_power, size, self.longest)
            path = walk(points, by_length, bounds, quotas)
        return _from_each_band(path, bounds, quotas, self.weight_power)


@scalar_kernel
def _bands(lengths: np.ndarray, power: float, size: int, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending ``lengths`` in bands: their bounds, and how many of ``size`` points each band gets.

    The last band is the ``longest`` bars, whole. Below it, bars within a factor of 2 make a band while they
    are rare or lie above a gap, since an even sample of all would miss or miscount them. The rest is one.
    """
    spare, fair = size // 8, max(1, size // 32)  # The points that all rare bands, and each, may have.
    bounds, quotas = np.zeros(spare + 3, np.int64), np.zeros(spare + 2, np.int64)
    band, stop, left = spare + 1, len(lengths) - longest, size - longest
    bounds[band + 1], bounds[band], quotas[band] = len(lengths), stop, longest
    mass = _mass(lengths[:stop], power)
    while spare and left > 1 and mass > 0:
        start = stop - 1
        while start and 2 * lengths[start - 1] > lengths[stop - 1]:
            start -= 1
        own = _mass(lengths[start:stop], power)
        share = int(min(own / mass, 1.0) * left)
        if not start or (share >= fair and 2 * lengths[start - 1] > lengths[start]):
            break
        band, quota = band - 1, min(stop - start, max(share, min(fair, spare)), left - 1)
        bounds[band], quotas[band] = start, quota
        stop, left, spare, mass = start, left - quota, spare - min(quota, fair, spare), mass - own
    quotas[band - 1] = min(left, stop)
    return bounds[band - 1 :], quotas[band - 1 :]


@kernel
def _mass(lengths: np.ndarray, power: float) -> float:
    if power == 0:
        return float(len(lengths))
    total = 0.0
    for length in lengths:
        total += length if power == 1 else length**power
    return total


@scalar_kernel
def _from_each_band(
    path: np.ndarray, bounds: np.ndarray, quotas: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points of each band. Without weights, each stands for a whole number of bars."""
    size = filled = 0
    for quota in quotas:
        size += quota
    points, masses = np.empty((size, 2)), np.empty(size)
    for band in range(len(quotas)):
        first, count, quota = bounds[band], bounds[band + 1] - bounds[band], quotas[band]
        rows, shares = np.empty(quota, np.int64), masses[filled : filled + quota]
        for i in range(quota):
            start, stop = i * count // quota, (i + 1) * count // quota
            rows[i], shares[i] = (start + stop) // 2, stop - start
        if power != 0:
            weights, total = weights_of(path[first : first + count], power), 0.0
            for weight in weights:
                total += weight
            if quota < count:
                for i in range(quota):
                    shares[i] = (i + 0.5) / quota
                rows = _at_shares(weights, shares)
            for i in range(quota):
                shares[i] = total / quota if quota < count else weights[i]
        for row in rows:
            points[filled, 0], points[filled, 1] = path[first + row, 0], path[first + row, 1]
            filled += 1
    return points, masses


def totals_of(bars: Bars) -> np.ndarray:
    """``(runs, 2)`` number of bars and total persistence of each run."""
    return np.column_stack([np.diff(bars.offsets), run_sums(weights_of(bars.points, 1.0), bars.offsets)])


@kernel
def weights_of(points: np.ndarray, power: float) -> np.ndarray:
    """``persistence ** power``. NumPy's vectorized power rounds differently from one CPU to the next."""
    weights = np.empty(len(points))
    for i in range(len(points)):
        persistence = points[i, 1] - points[i, 0]
        weights[i] = 1.0 if power == 0 else persistence if power == 1 else persistence**power
    return weights


@scalar_kernel
def run_sums(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sum of each run, added in order, so that it does not depend on where the run lies."""
    sums = np.empty(len(offsets) - 1)
    for run in range(len(sums)):
        total = 0.0
        for i in range(offsets[run], offsets[run + 1]):
            total += values[i]
        sums[run] = total
    return sums


@kernel
def on_line(points: np.ndarray) -> bool:
    """Whether all births are equal, as in H0."""
    for i in range(1, len(points)):  # noqa: SIM110 (Numba has no generator expressions)
        if points[i, 0] != points[0, 0]:
            return False
    return True


def _sorted_if_on_line(points: np.ndarray) -> np.ndarray:
    if on_line(points):
        points = points.copy()
        points[:, 1].sort()
    return points


@scalar_kernel
def _at_shares(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The positions at which the running sum of ``weights`` passes each of these ascending shares of it."""
    total = 0.0
    for weight in weights:
        total += weight
    positions = np.empty(len(shares), np.int64)
    position, reached = 0, weights[0]
    for i in range(len(shares)):
        while reached <= shares[i] * total and position < len(weights) - 1:
            position += 1
            reached += weights[position]
        positions[i] = position
    return positions


@scalar_kernel
def _merge(
    points: np.ndarray, words: np.ndarray, masses: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the equal points of each run, keeping their order. ``words`` are the points' bits, to hash."""
    kept, sums, ends = np.empty((len(points), 2)), np.zeros(len(points)), np.zeros(len(offsets), np.int64)
    filled = 0
    for run in range(len(offsets) - 1):
        slots = 1
        while slots < 4 * (offsets[run + 1] - offsets[run]):
            slots *= 2
        table = np.zeros(slots, np.int64)  # One more than a place in ``kept``; 0 for a free slot.
        for i in range(offsets[run], offsets[run + 1]):
            birth, death = points[i, 0], points[i, 1]
            slot = np.int64(bits(words[i, 0], words[i, 1])) & (slots - 1)
            while table[slot] and (kept[table[slot] - 1, 0] != birth or kept[table[slot] - 1, 1] != death):
                slot = (slot + 1) & (slots - 1)
            if not table[slot]:
                kept[filled, 0], kept[filled, 1] = birth, death
                filled += 1
                table[slot] = filled
            sums[table[slot] - 1] += masses[i]
        ends[run + 1] = filled
    return kept[:filled], sums[:filled], ends
