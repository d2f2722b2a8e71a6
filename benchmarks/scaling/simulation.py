"""A measured job, played again on a real scheduler with any number of workers that sleep instead of working.

Each task has the dependencies, the duration and the declared size of the real one. Between two graphs the
client waits as long as it really worked. Storage and the network are taken to keep up.
"""

import asyncio
import logging
import subprocess
import sys
import time
from dataclasses import dataclass, field

import dask
from dask.task_spec import Task, TaskRef
from distributed import Client, LocalCluster, Worker

from benchmarks.data import ROOT
from dvrep.cluster.client import gather_results

# The workers share one process, which must not become the bottleneck.
_QUIET_WORKERS = {
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.worker.profile.enabled": False,
}


@dataclass
class Stage:
    """The seconds that the client works alone, then a graph's tasks, and those whose results it takes."""

    alone: float
    tasks: dict = field(default_factory=dict)
    wanted: list = field(default_factory=list)


def stages(run):
    """The stages of a watched run. The last has no tasks: it is the client's time after them."""
    found, last = [], run["start"]
    for line in run["trace"]:
        if "wanted" in line:
            found.append(Stage(max(0, line["at"] - last), wanted=line["wanted"]))
        else:
            found[-1].tasks[line["key"]] = line
        last = max(last, line.get("at") or line["stop"])
    return [*found, Stage(run["start"] + run["seconds"] - last)]


@dataclass
class Result:
    size: int

    def __sizeof__(self):
        return self.size


def _pretend(seconds, size, *_):
    time.sleep(seconds)
    return Result(size)


def _graph(tasks):
    def name(key):
        return f"{tasks[key]['kind']}-{abs(hash(key)):032x}"

    graph = {}
    for key, task in tasks.items():
        needs = [TaskRef(name(one)) for one in task["needs"] if one in tasks]
        graph[name(key)] = Task(name(key), _pretend, task["stop"] - task["start"], task["bytes"], *needs)
    return graph, name


def replay(run, workers):
    """The seconds of the job on so many workers, and how many of them the client works alone."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", __name__, cluster.scheduler_address, str(workers)]
        with subprocess.Popen(command, cwd=ROOT) as process:
            try:
                client.wait_for_workers(workers, timeout=120)
                seconds, cpu, played = 0.0, time.process_time(), stages(run)
                for stage in played[:-1]:
                    graph, name = _graph(stage.tasks)
                    keys = list(map(name, stage.wanted))
                    start = time.perf_counter()
                    gather_results(client, graph, keys, lambda key: None)
                    seconds += time.perf_counter() - start
                cpu = time.process_time() - cpu
            finally:
                process.kill()
    alone = sum(stage.alone for stage in played)
    return {"workers": workers, "seconds": alone + seconds, "alone": alone, "cpu": cpu}


async def _serve(address, count):
    options = {"host": "127.0.0.1", "nthreads": 1, "memory_limit": 0, "dashboard_address": "127.0.0.1:0"}
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with dask.config.set(_QUIET_WORKERS):
        workers = [await Worker(address, **options) for _ in range(count)]
        await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
