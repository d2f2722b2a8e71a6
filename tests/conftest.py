import os
import sys
from pathlib import Path

import pytest

# Test processes and their workers share the cores. Idle threads of linear algebra would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets that may lie beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not path.is_dir():
        pytest.skip("../shared/data is absent")
    return path


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as client:
        yield client


@pytest.fixture
def small_tasks(monkeypatch):
    """Cut tiny inputs as large ones are cut: a partition for each file, and many batches."""
    monkeypatch.setattr("dvrep.storage.cloud_files._SPLIT_FILES", 1)
    monkeypatch.setattr("dvrep.cluster.plan._BATCH_CLOUDS", 3)


@pytest.fixture
def on_threads(monkeypatch):
    """Let run, epd, fit and transform work in the test's own process."""
    import dask

    monkeypatch.setattr("dvrep.cli.from_flags.connect", lambda options: dask.config.set(scheduler="sync"))


@pytest.fixture
def own_registries(monkeypatch):
    """Forget the filtrations, kinds and vectorizers that the test defines."""
    from dvrep.clouds.base import KINDS
    from dvrep.estimators.base import METHODS
    from dvrep.filtrations.base import FILTRATIONS

    for registry in (KINDS, METHODS, FILTRATIONS):
        monkeypatch.setattr(registry, "_classes", dict(registry))


@pytest.fixture(autouse=True)
def no_word_of_compiling(monkeypatch):
    """Or a command's output would depend on which test came first to a kernel."""
    monkeypatch.setattr("dvrep.cli.session._say_compiling", lambda options: None)


@pytest.fixture(autouse=True)
def no_client_is_left_open():
    """One would take the work of every later test."""
    yield
    if "distributed" in sys.modules:
        with pytest.raises(ValueError, match="No clients"):
            sys.modules["distributed"].default_client().close()


def pytest_addoption(parser):
    parser.addoption("--every-stop", action="store_true", help="Stop jobs at every change. Slow.")


def pytest_collection_modifyitems(items):
    """The slowest file starts first, so that the other process has the rest to do meanwhile."""
    items.sort(key=lambda item: item.path.name != "test_stops.py")
