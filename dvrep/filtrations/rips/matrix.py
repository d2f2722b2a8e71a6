"""The matrix of edge lengths of one subsample, in the layout that the other steps read.

It is flat, with rows padded to whole vectors. An entry is a *key*: the bits of a float64 length (squared,
if it comes from coordinates) as an int64, which sorts as the length does. The diagonal holds -1 and the
padding ``FAR``. Edges of equal length are ordered by their larger vertex, then by their smaller.
"""

import numpy as np

from dvrep._jit import step
from dvrep._simd import LANES, bit_length, load, splat, store

FAR = 0x7FF0000000000000  # The key of infinity.
# An edge is one integer: ``larger vertex << VERTEX_BITS | smaller vertex``.
VERTEX_BITS = 16
VERTEX_MASK = (1 << VERTEX_BITS) - 1
# From this many coordinates on, copying a distance across the diagonal is quicker than computing it twice.
_MIRRORED_WIDTH = 16


@step
def padded(n: int) -> int:
    """The length of a row of ``n`` entries."""
    return (n + LANES - 1) & -LANES


@step
def key_of(matrix: np.ndarray, stride: int, edge: int) -> int:
    return matrix[np.uint64((edge >> VERTEX_BITS) * stride + (edge & VERTEX_MASK))]


@step
def distinct_rows(words: np.ndarray, rows: np.ndarray, table: np.ndarray, kept: np.ndarray) -> int:
    """Copy ``rows`` to ``kept`` but for repeats of a point, which change no bar. Returns how many are kept.

    ``words`` is the cloud viewed as int64, and ``table`` has room for eight times as many as ``rows``.
    """
    bits = bit_length(len(rows)) + 2
    last = (1 << bits) - 1
    for slot in range(last + 1):
        table[slot] = -1
    count = 0
    for row in rows:
        mixed = 0
        for axis in range(words.shape[1]):
            mixed += words[row, axis]
            mixed = (mixed ^ (mixed >> 32)) * 0x2545F4914F6CDD1D
        slot, repeated = (mixed >> (64 - bits)) & last, False
        while table[slot] >= 0 and not repeated:
            repeated = True
            for axis in range(words.shape[1]):
                repeated &= words[row, axis] == words[table[slot], axis]
            slot = (slot + 1) & last
        if not repeated:
            table[slot] = kept[count] = row
            count += 1
    return count


@step
def from_points(cloud: np.ndarray, rows: np.ndarray, packed: np.ndarray, lengths: np.ndarray) -> None:
    """Fill ``lengths``, the matrix viewed as float64, with squared distances.

    ``packed`` is scratch for the coordinates, laid out by eight points, then by axis, then by point.
    """
    n, stride, width = len(rows), padded(len(rows)), cloud.shape[1]
    for u in range(stride):
        for axis in range(width):
            packed[(u & -LANES) * width + axis * LANES + u % LANES] = (
                cloud[rows[u], axis] if u < n else np.inf
            )
    mirrored = width >= _MIRRORED_WIDTH
    for u in range(0, stride, LANES):
        for v in range(0, u + 1 if mirrored else stride, LANES):
            for half in range(0, LANES, 4):
                _four_rows(
                    packed, width, u * width + half, v * width, lengths, (u + half) * stride + v, stride
                )
            if mirrored:
                for i in range(v, v + LANES):
                    for j in range(u, u + LANES):
                        lengths[np.uint64(i * stride + j)] = lengths[np.uint64(j * stride + i)]


@step
def _four_rows(
    packed: np.ndarray, width: int, four: int, eight: int, lengths: np.ndarray, place: int, stride: int
) -> None:
    """The squared distances from four points to eight, summed in registers in the order of the axes."""
    a = b = c = d = splat(0.0)
    for axis in range(0, width * LANES, LANES):
        others, own = load(packed, eight + axis), np.uint64(four + axis)
        da, db = others - splat(packed[own]), others - splat(packed[own + np.uint64(1)])
        dc, dd = others - splat(packed[own + np.uint64(2)]), others - splat(packed[own + np.uint64(3)])
        a, b, c, d = a + da * da, b + db * db, c + dc * dc, d + dd * dd
    store(lengths, place, a)
    store(lengths, place + stride, b)
    store(lengths, place + 2 * stride, c)
    store(lengths, place + 3 * stride, d)


@step
def from_distances(distances: np.ndarray, rows: np.ndarray, lengths: np.ndarray) -> None:
    """Fill ``lengths``, the matrix viewed as float64, from ``rows`` of a symmetric matrix."""
    n, stride = len(rows), padded(len(rows))
    for u in range(n):
        source, target = distances[rows[u]], lengths[u * stride :]
        for v in range(n):
            target[v] = source[np.uint64(rows[v])] + 0.0  # Adding 0 turns -0 into 0.
        for v in range(n, stride):
            target[v] = np.inf


@step
def mark_diagonal(keys: np.ndarray, n: int) -> None:
    for u in range(n):
        keys[u * padded(n) + u] = -1
