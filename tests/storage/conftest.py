import contextlib

import dask
import pytest
from stores import S3, Disk, WebHdfs, refuse_flock


@pytest.fixture
def s3(monkeypatch):
    with S3().running(monkeypatch) as store:
        yield store


@pytest.fixture
def store(request, tmp_path, monkeypatch):
    """The store that the test's parameter names. On it, a lease lapses at once."""
    monkeypatch.setattr("dvrep.storage.lock._LAPSE", 0)
    monkeypatch.setattr("dvrep.storage.lock._BEAT", 3600)
    if request.param == "no flock":
        refuse_flock(monkeypatch)
    with contextlib.ExitStack() as stack:
        if request.param == "s3":
            yield request.getfixturevalue("s3")
        elif request.param == "webhdfs":
            yield stack.enter_context(WebHdfs(tmp_path / "store").running())
        else:
            yield Disk(tmp_path / "store")


@pytest.fixture
def in_process(monkeypatch, tmp_path, small_tasks):
    """Commands run in the calling thread, in an empty folder, and cut small results into several files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dvrep.cli.from_flags.connect", lambda options: contextlib.nullcontext())
    monkeypatch.setattr("dvrep.cluster.zarr_writing._ROWS", 3)
    monkeypatch.setattr("dvrep.cluster.zarr_writing._COLUMNS", 20)
    with dask.config.set(scheduler="sync"):
        yield
