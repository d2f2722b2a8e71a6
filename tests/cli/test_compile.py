"""``dvrep compile``, and what a command says while its workers compile."""

import threading

import pytest
from click.testing import CliRunner

from dvrep import _compiling
from dvrep.cli import compile as command
from dvrep.cli import main, session, stages


@pytest.fixture
def no_word_of_compiling():
    """Here the commands do say it."""


def test_every_job_has_an_input_and_flags_that_run_takes(tmp_path):
    command._write_inputs(tmp_path)
    for source, flags in (job for jobs in command._JOBS.values() for job in jobs):
        assert (tmp_path / f"{source}.parquet").exists()
        stages.run.make_context("run", [source, "-o", "out", *flags.split()])


def test_it_runs_the_jobs_that_are_named(client, monkeypatch):
    monkeypatch.setattr(command.local_cluster, "prepare", lambda: None)
    monkeypatch.setattr(
        command, "connect", lambda _: session.connect({"scheduler": client.scheduler.address})
    )
    monkeypatch.setitem(command._JOBS, "rips", [("series", "--n-subsamples 1 --subsample-size 10")])
    result = CliRunner().invoke(main, ["compile", "rips"])
    assert result.exit_code == 0 and result.stdout.split()[::2] == ["rips", "s"], result.output


def test_it_refuses_if_nothing_can_be_stored(monkeypatch):
    monkeypatch.setattr(command.local_cluster, "prepare", lambda: None)
    monkeypatch.setattr("dvrep._kernel_cache._Cache._numba", property(lambda self: 1 / 0))
    result = CliRunner().invoke(main, ["compile"])
    assert result.exit_code == 2 and "NUMBA_CACHE_DIR" in result.stderr


@pytest.mark.parametrize("quiet", [False, True])
def test_a_command_says_once_that_its_workers_compile(client, capsys, monkeypatch, quiet):
    told, tell = threading.Semaphore(0), _compiling.tell
    monkeypatch.setattr(_compiling, "tell", lambda: (tell(), told.release()))

    def compiles():
        from dvrep._compiling import compiling

        with compiling(None):
            pass

    @session._with_workers
    def job(**options):
        with session.connect(options) as own:
            for _ in range(2):
                own.submit(compiles, pure=False).result()
                assert told.acquire(timeout=60)

    job(scheduler=client.scheduler.address, workers=None, quiet=quiet)
    assert capsys.readouterr().err.count(_compiling.NOTICE) == (not quiet)
