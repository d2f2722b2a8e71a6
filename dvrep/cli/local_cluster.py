"""Worker processes on this machine, for as long as a command needs them.

Importing takes a worker longer than a small job does. So on Linux one fork server imports, while the
client does the same on another core, and each worker is a fork of it.
"""

import atexit
import contextlib
import functools
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from dvrep.cli.signals import postponed
from dvrep.errors import DvrepError

_GRACE_SECONDS = 0.5
# A task's buffers go to the next task, not back to the system, which would have to map and zero them again.
_REUSE_MEMORY = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",  # What the thread that talks has freed, the thread that computes can use.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(96 << 20),
}


@contextlib.contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@functools.cache
def prepare() -> str:
    """Start the fork server, without waiting for it. Gives the way in which workers are to start."""
    if sys.platform != "linux":
        return "spawn"
    from multiprocessing import forkserver, resource_tracker

    import psutil

    with _environment(PYTHONWARNINGS="ignore"):  # It clears up after a killed client, and need not say so.
        resource_tracker.ensure_running()
    others = psutil.Process().children()
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    # The server must find the modules that we do, and none in the current folder.
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    memory = {name: os.environ.get(name, value) for name, value in _REUSE_MEMORY.items()}
    forkserver.set_forkserver_preload(["dvrep.cli.preloaded"])
    # A terminal sends Ctrl-C to the workers too, and systemd and SLURM send them SIGTERM. They inherit this
    # mask and leave the stopping to us. If they died, Dask would restart them, and the server without the
    # settings above, while we close the cluster. Dask follows its own SIGTERM to a worker with SIGKILL.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        with _environment(**threads, **paths, **memory, PYTHONHASHSEED="6640"):
            forkserver.ensure_running()
        atexit.register(_kill, [child for child in psutil.Process().children() if child not in others])
    except OSError:  # Its socket lies under TMPDIR, whose path may be too long for one.
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return "forkserver"


def silence_dask() -> None:
    """For the rest of the process: a connection may still log after its cluster has closed."""
    for name in ("distributed", "tornado", "asyncio"):
        logger = logging.getLogger(name)  # Dask logs tracebacks of what we report in a line.
        logger.setLevel(logging.CRITICAL)
        for handler in logger.handlers:
            handler.setLevel(logging.CRITICAL)


def _kill(processes: list[Any]) -> None:
    import psutil

    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


@contextlib.contextmanager
def start(workers: int | None, memory_limit: str | None) -> Iterator[Any]:
    """A default client on single-threaded workers. Every port is a free one on 127.0.0.1."""
    method = prepare()
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    try:
        memory = {"memory_limit": dask.utils.parse_bytes(memory_limit)} if memory_limit else {}
    except ValueError:
        raise DvrepError(f"--memory-limit {memory_limit} must be a size, such as 1GiB") from None
    if 0 < memory.get("memory_limit", 0) < 400 << 20:  # Dask would restart such a worker without end.
        raise DvrepError(f"--memory-limit {memory_limit} is less than a worker needs; give 400MiB or more")
    settings = {
        "scheduler-address": None,
        # A death counts against every task that the worker had queued, guilty or not.
        "distributed.scheduler.allowed-failures": 10,
        "distributed.scheduler.work-stealing-interval": "100ms",
        "distributed.worker.multiprocessing-method": method,
        # A worker that pauses with nothing to spill never goes on. One past its limit is restarted.
        "distributed.worker.memory.pause": False,
        "distributed.worker.profile.enabled": False,
        # Dask's default would undo _REUSE_MEMORY.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    with dask.config.set(settings), contextlib.ExitStack() as stack:
        with postponed():
            cluster = LocalCluster(
                n_workers=workers or max(1, min(CPU_COUNT, MEMORY_LIMIT >> 30)),  # At least 1 GiB each.
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
                **memory,
            )
            stack.callback(_close, cluster)
            client = stack.enter_context(Client(cluster))
        yield client


def _close(cluster: Any) -> None:
    """Dask would wait for the tasks that are running, whose results nobody wants."""
    import psutil

    processes = []
    for pid in filter(None, [nanny.pid for nanny in cluster.workers.values()]):
        with contextlib.suppress(psutil.Error):
            processes.append(psutil.Process(pid))
    timer = threading.Timer(_GRACE_SECONDS, _kill, [processes])
    with postponed():
        for nanny in cluster.workers.values():
            nanny.close_gracefully()  # Or it would restart a worker that the timer kills early.
        timer.start()
        try:
            cluster.close()
        finally:
            timer.cancel()
