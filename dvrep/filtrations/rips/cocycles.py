"""The living H2 classes, each as a cocycle: a set of triangles that meets every tetrahedron evenly.

Few triangles are in any cocycle, and only those are stored. Each has a *row* of bits, one for each class,
which a hash table finds. Each of their edges has a *fan*: one bit for each vertex, set if the triangle with
that vertex has a row that is not zero.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import step
from dvrep._simd import int64, lowest_bit
from dvrep.filtrations.rips.matrix import VERTEX_BITS, VERTEX_MASK

# The places in ``state``. STRIDE is the length of a row of ``fan_of``, FAN_WORDS that of a fan and ROW_WORDS
# that of a row. FAN_END and ROWS say how much is in use, and FULL whether anything has run out of room.
STRIDE, FAN_WORDS, ROW_WORDS, FAN_END, ROWS, LIVING, FULL, STATE_SIZE = range(8)
NO_CLASS = -1


class Cocycles(NamedTuple):
    state: np.ndarray
    fan_of: np.ndarray  # int32, for each place in the matrix: where its fan starts. The fan at 0 is empty.
    fans: np.ndarray
    heads: np.ndarray  # int32, a power of two of them: the last row with each hash
    triangles: np.ndarray  # For each row: its triangle's name, and the row before it with the same hash.
    rows: np.ndarray
    folded: np.ndarray  # For each row: the OR of its words, which spares a search for one bit most rows.
    classes: np.ndarray  # For each bit: its class's first row, its birth, and a slot of the free bits' stack.


@step
def forget_all(cocycles: Cocycles, n: int, stride: int) -> None:
    """Start on a subsample of ``n`` points."""
    state, words = cocycles.state, (n + 63) >> 6
    state[STRIDE], state[FAN_WORDS], state[FAN_END] = stride, words, words
    state[ROW_WORDS] = state[ROWS] = state[LIVING] = state[FULL] = 0
    for place in range(n * stride):
        cocycles.fan_of[place] = 0
    for word in range(words):
        cocycles.fans[word] = 0


@step
def _name(a: int, b: int, c: int) -> int:
    low, high = min(a, b, c), max(a, b, c)
    return (high << VERTEX_BITS | (a + b + c - low - high)) << VERTEX_BITS | low


@step
def _hash(heads: np.ndarray, name: int) -> int:
    return (name * 0x2545F4914F6CDD1D >> 36) & (len(heads) - 1)


@step
def _flip(cocycles: Cocycles, name: int) -> None:
    """Put a triangle in the fans of its three edges, or take it out."""
    state, fan_of, fans = cocycles.state, cocycles.fan_of, cocycles.fans
    a, b, c = name >> 2 * VERTEX_BITS, name >> VERTEX_BITS & VERTEX_MASK, name & VERTEX_MASK
    for _ in range(3):
        fan = int64(fan_of[np.uint64(a * state[STRIDE] + b)])
        if not fan:
            fan = fan_of[a * state[STRIDE] + b] = fan_of[b * state[STRIDE] + a] = state[FAN_END]
            state[FAN_END] += state[FAN_WORDS]
            for word in range(fan, state[FAN_END]):
                fans[np.uint64(word)] = 0
        fans[np.uint64(fan + (c >> 6))] ^= 1 << (c & 63)
        a, b, c = b, c, a


@step
def keep_sum(cocycles: Cocycles, u: int, v: int, x: int) -> None:
    """Give the row after the last, where sums are built, to the new triangle uvx."""
    state, _, fans, heads, triangles, rows, _, _ = cocycles
    row, name = state[ROWS], _name(u, v, x)
    if (
        2 * row + 4 > len(triangles)
        or (row + 2) * state[ROW_WORDS] > len(rows)
        or state[FAN_END] + 3 * state[FAN_WORDS] > len(fans)
    ):
        state[FULL] = 1
        return
    # Only triangles that have a row are looked up, so a search ends before it meets a stale head.
    head = np.uint64(_hash(heads, name))
    triangles[np.uint64(2 * row)], triangles[np.uint64(2 * row + 1)] = name, heads[head]
    heads[head], state[ROWS] = row, row + 1
    _flip(cocycles, name)


@step
def sum_faces(cocycles: Cocycles, u: int, v: int, x: int, y: int) -> bool:
    """Add up the rows of the faces of the tetrahedron uvxy, after the last row. False if that gives zero."""
    state, fan_of, fans, heads, triangles, rows, folded, _ = cocycles
    words = state[ROW_WORDS]
    total, kept, any_bit = state[ROWS] * words, 0, 0
    for _ in range(4):
        if fans[np.uint64(fan_of[np.uint64(u * state[STRIDE] + v)] + (x >> 6))] >> (x & 63) & 1:
            name = _name(u, v, x)
            row = int64(heads[np.uint64(_hash(heads, name))])
            while triangles[np.uint64(2 * row)] != name:
                row = triangles[np.uint64(2 * row + 1)]
            any_bit = 0
            for word in range(words):
                bits = rows[np.uint64(total + word)] & kept ^ rows[np.uint64(row * words + word)]
                rows[np.uint64(total + word)] = bits
                any_bit |= bits
            kept = -1
        u, v, x, y = v, x, y, u
    folded[np.uint64(state[ROWS])] = any_bit
    return any_bit != 0


@step
def open_void(cocycles: Cocycles, u: int, v: int, x: int, birth: int) -> None:
    """Start a class whose cocycle is the new triangle uvx alone."""
    state, rows, classes = cocycles.state, cocycles.rows, cocycles.classes
    words = state[ROW_WORDS]
    if state[LIVING] == 64 * words:
        old, words = words, max(2 * words, 1)
        if (state[ROWS] + 1) * words > len(rows) or 3 * 64 * words > len(classes):
            state[FULL] = 1
            return
        for row in range(state[ROWS] - 1, -1, -1):
            for word in range(words - 1, -1, -1):
                rows[row * words + word] = rows[row * old + word] if word < old else 0
        for bit in range(64 * old, 64 * words):
            classes[3 * bit], classes[3 * bit + 2] = NO_CLASS, bit
        state[ROW_WORDS] = words
    bit = classes[3 * state[LIVING] + 2]
    classes[3 * bit], classes[3 * bit + 1] = state[ROWS], birth
    state[LIVING] += 1
    for word in range(words):
        rows[state[ROWS] * words + word] = int64(word == bit >> 6) << (bit & 63)
    cocycles.folded[state[ROWS]] = 1 << (bit & 63)
    keep_sum(cocycles, u, v, x)


@step
def close_void(cocycles: Cocycles) -> int:
    """End the youngest class of the sum just built, and return its birth.

    Its cocycle is added to those of the sum's other classes, which then meet the tetrahedron evenly.
    """
    state, _, _, _, triangles, rows, folded, classes = cocycles
    words, dying, first = state[ROW_WORDS], 0, -1
    total = rows[state[ROWS] * words :]
    for word in range(words):
        bits = total[word]
        while bits:
            bit, bits = 64 * word + lowest_bit(bits), bits & (bits - 1)
            if classes[3 * bit] > first:
                dying, first = bit, classes[3 * bit]
    mask = 1 << (dying & 63)
    for row in range(first, state[ROWS]):
        if folded[np.uint64(row)] & mask and rows[np.uint64(row * words + (dying >> 6))] & mask:
            own, any_bit = rows[row * words :], 0
            for word in range(words):
                own[word] ^= total[word]
                any_bit |= own[word]
            folded[np.uint64(row)] = any_bit
            if not any_bit:
                _flip(cocycles, triangles[2 * row])
    state[LIVING] -= 1
    classes[3 * dying], classes[3 * state[LIVING] + 2] = NO_CLASS, dying
    if not state[LIVING]:
        state[ROWS] = 0
    return classes[3 * dying + 1]
