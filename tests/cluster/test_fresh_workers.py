"""Shuffles on worker processes that have never imported dvrep."""

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pytest
from clouds import make_clouds, nested_table, persistence
from distributed import Client, LocalCluster, wait

import dvrep
from dvrep.storage.schemas import note_of


@pytest.fixture(scope="module")
def frames():
    """Computed frames by the name of a list column, made before there is a client."""
    with dask.config.set(scheduler="sync"):
        clouds = dvrep.as_clouds(nested_table(make_clouds(12)))
        epds = persistence().transform(clouds)
        features = dvrep.Vrep().fit_transform(epds)
        return {"points": clouds.compute(), "h1": epds.compute(), "features": features.compute()}


@pytest.fixture
def fresh():
    """A client of one new worker process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert not any(has_dvrep(client).values())
        yield client


def has_dvrep(client):
    return client.run(eval, "'dvrep' in __import__('sys').modules")


def assert_join_keeps(lazy, frame, column):
    sites = dd.from_pandas(frame[["cloud_id"]].assign(site=1), 4)
    with dask.config.set({"dataframe.shuffle.method": "p2p"}):
        joined = lazy.merge(sites, on="cloud_id", broadcast=False).compute().sort_values("cloud_id")
    assert isinstance(joined[column].dtype, pd.ArrowDtype)
    assert pa.array(joined[column]).to_pylist() == pa.array(frame[column]).to_pylist()
    assert note_of(joined[column].dtype.pyarrow_dtype) == note_of(frame[column].dtype.pyarrow_dtype)


@pytest.mark.parametrize("column", ["points", "h1", "features"])
def test_a_computed_frame_is_shuffled_by_a_later_client(column, frames, fresh):
    assert_join_keeps(dd.from_pandas(frames[column], 4), frames[column], column)


def test_a_worker_that_joins_later_takes_over_a_persisted_frame(frames, fresh):
    lazy = dd.from_pandas(frames["features"], 4).persist()
    wait(lazy)
    (first,) = fresh.nthreads()
    fresh.cluster.scale(2)
    fresh.wait_for_workers(2)
    assert not any(found for worker, found in has_dvrep(fresh).items() if worker != first)
    assert list(fresh.retire_workers([first])) == [first]
    assert_join_keeps(lazy, frames["features"], "features")


def test_a_worker_that_only_receives_rows(frames, fresh):
    (sender,) = fresh.nthreads()
    lazy = fresh.persist(dd.from_pandas(frames["features"], 1), workers=[sender])
    wait(lazy)
    fresh.cluster.scale(2)
    fresh.wait_for_workers(2)
    shuffled = lazy.shuffle("cloud_id", npartitions=6, shuffle_method="p2p").persist()
    wait(shuffled)
    assert len({worker for held in fresh.who_has(shuffled).values() for worker in held}) == 2
    assert_join_keeps(shuffled, frames["features"], "features")
