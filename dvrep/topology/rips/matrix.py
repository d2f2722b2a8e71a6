"""The matrix of edge lengths of one subsample, in the layout that the other steps read.

It is flat, with rows padded to whole vectors. An entry is a *key*: the bits of a float64 length (squared,
if it comes from coordinates) as an int64, which sorts as the length does. The diagonal holds -1 and the
padding ``FAR``. Edges of equal length are ordered by their larger vertex, then by their smaller.
"""

import numpy as np

from dvrep._jit import step
from dvrep.topology.lanes import LANES, bit_length, int64, load, splat, store

FAR = 0x7FF0000000000000  # The key of infinity.
# An edge is one integer: ``larger vertex << VERTEX_BITS | smaller vertex``.
VERTEX_BITS = 16
VERTEX_MASK = (1 << VERTEX_BITS) - 1
# Coordinates are summed this many at a time; missing ones are zero.
GROUP = 3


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
def from_points(cloud: np.ndarray, rows: np.ndarray, axes: np.ndarray, lengths: np.ndarray) -> None:
    """Fill ``lengths``, the matrix viewed as float64, with squared distances. ``axes`` is scratch."""
    n, stride, width = len(rows), padded(len(rows)), cloud.shape[1]
    for axis in range(width + -width % GROUP):
        for u in range(n):
            axes[axis * stride + u] = cloud[rows[u], axis] if axis < width else 0.0
        for u in range(n, stride):
            axes[axis * stride + u] = np.inf
    for u in range(n):
        for first in range(0, width, GROUP):
            xs, ys, zs = first * stride, (first + 1) * stride, (first + 2) * stride
            x, y, z = splat(axes[xs + u]), splat(axes[ys + u]), splat(axes[zs + u])
            for v in range(0, stride, LANES):
                dx, dy, dz = load(axes, xs + v) - x, load(axes, ys + v) - y, load(axes, zs + v) - z
                total = load(lengths, u * stride + v) + dx * dx if first else dx * dx
                store(lengths, u * stride + v, total + dy * dy + dz * dz)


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
