"""When a polygon fills in: the least length such that chords no longer than it can triangulate the polygon.

The chords need not stay inside the polygon, since any triangulation of a loop fills it in the Rips complex.
So nothing here is geometry but the lengths, which are squared and rounded as in ``matrix.py``.
"""

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import LANES, bit_length, flag_bits, load, lowest_bit, splat, store, where


def table_size(n_corners: int) -> int:
    """The int64 values of scratch that a polygon needs."""
    words = (n_corners + 63) >> 6
    return words * (n_corners + words + 1)


@kernel
def fill_polygons(
    outlines: np.ndarray, starts: np.ndarray, chosen: np.ndarray, bounds: np.ndarray, table: np.ndarray
) -> None:
    """Lower the upper bounds of the ``chosen`` polygons to where they fill in, by bisection."""
    # With a vector of infinite coordinates at the end, whose chords are never short.
    xs, ys, nearest = np.empty(outlines.shape[1]), np.empty(outlines.shape[1]), np.empty(2 * LANES)
    for polygon in chosen:
        start, n = starts[polygon], starts[polygon + 1] - starts[polygon]
        for i in range(n):
            xs[i], ys[i] = outlines[0, start + i], outlines[1, start + i]
        store(xs, n, splat(np.inf))
        store(ys, n, splat(np.inf))
        low, high = bounds[0, polygon], bounds[1, polygon]
        reach = high  # Most often no triangulation beats Delaunay's.
        while low < high:
            if _fills(xs, ys, n, reach, table, nearest):
                high = low
                for lane in range(LANES):
                    high = max(high, nearest[lane])
            else:
                low = high
                for lane in range(LANES, 2 * LANES):
                    low = min(low, nearest[lane])
            reach = max(0.5 * (low + high), 0.9 * high)
            reach = reach if reach > low else high
        bounds[1, polygon] = high


@step
def _fills(
    xs: np.ndarray, ys: np.ndarray, n: int, reach: float, table: np.ndarray, nearest: np.ndarray
) -> bool:
    """Whether the chords under ``reach`` triangulate the polygon, whose sides must all be under it.

    Bit j of row i of ``table`` says that they triangulate the part from corner i to corner j. That takes the
    chord (i, j), and a corner m between them for which the parts (i, m) and (m, j) are triangulated. After
    the rows comes, for each of their words, a bit for each row in which that word is not zero. Last is a
    copy of the current row.

    ``nearest`` gets two vectors. One holds the longest chord under ``reach``, and one the shortest other.
    """
    words = (n + 63) >> 6
    for index in range(words * n, words * (n + words)):
        table[np.uint64(index)] = 0
    row = words * (n + words)
    below, above = splat(0.0), splat(np.inf)
    for i in range(n - 2, -1, -1):
        x, y, own = splat(xs[np.uint64(i)]), splat(ys[np.uint64(i)]), (i + 1) >> 6
        for word in range(own, words):
            short = 0
            for j in range(max(64 * word, (i + 1) & -LANES), min(64 * word + 64, n), LANES):
                dx, dy = load(xs, j) - x, load(ys, j) - y
                length = dx * dx + dy * dy
                under = length < splat(reach)
                below = where(under & (below < length), length, below)
                above = where(under, above, where(length < above, length, above))
                short |= flag_bits(under) << (j & 63)
            short &= -1 << max(i + 1 - 64 * word, 0)
            # The table is stored word by word, so that a column of words lies together.
            column, occupied = word * n, words * (n + word)
            done = (word == own) << ((i + 1) & 63)
            for earlier in range(word - 1, own - 1, -1):
                if done == short:
                    break
                middles = table[np.uint64(row + earlier)] & table[np.uint64(occupied + earlier)]
                while middles and done != short:
                    m = bit_length(middles) - 1
                    done |= table[np.uint64(column + 64 * earlier + m)] & short
                    middles ^= 1 << m
            middles = done & table[np.uint64(occupied + word)]
            while middles and done != short:
                m = lowest_bit(middles)
                done |= table[np.uint64(column + 64 * word + m)] & short
                middles = done & table[np.uint64(occupied + word)] & (-2 << m)
            table[np.uint64(column + i)] = table[np.uint64(row + word)] = done
            table[np.uint64(occupied + (i >> 6))] |= (done != 0) << (i & 63)
    store(nearest, 0, below)
    store(nearest, LANES, above)
    return (table[(words - 1) * n] >> ((n - 1) & 63)) & 1 != 0
