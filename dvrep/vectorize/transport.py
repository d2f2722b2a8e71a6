"""Optimal transport between EPDs, solved exactly by POT. Distances in the plane are Euclidean."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.spatial.distance import cdist

from dvrep._random import stream
from dvrep.errors import DvrepError, import_extra
from dvrep.vectorize.measures import Measure, Metric
from dvrep.vectorize.quantization import quantize

# The solver holds about 50 bytes for each pair of points, so this many take 1.2 GB.
MOST_POINTS = 5_000
_QUANTIZING_STREAM = 200
_RESOLVED = 1e-5  # A plan is trusted if its mean cost is above this share of the largest cost.


def import_solver() -> ModuleType:
    return import_extra("ot", "transport", "Optimal transport")


def _too_many(size: int) -> DvrepError:
    return DvrepError(
        f"transport between {size:,} points needs about {50e-9 * size**2:,.1f} GB for each pair; pass a "
        f"support_size of at most {MOST_POINTS:,}, such as 256, or use metric='sliced_wasserstein'"
    )


def cheapest_plan(supply: np.ndarray, demand: np.ndarray, distances: np.ndarray, order: float) -> float:
    """The cost of the best plan, to the power ``1 / order``. The masses have equal sums.

    The solver cannot tell costs apart that are tiny beside the largest. But with whole masses, the best plan
    moves at least 1 along each pair that it uses, so it uses none that costs more than any known plan.
    Those are capped, and it solves again, until the costs that matter are large enough.
    """
    longest, total = distances.max(), supply.sum()
    whole = not (supply % 1).any() and not (demand % 1).any()
    # The solver's tolerances are absolute, so it gets costs and masses near 1. A power of 2 divides exactly.
    unit = 2.0 ** math.ceil(math.log2(total)) if longest else 1.0
    while longest:
        costs = np.minimum(distances, longest)
        costs /= longest
        costs **= order
        plan, log = import_solver().emd(supply / unit, demand / unit, costs, numItermax=2**31 - 1, log=True)
        if log["warning"]:
            raise RuntimeError(f"POT found no optimal plan: {log['warning']}")
        used = np.flatnonzero(plan)
        found = _cost_of(plan.flat[used] * unit, distances.flat[used], order)
        share = (found / longest) ** order if found < longest else 1.0
        if not whole or share > min(0.25, _RESOLVED * total):
            return found
        longest = found * 2 ** (1 / order)
    return 0.0


def _cost_of(masses: np.ndarray, distances: np.ndarray, order: float) -> float:
    """``sum(masses * distances ** order) ** (1 / order)``, without overflow or underflow."""
    longest = distances.max(initial=0.0)
    return float(longest and longest * (masses * (distances / longest) ** order).sum() ** (1 / order))


def with_diagonal(a: Measure, b: Measure, metric: str, slope: float) -> tuple[np.ndarray, ...]:
    """Whole masses and distances, with the diagonal last. A bar is ``slope`` times its length from it."""
    distances = np.zeros((len(a.points) + 1, len(b.points) + 1))
    distances[:-1, :-1] = cdist(a.points, b.points, metric)
    distances[:-1, -1] = (a.points[:, 1] - a.points[:, 0]) * slope
    distances[-1, :-1] = (b.points[:, 1] - b.points[:, 0]) * slope
    supply, demand = a.counts * b.draws, b.counts * a.draws
    return np.append(supply, demand.sum()), np.append(demand, supply.sum()), distances


@dataclass(frozen=True)
class Transport(Metric):
    order: float = 1.0
    support_size: int | None = None

    @abstractmethod
    def _distance(self, a: Measure, b: Measure) -> float: ...

    def measure(self, points: np.ndarray, draws: int) -> Measure:
        """Distinct points with their counts; past ``support_size``, k-means centres with their cells'."""
        distinct, counts = np.unique(points[:, 0] + 1j * points[:, 1], return_counts=True)
        if self.support_size is None or len(distinct) <= self.support_size:
            return Measure(np.column_stack([distinct.real, distinct.imag]), draws, counts.astype(np.float64))
        centres, counts = quantize(points, self.support_size, False, stream(0, _QUANTIZING_STREAM))
        return Measure(centres, draws, counts.astype(np.float64))

    def seconds(self, points: np.ndarray) -> float:
        size = min(len(np.unique(points[:, 0] + 1j * points[:, 1])), self.support_size or len(points))
        if size > MOST_POINTS:
            raise _too_many(size)
        return 2e-4 + 1.5e-8 * size**2.3

    def block(self, left: Sequence[Measure], right: Sequence[Measure], triangle: bool) -> np.ndarray:
        out = np.zeros((len(left), len(right)))
        for i, j in np.ndindex(out.shape):
            if (i < j or not triangle) and left[i].key != right[j].key:
                out[i, j] = self._distance(*sorted([left[i], right[j]], key=lambda one: one.key))
        return out


class Wasserstein(Transport):
    """Between the EPDs, each scaled to mass 1. The diagonal plays no part."""

    def seconds(self, points: np.ndarray) -> float:
        if len(points) == 0:
            raise DvrepError(
                "its EPD has no points, so it cannot be scaled to mass 1; use metric='partial_transport', "
                "or leave this cloud or this homology dimension out"
            )
        # H0 from a point cloud lies on the line of birth 0, where sorting gives the best plan.
        return super().seconds(points) if points[:, 0].any() else 2e-4 + 1e-7 * len(points)

    def _distance(self, a: Measure, b: Measure) -> float:
        total_a, total_b = a.counts.sum(), b.counts.sum()
        if not (a.points[:, 0].any() or b.points[:, 0].any()):
            return _along_a_line(a, b, self.order)
        if len(a.points) * len(b.points) > MOST_POINTS**2:  # Just one is on the line, so it passed unchecked.
            raise _too_many(max(len(a.points), len(b.points)))
        scaled = cheapest_plan(a.counts * total_b, b.counts * total_a, cdist(a.points, b.points), self.order)
        return scaled / (total_a * total_b) ** (1 / self.order)


def _along_a_line(a: Measure, b: Measure, order: float) -> float:
    """Matching by rank, in whole masses: a rounded one would leave a crumb to move a long way."""
    first, second = (np.argsort(one.points[:, 1], kind="stable") for one in (a, b))
    ends_a, ends_b = a.counts[first].cumsum() * b.counts.sum(), b.counts[second].cumsum() * a.counts.sum()
    ends = np.union1d(ends_a, ends_b)
    moves = a.points[first[ends_a.searchsorted(ends)], 1] - b.points[second[ends_b.searchsorted(ends)], 1]
    return _cost_of(np.diff(ends, prepend=0) / ends[-1], np.abs(moves), order)


class PartialTransport(Transport):
    """Between the EPDs' own masses; the diagonal gives and takes any amount (Divol and Lacombe, 2021)."""

    def _distance(self, a: Measure, b: Measure) -> float:
        supply, demand, distances = with_diagonal(a, b, "euclidean", math.sqrt(0.5))
        return cheapest_plan(supply, demand, distances, self.order) / (a.draws * b.draws) ** (1 / self.order)
