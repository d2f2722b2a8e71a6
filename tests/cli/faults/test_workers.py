"""Workers die, are replaced or come late, and the features are those of a run in memory."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fault_helpers import FLAGS, clouds, expected, features, invoke, until, write_clouds

import dvrep


@pytest.fixture
def remote(cluster):
    cluster.wait_for_workers(2)
    return "--scheduler", cluster.scheduler_address


def test_a_worker_is_killed_in_every_stage(tmp_path, source, remote, control):
    control.kill_at("count", "cut", "persistence", "collect", "write-features")
    result = invoke("run", source, "-o", tmp_path / "out", *FLAGS, *remote)
    assert result.exit_code == 0, result.output
    assert control.kills_left() == []
    np.testing.assert_array_equal(features(tmp_path / "out"), expected())


def test_a_worker_is_killed_during_the_shuffle_of_interleaved_clouds(tmp_path, remote, control, monkeypatch):
    monkeypatch.setattr("dvrep.storage.cloud_files._SPLIT_FILES", 1)
    monkeypatch.setattr("dvrep.cluster.routing._MOST_FRAGMENTS", 0)
    source = write_clouds(tmp_path / "clouds", files=20, interleaved=True)
    control.kill_at("shuffle-transfer", "shuffle-barrier", "persistence")
    result = invoke("run", source, "-o", tmp_path / "out", *FLAGS, *remote)
    assert result.exit_code == 0, result.output
    assert control.kills_left() == []
    np.testing.assert_array_equal(features(tmp_path / "out"), expected())


@pytest.mark.parametrize(("format", "folder"), [("parquet", "features"), ("zarr", "values")])
def test_a_large_model_needs_no_worker_at_first_and_outlives_them_all(
    tmp_path, cluster, remote, control, monkeypatch, format, folder
):
    monkeypatch.setattr("dvrep.cluster.features._PART_BYTES", 2 << 20)
    monkeypatch.setattr("dvrep.cluster.tasks._CHUNK", 1 << 16)
    monkeypatch.setattr("dvrep.jobs.stage.check_shared", lambda *_: None)  # It would wait for a worker.
    epds = dvrep.ExpectedPersistence(n_subsamples=4, subsample_size=100).fit_transform(clouds()[-12:])
    model = dvrep.Vrep(codebooks_per_epd=600, codebook_size=20, max_codebooks=None, support_size=20).fit(epds)
    assert len(model.get_feature_names_out()) * 16 > 4 << 20
    model.save(tmp_path / "model.npz")
    dvrep.write_epds(epds, tmp_path / "epds")
    scheduler = cluster.scheduler
    cluster.scale(0)
    until(lambda: not scheduler.workers and not cluster.workers and not scheduler.tasks, "an empty cluster")
    control.hold(folder, 2)

    def disturb():
        try:
            until(lambda: any("write" in str(key) for key in list(scheduler.tasks)), "the graph")
            cluster.scale(2)
            cluster.wait_for_workers(2)
            until(control.held, "some parts")
            old = set(scheduler.workers)
            for pid in [worker.pid for worker in list(scheduler.workers.values())]:
                os.kill(pid, signal.SIGKILL)
            until(lambda: old.isdisjoint(list(scheduler.workers)), "the workers to be missed")
        finally:
            cluster.scale(2)
            control.release()

    with ThreadPoolExecutor(1) as pool:
        disturbed = pool.submit(disturb)
        arguments = ("--model", tmp_path / "model.npz", "-o", tmp_path / "features", "--format", format)
        result = invoke("transform", tmp_path / "epds", *arguments, *remote)
    disturbed.result()
    assert result.exit_code == 0, result.output
    assert "Waiting for a worker" in result.output
    np.testing.assert_array_equal(features(tmp_path / "features"), model.transform(epds))
