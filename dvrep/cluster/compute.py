"""Computing many tasks, with progress."""

import contextlib
from collections.abc import Sequence
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from dvrep._progress import progress_bar
from dvrep.cluster.client import current_client, gather_results


def compute(tasks: Sequence[Delayed], description: str, parts: Sequence[int] | None = None) -> list[Any]:
    """The small results of ``tasks``, from the caller's client or from Dask's local scheduler.

    ``parts`` says how many parts each task counts for in the progress, if not one.
    """
    if not tasks:
        return []
    client, keys = current_client(), [one.key for one in tasks]
    # One flat graph: culling a layer for each task takes time quadratic in their number.
    graph = dict(HighLevelGraph.merge(*(one.dask for one in tasks)))
    weights = dict(zip(keys, parts or [1] * len(keys), strict=True))
    with progress_bar(sum(weights.values()), description, "part") as bar:
        if client is not None:
            return gather_results(client, graph, keys, lambda key: bar.update(weights[key]))
        get = dask.base.get_scheduler(collections=tasks[:1])
        counter = Callback(posttask=lambda key, *_: bar.update(weights.get(key, 0)))
        with contextlib.nullcontext() if bar.disable else counter:
            return list(get(graph, keys))
