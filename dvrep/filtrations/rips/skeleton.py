"""The few edges that can change H0 or give birth in H1, found without sorting the rest.

The *lune* of an edge is the set of vertices joined to both its ends by earlier edges. An edge with a vertex
in its lune enters together with a triangle, so it merges nothing and opens no loop. The edges with empty
lunes are the relative neighbourhood graph, which has a few edges for each vertex.
"""

import numpy as np

from dvrep._jit import step
from dvrep._simd import LANES, flag_bits, int64, lane_numbers, load, smallest, splat, store, where
from dvrep.filtrations.components import join
from dvrep.filtrations.rips.matrix import FAR, VERTEX_BITS, VERTEX_MASK, padded


@step
def candidate_edges(
    matrix: np.ndarray,
    n: int,
    limit: int,
    lit: np.ndarray,
    picked: np.ndarray,
    keys: np.ndarray,
    edges: np.ndarray,
) -> int:
    """List every edge under the key ``limit`` with an empty lune, and a few more. Returns their number.

    Each vertex u picks its nearest lit vertex w, which shades every v that has w in the lune of (u, v),
    until none is lit. An edge is listed if both its ends pick it. ``lit`` and ``picked`` are scratch.
    """
    stride, words, count, far = padded(n), (n + 63) >> 6, 0, splat(FAR)
    for word in range(n * words):
        picked[word] = 0
    for u in range(n):
        # The vertex is kept in the low bits of its key, so that one minimum finds both. Whichever of two
        # nearly equal vertices that favours, the test for shade below is exact.
        nearest, vertices = far, lane_numbers()
        for v in range(0, stride, LANES):
            to_u = load(matrix, u * stride + v)
            ranked = where(
                (splat(-1) < to_u) & (to_u < splat(limit)), to_u & splat(~VERTEX_MASK) | vertices, far
            )
            store(lit, v, ranked)
            nearest, vertices = where(ranked < nearest, ranked, nearest), vertices + splat(LANES)
        best = smallest(nearest)
        while best < FAR:
            w = best & VERTEX_MASK
            key = matrix[u * stride + w]
            picked[u * words + (w >> 6)] |= 1 << (w & 63)
            keys[count], edges[count] = key, u << VERTEX_BITS | w
            count += (w < u) & (picked[w * words + (u >> 6)] >> (u & 63))
            # On a tie, (u, w) precedes (u, v) as w was picked first, and (w, v) does if w < u.
            nearest, shorter, tie = far, splat(key - 1), splat(int64(w < u))
            for v in range(0, stride, LANES):
                to_u, to_w = load(matrix, u * stride + v), load(matrix, w * stride + v)
                ranked = where((shorter < to_u) & (to_w - tie < to_u), far, load(lit, v))
                store(lit, v, ranked)
                nearest = where(ranked < nearest, ranked, nearest)
            best = smallest(nearest)
    return count


@step
def _has_vertex_in_lune(matrix: np.ndarray, stride: int, u: int, v: int) -> bool:
    length, inside = splat(matrix[u * stride + v]), 0
    for w in range(0, stride, LANES):
        inside |= flag_bits((load(matrix, u * stride + w) < length) & (load(matrix, v * stride + w) < length))
    return inside != 0


@step
def split_tree(
    matrix: np.ndarray, n: int, keys: np.ndarray, edges: np.ndarray, count: int, parents: np.ndarray,
    tree: np.ndarray, deaths: np.ndarray, births: np.ndarray,
) -> int:  # fmt: skip
    """Kruskal's algorithm on the sorted candidates.

    The ``n - 1`` edges of the spanning tree go to ``tree`` and their keys to ``deaths``, which is FAR for
    those beyond the limit. The keys of the others that may open a loop go to ``births``. Returns their
    number.
    """
    for u in range(n):
        parents[u] = u
    merged = born = 0
    for index in range(count):
        u, v = edges[index] >> VERTEX_BITS, edges[index] & VERTEX_MASK
        if join(parents, u, v):
            tree[merged], deaths[merged] = edges[index], keys[index]
            merged += 1
        elif not _has_vertex_in_lune(matrix, padded(n), u, v):
            births[born] = keys[index]
            born += 1
    for missing in range(merged, n - 1):
        tree[missing], deaths[missing] = -1, FAR
    return born


@step
def tree_lengths(matrix: np.ndarray, n: int, reach: np.ndarray, deaths: np.ndarray) -> None:
    """Prim's algorithm, for H0 alone: the keys of a minimum spanning tree, unsorted. ``reach`` is scratch."""
    stride, far, u = padded(n), splat(FAR), 0
    for v in range(stride):
        reach[v] = FAR
    for merged in range(n - 1):
        # The diagonal's -1 marks a vertex as joined, for good.
        nearest, owners, vertices = far, splat(0), lane_numbers()
        for v in range(0, stride, LANES):
            old, new = load(reach, v), load(matrix, u * stride + v)
            key = where(new < old, new, old)
            store(reach, v, key)
            better = (splat(-1) < key) & (key < nearest)
            nearest, owners = where(better, key, nearest), where(better, vertices, owners)
            vertices = vertices + splat(LANES)
        deaths[merged] = smallest(nearest)
        u = smallest(where(nearest == splat(deaths[merged]), owners, far))
