"""Computing many tasks, with progress."""

import contextlib
from collections.abc import Sequence
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from dvrep._progress import progress_bar
from dvrep.cluster.tasks import current_client
from dvrep.errors import DvrepError


def compute(tasks: Sequence[Delayed], description: str) -> list[Any]:
    """The small results of ``tasks``, from the caller's client or from Dask's local scheduler."""
    if not tasks:
        return []
    client, keys = current_client(), [one.key for one in tasks]
    # One flat graph: culling a layer for each task takes time quadratic in their number.
    graph = dict(HighLevelGraph.merge(*(one.dask for one in tasks)))
    with progress_bar(len(tasks), description, "part") as bar:
        if client is not None:
            return _on_cluster(client, graph, keys, bar)
        get, wanted = dask.base.get_scheduler(collections=tasks[:1]), set(keys)
        counter = Callback(posttask=lambda key, *_: bar.update(key in wanted))
        with contextlib.nullcontext() if bar.disable else counter:
            return list(get(graph, keys))


def _on_cluster(client: Any, graph: dict[Any, Any], keys: list[Any], bar: Any) -> list[Any]:
    """Take each result as it comes and let go of it, so that a lost worker costs no finished task."""
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    pending = {future.key: future for future in client.get(graph, keys, sync=False)}
    results = {}
    try:
        for futures in as_completed(pending.values(), loop=client.loop).batches():
            for future, result in zip(futures, client.gather(futures), strict=True):
                results[future.key] = result
                pending.pop(future.key).release()
            bar.update(len(futures))
    except KilledWorker as error:
        raise DvrepError(
            f"the task {error.task} was running on {error.allowed_failures + 1} workers when each died, most "
            "likely for want of memory; give the workers more, or lower subsample_size"
        ) from None
    except FutureCancelledError as error:
        raise ConnectionError(
            f"the cluster dropped the job ({error.reason}); finished parts are kept"
        ) from None
    finally:
        for future in pending.values():
            future.release()
    return [results[key] for key in keys]
