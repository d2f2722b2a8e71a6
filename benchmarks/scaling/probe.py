"""Running a command against a fresh cluster, and watching its scheduler, its workers and its memory."""

import contextlib
import re
import subprocess
import sys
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
    def __init__(self):
        self.tasks, self.deaths = Counter(), 0
        self.seconds = defaultdict(Counter)  # By worker, and then by kind of task.
        self.span = []

    def transition(self, key, start, finish, *_, worker=None, startstops=(), **__):
        for step in startstops if (start, finish) == ("processing", "memory") else ():
            if step["action"] == "compute":
                self.tasks[key_split(key)] += 1
                self.seconds[worker][key_split(key)] += step["stop"] - step["start"]
                self.span = [min([step["start"], *self.span]), max([step["stop"], *self.span])]

    def remove_worker(self, scheduler, worker, **_):
        self.deaths += 1


def watch(*arguments):
    """Run ``python -m ARGUMENTS --scheduler ADDRESS``. The cluster is up before the clock starts."""
    with local_cluster.start(WORKERS, MEMORY_LIMIT) as client:
        scheduler, ledger = client.cluster.scheduler, _Ledger()
        scheduler.add_plugin(ledger)
        command = [sys.executable, "-m", *map(str, arguments), "--scheduler", scheduler.address]
        start, cpu, client_mib = time.perf_counter(), time.process_time(), 0
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                client_mib = max(client_mib, peak_mib(process.pid))
                time.sleep(0.05)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        if process.returncode or ledger.deaths:
            raise SystemExit(f"{command} ended with {process.returncode}, and {ledger.deaths} workers died")
        workers = list(scheduler.workers.values())
        return {
            "seconds": seconds,
            "span": ledger.span[1] - ledger.span[0],
            "scheduler_cpu": cpu,
            "client_mib": client_mib,
            "worker_mib": max(peak_mib(worker.pid) for worker in workers),
            "tasks": dict(ledger.tasks),
            "workers": [dict(ledger.seconds[worker.address]) for worker in workers],
        }
