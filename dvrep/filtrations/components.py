"""Union-find, for H0 of both filtrations."""

import numpy as np

from dvrep._jit import step


@step
def root(parents: np.ndarray, item: int) -> int:
    """The representative of ``item``'s set. The walk halves its path."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@step
def join(parents: np.ndarray, first: int, second: int) -> bool:
    """Unite the sets of two items. False if they were one already."""
    first, second = root(parents, first), root(parents, second)
    parents[max(first, second)] = min(first, second)
    return first != second
