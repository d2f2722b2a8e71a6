"""Running a command against a fresh cluster, and watching its scheduler, its workers and its memory."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from dask.utils import key_split
from distributed import SchedulerPlugin

from benchmarks.data import ROOT
from dvrep.cli import local_cluster

WORKERS = 2
MEMORY_LIMIT = "1GiB"


def peak_mib(pid):
    """The most resident memory that a process has had, as Linux records it; 0 once it has ended."""
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) / 1024
    return 0


class _Ledger(SchedulerPlugin):
    """Writes a line for each graph that arrives and each task that ends, and keeps nothing in memory."""

    def __init__(self, scheduler, log):
        self.scheduler, self.log, self.deaths = scheduler, log, 0

    def update_graph(self, scheduler, *, keys, **_):
        print(json.dumps({"wanted": list(map(str, keys)), "at": time.time()}), file=self.log)

    def transition(self, key, start, finish, *_, worker=None, startstops=(), **__):
        for step in startstops if (start, finish) == ("processing", "memory") else ():
            if step["action"] == "compute":
                task = self.scheduler.tasks[key]
                line = {
                    "key": str(key),
                    "kind": key_split(key),
                    "needs": [str(one.key) for one in task.dependencies],
                    "worker": worker,
                    "start": step["start"],
                    "stop": step["stop"],
                    "bytes": task.nbytes,
                }
                print(json.dumps(line), file=self.log)

    def remove_worker(self, scheduler, worker, **_):
        self.deaths += 1


def watch(*arguments):
    """Run ``python -m ARGUMENTS --scheduler ADDRESS``. The cluster is up before the clock starts.

    The scheduler gets a process of its own, so that its memory can be measured.
    """
    command = [sys.executable, "-m", __name__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def _watch(arguments):
    with local_cluster.start(WORKERS, MEMORY_LIMIT) as client, tempfile.TemporaryFile("w+") as log:
        scheduler = client.cluster.scheduler
        scheduler.add_plugin(ledger := _Ledger(scheduler, log))
        command = [sys.executable, "-m", *arguments, "--scheduler", scheduler.address]
        start, cpu, client_mib = time.time(), time.process_time(), 0
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                client_mib = max(client_mib, peak_mib(process.pid))
                time.sleep(0.05)
        stop, cpu = time.time(), time.process_time() - cpu
        if process.returncode or ledger.deaths:
            raise SystemExit(f"{command} ended with {process.returncode}, and {ledger.deaths} workers died")
        result = {
            "start": start,
            "seconds": stop - start,
            "scheduler_cpu": cpu,
            "scheduler_mib": peak_mib(os.getpid()),
            "client_mib": client_mib,
            "worker_mib": max(peak_mib(worker.pid) for worker in scheduler.workers.values()),
        }
        log.seek(0)
        trace = list(map(json.loads, log))
        tasks, seconds = [line for line in trace if "key" in line], defaultdict(Counter)
        for task in tasks:
            seconds[task["worker"]][task["kind"]] += task["stop"] - task["start"]
        return result | {
            "span": max(task["stop"] for task in tasks) - min(task["start"] for task in tasks),
            "tasks": Counter(task["kind"] for task in tasks),
            "workers": [seconds[address] for address in scheduler.workers],
            "trace": trace,
        }


if __name__ == "__main__":
    print(json.dumps(_watch(sys.argv[1:])))
