"""The sublevel filtration of a series: how its valleys merge as a level rises."""

import numpy as np

from dvrep._jit import kernel
from dvrep.clouds.attributes import Attributes
from dvrep.clouds.series import Series
from dvrep.epd import Bars
from dvrep.errors import DvrepError
from dvrep.filtrations.base import Filtration


class Sublevel(Filtration):
    """A bar runs from a valley's floor to the peak at which it joins a deeper valley.

    The deepest valley's bar closes at the series' maximum. Values are copied, never computed, so it is exact.
    """

    name, unit = "sublevel", "the series' values"
    accepts, auto_size, top_dimension = (Series,), None, 0

    def check(self, cloud: np.ndarray, first_row: int) -> None:
        if cloud.shape[1] != 1:
            raise DvrepError(
                f"it has {cloud.shape[1]} channels, and filtration='sublevel' takes one; use the series "
                "recipe, or a view that begins with a Channel. Time runs down the rows"
            )

    def cost(self, size: int, width: int) -> tuple[float, float]:
        return 2e-5 + 5e-8 * size, 64.0 * size

    def bars_per_point(self, dimension: int) -> float:
        return 0.3

    def bars(self, cloud: np.ndarray, positions: np.ndarray, attributes: Attributes) -> dict[int, Bars]:
        starts = np.arange(len(positions)) * positions.shape[1]
        return {0: sublevel_bars(cloud[positions.ravel(), 0], starts, starts + positions.shape[1])}


def sublevel_bars(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Bars:
    """The diagram of each ``values[start:stop]``, with its bars in no particular order."""
    return Bars(*_sublevel(values, starts, stops))


@kernel
def _sublevel(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run's turning points, then a stack of the valleys whose peaks are higher than any since."""
    room, longest = 0, 0
    for run in range(len(starts)):
        valleys = (stops[run] - starts[run]) // 2 + 1
        room, longest = room + valleys, max(longest, valleys)
    bars, offsets = np.empty((room + 1, 2)), np.zeros(len(starts) + 1, np.int64)
    floors, peaks, turns = np.empty(longest + 1), np.empty(longest + 1), np.empty(2 * longest + 2)
    filled = 0
    for run in range(len(starts)):
        if stops[run] <= starts[run]:
            offsets[run + 1] = filled
            continue
        # Floors go to the even places of ``turns`` and peaks to the odd ones, with no branch to mispredict.
        highest = previous = values[starts[run]]
        last, rising = np.uint64(0), False
        for at in range(np.uint64(starts[run]), np.uint64(stops[run])):
            value = values[at]
            now = (value > previous) | (rising & (value == previous))
            last += np.uint64(now != rising)
            turns[last], previous, rising = value, value, now
        highest, valleys, height = max(highest, previous), np.int64(last) // 2 + 1, 0
        turns[2 * valleys - 1] = np.inf
        for valley in range(valleys):
            floor, peak = turns[2 * valley], turns[2 * valley + 1]
            while height and peaks[height - 1] <= peak:
                height -= 1
                bars[filled, 0], bars[filled, 1] = max(floor, floors[height]), peaks[height]
                floor, highest = min(floor, floors[height]), max(highest, peaks[height])
                filled += 1
            floors[height], peaks[height] = floor, peak
            height += 1
        if floors[0] < highest:
            bars[filled, 0], bars[filled, 1] = floors[0], highest
            filled += 1
        offsets[run + 1] = filled
    return bars[:filled], offsets
