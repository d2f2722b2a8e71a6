"""H1: add edges in order of length, but only over the stretches where some class is alive.

When none is, the graph jumps to the next birth. Edges are fetched and sorted one stage at a time, so those
beyond the last death, usually most of them, are never touched.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import inlined, step
from dvrep._simd import int64
from dvrep.filtrations.rips.classes import ALIVE, NOBODY, POOL_FULL, ZERO, Classes, clear, fill_square
from dvrep.filtrations.rips.graph import (
    add_edge,
    add_plain_edges,
    lune_roots,
    missing_edges,
    reset_graph,
    row_width,
)
from dvrep.filtrations.rips.matrix import FAR, VERTEX_BITS, VERTEX_MASK, padded
from dvrep.filtrations.sorting import sort

# A stage spans at least this many gaps between the n sampled keys, each of about n / 2 edges.
_LEAST_GAPS = 8


class Sweep(NamedTuple):
    """The arrays of a sweep, all int64."""

    matrix: np.ndarray
    graph: np.ndarray
    tree: np.ndarray  # The edges of the spanning tree, in order...
    deaths: np.ndarray  # ...and their keys.
    births: np.ndarray  # Sorted keys that include that of every birth.
    keys: np.ndarray  # The stage's keys...
    edges: np.ndarray  # ...and edges.
    samples: np.ndarray
    flood: np.ndarray
    roots: np.ndarray
    space: np.ndarray
    bars: np.ndarray  # Keys: birth, death, birth, death...


@step
def _sample_keys(sweep: Sweep, n: int) -> None:
    """Sort one edge of each vertex, to estimate quantiles. A poor sample costs time, not correctness."""
    for u in range(n):
        v = ((u + 1) * (u + 7) * 0x9E3779B9 & 0xFFFFFFFF) * n >> 32
        sweep.samples[u] = max(sweep.matrix[u * padded(n) + v], 0)
    sort(sweep.samples, sweep.roots, n, sweep.space)


@step
def _count_below(keys: np.ndarray, start: int, stop: int, bound: int) -> int:
    while start < stop and keys[start] < bound:
        start += 1
    return start


@step
def h1_bars(sweep: Sweep, classes: Classes, n: int, n_births: int, limit: int) -> int:
    """Write the bars born under the key ``limit``; those alive there die at FAR.

    Returns their number, or POOL_FULL.
    """
    if n_births:
        _sample_keys(sweep, n)
    # The graph holds the edges under ``bound``, and has been built edge by edge from ``floor`` up.
    n_bars = alive = passed = sampled = floor = bound = int64(0)
    while (alive or passed < n_births) and bound < limit:
        if not alive:
            floor = bound = sweep.births[passed]
            reset_graph(sweep.graph, sweep.matrix, n, floor)
            clear(classes.pool)
        merged = _count_below(sweep.deaths, int64(0), n - 1, bound)
        sampled = _count_below(sweep.samples, sampled, n, bound)
        end = sampled + _LEAST_GAPS + sampled // 4
        bound = min(sweep.samples[end] + 1 if end < n else FAR, limit)
        passed = _count_below(sweep.births, passed, n_births, bound)
        count = missing_edges(sweep.graph, sweep.matrix, n, bound, sweep.keys, sweep.edges)
        sort(sweep.keys, sweep.edges, count, sweep.space)
        alive, n_bars = _stage(
            sweep, classes, n, count, floor, sweep.births[passed - 1], merged, alive, n_bars
        )
        if n_bars == POOL_FULL:
            return POOL_FULL
    return _close_survivors(sweep, classes, n, floor, limit, n_bars) if alive else n_bars


@inlined
def _stage(
    sweep: Sweep,
    classes: Classes,
    n: int,
    count: int,
    floor: int,
    last_birth: int,
    merged: int,
    alive: int,
    n_bars: int,
) -> tuple[int, int]:
    """Add the stage's sorted edges, for as long as they matter. Returns the new ``alive`` and ``n_bars``."""
    matrix, graph, keys, edges, roots = sweep.matrix, sweep.graph, sweep.keys, sweep.edges, sweep.roots
    stride, width = padded(n), row_width(n)
    index = int64(0)
    while index < count and (alive or keys[index] <= last_birth):
        index = add_plain_edges(graph, n, edges, index, count, classes.entries, sweep.flood)
        if index == count:
            break
        u, v = edges[index] >> VERTEX_BITS, edges[index] & VERTEX_MASK
        n_components = lune_roots(graph, width, u, v, sweep.flood, roots)
        if n_components:
            classes.entries[u * stride + v] = ~roots[0]
        elif merged < n - 1 and edges[index] == sweep.tree[merged]:
            classes.entries[u * stride + v] = ZERO
            merged += 1
        else:
            classes.entries[u * stride + v], classes.odd[u * stride + v] = ALIVE, 0
            alive += 1
        for component in range(1, n_components if alive else 0):
            dying = fill_square(classes, matrix, stride, floor, u, v, roots[0], roots[component])
            if dying == POOL_FULL:
                return alive, POOL_FULL
            if dying != NOBODY:
                sweep.bars[2 * n_bars], sweep.bars[2 * n_bars + 1] = matrix[dying], keys[index]
                n_bars += matrix[dying] < keys[index]
                alive -= 1
        add_edge(graph, width, u, v)
        index += 1
    return alive, n_bars


@step
def _close_survivors(sweep: Sweep, classes: Classes, n: int, floor: int, limit: int, n_bars: int) -> int:
    for u in range(n):
        for place in range(u * padded(n), u * padded(n) + u):
            if floor <= sweep.matrix[place] < limit and classes.entries[place] == ALIVE:
                sweep.bars[2 * n_bars], sweep.bars[2 * n_bars + 1] = sweep.matrix[place], FAR
                n_bars += 1
    return n_bars
