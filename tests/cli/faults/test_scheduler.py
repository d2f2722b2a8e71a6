"""Separate ``dask scheduler`` and ``dask worker`` processes, which are unreachable, wrong or lost."""

import signal

import dask
import numpy as np
import pytest
from fault_helpers import (
    FLAGS,
    Process,
    closed_port,
    expected,
    features,
    invoke,
    parts,
    start_scheduler,
    start_worker,
    until,
    write_certificates,
)

import dvrep

SCHEDULER = ("dask", "scheduler", "--no-dashboard")
WORKER = ("dask", "worker", "--nthreads", "1", "--no-nanny", "--no-dashboard")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "1s")
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        yield


def test_an_unreachable_scheduler_is_named_and_nothing_is_written(tmp_path, source, impatient):
    with closed_port() as port:
        result = invoke("run", source, "-o", tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{port}")
    assert result.exit_code == 2
    assert f"cannot reach the scheduler at tcp://127.0.0.1:{port}" in result.output
    assert not (tmp_path / "out").exists()


def test_a_run_goes_on_after_losing_its_scheduler(tmp_path, source, cluster, control, stack):
    out, finished = tmp_path / "out", {}
    tls = write_certificates(tmp_path / "tls")
    for count, stop in ((2, signal.SIGKILL), (5, signal.SIGTERM)):
        control.hold("epds", count)
        scheduler, address = start_scheduler(stack, tmp_path, *SCHEDULER, *tls)
        assert address.startswith("tls://")
        command = ("run", source, "-o", out, *FLAGS, "--scheduler", address)
        with start_worker(stack, tmp_path, *WORKER, address, *tls, env=control.env):
            run = stack.enter_context(Process(tmp_path, "dvrep", *command, *tls))
            run.until(control.held, "some parts")
            scheduler.popen.send_signal(stop)
            assert run.ends() == 2 and f"lost the scheduler at {address}" in run.output, run.output
        assert parts(out).items() > finished.items()
        finished = parts(out)
    control.release()
    result = invoke(*command[:-1], cluster.scheduler_address)
    assert result.exit_code == 0, result.output
    assert parts(out).items() > finished.items()
    np.testing.assert_array_equal(features(out), expected())


def test_tls_refuses_a_client_without_the_right_certificate(tmp_path, source, stack, request):
    _, address = start_scheduler(stack, tmp_path, *SCHEDULER, *write_certificates(tmp_path / "tls"))
    request.getfixturevalue("impatient")
    for flags in (
        (address,),
        (address, *write_certificates(tmp_path / "other")),
        (address.replace("tls:", "tcp:"),),
    ):
        result = invoke("run", source, "-o", tmp_path / "out", "--scheduler", *flags)
        assert result.exit_code == 2 and "cannot reach the scheduler" in result.output
        assert "tls" in result.output.rpartition(";")[2]


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import sys; sys.modules['dvrep'] = None", "does not have dvrep installed"),
        ("import dvrep._version; dvrep._version.__version__ = '0.0.1'", "has dvrep 0.0.1"),
    ],
    ids=["missing", "older"],
)
def test_a_wrong_worker_is_reported_whether_it_joins_late_or_is_there(
    tmp_path, source, cluster, control, stack, preload, message
):
    (tmp_path / "wrong.py").write_text(preload)
    command = ("run", source, "-o", tmp_path / "out", *FLAGS, "--scheduler", cluster.scheduler_address)
    wrong = (*WORKER, cluster.scheduler_address, "--preload", "wrong.py")
    with start_worker(stack, tmp_path, *wrong) as worker:
        worker.until(lambda: len(cluster.scheduler.workers) == 3, "it to join")
        first = invoke(*command)
    assert first.exit_code == 2
    until(lambda: len(cluster.scheduler.workers) == 2, "it to leave")
    control.hold("epds", 0)
    run = stack.enter_context(Process(tmp_path, "dvrep", *command))
    run.until(lambda: "diagrams" in run.output and control.held(), "the job to be under way")
    with start_worker(stack, tmp_path, *wrong):
        assert run.ends() == 2, run.output
    until(lambda: len(cluster.scheduler.workers) == 2, "it to leave")
    for output in (first.output, run.output):
        assert "the worker at tcp://127.0.0.1:" in output
        assert f"{message}; install dvrep {dvrep.__version__}" in output
    assert not parts(tmp_path / "out")  # The others were held, so any part would be the wrong worker's.
    assert not [name for name in cluster.scheduler.worker_plugins if name.startswith("dvrep")]
