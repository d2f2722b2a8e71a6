"""The sliced Wasserstein distance (Carrière, Cuturi and Oudot, 2017) between whole EPDs.

Along one direction it is W1 between ``a + diagonal(b)`` and ``b + diagonal(a)``, the integral of the
gap between their distribution functions. That gap is ``excess(a) - excess(b)``, where an EPD's
*excess* at ``t`` is its mass up to ``t`` less that of its shadow on the diagonal. So each EPD is sorted
once, not once for each pair.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dvrep._jit import inlined, kernel
from dvrep.epd import offsets_of
from dvrep.vectorize.measures import Measure, Metric

# The columns of a profile: where the excess steps, its value from there on, and its integral up to there.
_PLACE, _EXCESS, _AREA = range(3)


@kernel
def _fill_profile(own: np.ndarray, shadows: np.ndarray, draws: int, profile: np.ndarray) -> None:
    """Merge two sorted lists that end in infinity. The profile's first and last rows are sentinels."""
    i = j = 0
    place, excess, area, mass = min(own[0], shadows[0]), 0.0, 0.0, 1.0 / draws
    profile[0] = 0.0
    for row in range(1, len(profile) - 1):
        mine, shadow = own[np.uint64(i)], shadows[np.uint64(j)]
        area += excess * (min(mine, shadow) - place)
        place = min(mine, shadow)
        i += mine <= shadow
        j += mine > shadow
        excess = (i - j) * mass
        profile[row, _PLACE], profile[row, _EXCESS], profile[row, _AREA] = place, excess, area
    profile[-1] = np.inf


@inlined
def _last_up_to(profile: np.ndarray, row: int, place: float, span: int) -> int:
    """The last of the rows from ``row`` to ``row + span`` that does not lie beyond ``place``."""
    span += 1
    while span > 1:
        half = span >> 1
        row += half * (profile[np.uint64(row + half), _PLACE] <= place)
        span -= half
    return row


@inlined
def _area_at(profile: np.ndarray, row: int, place: float) -> float:
    at = np.uint64(row)
    return profile[at, _AREA] + profile[at, _EXCESS] * (place - profile[at, _PLACE])


@kernel
def _area_between(a: np.ndarray, b: np.ndarray, step: float) -> float:
    """The integral of ``|excess(a) - excess(b)|``. One row of each narrows the gap by ``step`` at most.

    So the gap keeps its sign for ``gap / step`` rows, and the stored integrals cross them in one leap.
    """
    last_a, last_b = len(a) - 2, len(b) - 2
    end = max(a[last_a, _PLACE], b[last_b, _PLACE])
    i = j = 0
    total, before, rows_per_gap = 0.0, 0.0, 1.0 / step
    while i < last_a or j < last_b:
        leap = int(abs(a[np.uint64(i), _EXCESS] - b[np.uint64(j), _EXCESS]) * rows_per_gap) + 1
        far_a, far_b = min(i + leap, last_a + 1), min(j + leap, last_b + 1)
        place_a, place_b = a[np.uint64(far_a), _PLACE], b[np.uint64(far_b), _PLACE]
        place = min(place_a, place_b, end)
        i = far_a if place_a == place else _last_up_to(a, i, place, far_a - i - 1)
        j = far_b if place_b == place else _last_up_to(b, j, place, far_b - j - 1)
        area = _area_at(a, i, place) - _area_at(b, j, place)
        total += abs(area - before)
        before = area
    return total


Profiles = tuple[np.ndarray, np.ndarray, np.ndarray]  # Rows, their offsets by EPD, and each one's mass.


@kernel
def _add_areas(left: Profiles, right: Profiles, triangle: bool, out: np.ndarray) -> None:
    (rows_a, starts_a, masses_a), (rows_b, starts_b, masses_b) = left, right
    for i in range(len(masses_a)):
        a = rows_a[starts_a[i] : starts_a[i + 1]]
        for j in range(i + 1 if triangle else 0, len(masses_b)):
            out[i, j] += _area_between(a, rows_b[starts_b[j] : starts_b[j + 1]], masses_a[i] + masses_b[j])


class _Projector:
    """The profiles of some EPDs, along one direction at a time, in one buffer."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self.measures = measures
        self.middles = [np.sort(one.points[:, 0] + one.points[:, 1]) / 2 for one in measures]
        self.starts = offsets_of([2 * len(one.points) + 2 for one in measures])
        self.rows = np.empty((self.starts[-1], 3))

    def along(self, x: float, y: float) -> Profiles:
        for position, (one, middles) in enumerate(zip(self.measures, self.middles, strict=True)):
            own, shadows = np.full((2, len(middles) + 1), np.inf)
            own[:-1] = one.points[:, 0] * x + one.points[:, 1] * y
            own.sort()
            shadows[:-1] = (middles if x + y >= 0 else middles[::-1]) * (x + y)
            _fill_profile(
                own, shadows, one.draws, self.rows[self.starts[position] : self.starts[position + 1]]
            )
        return self.rows, self.starts, np.array([1.0 / one.draws for one in self.measures])


@dataclass(frozen=True)
class SlicedWasserstein(Metric):
    """The mean over evenly spaced directions; with a ``bandwidth``, ``exp(-distance / bandwidth)``."""

    n_directions: int = 10
    bandwidth: float | None = None

    def seconds(self, points: np.ndarray) -> float:
        return self.n_directions * (1e-7 + 1e-8 * len(points))

    def block(self, left: Sequence[Measure], right: Sequence[Measure], triangle: bool) -> np.ndarray:
        out = np.zeros((len(left), len(right)))
        sides = [_Projector(side) for side in ([left] if triangle else [left, right])]
        for direction in range(self.n_directions):
            angle = math.pi * (direction / self.n_directions - 0.5)
            # Rounded, so that the last bit of a machine's sine does not enter.
            profiles = [side.along(round(math.cos(angle), 14), round(math.sin(angle), 14)) for side in sides]
            _add_areas(profiles[0], profiles[-1], triangle, out)
        return out / self.n_directions

    def finish(self, total: np.ndarray) -> np.ndarray:
        return total if self.bandwidth is None else np.exp(-total / self.bandwidth)
