"""H0, H1 and H2 in one sweep over the edges, each judged by the shape of its lune.

A vertex x of the lune of (u, v) is a triangle uvx, and an edge xy of the lune is a tetrahedron uvxy. Each
component after the first kills a loop or opens a void. Only a loop in the lune can close a void.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import step
from dvrep._simd import LANES, int64, load, lowest_bit, splat, store, without
from dvrep.filtrations.components import join
from dvrep.filtrations.rips.classes import ALIVE, NOBODY, POOL_FULL, ZERO, Classes, clear, fill_square
from dvrep.filtrations.rips.cocycles import (
    FULL,
    LIVING,
    NO_CLASS,
    ROW_WORDS,
    Cocycles,
    close_void,
    forget_all,
    keep_sum,
    open_void,
    sum_faces,
)
from dvrep.filtrations.rips.graph import (
    add_edge,
    add_plain_edges,
    first_common,
    lune_roots,
    missing_edges,
    reset_graph,
    row_width,
    set_bit,
)
from dvrep.filtrations.rips.matrix import FAR, VERTEX_BITS, VERTEX_MASK, mark_diagonal, padded
from dvrep.filtrations.sorting import sort

# Sets of vertices that follow the graph's own rows: the lune, the part of it whose triangles have entered,
# and the vertices that may yet be next to all of it.
_LUNE, _ENTERED, _HUBS, SPARE_ROWS = range(4)


class Space(NamedTuple):
    """The arrays of a sweep, all int64."""

    matrix: np.ndarray
    graph: np.ndarray
    keys: np.ndarray
    edges: np.ndarray
    sorting: np.ndarray
    parents: np.ndarray
    flood: np.ndarray
    roots: np.ndarray
    bars: np.ndarray  # (3, room, 2) keys, by homology dimension
    counts: np.ndarray  # The number of bars in each dimension, which may be more than there is room for.


@step
def _enclosing_radius(matrix: np.ndarray, n: int) -> int:
    """The least key at which one vertex is next to all others. The complex is a cone from there on."""
    radius = FAR
    for u in range(n):
        farthest = 0
        for v in range(n):
            farthest = max(farthest, matrix[np.uint64(u * padded(n) + v)])
        radius = min(radius, farthest)
    return radius


@step
def _add_bar(bars: np.ndarray, counts: np.ndarray, dimension: int, birth: int, death: int) -> None:
    """The last place takes all the bars that have no room, so it never holds one that is kept."""
    if birth < death:
        place = min(counts[dimension], bars.shape[1] - 1)
        bars[dimension, place, 0], bars[dimension, place, 1] = birth, death
        counts[dimension] += 1


@step
def sweep_edges(space: Space, loops: Classes, cocycles: Cocycles, n: int, limit: int) -> bool:
    """Append the bars born under the key ``limit``; those alive there die at FAR. False if out of room."""
    matrix, graph, keys, edges, sorting, parents, flood, roots, bars, counts = space
    stride, width, state = padded(n), row_width(n), cocycles.state
    mark_diagonal(matrix, n)
    radius = _enclosing_radius(matrix, n)
    reset_graph(graph, matrix, n, int64(0))
    count = missing_edges(graph, matrix, n, min(radius, limit), keys, edges)
    sort(keys, edges, count, sorting)
    clear(loops.pool)
    forget_all(cocycles, n, stride)
    for u in range(n):
        parents[u] = u
    # No loop was alive at the key ``floor``.
    index = floor = alive = merged = int64(0)
    while index < count:
        if not state[LIVING]:
            index = add_plain_edges(graph, n, edges, index, count, loops.entries, flood)
            if index == count:
                break
        key, u, v = keys[index], edges[index] >> VERTEX_BITS, edges[index] & VERTEX_MASK
        hub, is_cone = _find_hub(graph, n, u, v)
        n_components = 1 if is_cone else lune_roots(graph, width, u, v, flood, roots)
        if n_components == 1:
            roots[0] = hub
        if n_components:
            loops.entries[u * stride + v] = ~roots[0]
        elif join(parents, u, v):
            loops.entries[u * stride + v] = ZERO
            _add_bar(bars, counts, int64(0), int64(0), key)
            merged += 1
        else:
            loops.entries[u * stride + v], loops.odd[u * stride + v] = ALIVE, 0
            floor, alive = floor if alive else key, alive + 1
        for component in range(1, n_components):
            root = roots[component]
            dying = fill_square(loops, matrix, stride, floor, u, v, roots[0], root) if alive else NOBODY
            if dying == POOL_FULL:
                return False
            if dying == NOBODY:
                open_void(cocycles, u, v, root, key)
            else:
                _add_bar(bars, counts, int64(1), matrix[dying], key)
                alive -= 1
        if state[LIVING]:
            _enter_stars(cocycles, graph, n, u, v, roots, n_components)
            if not is_cone:
                _enter_rest(cocycles, graph, n, u, v, key, flood, roots, bars, counts)
        if state[FULL]:
            return False
        add_edge(graph, width, u, v)
        index += 1
    end = radius if radius < limit else FAR
    for _ in range(merged, n - 1):
        _add_bar(bars, counts, int64(0), int64(0), end)
    for index in range(count if alive else 0):
        place = (edges[index] >> VERTEX_BITS) * stride + (edges[index] & VERTEX_MASK)
        if loops.entries[place] == ALIVE:
            _add_bar(bars, counts, int64(1), keys[index], end)
    for bit in range(64 * state[ROW_WORDS]):
        if cocycles.classes[3 * bit] != NO_CLASS:
            _add_bar(bars, counts, int64(2), cocycles.classes[3 * bit + 1], end)
    return max(counts[0], counts[1], counts[2]) < bars.shape[1]


@step
def _find_hub(graph: np.ndarray, n: int, u: int, v: int) -> tuple[int, bool]:
    """A vertex in the middle of the lune of (u, v), and whether it is next to all of it. Fills ``_LUNE``.

    Each try that misses a vertex leaves only that vertex's neighbours to try.
    """
    width, hub = row_width(n), -1
    for start in range(0, width, LANES):
        lune = load(graph, u * width + start) & load(graph, v * width + start)
        store(graph, (n + _LUNE) * width + start, lune)
        store(graph, (n + _HUBS) * width + start, lune)
    while True:
        w = first_common(graph, width, n + _HUBS, n + _HUBS)
        if w < 0:
            return hub, False
        for start in range(0, width, LANES):
            lune, near = load(graph, (n + _LUNE) * width + start), load(graph, w * width + start)
            store(graph, (n + _ENTERED) * width + start, without(lune, near))
        hub, missed = w, first_common(graph, width, n + _ENTERED, n + _ENTERED)
        if missed < 0:
            return hub, True
        for start in range(0, width, LANES):
            hubs = (n + _HUBS) * width + start
            store(graph, hubs, load(graph, hubs) & load(graph, missed * width + start))


@step
def _uneven(living: int, a: int, b: int, c: int) -> int:
    """Where three fans' rows may not cancel. With one class alive all rows are equal, so any two do."""
    return a ^ b ^ c if living == 1 else a | b | c


@step
def _enter_stars(
    cocycles: Cocycles, graph: np.ndarray, n: int, u: int, v: int, roots: np.ndarray, count: int
) -> None:
    """Extend the cocycles to the triangles of each root's neighbours. A star has no loop, so none dies."""
    fan_of, fans, width, stride = cocycles.fan_of, cocycles.fans, row_width(n), padded(n)
    living = cocycles.state[LIVING]
    for start in range(0, width, LANES):
        store(graph, (n + _ENTERED) * width + start, splat(0))
    for component in range(count):
        w = roots[np.uint64(component)]
        for start in range(0, width, LANES):
            entered = (n + _ENTERED) * width + start
            star = load(graph, (n + _LUNE) * width + start) & load(graph, w * width + start)
            store(graph, entered, load(graph, entered) | star)
        left, right = fan_of[np.uint64(u * stride + w)], fan_of[np.uint64(v * stride + w)]
        born = -(fans[np.uint64(fan_of[np.uint64(u * stride + v)] + (w >> 6))] >> (w & 63) & 1)
        for word in range((n + 63) >> 6 if left | right | born else 0):
            bits = _uneven(living, fans[np.uint64(left + word)], fans[np.uint64(right + word)], born)
            bits &= graph[np.uint64((n + _LUNE) * width + word)] & graph[np.uint64(w * width + word)]
            while bits:
                x, bits = 64 * word + lowest_bit(bits), bits & (bits - 1)
                if x != w and sum_faces(cocycles, u, v, x, w):
                    keep_sum(cocycles, u, v, x)


@step
def _enter_rest(
    cocycles: Cocycles, graph: np.ndarray, n: int, u: int, v: int, key: int, flood: np.ndarray,
    roots: np.ndarray, bars: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """Add the lune's other vertices one by one, each with its *link*: its neighbours that have entered.

    One tetrahedron extends the cocycles to the vertex's triangle. Each further component of the link closes
    a loop in the lune, and one tetrahedron tests it.
    """
    fan_of, fans, width, stride = cocycles.fan_of, cocycles.fans, row_width(n), padded(n)
    words, entered, waiting = (n + 63) >> 6, (n + _ENTERED) * width, True
    while waiting:
        waiting = False
        for word in range(words):
            bits = graph[np.uint64((n + _LUNE) * width + word)] & ~graph[np.uint64(entered + word)]
            while bits:
                x, bits = 64 * word + lowest_bit(bits), bits & (bits - 1)
                left, right = fan_of[np.uint64(u * stride + x)], fan_of[np.uint64(v * stride + x)]
                own, linked, marked = fan_of[np.uint64(u * stride + v)], 0, 0
                living = cocycles.state[LIVING]
                for at in range(words):
                    link = graph[np.uint64(x * width + at)] & graph[np.uint64(entered + at)]
                    a, b = fans[np.uint64(left + at)], fans[np.uint64(right + at)]
                    linked |= link
                    marked |= link & _uneven(living, a, b, fans[np.uint64(own + at)])
                if not linked:
                    waiting = True
                    continue
                for part in range(lune_roots(graph, width, x, n + _ENTERED, flood, roots) if marked else 0):
                    if not sum_faces(cocycles, u, v, x, roots[np.uint64(part)]):
                        continue
                    if part:
                        _add_bar(bars, counts, int64(2), close_void(cocycles), key)
                    else:
                        keep_sum(cocycles, u, v, x)
                set_bit(graph, entered, x)
