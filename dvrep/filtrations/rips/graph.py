"""The growing graph as one row of bits for each vertex, and the shape of an edge's lune in it.

A row is ``width`` words, a whole number of vectors. Each vertex is its own neighbour.
"""

import numpy as np

from dvrep._jit import inlined, step
from dvrep._simd import (
    LANES,
    bit_count,
    flag_bits,
    int64,
    lane_numbers,
    load,
    lowest_bit,
    prefetch,
    splat,
    store,
    where,
    without,
)
from dvrep.filtrations.rips.matrix import VERTEX_BITS, VERTEX_MASK, key_of, padded

# A row of the matrix is read in runs of 64 keys, so the last read may run this far past its end.
OVERRUN = 64


@step
def row_width(n: int) -> int:
    return padded((n + 63) >> 6)


@step
def _below(matrix: np.ndarray, start: int, bound: int) -> int:
    """One bit for each of 64 keys: whether it is under ``bound``."""
    word = 0
    for group in range(64 // LANES):
        word |= flag_bits(load(matrix, start + group * LANES) < splat(bound)) << (group * LANES)
    return word


@step
def reset_graph(graph: np.ndarray, matrix: np.ndarray, n: int, bound: int) -> None:
    """Make the graph that of all edges with keys under ``bound``."""
    width, stride, last = row_width(n), padded(n), (n - 1) >> 6
    for u in range(n):
        for word in range(0, width, LANES):
            store(graph, u * width + word, splat(0))
        for word in range(last + 1):
            graph[u * width + word] = _below(matrix, u * stride + 64 * word, bound)
        graph[u * width + last] &= ~(-2 << ((n - 1) & 63))


@step
def missing_edges(
    graph: np.ndarray, matrix: np.ndarray, n: int, bound: int, keys: np.ndarray, edges: np.ndarray
) -> int:
    """List the edges with keys under ``bound`` that the graph lacks, by vertex. Returns their number."""
    width, stride, count = row_width(n), padded(n), 0
    for u in range(1, n):
        for word in range((u + 63) >> 6):
            new = _below(matrix, u * stride + 64 * word, bound) & ~graph[u * width + word]
            new &= ~(-2 << min(u - 1 - 64 * word, 63))
            # Writing eight at a time, even past the last bit, spares the CPU a wrong guess at each word.
            filled, count, first = np.uint64(count), count + bit_count(new), u << VERTEX_BITS | 64 * word
            while True:
                for _ in range(LANES):
                    edges[filled] = first + lowest_bit(new)
                    filled, new = filled + np.uint64(1), new & (new - 1)
                if not new:
                    break
    for index in range(count):
        keys[index] = key_of(matrix, stride, edges[index])
    return count


@step
def set_bit(graph: np.ndarray, row: int, vertex: int) -> None:
    # A whole vector is written because a CPU stalls when it reads one back soon after a narrower write.
    start = row + (vertex >> 6 & -LANES)
    bit = where(lane_numbers() == splat((vertex >> 6) & (LANES - 1)), splat(1 << (vertex & 63)), splat(0))
    store(graph, start, load(graph, start) | bit)


@step
def add_edge(graph: np.ndarray, width: int, u: int, v: int) -> None:
    set_bit(graph, u * width, v)
    set_bit(graph, v * width, u)


@step
def first_common(graph: np.ndarray, width: int, u: int, v: int) -> int:
    """The lowest vertex of the lune of (u, v), or -1."""
    for start in range(0, width, LANES):
        filled = flag_bits(load(graph, u * width + start) & load(graph, v * width + start))
        if filled:
            word = start + lowest_bit(filled)
            common = graph[np.uint64(u * width + word)] & graph[np.uint64(v * width + word)]
            return 64 * word + lowest_bit(common)
    return -1


@step
def _lune_is_plainly_connected(graph: np.ndarray, width: int, u: int, v: int, w: int) -> bool:
    """Whether ``w`` and one more vertex, which share a neighbour in the lune, are next to all of it."""
    x = w
    for start in range(0, width, LANES):
        lune = load(graph, u * width + start) & load(graph, v * width + start)
        word = start + (lowest_bit(flag_bits(without(lune, load(graph, w * width + start)))) & (LANES - 1))
        common = graph[np.uint64(u * width + word)] & graph[np.uint64(v * width + word)]
        beyond = common & ~graph[np.uint64(w * width + word)]
        # Arithmetic, not a branch: whether w is next to the whole lune is unpredictable.
        x += (64 * word + lowest_bit(beyond) - x) * (beyond != 0)
    shared = missed = 0
    for start in range(0, width, LANES):
        lune = load(graph, u * width + start) & load(graph, v * width + start)
        near_w, near_x = load(graph, w * width + start), load(graph, x * width + start)
        shared |= flag_bits(lune & near_w & near_x)
        missed |= flag_bits(without(lune, near_w | near_x))
    return (shared != 0) & (missed == 0)


@step
def _stars_cover_lune(graph: np.ndarray, width: int, u: int, v: int, w: int, rest: np.ndarray) -> bool:
    """The same test for any number of vertices: each is taken from the ``rest`` that those before it miss."""
    for start in range(0, width, LANES):
        store(rest, start, load(graph, u * width + start) & load(graph, v * width + start))
    touching = 1
    while True:
        word = -1
        for start in range(0, width, LANES):
            lune = load(graph, u * width + start) & load(graph, v * width + start)
            missed, near = load(rest, start), load(graph, w * width + start)
            touching |= flag_bits(without(lune & near, missed))
            store(rest, start, without(missed, near))
            filled = flag_bits(without(missed, near))
            word += (start + lowest_bit(filled) - word) * (filled != 0)
        if word < 0 or not touching:
            return touching != 0
        w, touching = 64 * word + lowest_bit(rest[np.uint64(word)]), 0


@step
def lune_roots(graph: np.ndarray, width: int, u: int, v: int, flood: np.ndarray, roots: np.ndarray) -> int:
    """Put one vertex of each connected component of the lune of (u, v) in ``roots``. Returns their number.

    ``flood`` is scratch: a row of the vertices not yet reached, and a row of those reached but not visited.
    """
    for start in range(0, width, LANES):
        store(flood, start, load(graph, u * width + start) & load(graph, v * width + start))
        store(flood, width + start, splat(0))
    count = 0
    while True:
        w = first_common(flood, width, int64(1), int64(1))
        if w < 0:
            w = first_common(flood, width, int64(0), int64(0))
            if w < 0:
                return count
            roots[count] = w
            count += 1
        unreached = 0
        for start in range(0, width, LANES):
            rest, near = load(flood, start), load(graph, w * width + start)
            visited = where(lane_numbers() == splat((w >> 6) - start), splat(1 << (w & 63)), splat(0))
            store(flood, start, without(rest, near))
            store(flood, width + start, without(load(flood, width + start) | rest & near, visited))
            unreached |= flag_bits(without(rest, near))
        if not unreached:
            return count


@step
def add_plain_edges(
    graph: np.ndarray,
    n: int,
    edges: np.ndarray,
    start: int,
    stop: int,
    entries: np.ndarray,
    flood: np.ndarray,
) -> int:
    """Add ``edges[start:stop]`` up to the first that may change H1, and return its index, or ``stop``.

    This loop sees nearly all edges. Each that it adds gets the entry ``~w`` for a vertex w of its lune.
    """
    if row_width(n) == LANES:  # Up to 512 points, a constant width lets the compiler drop the inner loops.
        return _add_plain_edges(graph, int64(LANES), padded(n), edges, start, stop, entries, flood)
    return _add_plain_edges(graph, row_width(n), padded(n), edges, start, stop, entries, flood)


@inlined
def _add_plain_edges(
    graph: np.ndarray,
    width: int,
    stride: int,
    edges: np.ndarray,
    start: int,
    stop: int,
    entries: np.ndarray,
    flood: np.ndarray,
) -> int:
    for index in range(start, stop):
        # Beyond a few hundred points the entries have left the nearer caches.
        ahead = edges[np.uint64(min(index + 8, stop - 1))]
        prefetch(entries, (ahead >> VERTEX_BITS) * stride + (ahead & VERTEX_MASK))
        edge = edges[np.uint64(index)]
        u, v = edge >> VERTEX_BITS, edge & VERTEX_MASK
        w = first_common(graph, width, u, v)
        if w < 0 or not (
            _lune_is_plainly_connected(graph, width, u, v, w)
            or _stars_cover_lune(graph, width, u, v, w, flood)
        ):
            return index
        entries[np.uint64(u * stride + v)] = ~w
        add_edge(graph, width, u, v)
    return stop
