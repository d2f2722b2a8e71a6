"""Real processes for the fault tests, and a small job whose right answer is known."""

import contextlib
import contextvars
import functools
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import dask
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner
from distributed import Security

import dvrep
from dvrep.cli import local_cluster, main

HOOKS = str(Path(__file__).with_name("fault_hooks.py"))
PATIENCE = 300  # Reached only by a failing test. A loaded machine may have to compile the kernels first.
# Enough work for the planner to cut ten parts or more.
FLAGS = ("--n-subsamples", "60", "--subsample-size", "100", "--max-codebooks", "16")


@functools.cache
def clouds():
    return dvrep.datasets.food_chain(clouds_per_class=60, n_points=120)[0]


@functools.cache
def expected():
    """The features of the job with ``FLAGS``, computed in memory."""
    epds = dvrep.ExpectedPersistence(n_subsamples=60, subsample_size=100).fit_transform(clouds())
    return dvrep.Vrep(max_codebooks=16).fit_transform(epds)


def write_clouds(folder, arrays=None, *, files=3, interleaved=False):
    points = np.array(clouds() if arrays is None else arrays)
    ids = np.broadcast_to(np.arange(len(points))[:, None], points.shape[:2])
    if interleaved:
        points, ids = points.swapaxes(0, 1), ids.T
    folder.mkdir(parents=True)
    for index, (own, rows) in enumerate(
        zip(np.array_split(ids, files), np.array_split(points, files), strict=True)
    ):
        table = pa.table([own.ravel(), *rows.reshape(-1, 3).T], ["cloud_id", "x", "y", "z"])
        pq.write_table(table, folder / f"part.{index}.parquet")
    return folder


def features(path, **options):
    frame = dvrep.read_features(path, **options).compute(scheduler="sync").sort_values("cloud_id")
    assert frame["cloud_id"].tolist() == list(range(len(frame)))
    return np.stack(frame["features"].to_numpy())


def parts(folder):
    """What changes when a finished part is written again, but not when it is moved into place."""
    files = folder.rglob("part-[0-9]*")
    return {
        file.name.removesuffix(".staged"): (file.stat().st_ino, file.stat().st_mtime_ns) for file in files
    }


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def invoke(*arguments):
    """The command in this process, which spares the imports where the client is not the victim."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@contextlib.contextmanager
def closed_port():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


class Process:
    """A command in a session and a process group of its own, as a terminal would start it."""

    def __init__(self, folder, *command, env=None):
        self._log = folder / f"{uuid.uuid4().hex}.log"
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = os.environ | {"PATH": path} | (env or {})
        # A test run in the background would otherwise hand down its ignoring of Ctrl-C.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, cwd=folder, env=env, start_new_session=True
            )
        signal.signal(signal.SIGINT, before)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        self.popen.wait()
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        """The living processes of its session, orphans too."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if os.getsid(process.pid) == self.popen.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def until(self, condition, what):
        """Wait while it runs; fail at once if it ends first."""
        until(lambda: condition() or self.popen.poll() is not None, what)
        assert condition(), self.output

    def ends(self):
        """Its exit status, once it has ended without a traceback and left no process."""
        status = self.popen.wait(PATIENCE)
        until(lambda: not self.family(), "its other processes to end")
        assert "Traceback" not in self.output and "warning" not in self.output.lower(), self.output
        return status


class Control:
    """The test's end of fault_hooks.py."""

    def __init__(self, folder):
        self.folder = folder
        self.env = {"DVREP_TEST_CONTROL": str(folder), "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([HOOKS])}

    def kill_at(self, *tasks):
        for task in tasks:
            (self.folder / f"kill.{task}").touch()

    def kills_left(self):
        return [order.name for order in self.folder.glob("kill.*")]

    def hold(self, folder, count):
        for file in self.folder.glob("held.*"):
            file.unlink()
        (self.folder / "hold").write_text(f"{folder} {count}")

    def held(self):
        return list(self.folder.glob("held.*"))

    def release(self):
        for file in [*self.folder.glob("kill.*"), self.folder / "hold"]:
            file.unlink(missing_ok=True)


@contextlib.contextmanager
def hooked_cluster(control):
    """The command's own kind of cluster, whose workers restart at little cost."""
    environ = {"DVREP_TEST_CONTROL": str(control.folder), "AWS_EC2_METADATA_DISABLED": "true"}
    settings = {"distributed.worker.preload": [HOOKS], "distributed.nanny.environ": environ}
    # Its client must not be the current one here, or it would take the work of the commands under test.
    apart, stack = contextvars.copy_context(), contextlib.ExitStack()
    with dask.config.set(settings):
        try:
            client = apart.run(stack.enter_context, local_cluster.start(2, None))
            client.close()
            yield client.cluster
        finally:
            apart.run(stack.close)


def write_certificates(folder):
    made = Security.temporary()
    folder.mkdir()
    for name, text in (
        ("ca", made.tls_ca_file),
        ("cert", made.tls_client_cert),
        ("key", made.tls_client_key),
    ):
        (folder / f"{name}.pem").write_text(text)
    return [f"--tls-ca-file={folder}/ca.pem", f"--tls-cert={folder}/cert.pem", f"--tls-key={folder}/key.pem"]


def start_scheduler(stack, folder, *command, env=None):
    """A ``dask scheduler`` command on free loopback ports: the process, and its address."""
    ports = ("--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0")
    scheduler = stack.enter_context(Process(folder, *command, *ports, env=env))
    scheduler.until(lambda: "dashboard at:" in scheduler.output, "the scheduler")
    return scheduler, scheduler.output.partition("Scheduler at:")[2].split()[0]


def start_worker(stack, folder, *command, env=None):
    ports = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
    return stack.enter_context(Process(folder, *command, *ports, env=env))
