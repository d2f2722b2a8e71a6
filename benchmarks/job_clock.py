"""A Dask preload that logs when a worker's tasks and kernels run, to the folder DVREP_CLOCK."""

import json
import os
import time
from pathlib import Path

from dask.utils import key_split
from distributed import WorkerPlugin
from numba.core.registry import CPUDispatcher

_seconds = {"kernels": 0.0}
_call = CPUDispatcher.__call__


def _timed_call(kernel, *arguments, **options):
    """A kernel's first call loads it from the cache, which is not its work."""
    loaded, start = len(kernel.overloads), time.perf_counter()
    result = _call(kernel, *arguments, **options)
    if len(kernel.overloads) == loaded:
        _seconds["kernels"] += time.perf_counter() - start
    return result


class Clock(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if start == "executing":
            step = self.worker.state.tasks[key].startstops[-1]
            line = {"task": key_split(key), "start": step["start"], "stop": step["stop"], **_seconds}
            with (Path(os.environ["DVREP_CLOCK"]) / f"{os.getpid()}.jsonl").open("a") as log:
                print(json.dumps(line), file=log)

    def setup(self, worker):
        self.worker = worker


async def dask_setup(worker):
    CPUDispatcher.__call__ = _timed_call
    await worker.plugin_add(Clock())
