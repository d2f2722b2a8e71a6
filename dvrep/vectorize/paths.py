"""A path through the bars of an EPD, along which neighbours are near each other in the plane."""

import numpy as np

from dvrep._jit import scalar_kernel


def walk(
    points: np.ndarray, by_persistence: np.ndarray, bounds: np.ndarray, quotas: np.ndarray
) -> np.ndarray:
    """The points band by band, each in equal-count strips of birth, walked up and down by persistence.

    Band ``i`` is ``by_persistence[bounds[i]:bounds[i + 1]]``, and has about ``sqrt(quotas[i])`` strips.
    """
    strips = np.rint(np.sqrt(quotas)).astype(np.int64)
    path, numbers = np.empty((len(points), 2)), np.zeros((3, len(points)), np.int32)
    cursors = np.empty((2, strips.sum()), np.int64)
    _deal(points, order(points[:, 0].copy()), by_persistence, bounds.copy(), strips, numbers, cursors, path)
    return path


def order(values: np.ndarray) -> np.ndarray:
    """A stable argsort. NumPy's unstable one is many times faster, but leaves ties in the CPU's order."""
    return _settle_ties(values, np.argsort(values))


@scalar_kernel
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


@scalar_kernel
def _deal(
    points: np.ndarray,
    by_birth: np.ndarray,
    by_persistence: np.ndarray,
    bounds: np.ndarray,
    strips: np.ndarray,
    numbers: np.ndarray,
    cursors: np.ndarray,
    path: np.ndarray,
) -> None:
    """Deal the points to their strips by rising persistence, filling every other strip from its end.

    ``numbers``, all 0, and ``cursors`` are scratch memory, and ``bounds`` is used up.
    """
    places, steps = cursors[0], cursors[1]
    band_of, strip_at, strip_of, number = numbers[0], numbers[1], numbers[2], 0
    for band in range(len(strips)):
        first, count = bounds[band], bounds[band + 1] - bounds[band]
        for rank in range(first, first + count if band else first):
            band_of[by_persistence[rank]] = band
        for strip in range(strips[band]):
            start, stop = first + strip * count // strips[band], first + (strip + 1) * count // strips[band]
            places[number], steps[number] = (stop - 1, -1) if strip % 2 else (start, 1)
            for rank in range(start, stop):
                strip_at[rank] = number
            number += 1
    for i in by_birth:
        strip_of[i] = strip_at[bounds[band_of[i]]]
        bounds[band_of[i]] += 1
    for i in by_persistence:
        place = places[strip_of[i]]
        path[place, 0], path[place, 1] = points[i, 0], points[i, 1]
        places[strip_of[i]] += steps[strip_of[i]]
