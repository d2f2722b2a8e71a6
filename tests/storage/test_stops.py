"""A job is stopped at each change that it makes to its output, in turn.

A killed process leaves the store as it was just before one of its changes. So one run of a job, with
a copy of the store taken before each change, gives every state that a kill can leave.

All of them take minutes. So unless pytest gets --every-stop, every third is tried, and every ninth on the
S3 mock, whose requests are slow. Each job starts at another.
"""

import contextlib
import itertools
import json
import re

import pytest
from clouds import long_table, make_clouds, write_files
from storage_helpers import by_dvrep, by_plain_readers, command
from stores import S3, write_state

import dvrep

pytestmark = pytest.mark.usefixtures("in_process")

SMALL = "-q --n-subsamples 2 --subsample-size 8 --max-codebooks 2"
FIRST = f"run a -o OUT {SMALL}"
RECIPE = "run a -o OUT -q --recipe views.toml"
JOBS = {
    "run": (None, FIRST + " --format {}"),
    "append": (FIRST + " --format {}", "run b -o OUT -q --append"),
    # Fewer rows of tiles, another model, and an id that the old dataset has too.
    "overwrite": (FIRST + " --format {}", f"run c -o OUT {SMALL} --overwrite --format {{}}"),
    "redo": (FIRST + " --format {}", FIRST + " --overwrite --format {}"),
    "recipe": (None, f"{RECIPE} --format {{}}"),
    "append to a recipe": (f"{RECIPE} --format {{}}", "run b -o OUT -q --append"),
    "overwrite a recipe": (
        f"{RECIPE} --format {{}}",
        RECIPE.replace(" a ", " c ") + " --overwrite --format {}",
    ),
    "overwrite the format": (FIRST + " --format zarr", FIRST + " --overwrite --random-state 1 --format {}"),
}
PRIVATE = re.compile(r"\.dvrep-writer-|\.dvrep\.l|\.tmp$")


@pytest.fixture(autouse=True)
def sources(tmp_path):
    view = "[views.one]\npersistence = { n_subsamples = 2 }\nvectorizer = { families = [[3, 3, 1, 1.0]] }"
    (tmp_path / "views.toml").write_text(view)
    for name, count, seed, prefix in (("a", 4, 0, "a"), ("b", 3, 1, "b"), ("c", 2, 2, "a"), ("d", 3, 3, "d")):
        write_files(long_table(make_clouds(count, seed=seed, prefix=prefix)), tmp_path / name)


@pytest.fixture
def stride(request, store):
    return 1 if request.config.getoption("--every-stop") else 9 if isinstance(store, S3) else 3


class Readers:
    """What all readers find on a store. The plain ones read a copy on the disk."""

    def __init__(self, store, copy, datasets):
        self._store, self._copy, self._datasets, self._known = store, copy, datasets, {}

    def __call__(self):
        state = self._store.state()
        key = frozenset((name, data) for name, data in state.items() if name != "out/run.json")
        key = key, json.loads(state.get("out/run.json") or "{}").get("status")
        if key not in self._known:
            self._known[key] = self._read(state)
        return self._known[key]

    def _read(self, state):
        store, found = self._store, {}
        for kind, folder in self._datasets.items():
            found[kind, "dvrep"] = by_dvrep(f"{store.url}/out", kind, store.options())
            own = frozenset(
                one for one in state.items() if one[0].startswith(folder) and not PRIVATE.search(one[0])
            )
            there = any(name.startswith(folder) for name in state)
            if (own, there) not in self._known:
                write_state(self._copy, state)
                self._known[own, there] = by_plain_readers(self._copy / folder)
            found |= {(kind, reader): value for reader, value in self._known[own, there].items()}
        return found


def check_whole(found, *versions):
    """dvrep finds one of the versions, and every other reader finds one or fails."""
    for reader, value in found.items():
        assert value in [version[reader] for version in versions if reader in version], reader


def is_clean(state):
    files = [name for name, data in state.items() if data is not None]
    return not [name for name in files if re.search(r"UNFINISHED|/\.(?!dvrep\.lock$)", name)]


def check_every_stop(store, tmp_path, job, form, stride):
    before, line = (text and text.format(form) for text in JOBS[job])
    kinds = ["features"] if "recipe" in job else ["epds", "features"]
    readers = Readers(store, tmp_path / "copy", {kind: f"out/{kind}" for kind in kinds})

    def model():
        file = f"{store.url}/out/model.npz"
        return dvrep.load_model(file, storage_options=store.options()).model_file().parameters()["model"]

    assert before is None or command(before, store) == 0
    old, states = readers(), []
    pairs = [(old["features", "dvrep"], model())] if before else []
    with store.watched(lambda: states.append(store.state())):
        assert command(line, store) == 0
    new = readers()
    pairs.append((new["features", "dvrep"], model()))
    assert job == "redo" or new["features", "dvrep"] != old["features", "dvrep"]
    assert {
        ("features", "zarr" if form == "zarr" else "pandas"),
        (kinds[0], "polars"),
        (kinds[0], "duckdb"),
    } <= {*new}

    # States that differ only in the dead writer's own scratch files are one case.
    def public(state):
        return {name: data for name, data in state.items() if not PRIVATE.search(name)}

    cases = [[*group][-1] for _, group in itertools.groupby(states, public)]
    assert len(cases) >= 10 * len(kinds)
    for state in cases[(list(JOBS).index(job) + 4 * (form == "zarr")) % stride :: stride]:
        store.restore(state)
        found = readers()
        check_whole(found, old, new)
        if found["features", "dvrep"] is not None:
            assert (found["features", "dvrep"], model()) in pairs
        if json.loads(state.get("out/run.json") or "{}").get("status") == "finished":
            assert found in (old, new)
        assert command(line, store) == 0
        assert readers() == new and model() == pairs[-1][1]
        assert is_clean(store.state())


@pytest.mark.parametrize("form", ["parquet", "zarr"])
@pytest.mark.parametrize(
    ("store", "job"),
    # A recipe's run has one dataset and not two, which halves the requests that moto must answer.
    [("disk", job) for job in ("run", "append", "overwrite")]
    + [("s3", job) for job in JOBS if "recipe" in job],
    indirect=["store"],
)
def test_a_kill_at_any_change_leaves_old_or_new_and_a_rerun_finishes(store, job, form, tmp_path, stride):
    check_every_stop(store, tmp_path, job, form, stride)


@pytest.mark.parametrize(
    ("store", "job", "form"),
    [
        ("no flock", "redo", "zarr"),
        ("disk", "overwrite the format", "parquet"),
        ("webhdfs", "append to a recipe", "parquet"),
    ],
    indirect=["store"],
)
def test_the_same_for_other_stores_and_jobs(store, job, form, tmp_path, stride):
    check_every_stop(store, tmp_path, job, form, stride)


def prepare_transform(store, form):
    """EPDs of each source and two models on the disk, and the features of a on the store."""
    for name in "abcd":
        assert command(f"epd {name} -o epds-{name} -q --n-subsamples 2 --subsample-size 8") == 0
    for seed in (1, 2):
        assert command(f"fit epds-a -o {seed}.npz -q --max-codebooks 2 --random-state {seed}") == 0
    assert command(f"transform epds-a -o OUT -q --model 1.npz --format {form}", store) == 0


@pytest.mark.parametrize(
    ("store", "form", "first", "second"),
    [
        ("s3", "parquet", "epds-b --model 1.npz --append", "epds-d --model 1.npz --append"),
        ("s3", "zarr", "epds-c --model 2.npz --overwrite", "epds-a --model 1.npz --overwrite"),
        ("no flock", "zarr", "epds-b --model 1.npz --append", "epds-d --model 1.npz --append"),
        ("no flock", "zarr", "epds-b --model 1.npz --append", "epds-b --model 1.npz --append"),
        ("no flock", "parquet", "epds-c --model 2.npz --overwrite", "epds-a --model 1.npz --overwrite"),
        ("no flock", "zarr", "epds-c --model 2.npz --overwrite", "epds-a --model 1.npz --overwrite"),
    ],
    indirect=["store"],
)
def test_a_writer_that_sleeps_at_any_change_never_harms_the_one_that_takes_over(
    store, form, first, second, tmp_path, stride
):
    prepare_transform(store, form)
    first, second = (f"transform {flags} -o OUT -q --format {form}" for flags in (first, second))
    readers, start = Readers(store, tmp_path / "copy", {"features": "out"}), store.state()
    results = {}
    for order in ((second,), (first, second), (second, first)):
        store.restore(start)
        assert [command(line, store) for line in order] == [0] * len(order)
        results[order] = readers()
    statuses = set()
    for sleep_at in itertools.count(step=stride):
        changes, seen = itertools.count(), []

        def take_over():
            if next(changes) == sleep_at:  # noqa: B023
                seen.extend([command(second, store, "second"), readers()])  # noqa: B023

        store.restore(start)
        with store.watched(take_over):
            status = command(first, store)
        if not seen:
            break
        assert seen[0] == 0 and seen[1] in (results[second,], results[first, second])
        # The sleeper changes nothing more, unless it had not begun: then it does its whole job afterwards.
        assert readers() == seen[1] or (status == 0 and readers() == results[second, first])
        assert status == 2 or readers() in (results[first, second], results[second, first])
        statuses.add(status)
    assert statuses == {0, 2} and sleep_at >= 20


@pytest.mark.parametrize("store", ["disk"], indirect=True)
@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("how", ["append", "overwrite"])
def test_an_exception_at_any_change_of_a_write_from_python(store, how, stop, tmp_path):
    persistence = dvrep.ExpectedPersistence(n_subsamples=2, subsample_size=8)
    a, b = (persistence.transform(dvrep.read_clouds(name)).persist() for name in "ab")
    readers, out = Readers(store, tmp_path / "copy", {"epds": "out"}), f"{store.url}/out"
    dvrep.write_epds(a, out)
    start, old = store.state(), readers()
    dvrep.write_epds(b, out, **{how: True})
    new, outcomes = readers(), []
    for stop_at in itertools.count():
        changes = itertools.count()

        def interrupt():
            if next(changes) == stop_at:  # noqa: B023
                raise stop

        store.restore(start)
        with store.watched(interrupt), contextlib.suppress(stop):
            dvrep.write_epds(b, out, **{how: True})
        if next(changes) <= stop_at:
            break
        outcomes.append([old, new].index(readers()))  # It has cleared up, so no reader fails.
    assert set(outcomes) == {0, 1}
