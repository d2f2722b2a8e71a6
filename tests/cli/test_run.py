"""The command, with its work on threads. tests/cli/faults runs it as real processes."""

import contextlib
import csv
import errno
import json
import os
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from clouds import long_table, make_clouds, nested_table, persistence, write_files
from commands import call, stored

import dvrep
from dvrep import DvrepError, Vrep
from dvrep.storage.files import Location
from dvrep.storage.lock import locked

CLOUDS, MORE = make_clouds(10), make_clouds(4, seed=1, prefix="d")
SMALL = "--n-subsamples 4 --subsample-size 15"
RUN = f"run clouds -o out {SMALL}"


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, small_tasks, on_threads):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dvrep.cluster.zarr_writing._ROWS", 4)
    monkeypatch.setattr("dvrep.cluster.zarr_writing._COLUMNS", 700)
    write_files(long_table(CLOUDS), tmp_path / "clouds", 3)


def expected(model=None, more=()):
    model = (model or Vrep()).fit(persistence().transform(list(CLOUDS.values())))
    return model.transform(persistence().transform([*CLOUDS.values(), *more]))


def stamps(folder, pattern="*"):
    files = (file for file in folder.rglob(pattern) if file.is_file() and file.name != ".dvrep.lock")
    return {in_place(file): (file.stat().st_mtime_ns, file.stat().st_ino) for file in files}


def in_place(file):
    """The path that a staged part or tile will have."""
    path = re.sub(r"\.dvrep-staging/\w+/(?=c\.)", "values/", str(file))
    return re.sub(r"\.dvrep-staging/\w+/|\.staged$", "", path)


@contextlib.contextmanager
def disk_full_at(pattern, count):
    """The write of the ``count``-th file whose path holds ``pattern`` fails."""
    real, seen = os.replace, []

    def replace(source, target):
        counts = pattern in in_place(target) and "UNFINISHED" not in str(target)
        seen.extend([target] * counts)
        if len(seen) == count and counts:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", replace)
        yield


def test_run_writes_everything_and_is_then_a_no_op(tmp_path, monkeypatch):
    output = call(RUN)
    assert all(word in output for word in ("Plan", "diagrams       40", "feature width  2,000", "10 clouds"))
    np.testing.assert_array_equal(stored(), expected())
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert (record["status"], record["clouds"]) == ("finished", 10)
    assert set(record["seconds"]) == {"plan", "epd", "fit", "transform"}
    before = stamps(tmp_path)
    monkeypatch.setattr("dvrep.cli.from_flags.connect", lambda options: pytest.fail("a cluster was started"))
    assert "up to date" in call(RUN)
    assert stamps(tmp_path) == before


def test_the_stages_give_what_run_gives():
    call(f"epd clouds -o epds {SMALL}")
    for _ in range(2):
        call("fit epds -o model.npz --preset paper --codebook-size 3,5 --diagonal --homology-dimensions 1")
        call("transform epds --model model.npz -o features")
    model = Vrep.paper(codebook_size=(3, 5), diagonal=True, homology_dimensions=[1])
    np.testing.assert_array_equal(stored("features"), expected(model))
    assert "codebook_size was [3, 5] and is now 10" in call("fit epds -o model.npz", 2)
    for path, kind in (
        ("clouds", "clouds"),
        ("epds", "epds"),
        ("features", "features"),
        ("model.npz", "model"),
    ):
        facts = json.loads(call(f"info {path} --json"))
        assert (facts["kind"], facts.get("clouds", 10)) == (kind, 10)


@pytest.mark.parametrize("method", ["image", "landscape", "atol"])
def test_other_methods(method):
    call(f"{RUN} --method {method} --format zarr")
    np.testing.assert_array_equal(stored(), expected(type(dvrep.load_model("out/model.npz"))()))


@pytest.mark.parametrize(
    ("flags", "file", "count"),
    [
        ("", "epds/part", 3),
        ("", "epds/_dvrep.json", 1),
        ("", "model.npz", 1),
        ("", "features/part", 3),
        ("", "run.json", 2),
        ("--format zarr", "values/c.", 5),
    ],
)
def test_a_full_disk_loses_nothing_and_the_same_command_resumes(flags, file, count, tmp_path):
    with disk_full_at(file, count):
        assert "No space left on device" in call(f"{RUN} {flags}", 2)
    assert "status: unfinished" in call("info out")
    if file != "run.json":
        with pytest.raises(DvrepError, match="unfinished"):
            dvrep.read_features("out")
    if file == "features/part":
        with pytest.raises(pa.ArrowInvalid):
            pq.read_table("out/features")
    finished = stamps(tmp_path, "part-0*") | stamps(tmp_path, "c.*")
    assert len(finished) >= 2
    call(f"{RUN} {flags}")
    assert finished.items() <= stamps(tmp_path).items()
    assert not stamps(tmp_path, "*.tmp") and not stamps(tmp_path, "UNFINISHED")
    np.testing.assert_array_equal(stored(), expected())


def test_a_lost_part_is_restored(tmp_path):
    call(RUN)
    for name in ("epds", "features"):
        next((tmp_path / "out" / name).glob("*.parquet")).write_bytes(b"PAR1")
    (tmp_path / "out/model.npz").write_bytes(b"")
    call(RUN)
    np.testing.assert_array_equal(stored(), expected())


@pytest.mark.parametrize("finished", [True, False])
def test_changes_need_overwrite(finished, tmp_path):
    with contextlib.nullcontext() if finished else disk_full_at("features/part", 2):
        call(RUN, 0 if finished else 2)
    for name in ("notes.txt", "features/notes.txt", "report.html"):
        (tmp_path / "out" / name).write_text("mine")
    before = stamps(tmp_path)
    assert "n_subsamples was 4 and is now 5" in call(f"{RUN} --n-subsamples 5", 2)
    assert "codebook_size was 10 and is now 4" in call(f"{RUN} --codebook-size 4", 2)
    assert "format was 'parquet' and is now 'zarr'" in call(f"{RUN} --format zarr", 2)
    assert stamps(tmp_path) == before
    epds = stamps(tmp_path / "out/epds")
    call(f"{RUN} --codebook-size 4 --overwrite")
    assert stamps(tmp_path / "out/epds") == epds
    np.testing.assert_array_equal(stored(), expected(Vrep(4)))
    write_files(long_table(MORE), tmp_path / "clouds", name="more")
    assert "the input files" in call(f"{RUN} --codebook-size 4", 2)
    call(f"{RUN} --overwrite")
    assert len(stored()) == sum(map(len, map(pq.read_table, tmp_path.glob("out/features/*.parquet")))) == 14
    assert [file.read_text() for file in tmp_path.glob("out/**/*") if file.suffix in (".txt", ".html")] == [
        "mine"
    ] * 3


@pytest.mark.parametrize("name", ["model.npz", "run.json", "features/mine.parquet", "features/zarr.json"])
def test_overwrite_spares_files_of_others(name, tmp_path):
    (tmp_path / "out/features").mkdir(parents=True)
    (tmp_path / "out" / name).write_text("{}")
    assert "dvrep" in call(f"{RUN} --overwrite", 2)
    assert (tmp_path / "out" / name).read_text() == "{}"


@pytest.mark.parametrize("flags", ["", "--format zarr"])
@pytest.mark.parametrize("folder", ["clouds", "new"])
def test_append_computes_only_the_new_clouds(flags, folder, tmp_path):
    call(f"{RUN} {flags}")
    old = stamps(tmp_path, "part-*") | stamps(tmp_path, "model.npz")
    write_files(long_table(MORE), tmp_path / folder, 2, name="more")
    with disk_full_at("features/_dvrep.json", 1):
        call(f"run {folder} -o out --append", 2)
    with pytest.warns(UserWarning, match="unfinished"):
        np.testing.assert_array_equal(stored(), expected())
    assert "14 clouds" in call(f"run {folder} -o out --append")
    assert "up to date" in call(f"run {folder} -o out --append --model out/model.npz {SMALL}")
    assert "up to date" in call(f"{RUN} {flags}")
    assert old.items() <= stamps(tmp_path).items()
    np.testing.assert_array_equal(stored(), expected(more=MORE.values()))
    np.testing.assert_array_equal(dvrep.read_feature_blocks("out").compute(), stored())


def test_append_refuses_an_id_that_is_there_and_another_model(tmp_path):
    call(RUN)
    write_files(long_table({"c003": MORE["d000"], "d001": MORE["d001"]}), tmp_path / "new")
    assert "cloud 'c003': the output holds a cloud of this id" in call("run new -o out --append", 2)
    call("fit out -o other.npz --codebook-size 3")
    assert "already holds another run" in call("run new -o out --append --model other.npz", 2)
    assert "Skipped 1 bad cloud" in call("run new -o out --append --on-error skip")
    np.testing.assert_array_equal(stored(), expected(more=[MORE["d001"]]))


def test_a_stored_model_brings_its_epd_settings(tmp_path):
    call(RUN)
    write_files(nested_table(MORE), tmp_path / "new")
    call("run new -o second --model out/model.npz")
    assert "up to date" in call("run new -o second --model out/model.npz")
    np.testing.assert_array_equal(stored("second"), expected(more=MORE.values())[10:])
    assert "filtration='rips'" in call("run new -o third --model out/model.npz --filtration alpha", 2)
    call("epd new -o alpha --filtration alpha")
    assert "filtration='alpha'" in call("transform alpha --model out/model.npz -o third", 2)
    assert not (tmp_path / "third").exists()


def test_series_are_embedded_on_the_way(tmp_path):
    series = {cloud: points[:, 0] for cloud, points in CLOUDS.items()}
    write_files(nested_table(series | {"short": [1.0, 2.0]}, "series"), tmp_path / "series")
    assert "cloud 'short': its series has length 2" in call(f"run series -o out {SMALL} --delay 2", 2)
    call(f"run series -o out {SMALL} --delay 2 --on-error skip")
    call("run series -o again --model out/model.npz --on-error skip")
    clouds = dvrep.DelayEmbedding(delay=2).transform(list(series.values()))
    np.testing.assert_array_equal(stored("again"), Vrep().fit_transform(persistence().transform(clouds)))


def test_skip_lists_each_bad_cloud(tmp_path):
    bad = {"c003x": np.full((5, 3), np.nan), "c007x": np.zeros((5, 2))}
    write_files(nested_table(dict(sorted((CLOUDS | bad).items()))), tmp_path / "mixed", 2)
    assert "cloud 'c007x'" in call(f"run mixed -o out {SMALL}", 2)
    assert "Skipped 2 bad clouds; out/skipped.csv" in call(f"run mixed -o out {SMALL} --on-error skip")
    reasons = dict(csv.reader((tmp_path / "out/skipped.csv").read_text().splitlines()))
    assert "NaN" in reasons["c003x"] and "2 coordinates" in reasons["c007x"]
    np.testing.assert_array_equal(stored(), expected())
    write_files(long_table({"c003x": bad["c003x"]}), tmp_path / "hopeless")
    assert "every cloud was set aside" in call("run hopeless -o none --on-error skip", 2)


def test_zarr_holds_small_counts_that_plain_zarr_opens(tmp_path):
    call(f"{RUN} --preset paper --format zarr")
    counts = zarr.open_group("out/features", mode="r")["values"]
    assert (counts.dtype, counts.chunks) == (np.uint8, (4, 700))
    divisors = np.array(
        pq.read_table("out/features", ignore_prefixes=["_", ".", "zarr", "values"])["divisors"].to_pylist()
    )
    widths = [10 * len(centres) for centres in dvrep.load_model("out/model.npz").codebooks_.values()]
    values = (counts[:] / np.repeat(divisors, widths, axis=1)).astype(np.float32)
    np.testing.assert_array_equal(values, expected(Vrep.paper()))
    os.remove("out/features/values/c.1.1")
    with pytest.raises(DvrepError, match=r"c\.1\.1 is missing"):
        dvrep.read_features("out")
    call(f"{RUN} --preset paper --format zarr")
    np.testing.assert_array_equal(stored(), values)
    call(f"{RUN} --overwrite")
    assert not stamps(tmp_path, "c.*")


def test_overwrite_redoes_a_finished_job_but_never_another_kind(tmp_path):
    call(RUN)
    before = stamps(tmp_path, "part-*")
    assert "holds epds, not features" in call(
        "transform out --model out/model.npz -o out/epds --overwrite", 2
    )
    assert "holds a whole run" in call("transform out --model out/model.npz -o out", 2)
    assert stamps(tmp_path, "part-*") == before
    call(f"{RUN} --overwrite")
    assert not before.items() & stamps(tmp_path, "part-*").items()
    np.testing.assert_array_equal(stored(), expected())


def test_a_run_with_a_stored_model_is_not_a_run_that_fits(tmp_path):
    write_files(long_table(MORE), tmp_path / "new")
    call(f"run new -o other {SMALL}")
    call("run clouds -o out --model other/model.npz")
    assert "it used a stored model" in call(RUN, 2)
    call(f"{RUN} --overwrite")
    np.testing.assert_array_equal(stored(), expected())


def test_append_reads_as_the_first_run_did_and_needs_no_labels(tmp_path):
    call(f"{RUN} --coordinates x,y")
    write_files(long_table(MORE).drop_columns("label"), tmp_path / "new")
    assert "3 coordinates" in call("run new -o out --append --coordinates x,y,z", 2)
    call("run new -o out --append")
    flat = persistence().transform([points[:, :2] for points in (CLOUDS | MORE).values()])
    np.testing.assert_array_equal(stored(), Vrep().fit(flat[:10]).transform(flat))
    assert dvrep.read_features("out")["label"].isna().sum().compute() == len(MORE)


def test_files_of_one_name_size_and_time_are_told_apart(tmp_path):
    for folder in "ab":
        table = long_table({folder: CLOUDS["c000"]})
        os.utime(write_files(table, tmp_path / folder, compression="none") / "part.0.parquet", (0, 0))
        output = call(f"run {folder} -o out --append {SMALL}")
    assert "2 clouds" in output


def test_an_append_can_be_repaired_or_given_up(tmp_path):
    call(RUN)
    new = write_files(long_table(MORE | {"d003": np.full((5, 3), np.nan)}), tmp_path / "new")
    call("run new -o out --append", 2)
    with pytest.warns(UserWarning, match="unfinished"):
        dvrep.read_features("out")
    assert "An append to out is unfinished" in call(RUN)
    call(f"{RUN} --append")
    assert len(pq.read_table("out/epds")) == 10
    call("run new -o out --append --on-error skip")
    write_files(long_table({"d003": MORE["d003"]}), new)
    assert "Skipped" not in call("run new -o out --append")
    write_files(long_table(MORE)[:0], new, name="empty")
    call("run new -o out --append")
    next(tmp_path.glob("out/features/part-0001*")).unlink()
    (tmp_path / "out/model.npz").unlink()
    call(RUN)
    np.testing.assert_array_equal(stored(), expected(more=MORE.values()))


def test_the_output_may_lie_inside_the_input():
    call(f"run clouds -o clouds/out {SMALL}")
    assert "up to date" in call(f"run clouds -o clouds/out {SMALL}")


def test_dry_run_and_limits(tmp_path, monkeypatch):
    assert "output size" in call(f"{RUN} --dry-run")
    assert "--format zarr" in call(f"{RUN} --preset paper --codebooks-per-epd 50000", 2)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    assert "Lower --max-codebooks" in call(RUN, 2)
    assert not (tmp_path / "out").exists()
    call(f"{RUN} --no-check-limits")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere -o out", "nowhere does not exist"),
        ("run clouds -o out --subsample-size 0", "subsample_size=0"),
        ("run clouds -o out --subsample-size big", "not a count, a fraction or auto"),
        ("run clouds -o out --codebooks nice", "codebooks='nice'"),
        ("run clouds -o out --resolution 5", "--resolution is not a parameter of --method vrep"),
        ("run clouds -o out --delay 2", "--delay embeds time series"),
        ("run clouds -o out --id-column part", "no column 'part'"),
        ("run clouds -o out --append --overwrite", "exclude each other"),
        ("run clouds -o clouds/part.0.parquet", "is a file"),
        ("run clouds -o clouds/part.0.parquet/out", "Not a directory"),
        ("run clouds -o out --homology-dimensions 0 1", "takes commas"),
        ("epd clouds -o clouds", "holds the input"),
        ("fit clouds -o model.npz", "not a finished dataset of epds"),
    ],
)
def test_a_mistake_exits_with_2_and_leaves_nothing(line, message, tmp_path):
    assert message in call(line, 2)
    assert os.listdir(tmp_path) == ["clouds"]


def test_a_second_run_on_the_same_output_is_refused():
    with locked(Location("out")):
        assert "another dvrep run is writing to out" in call(RUN, 2)


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from dvrep.cli import main; main(['--help'], standalone_mode=False); "
        "print({'numpy', 'pandas', 'dask', 'sklearn', 'numba'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "transform" in output and output.endswith("set()\n")


@pytest.mark.parametrize("how", [SMALL, "--recipe views.toml"])
def test_min_points_sets_the_small_clouds_of_several_ids_aside(how, tmp_path):
    (tmp_path / "views.toml").write_text("[views.one]\npersistence = { n_subsamples = 2 }")
    table = long_table(CLOUDS | {"few": np.eye(3)}).rename_columns({"cloud_id": "image"})
    write_files(table.append_column("type", pa.repeat("T", len(table))), tmp_path / "cells", 2)
    line = f"run cells -o out {how} --id-column image --id-column type"
    assert "Skipped 1 small or bad cloud" in call(f"{line} --min-points 4")
    reasons = dict(csv.reader((tmp_path / "out/skipped.csv").read_text().splitlines()))
    assert reasons["few/T"] == "it has 3 points, fewer than --min-points 4"
    assert json.loads((tmp_path / "out/run.json").read_text())["skipped"] == 1
    features = dvrep.read_features("out").compute()
    assert features["image"].tolist() == list(CLOUDS) and set(features["type"]) == {"T"}
    assert "--overwrite" in call(f"{line} --min-points 5", 2)
    assert "made with --min-points 4" in call(f"{line} --min-points 5 --append", 2)
    assert "every cloud was set aside" in call(f"{line} --min-points 100".replace("-o out", "-o none"), 2)


def test_clouds_too_small_for_a_bar_are_counted(tmp_path):
    write_files(long_table({"few": np.ones((1, 3))}), tmp_path / "clouds", name="few")
    assert "1 too small to have any bar. --min-points" in call(RUN)


@pytest.mark.parametrize("how", [SMALL, "--recipe views.toml"])
def test_windows_of_a_long_table(how, tmp_path):
    (tmp_path / "views.toml").write_text('[views.one]\npersistence = { filtration = "sublevel" }')
    steps = np.arange(130)
    table = pa.table({"who": ["a"] * 120 + ["b"] * 10, "t": steps, "volts": np.sin(steps), "on": steps > 70})
    write_files(table.take(steps[::-1]), tmp_path / "steps", 3)
    flags = "--kind series --id-column who --coordinates volts --order-by t --label-column on"
    call(f"run steps -o out {how} {flags} --window 60 --stride 30")
    features = dvrep.read_features("out").compute()
    assert features[["recording", "start", "label"]].to_numpy().tolist() == [
        ["a", 0, False],
        ["a", 30, False],
        ["a", 60, True],
    ]
    assert "it has 10 steps, fewer than --window 60" in (tmp_path / "out/skipped.csv").read_text()
