"""H1: add edges in order of length, but only over the stretches where some class is alive.

When none is, the graph jumps to the next birth. Edges are fetched and sorted one stage at a time, so those
beyond the last death, usually most of them, are never touched.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import step
from dvrep.topology.rips.classes import ALIVE, POOL_FULL, ZERO, Classes, clear, fill_square
from dvrep.topology.rips.graph import (
    add_edge,
    add_plain_edges,
    lune_parts,
    missing_edges,
    reset_graph,
    row_width,
)
from dvrep.topology.rips.matrix import FAR, VERTEX_BITS, VERTEX_MASK, padded
from dvrep.topology.sorting import sort

# A stage spans at least this many gaps between the n sampled keys, each of about n / 2 edges.
_LEAST_GAPS = 8


class Sweep(NamedTuple):
    """The arrays of a sweep, all int64."""

    matrix: np.ndarray
    graph: np.ndarray
    tree: np.ndarray  # The edges of the spanning tree, in order.
    births: np.ndarray  # Sorted keys that include that of every birth.
    keys: np.ndarray  # The stage's keys...
    edges: np.ndarray  # ...and edges.
    samples: np.ndarray
    flood: np.ndarray
    parts: np.ndarray
    space: np.ndarray
    bars: np.ndarray  # Keys: birth, death, birth, death...


@step
def _sample_keys(sweep: Sweep, n: int) -> None:
    """Sort one edge of each vertex, to estimate quantiles. A poor sample costs time, not correctness."""
    for u in range(n):
        v = ((u + 1) * (u + 7) * 0x9E3779B9 & 0xFFFFFFFF) * n >> 32
        sweep.samples[u] = max(sweep.matrix[u * padded(n) + v], 0)
    sort(sweep.samples, sweep.parts, n, sweep.space)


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
    matrix, graph, tree, births, keys, edges, samples, flood, parts, space, bars = sweep
    stride, width = padded(n), row_width(n)
    n_births = _count_below(births, np.int64(0), n_births, limit)
    if n_births:
        _sample_keys(sweep, n)
    n_bars = alive = passed = merged = sampled = floor = bound = np.int64(0)
    while (alive or passed < n_births) and bound < limit:
        if not alive:
            floor = bound = births[passed]
            reset_graph(graph, matrix, n, floor)
            clear(classes.pool)
            while (
                merged < n - 1
                and matrix[(tree[merged] >> VERTEX_BITS) * stride + (tree[merged] & VERTEX_MASK)] < floor
            ):
                merged += 1
        sampled = _count_below(samples, sampled, n, bound)
        end = sampled + _LEAST_GAPS + sampled // 4
        bound = min(samples[end] + 1 if end < n else FAR, limit)
        passed = _count_below(births, passed, n_births, bound)
        count = missing_edges(graph, matrix, n, bound, keys, edges)
        sort(keys, edges, count, space)
        index = add_plain_edges(graph, n, edges, np.int64(0), count, classes.entries)
        while index < count and (alive or keys[index] <= births[passed - 1]):
            u, v = edges[index] >> VERTEX_BITS, edges[index] & VERTEX_MASK
            n_parts = lune_parts(graph, width, u, v, flood, parts)
            if n_parts:
                classes.entries[u * stride + v] = ~parts[0]
            elif merged < n - 1 and edges[index] == tree[merged]:
                classes.entries[u * stride + v] = ZERO
                merged += 1
            else:
                classes.entries[u * stride + v], classes.odd[u * stride + v] = ALIVE, 0
                alive += 1
            for part in range(1, n_parts if alive else 0):
                dying = fill_square(classes, matrix, stride, floor, u, v, parts[0], parts[part])
                if dying == POOL_FULL:
                    return POOL_FULL
                if dying >= 0:
                    bars[2 * n_bars], bars[2 * n_bars + 1] = matrix[dying], keys[index]
                    n_bars += matrix[dying] < keys[index]
                    alive -= 1
            add_edge(graph, width, u, v)
            if not alive and keys[index] > births[passed - 1]:
                break
            index = add_plain_edges(graph, n, edges, index + 1, count, classes.entries)
    for u in range(n if alive else 0):
        for place in range(u * stride, u * stride + u):
            if floor <= matrix[place] < limit and classes.entries[place] == ALIVE:
                bars[2 * n_bars], bars[2 * n_bars + 1] = matrix[place], FAR
                n_bars += 1
    return n_bars
