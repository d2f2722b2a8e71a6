"""The caller's ``distributed.Client``, if there is one: what it offers, and results from it."""

import math
import sys
from collections.abc import Callable
from typing import Any

import dask

from dvrep.errors import DvrepError


def current_client() -> Any:
    """The client that computes graphs now, or ``None`` if a local scheduler does."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def thread_memory() -> float:
    """The bytes that a thread may use on the smallest of some workers; infinite if that is not known."""
    client = current_client()
    workers = client.scheduler_info()["workers"].values() if client else ()
    return min(
        (one["memory_limit"] / one["nthreads"] for one in workers if one["memory_limit"]), default=math.inf
    )


def gather_results(
    client: Any, graph: dict[Any, Any], keys: list[Any], done: Callable[[Any], Any]
) -> list[Any]:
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
                done(future.key)
    except KilledWorker as error:
        raise DvrepError(
            f"the task {error.task} was running on {error.allowed_failures + 1} workers when each died, most "
            "likely because it ran out of memory; give the workers more, or lower subsample_size"
        ) from None
    except FutureCancelledError as error:
        raise ConnectionError(
            f"the cluster dropped the job ({error.reason}); finished parts are kept"
        ) from None
    finally:
        for future in pending.values():
            future.release()
    return [results[key] for key in keys]
