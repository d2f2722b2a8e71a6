"""A Dask preload that logs when a worker's tasks and kernels run, to the folder DVREP_CLOCK."""

import json
import os
import time
from pathlib import Path

from dask.utils import key_split
from distributed import WorkerPlugin

from dvrep.cluster import persistence
from dvrep.vectorize.base import Featurizer

_kernels = {"diagrams": 0.0, "histograms": 0.0}


def _timed(name, function):
    def wrapped(*arguments):
        start = time.perf_counter()
        result = function(*arguments)
        _kernels[name] += time.perf_counter() - start
        return result

    return wrapped


class Clock(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if start == "executing":
            step = self.worker.state.tasks[key].startstops[-1]
            line = {"task": key_split(key), "start": step["start"], "stop": step["stop"], **_kernels}
            with (Path(os.environ["DVREP_CLOCK"]) / f"{os.getpid()}.jsonl").open("a") as log:
                print(json.dumps(line), file=log)

    def setup(self, worker):
        self.worker = worker


async def dask_setup(worker):
    persistence.diagrams = _timed("diagrams", persistence.diagrams)
    Featurizer.__call__ = _timed("histograms", Featurizer.__call__)
    await worker.plugin_add(Clock())
