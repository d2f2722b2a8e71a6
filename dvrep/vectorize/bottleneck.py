"""The bottleneck distance: the longest move in the plan of partial transport that makes this least."""

import bisect
import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import maximum_flow

from dvrep.errors import DvrepError
from dvrep.vectorize.measures import Measure
from dvrep.vectorize.transport import Transport, with_diagonal


class Bottleneck(Transport):
    """A move's length is its largest change of birth or death, as is usual for this distance."""

    def seconds(self, points: np.ndarray) -> float:
        return 2e-3 + super().seconds(points)

    def _distance(self, a: Measure, b: Measure) -> float:
        supply, demand, distances = with_diagonal(a, b, "chebyshev", 0.5)
        supply, demand = (one.astype(np.int64) // math.gcd(a.draws, b.draws) for one in (supply, demand))
        if supply.sum() >= 2**31:
            raise DvrepError("the bottleneck distance between EPDs this large needs equal n_subsamples")

        def suffices(length: float) -> bool:
            return _can_move_all(supply, demand, distances <= length)

        # Each point must go somewhere. The answer is usually near that bound, where flows are cheap.
        least = max(distances.min(axis=0).max(), distances.min(axis=1).max())
        most = max(distances[-1].max(), distances[:, -1].max())
        lengths, stop = np.unique(distances[(distances >= least) & (distances <= most)]), 1
        while stop < len(lengths) and not suffices(lengths[stop - 1]):
            stop *= 8
        return float(
            lengths[bisect.bisect_left(lengths, True, stop // 8, min(stop, len(lengths)) - 1, key=suffices)]
        )


def _can_move_all(supply: np.ndarray, demand: np.ndarray, allowed: np.ndarray) -> bool:
    """Whether the whole supply can flow to the demand along the allowed pairs."""
    (rows, columns), n, m = np.nonzero(allowed), len(supply), len(demand)
    source, sink = n + m, n + m + 1
    tails = np.concatenate([np.full(n, source), rows, n + np.arange(m)]).astype(np.int32)
    heads = np.concatenate([np.arange(n), n + columns, np.full(m, sink)]).astype(np.int32)
    capacities = np.concatenate([supply, supply[rows], demand]).astype(np.int32)
    graph = coo_array((capacities, (tails, heads)), shape=(sink + 1, sink + 1)).tocsr()
    return bool(maximum_flow(graph, source, sink).flow_value == supply.sum())
