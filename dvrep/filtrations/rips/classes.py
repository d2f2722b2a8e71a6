"""Which H1 classes an edge stands for, worked out only when a triangle may kill one.

Every edge equals, up to boundaries, a Z/2 sum of older edges. It is named by its place in the matrix's lower
triangle, and its entry says which sum:

- ``ZERO``: none. It is a tree edge, or it entered before a time when no class was alive.
- ``ALIVE``: itself. It gave birth to a class that still lives.
- ``~w``: the other two sides of its triangle with vertex w.
- any other value: the place in ``pool`` of a record (length, stamp, edges...).

Resolving an edge rewrites its sum in living classes alone, as union-find compresses a path. The record is
stamped with the number of deaths so far, and holds until the next.
"""

from typing import NamedTuple

import numpy as np

from dvrep._jit import step
from dvrep._simd import int64

ZERO, ALIVE = 0, 1
_HEADER = 2
# The pool starts with two counters, so that no record lies at ZERO or ALIVE.
_USED, _DEATHS = 0, 1


class Classes(NamedTuple):
    entries: np.ndarray  # int32, for each place in the matrix
    pool: np.ndarray  # int32
    odd: np.ndarray  # uint8, for each living class: whether the sum being built holds it. Else zero.
    terms: np.ndarray  # int32: the edges that the sum being built has touched
    stack: np.ndarray  # int32, two for each edge


@step
def clear(pool: np.ndarray) -> None:
    pool[_USED], pool[_DEATHS] = 2, 0


@step
def place_of(stride: int, u: int, v: int) -> int:
    return max(u, v) * stride + min(u, v)


@step
def _add(classes: Classes, edge: int, count: int) -> int:
    """Add a resolved edge to the sum being built, which has ``count`` terms listed. Returns the new count."""
    entries, pool, odd, terms, _ = classes
    entry = entries[edge]
    for index in range(entry if entry <= ALIVE else pool[entry]):
        term = np.uint32(edge if entry == ALIVE else pool[np.uint64(entry + _HEADER + index)])
        # Bit 0 is the parity. Bit 1 says that the term is listed.
        terms[np.uint64(count)] = term
        count += odd[term] == 0
        odd[term] = (odd[term] ^ 1) | 2
    return count


@step
def _finish(classes: Classes, count: int) -> int:
    """Leave just the sum's terms at the start of ``terms``, and return their number."""
    kept = 0
    for index in range(count):
        term = np.uint32(classes.terms[index])
        classes.terms[np.uint64(kept)] = term
        kept += classes.odd[term] & 1
        classes.odd[term] = 0
    return kept


@step
def _record(classes: Classes, edge: int, count: int) -> bool:
    """Make the first ``count`` of ``terms`` the sum of ``edge``. False if the pool is full."""
    entries, pool, _, terms, _ = classes
    if count == 0:
        entries[edge] = ZERO
        return True
    place = entries[edge]
    if place <= ALIVE or pool[place] < count:
        place = pool[_USED]
        if place + _HEADER + count > len(pool):
            return False
        pool[_USED] += _HEADER + count
    entries[edge], pool[place], pool[place + 1] = place, count, pool[_DEATHS]
    for index in range(count):
        pool[place + _HEADER + index] = terms[index]
    return True


@step
def _is_resolved(classes: Classes, edge: int) -> bool:
    entry = classes.entries[edge]
    return entry >= 0 and (entry <= ALIVE or classes.pool[entry + 1] == classes.pool[_DEATHS])


@step
def _side(classes: Classes, matrix: np.ndarray, stride: int, floor: int, u: int, v: int) -> int:
    """The place of edge (u, v). Edges under ``floor`` were skipped, so their entries are set only here."""
    edge = place_of(stride, u, v)
    if matrix[edge] < floor:
        classes.entries[edge] = ZERO
    return edge


@step
def _resolve(classes: Classes, matrix: np.ndarray, stride: int, floor: int, edge: int) -> bool:
    """Resolve an edge, and first those that its sum names. False if the pool is full."""
    entries, pool, _, terms, stack = classes
    depth = done = 0  # Of the current edge's terms, the first ``done`` are resolved.
    while True:
        if not _is_resolved(classes, edge):
            entry = int64(entries[edge])
            if entry < 0:
                u = int64(np.uint32(edge) // np.uint32(stride))
                terms[0] = _side(classes, matrix, stride, floor, u, ~entry)
                terms[1] = _side(classes, matrix, stride, floor, edge - u * stride, ~entry)
                if not _record(classes, edge, int64(2)):
                    return False
                entry = int64(entries[edge])
            named = pool[entry + _HEADER : entry + _HEADER + pool[entry]]
            while done < len(named) and _is_resolved(classes, int64(named[done])):
                done += 1
            if done < len(named):
                pool[entry + 1] = -1
                stack[depth], stack[depth + 1] = edge, done + 1
                edge, done, depth = int64(named[done]), 0, depth + 2
                continue
            count = int64(0)
            for term in named:
                count = _add(classes, int64(term), count)
            if not _record(classes, edge, _finish(classes, count)):
                return False
        if depth == 0:
            return True
        depth -= 2
        edge, done = int64(stack[depth]), int64(stack[depth + 1])


NOBODY, POOL_FULL = -1, -2


@step
def fill_square(
    classes: Classes, matrix: np.ndarray, stride: int, floor: int, u: int, v: int, w: int, x: int
) -> int:
    """Fill the cycle u-w-v-x, as edge (u, v) does. Returns the class that dies, NOBODY or POOL_FULL.

    By the elder rule it is the youngest in the cycle's sum, and from now on it equals the sum of the others.
    """
    sides = (
        _side(classes, matrix, stride, floor, u, w),
        _side(classes, matrix, stride, floor, v, w),
        _side(classes, matrix, stride, floor, u, x),
        _side(classes, matrix, stride, floor, v, x),
    )
    for side in sides:
        if not _is_resolved(classes, side) and not _resolve(classes, matrix, stride, floor, side):
            return POOL_FULL
    count = int64(0)
    for side in sides:
        count = _add(classes, side, count)
    count, terms = _finish(classes, count), classes.terms
    if count == 0:
        return NOBODY
    youngest = 0
    for index in range(1, count):
        gap = matrix[terms[index]] - matrix[terms[youngest]]
        if gap > 0 or (gap == 0 and terms[index] > terms[youngest]):
            youngest = index
    dying, terms[youngest] = int64(terms[youngest]), terms[count - 1]
    classes.pool[_DEATHS] += 1
    return dying if _record(classes, dying, count - 1) else POOL_FULL
