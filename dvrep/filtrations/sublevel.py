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
                f"it has {cloud.shape[1]} channels, and filtration='sublevel' takes one; use a Recipe, or "
                "choose a channel. Time runs down the rows"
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
    """One pass, with a stack of the valleys to the left whose peaks are higher than any since."""
    room, longest = 0, 0
    for run in range(len(starts)):
        valleys = (stops[run] - starts[run]) // 2 + 1
        room, longest = room + valleys, max(longest, valleys)
    bars, offsets = np.empty((room + 1, 2)), np.zeros(len(starts) + 1, np.int64)
    floors, peaks = np.empty(longest + 1), np.empty(longest + 1)
    filled = 0
    for run in range(len(starts)):
        at, last, height, highest = starts[run], stops[run] - 1, 0, -np.inf
        while at <= last:
            highest = max(highest, values[at])
            while at < last and values[at + 1] <= values[at]:
                at += 1
            floor = values[at]
            while at < last and values[at + 1] >= values[at]:
                at += 1
            highest = max(highest, values[at])
            peak = values[at] if at < last else np.inf
            while height and peaks[height - 1] <= peak:
                height -= 1
                bars[filled, 0], bars[filled, 1] = max(floor, floors[height]), peaks[height]
                floor = min(floor, floors[height])
                filled += 1
            floors[height], peaks[height] = floor, peak
            height += 1
            at += 1
        if height and floors[0] < highest:
            bars[filled, 0], bars[filled, 1] = floors[0], highest
            filled += 1
        offsets[run + 1] = filled
    return bars[:filled], offsets
