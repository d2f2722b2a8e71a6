"""H0 and H1 of a filtered graph in the plane whose regions fill in, by one union-find.

Played backwards, a region opens at the value where it filled in, and regions merge as the edges between them
go. Each merge is an H1 bar (Alexander duality). The edges that merge nothing are a minimum spanning tree.
"""

import numpy as np

from dvrep._jit import kernel
from dvrep.filtrations.components import root
from dvrep.filtrations.sorting import sort, sort_space


@kernel
def dual_bars(
    values: np.ndarray, sides: np.ndarray, parents: np.ndarray, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H0 in order of death and H1 in order of birth. The arguments are overwritten.

    An edge has a value, and a region on each side: ``left << 32 | right``. ``peaks`` has the value at which
    each region fills in, infinite for the outside. ``parents`` may join a region to one that fills in later.
    """
    count = len(values)
    sort(values.view(np.int64), sides, count, sort_space(count))
    h0, h1 = np.empty((count, 2)), np.empty((count, 2))
    next_h0 = next_h1 = count - 1
    for edge in range(count - 1, -1, -1):
        left, right = root(parents, sides[edge] >> 32), root(parents, sides[edge] & 0xFFFFFFFF)
        lower = left if peaks[left] < peaks[right] else right
        parents[lower] = left + right - lower
        h0[next_h0, 0], h0[next_h0, 1] = 0.0, values[edge]
        h1[next_h1, 0], h1[next_h1, 1] = values[edge], peaks[lower]
        next_h0 -= left == right
        next_h1 -= (left != right) & (values[edge] < peaks[lower])
    return h0[next_h0 + 1 :], h1[next_h1 + 1 :]
