"""The kernel that adds up the mass of bars in the cells of mixed codebooks.

A codebook measures distance after a linear map of the plane, so the nearest centre is the one with the lowest
of some linear scores. A tie goes to the first cell, and each cell's sum runs in the order of the bars.
"""

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import LANES, load, splat, store, where

_BLOCK = 256  # Bars whose coordinates are worked out at a time, so that they stay in the cache.
_MASSES = 2 * _BLOCK  # A block holds its bars' births, persistences and masses, one after another.


@kernel
def histograms(
    points: np.ndarray,
    offsets: np.ndarray,
    draws: np.ndarray,
    families: np.ndarray,
    frame: np.ndarray,
    centres: np.ndarray,
    axes: np.ndarray,
    out: np.ndarray,
    column: int,
) -> None:
    """Write expected masses to ``out``, a row for each EPD, from ``column`` on.

    EPD ``i`` has diagrams ``draws[i]`` to ``draws[i + 1]``.
    """
    block, nearest, codebook, first = np.empty(3 * _BLOCK), np.empty(LANES, np.int64), 0, 0
    for family in range(len(families) if len(centres) else 0):
        count, cells, power = int(families[family, 0]), int(families[family, 1]), int(families[family, 2])
        room = -(-count // LANES) * LANES
        scores, sums = np.empty(3 * cells * room), np.empty(cells * room)
        _fill_scores(frame, centres[first:], axes[codebook : codebook + count], cells, scores)
        for row in range(len(out)):
            for at in range(0, len(sums), LANES):
                store(sums, at, splat(0.0))
            stop = offsets[draws[row + 1]]
            for start in range(offsets[draws[row]], stop, _BLOCK):
                size = min(_BLOCK, stop - start)
                _fill_block(points[start : start + size], frame[0], frame[1], power, block)
                if cells == 3:
                    _add_to_three(block, size, scores, sums)
                else:
                    _add_to_many(block, size, scores, count, cells, nearest, sums)
            pooled, own = float(draws[row + 1] - draws[row]), out[row, column + first :]
            if pooled != 1:
                for at in range(len(sums)):
                    sums[at] /= pooled
            for cell in range(cells):
                for k in range(count):
                    own[np.uint64(k * cells + cell)] = sums[np.uint64(cell * room + k)]
        codebook, first = codebook + count, first + count * cells


@step
def _fill_scores(
    frame: np.ndarray, centres: np.ndarray, axes: np.ndarray, cells: int, scores: np.ndarray
) -> None:
    """The factors of birth, persistence and 1 in each centre's score, as ``(cells, 3, room)``."""
    room = len(scores) // (3 * cells)
    for lane in range(room):
        k = min(lane, len(axes) - 1)  # Spare lanes repeat the last codebook.
        for cell in range(cells):
            birth, death = centres[k * cells + cell, 0], centres[k * cells + cell, 1]
            u, v = (birth - frame[0]) / frame[1], (death - birth) / frame[1]
            x, y = axes[k, 0, 0] * u + axes[k, 0, 1] * v, axes[k, 1, 0] * u + axes[k, 1, 1] * v
            at = 3 * cell * room + lane
            scores[at] = -2 * (x * axes[k, 0, 0] + y * axes[k, 1, 0])
            scores[at + room] = -2 * (x * axes[k, 0, 1] + y * axes[k, 1, 1])
            scores[at + 2 * room] = x * x + y * y


@step
def _fill_block(bars: np.ndarray, origin: float, unit: float, power: int, block: np.ndarray) -> None:
    for i in range(len(bars)):
        u, v = (bars[i, 0] - origin) / unit, (bars[i, 1] - bars[i, 0]) / unit
        block[i], block[_BLOCK + i] = u, v
        block[_MASSES + i] = 1.0 if power == 0 else v if power == 1 else v * v
    if power > 2:
        for i in range(len(bars)):
            block[_MASSES + i] = block[_BLOCK + i] ** power


@step
def _add_to_three(block: np.ndarray, size: int, scores: np.ndarray, sums: np.ndarray) -> None:
    """For the commonest size of codebook: a lane for each codebook, and the sums in registers."""
    room, zero = len(sums) // 3, splat(0.0)
    for k in range(0, room, LANES):
        first, second, third = load(sums, k), load(sums, k + room), load(sums, k + 2 * room)
        au, av, a1 = load(scores, k), load(scores, k + room), load(scores, k + 2 * room)
        bu, bv, b1 = load(scores, k + 3 * room), load(scores, k + 4 * room), load(scores, k + 5 * room)
        cu, cv, c1 = load(scores, k + 6 * room), load(scores, k + 7 * room), load(scores, k + 8 * room)
        for i in range(size):
            u, v, mass = splat(block[i]), splat(block[_BLOCK + i]), splat(block[_MASSES + i])
            a, b, c = au * u + av * v + a1, bu * u + bv * v + b1, cu * u + cv * v + c1
            in_third = c < where(b < a, b, a)
            rest = where(in_third, zero, mass)
            first = first + where(b < a, zero, rest)
            second = second + where(b < a, rest, zero)
            third = third + where(in_third, mass, zero)
        store(sums, k, first)
        store(sums, k + room, second)
        store(sums, k + 2 * room, third)


@step
def _add_to_many(
    block: np.ndarray,
    size: int,
    scores: np.ndarray,
    count: int,
    cells: int,
    nearest: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For a few large codebooks: a lane for each bar. Lanes past the last bar are not counted."""
    room = len(sums) // cells
    for i in range(0, size, LANES):
        u, v = load(block, i), load(block, _BLOCK + i)
        for k in range(count):
            least, best, place, stride = splat(np.inf), splat(k), splat(k), splat(room)
            at, row = np.uint64(k), np.uint64(room)
            for _ in range(cells):
                score = splat(scores[at]) * u + splat(scores[at + row]) * v + splat(scores[at + row + row])
                best = where(score < least, place, best)
                least = where(score < least, score, least)
                place, at = place + stride, at + row + row + row
            store(nearest, 0, best)
            for lane in range(min(LANES, size - i)):
                sums[np.uint64(nearest[lane])] += block[np.uint64(_MASSES + i + lane)]
