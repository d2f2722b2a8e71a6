"""Leases, late tasks, machines that share no disk, and stores that fail quietly."""

import contextlib
import errno
import json
import os
import shutil
import socket
import threading
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import zarr
from clouds import long_table, make_clouds, matrix, persistence, write_files
from storage_helpers import by_dvrep, by_plain_readers, command
from stores import files_under, refuse_flock

import dvrep
from dvrep import DvrepError
from dvrep.storage.files import Location
from dvrep.storage.lock import locked
from dvrep.storage.output import Output
from dvrep.storage.staging import PartWriter

SMALL = "--n-subsamples 2 --subsample-size 8"


def epds_of(prefix, count=4):
    return persistence().transform(dvrep.as_clouds(long_table(make_clouds(count, prefix=prefix)))).compute()


@pytest.fixture
def models(in_process):
    """EPDs in ``epds``, two models, and the features that each of them makes."""
    dvrep.write_epds(epds_of("a", 7), "epds")
    features = {}
    for seed, name in enumerate(("one.npz", "two.npz")):
        model = dvrep.Vrep(max_codebooks=2, weight_power=1, random_state=seed).fit(epds_of("a", 7))
        model.save(name)
        features[name] = model.transform(epds_of("a", 7))
    return features


@pytest.mark.parametrize("store", ["disk", "s3"], indirect=True)
@pytest.mark.parametrize("form", ["parquet", "zarr"])
def test_late_tasks_of_a_stopped_job_change_nothing(store, form, models, monkeypatch):
    late, stage = [], PartWriter.stage
    with monkeypatch.context() as patch:
        patch.setattr(PartWriter, "stage", lambda *arguments: late.append(arguments))
        assert command(f"transform epds -o OUT --model one.npz --format {form}", store) == 2
    assert command(f"transform epds -o OUT --model two.npz --format {form} --overwrite", store) == 0
    before = store.state()
    for arguments in late:
        with pytest.raises(DvrepError, match="cannot find this run's lease"):
            stage(*arguments)
    assert late and store.state() == before
    # Now as if they had stalled after that check.
    monkeypatch.setattr("dvrep.storage.lock.Lease.is_held", lambda lease: True)
    for arguments in late:
        try:
            stage(*arguments)
        except FileNotFoundError:
            assert store.url.startswith("/")
    assert {name: data for name, data in store.state().items() if ".dvrep-staging/" not in name} == before
    assert by_dvrep(f"{store.url}/out", "features", store.options())[1] == models["two.npz"].tobytes()


@pytest.mark.parametrize("form", ["parquet", "zarr"])
def test_a_lazy_reader_never_gets_the_values_of_a_later_job(models, form):
    assert command(f"transform epds -o out --model one.npz --format {form}") == 0
    blocks = dvrep.read_feature_blocks("out")
    assert command(f"transform epds -o out --model two.npz --format {form} --overwrite") == 0
    with pytest.raises(DvrepError, match="replaced after it was opened"):
        blocks.compute()


def test_a_tile_that_goes_missing_is_not_read_as_zeros(models):
    assert command("transform epds -o out --model one.npz --format zarr") == 0
    blocks = dvrep.read_feature_blocks("out")
    os.remove("out/values/c.1.0")
    with pytest.raises(DvrepError, match=r"c\.1\.0 is missing"):
        blocks.compute()


def test_a_stopped_overwrite_can_be_given_up(models, monkeypatch, capsys):
    line = "transform epds -o out --format zarr --model"
    assert command(f"{line} one.npz") == 0
    before = files_under(Path("out"))
    with monkeypatch.context() as patch:
        patch.setattr(Output, "finish", lambda *_, **__: None)
        command(f"{line} two.npz --overwrite")
    np.testing.assert_array_equal(zarr.open_group("out", mode="r")["values"][:], models["one.npz"])
    assert command(f"{line} one.npz") == 0 and "An overwrite of out is unfinished" in capsys.readouterr().err
    assert command(f"{line} one.npz --append") == 0
    assert files_under(Path("out")) == before


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs one path that names two folders")
def test_workers_that_do_not_share_the_disk_are_found_before_any_work(client, tmp_path, monkeypatch, capsys):
    mine, theirs, here = tmp_path / "client", tmp_path / "worker", "/proc/self/cwd"
    source = write_files(long_table(make_clouds(4)), mine / "clouds")
    old, new = epds_of("a"), epds_of("b")
    dvrep.write_epds(old, mine / "epds")
    shutil.copytree(mine / "epds", theirs / "epds")  # Even a copy of the output is not the output.
    monkeypatch.chdir(mine)
    monkeypatch.setattr("dvrep.cli.from_flags.connect", lambda options: client.as_current())
    monkeypatch.setattr("dvrep.jobs.epds.EpdStage.plan", lambda self: pytest.fail("the work began"))
    before, homes = files_under(tmp_path), client.run(os.getcwd)
    worker = min(homes)
    client.run(os.chdir, mine)
    client.run(os.chdir, theirs, workers=[worker])
    try:
        with pytest.raises(DvrepError, match=f"{worker} does not see the same {here}/epds"):
            dvrep.write_epds(new, f"{here}/epds", overwrite=True)
        for paths, unseen in (
            (f"{source} -o {here}/out", "out"),
            (f"{here}/clouds -o {tmp_path}/out", "clouds"),
        ):
            assert command(f"run {paths}") == 2
            assert f"does not see the same {here}/{unseen}" in capsys.readouterr().err
    finally:
        client.run(os.chdir, homes[worker])
    assert files_under(tmp_path) == before


@pytest.mark.parametrize("store", ["webhdfs", "s3"], indirect=True)
def test_append_and_overwrite_on_stores_without_a_replacing_rename_or_conditions(store, in_process):
    store.takes_conditions = False
    out, options = f"{store.url}/out", {"storage_options": store.options()}
    for prefix, how, expected in (
        ("a", {}, "a"),
        ("b", {"append": True}, "ab"),
        ("c", {"overwrite": True}, "c"),
    ):
        dvrep.write_epds(epds_of(prefix, 1), out, **how, **options)
        assert by_dvrep(out, "epds", store.options())[0] == [f"{one}000" for one in expected]
        dvrep.Vrep(ord(prefix)).fit(epds_of(prefix)).save(f"{store.url}/model.npz", **options)
        assert dvrep.load_model(f"{store.url}/model.npz", **options).codebook_size == ord(prefix)


def test_a_store_that_drops_a_write_is_found_out(tmp_path, in_process, monkeypatch):
    out, kind = f"memory://{tmp_path}/out", type(fsspec.filesystem("memory"))
    dvrep.write_epds(epds_of("a"), out)
    old, copy = by_dvrep(out, "epds"), kind.cp_file
    monkeypatch.setattr(kind, "cp_file", lambda fs, a, b: b.endswith("_dvrep.json") or copy(fs, a, b))
    with pytest.raises(
        OSError, match=r"_dvrep\.json: the store took the new content, but reads back another"
    ):
        dvrep.write_epds(epds_of("b"), out, append=True)
    assert by_dvrep(out, "epds") == old


@pytest.mark.parametrize("moment", ["working", "committing"])
def test_a_manifest_that_changes_under_a_job_is_not_replaced(s3, in_process, moment, monkeypatch):
    """The other writer heeds no lease. At the last moment, only the store's own condition can tell."""
    out, options = f"{s3.url}/out", {"storage_options": s3.options()}
    dvrep.write_epds(epds_of("a"), out, **options)
    other = s3.fs.cat_file(f"{out}/_dvrep.json") + b" "
    owner, name = (PartWriter, "stage") if moment == "working" else (Location, "move")
    real = getattr(owner, name)

    def meddle(*arguments, **keywords):
        if moment == "working" or arguments[1].name == "_dvrep.json":
            s3.fs.pipe_file(f"{out}/_dvrep.json", other)
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, meddle)
    with pytest.raises((DvrepError, OSError), match="changed"):
        dvrep.write_epds(epds_of("b"), out, append=True, **options)
    assert s3.fs.cat_file(f"{out}/_dvrep.json") == other


@pytest.mark.parametrize("flock", ["refused", "kept to each machine"])
def test_a_disk_without_shared_locks(tmp_path, monkeypatch, flock):
    refuse_flock(monkeypatch) if flock == "refused" else monkeypatch.setattr("fcntl.flock", lambda *_: None)
    monkeypatch.setattr("dvrep.storage.lock._BEAT", 0.02)
    folder = Location(tmp_path)
    with locked(folder):
        crashed = files_under(tmp_path)
        monkeypatch.setattr(socket, "gethostname", lambda: "node2")
        with pytest.raises(DvrepError, match="another dvrep run is writing"), locked(folder):
            pass
    for name, data in crashed.items():
        (tmp_path / name).write_bytes(data)
    monkeypatch.setattr("dvrep.storage.lock._LAPSE", 0.1)
    with locked(folder):
        assert json.loads((tmp_path / ".dvrep.lease").read_text())["host"] == "node2"
    assert os.listdir(tmp_path) == [".dvrep.lock"]


def test_of_writers_that_start_together_each_appends_or_is_refused(s3, in_process):
    out, options = f"{s3.url}/out", {"storage_options": s3.options()}
    dvrep.write_epds(epds_of("a", 1), out, **options)
    frames, start, done = {one: epds_of(one, 1) for one in "bcd"}, threading.Barrier(3), ["a"]

    def append(prefix):
        start.wait()
        try:
            dvrep.write_epds(frames[prefix], out, append=True, **options)
            done.append(prefix)
        except DvrepError as error:
            assert "another dvrep run" in str(error)

    threads = [threading.Thread(target=append, args=(one,)) for one in frames]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert len(done) > 1 and sorted(by_dvrep(out, "epds", s3.options())[0]) == [
        f"{one}000" for one in sorted(done)
    ]


def test_zarr_of_format_version_1_takes_an_append(tmp_path, in_process):
    sample = Path(__file__).parents[1] / "fixtures/v1"
    shutil.copytree(sample / "zarr", "out")
    old, model = matrix(dvrep.read_features("out").compute()), dvrep.load_model(sample / "run/model.npz")
    clouds = dvrep.as_clouds(long_table(make_clouds(2)).drop_columns("z"))
    epds = dvrep.ExpectedPersistence(**model.epd_parameters_).transform(clouds).compute()
    dvrep.write_epds(epds, "epds")
    assert command(f"transform epds -o out --model {sample}/run/model.npz --append") == 0
    np.testing.assert_array_equal(dvrep.read_feature_blocks("out").compute(), [*old, *model.transform(epds)])
    assert len(by_plain_readers(tmp_path / "out")["zarr"]) == 6


def test_a_full_disk_is_not_taken_for_another_writer(tmp_path, monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr("dvrep.storage.lock.json.dumps", lambda _: "")
        with pytest.raises(OSError, match="No space left"), locked(Location(tmp_path)):
            pass
    monkeypatch.setattr("dvrep.storage.lock.time.sleep", lambda _: pytest.fail("it waited for nobody"))
    with locked(Location(tmp_path)) as lock:
        assert lock.lease.is_held()


@contextlib.contextmanager
def stopped_at(name):
    """Ctrl-C, just before a file is moved to a path that ends in ``name``."""
    move = Location.move

    def stop(file, target, **options):
        if target.path.endswith(name):
            raise KeyboardInterrupt
        return move(file, target, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Location, "move", stop)
        yield


@pytest.mark.parametrize("moment", ["values/zarr.json", "values/c.0.0", "values/c.2.1"])
def test_old_tiles_never_stand_in_for_lost_new_ones(models, moment):
    line = "transform epds -o out --format zarr --model"
    assert command(f"{line} one.npz") == 0
    with stopped_at(moment):
        assert command(f"{line} two.npz --overwrite") == 130
    shutil.rmtree("out/.dvrep-staging")
    with pytest.raises(DvrepError, match="missing"):
        dvrep.read_features("out")
    assert "zarr" not in by_plain_readers("out") or moment == "values/zarr.json"
    for damage in (None, b"short"):
        damage and Path("out/values/c.1.0").write_bytes(damage)
        assert command(f"{line} two.npz") == 0
        assert by_dvrep("out", "features")[1] == models["two.npz"].tobytes()


@pytest.fixture
def grown_run(in_process, tmp_path):
    """A run of the clouds in a, with those in b appended."""
    for name in "abc":
        write_files(long_table(make_clouds(3, seed=ord(name), prefix=name)), tmp_path / name)
    assert command(f"run a -o out {SMALL}") == command("run b -o out --append") == 0
    return by_dvrep("out", "features")


@pytest.mark.parametrize("flags", ["a", "c", "a b --codebook-size 3"])
def test_only_overwrite_goes_on_with_a_stopped_overwrite_and_append_gives_it_up(grown_run, flags, capsys):
    with stopped_at("epds/_dvrep.json"):
        assert command(f"run {flags} -o out {SMALL} --overwrite") == 130
    for sources in ("a", "a b"):
        assert command(f"run {sources} -o out {SMALL}") == 0
        assert "An overwrite of out is unfinished" in capsys.readouterr().err
        assert by_dvrep("out", "features") == grown_run
    assert command("run c -o out --append") == 0
    ids, values = by_dvrep("out", "features")
    assert len(ids) == len(pd.read_parquet("out/epds")) == 9 and values.startswith(grown_run[1])


def test_an_overwrite_that_has_replaced_the_epds_must_be_finished(grown_run, capsys):
    with stopped_at("features/_dvrep.json"):
        assert command(f"run c -o out {SMALL} --overwrite") == 130
    assert command(f"run c -o out {SMALL}") == 2 and "repeat it, with --overwrite" in capsys.readouterr().err
    assert by_dvrep("out", "features") == grown_run


def test_overwrite_replaces_a_stopped_append(in_process, tmp_path):
    for name in "ab":
        write_files(long_table(make_clouds(3, prefix=name)), tmp_path / name)
    assert command(f"run a -o out {SMALL}") == 0
    with stopped_at("epds/_dvrep.json"):
        assert command("run b -o out --append") == 130
    assert command(f"run a -o out {SMALL} --overwrite") == 0
    assert len(pd.read_parquet("out/epds")) == len(dvrep.read_features("out")) == 3


def test_giving_up_removes_the_parts_that_release_0_1_wrote_in_place(in_process, tmp_path):
    for name in "ab":
        write_files(long_table(make_clouds(3, prefix=name)), tmp_path / name)
    assert command(f"epd a -o out {SMALL}") == 0
    manifest = json.loads(Path("out/_dvrep.json").read_text())
    marker = {key: manifest[key] for key in ("format", "version", "parameters")}
    Path("out/UNFINISHED").write_text(json.dumps(marker | {"inputs": [*manifest["inputs"], ["b"]]}))
    shutil.copy(Path("out", manifest["parts"][0]["name"]), f"out/part-0001-000000-{'0' * 16}.parquet")
    with stopped_at("out/_dvrep.json"):
        assert command("epd b -o out --append") == 130
    assert command("epd a -o out --append") == 0
    assert len(pd.read_parquet("out")) == 3
