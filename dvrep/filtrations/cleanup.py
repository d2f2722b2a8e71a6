"""The rules that turn any engine's raw bars into diagrams."""

import math

import numpy as np

from dvrep._jit import kernel, step
from dvrep.epd import Bars
from dvrep.filtrations.settings import Settings
from dvrep.filtrations.sorting import sort, sort_space

# A bar no longer than this share of its death is rounding noise.
_NOISE = 1e-9


def tidy(raw: Bars, settings: Settings) -> Bars:
    """Cut bars at the threshold, drop the short ones, and sort each diagram by birth and then death.

    ``raw`` must already lack the component that never dies.
    """
    threshold = math.inf if settings.threshold is None else settings.threshold
    points, offsets = np.empty_like(raw.points), np.zeros_like(raw.offsets)
    _tidy(
        raw.points, raw.offsets, threshold, settings.min_persistence, points, points.view(np.int64), offsets
    )
    return Bars(points[: offsets[-1]], offsets)


@kernel
def _tidy(
    raw: np.ndarray,
    raw_offsets: np.ndarray,
    threshold: float,
    shortest: float,
    points: np.ndarray,
    keys: np.ndarray,
    offsets: np.ndarray,
) -> None:
    most = 0
    for diagram in range(len(offsets) - 1):
        most = max(most, raw_offsets[diagram + 1] - raw_offsets[diagram])
    columns, space = np.empty(2 * most, np.int64), sort_space(most)
    filled = 0
    for diagram in range(len(offsets) - 1):
        for row in range(raw_offsets[diagram], raw_offsets[diagram + 1]):
            birth, death = raw[row, 0] + 0.0, min(raw[row, 1], threshold)  # Adding 0 turns -0 into 0.
            points[filled, 0], points[filled, 1] = birth, death
            filled += (death - birth > _NOISE * death) & (death - birth >= shortest)
        offsets[diagram + 1] = filled
        _sort_bars(keys[offsets[diagram] : filled], columns[:most], columns[most:], space)


@step
def _sort_bars(bars: np.ndarray, births: np.ndarray, deaths: np.ndarray, space: np.ndarray) -> None:
    count, in_order = len(bars), True
    for row in range(1, count):
        gap = bars[row, 0] - bars[row - 1, 0]
        in_order &= (gap > 0) | ((gap == 0) & (bars[row, 1] >= bars[row - 1, 1]))
    if in_order:
        return
    for row in range(count):
        births[row], deaths[row] = bars[row, 0], bars[row, 1]
    sort(deaths, births, count, space)
    sort(births, deaths, count, space)
    for row in range(count):
        bars[row, 0], bars[row, 1] = births[row], deaths[row]
