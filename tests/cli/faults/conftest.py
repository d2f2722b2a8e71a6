import contextlib

import pytest
from fault_helpers import Control, hooked_cluster, write_clouds


@pytest.fixture(scope="module")
def hooks(tmp_path_factory):
    return Control(tmp_path_factory.mktemp("control"))


@pytest.fixture
def control(hooks):
    yield hooks
    hooks.release()


@pytest.fixture(scope="module")
def cluster(hooks):
    with hooked_cluster(hooks) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    return write_clouds(tmp_path_factory.mktemp("faults") / "clouds")


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack
