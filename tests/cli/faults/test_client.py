"""The command, with its own local workers, is stopped in every way and run again."""

import contextlib
import os
import signal
import socket
import sys
import time

import numpy as np
import pytest
from fault_helpers import FLAGS, PATIENCE, Process, expected, features, invoke, parts, until

import dvrep
from dvrep.cli import local_cluster
from dvrep.cli.signals import stoppable
from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import task


def test_each_stop_leaves_nothing_running_and_the_same_command_goes_on(tmp_path, source, control, stack):
    with contextlib.suppress(OSError):  # Dask's usual port is taken, by us or by someone else.
        taken = stack.enter_context(socket.socket())
        taken.bind(("127.0.0.1", 8787))
    (tmp_path / "pandas.py").write_text("raise SystemExit('the current folder was imported from')")
    out, finished = tmp_path / "out", {}
    command = ("run", source, "-o", out, *FLAGS, "--workers", "2")

    def start(folder, count):
        control.hold(folder, count)
        run = stack.enter_context(Process(tmp_path, "dvrep", *command, env=control.env))
        run.until(control.held, "some parts")
        return run

    def check_progress():
        assert parts(out).items() > finished.items()
        finished.update(parts(out))

    run = start("epds", 2)
    sockets = [one for process in run.family() for one in process.net_connections()]
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
    assert 8787 not in {one.laddr.port for one in sockets}
    second = invoke(*command)
    assert second.exit_code == 2 and "another dvrep run is writing" in second.output
    os.killpg(run.popen.pid, signal.SIGINT)
    assert run.ends() == 130 and "interrupted" in run.output
    check_progress()

    run = start("epds", 6)
    os.killpg(run.popen.pid, signal.SIGTERM)  # As systemd, SLURM and timeout do.
    assert run.ends() == 143 and "interrupted" in run.output and "Resuming" in run.output
    check_progress()

    run = start("features", 2)
    run.popen.kill()
    assert run.ends() == -signal.SIGKILL
    check_progress()
    with pytest.raises(dvrep.DvrepError, match="unfinished"):
        dvrep.read_features(out)

    control.release()
    result = invoke(*command)
    assert result.exit_code == 0, result.output
    check_progress()
    np.testing.assert_array_equal(features(out), expected())
    assert not list(out.rglob("*.tmp"))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is no fork server")
def test_sigterm_reaches_the_workers_before_the_client(tmp_path, source, control, stack):
    """A signal to a whole group or service arrives in any order."""
    (tmp_path / "pandas.py").write_text("open('imported', 'w')")
    control.hold("epds", 0)
    command = ("run", source, "-o", "out", *FLAGS, "--workers", "1")
    run = stack.enter_context(Process(tmp_path, "dvrep", *command, env=control.env))
    run.until(control.held, "a task")
    family, (held,) = set(run.family()), control.held()
    for process in family:
        if process.pid != run.popen.pid:
            process.terminate()
    for _ in range(2):  # The first sign of life may have been under way already.
        held.unlink()
        run.until(lambda: control.held() or set(run.family()) != family, "the worker to go on")
        assert set(run.family()) == family
    run.popen.terminate()
    assert run.ends() == 143 and "interrupted" in run.output
    assert not (tmp_path / "imported").exists()


def test_a_signal_that_arrives_in_a_destructor_still_stops_the_command():
    class Future:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt, match=str(int(signal.SIGTERM))), stoppable():
        Future()
        until(lambda: False, "the signal")


def test_ctrl_c_while_the_command_still_imports(tmp_path, source, control, stack):
    control.hold("epds", 0)
    run = stack.enter_context(Process(tmp_path, "dvrep", "run", source, "-o", "out", env=control.env))
    run.until(lambda: len(run.family()) > 2, "the fork server")
    os.killpg(run.popen.pid, signal.SIGINT)
    assert run.ends() == 130 and "interrupted" in run.output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--memory-limit", "lots"), "must be a size"),
        (("--memory-limit", "2"), "less than a worker needs"),
        (("--tls-cert", __file__), "give its address with --scheduler"),
    ],
)
def test_flags_that_cannot_work_are_refused(tmp_path, source, flags, message):
    result = invoke("run", source, "-o", tmp_path / "out", *flags)
    assert result.exit_code == 2 and message in result.output


def test_a_task_too_large_for_its_worker_ends_in_a_message():
    def hoard():
        held = np.ones(450 << 20, np.uint8)
        time.sleep(PATIENCE)
        return held

    with local_cluster.start(1, "400MiB"), pytest.raises(dvrep.DvrepError, match="memory"):
        compute([task("hoard", hoard)], "hoarding")
