"""Support reduction: an EPD as a bounded number of distinct points with masses."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dvrep._jit import kernel
from dvrep._random import bits, choose, stream, uniforms
from dvrep.epd import Bars, EPDBatch
from dvrep.errors import DvrepError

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
        cut = Bars.from_diagrams(cuts)
        # A sampled point stands for an equal share of the mass; a point of a whole EPD for its own.
        sampled = np.repeat(np.diff(cut.offsets) < np.diff(bars.offsets), np.diff(cut.offsets))
        masses = np.where(sampled, 1.0, weights_of(cut.points, self.weight_power))
        points, masses, offsets = _merge(cut.points, cut.points.view(np.uint64), masses, cut.offsets)
        kept, divisors = run_sums(masses, offsets), np.ones(len(batch))
        divisors[held] = kept[held] if self.normalize else kept[held] / whole[held] * draws[held]
        return Support(points, masses, offsets, divisors, totals_of(bars) / draws[:, None])

    def _cut(self, points: np.ndarray, weights: np.ndarray, key: np.uint64) -> np.ndarray:
        """At most ``size`` of one EPD's points, chosen in proportion to their mass: a heavy one may recur."""
        if self.size is None or len(points) <= self.size:
            return _sorted_if_on_line(points)
        if not self.stratified and not self.weight_power:
            return _sorted_if_on_line(points[choose(key, len(points), self.size)])
        if not self.stratified:
            return _sorted_if_on_line(points[_at_shares(weights, np.sort(uniforms(key, self.size)))])
        path = _sorted_if_on_line(points) if on_line(points) else _walk(points, round(self.size**0.5))
        return path[_at_shares(weights_of(path, self.weight_power), (np.arange(self.size) + 0.5) / self.size)]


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


@kernel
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


def _walk(points: np.ndarray, strips: int) -> np.ndarray:
    """The points along a path through equal-count strips of birth, walked up and down by persistence."""
    return _deal(points, _order(points[:, 0].copy()), _order(points[:, 1] - points[:, 0]), strips)


def _order(values: np.ndarray) -> np.ndarray:
    """A stable argsort. NumPy's unstable one is many times faster, but leaves ties in the CPU's order."""
    return _settle_ties(values, np.argsort(values))


@kernel
def _settle_ties(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    starts = np.empty(len(order), np.int64)  # Where the run of values equal to each one starts.
    taken = np.zeros(len(order), np.int64)
    start = 0
    for place in range(len(order)):
        start = start if values[order[place]] == values[order[max(place - 1, 0)]] else place
        starts[order[place]] = start
    for i in range(len(order)):
        order[starts[i] + taken[starts[i]]] = i
        taken[starts[i]] += 1
    return order


@kernel
def _deal(points: np.ndarray, by_birth: np.ndarray, by_persistence: np.ndarray, strips: int) -> np.ndarray:
    """Deal the points to their strips by rising persistence, filling every other strip from its end."""
    strip_of, places = np.empty(len(points), np.int64), np.empty(strips, np.int64)
    for strip in range(strips):
        start, stop = strip * len(points) // strips, (strip + 1) * len(points) // strips
        places[strip] = stop - 1 if strip % 2 else start
        for rank in range(start, stop):
            strip_of[by_birth[rank]] = strip
    path = np.empty((len(points), 2))
    for i in by_persistence:
        place = places[strip_of[i]]
        path[place, 0], path[place, 1] = points[i, 0], points[i, 1]
        places[strip_of[i]] += 1 - 2 * (strip_of[i] % 2)
    return path


@kernel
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
