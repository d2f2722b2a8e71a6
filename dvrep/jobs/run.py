"""The whole job: clouds to EPDs, a model and features in one folder, with ``run.json`` as its record.

``run.json`` is written before the work, with what was asked for, and again after it. Whatever else the
folder holds belongs to that request: a new request first clears what it makes stale.
"""

import contextlib
import dataclasses
import time
from collections.abc import Iterator

from dvrep.cluster.plan import Plan
from dvrep.cluster.stored import Dataset
from dvrep.errors import DvrepError
from dvrep.estimators.base import Vectorizer
from dvrep.estimators.methods import load_model
from dvrep.io import tiles
from dvrep.io.datasets import MARKER, Record, check_header, damaged_parts, make_header, read_manifest
from dvrep.io.files import Location, digest
from dvrep.io.lock import LOCK, locked
from dvrep.io.output import Output, clear, difference, write_skipped
from dvrep.jobs.epds import EpdStage
from dvrep.jobs.features import FeatureStage
from dvrep.jobs.models import arguments_of, check_is_ours, fit
from dvrep.jobs.policy import FeatureSize, Policy, announce

RECORD = "run.json"
MODEL = "model.npz"
SKIPPED = "skipped.csv"
REPORT = "report.html"
GENERATOR = 'name="generator" content="dvrep'  # Marks a page as ours.


def read_record(folder: Location) -> Record | None:
    if folder.is_file() or not (folder / RECORD).exists():
        return None
    record = (folder / RECORD).read_json()
    check_header(record, folder / RECORD, "run")
    return record


def _digest(model: Vectorizer | None) -> str | None:
    return None if model is None else model._file().parameters()["model"]


def _change(old: Record, request: Record) -> str | None:
    """How a request differs from the one that the folder holds, in words."""
    asked = request["parameters"]
    if not request["model_was_given"]:
        if old["model_was_given"]:
            return "it used a stored model"
        asked = asked | {"model": old["parameters"]["model"]}  # A fitted model is a result, not a request.
    change = difference(old["parameters"], asked)
    return change or (None if old["input"] == request["input"] else "the input has changed")


class Run:
    """``vectorizer`` is fitted already if a stored model is to be used. ``tiled`` asks for Zarr."""

    def __init__(
        self, epds: EpdStage, vectorizer: Vectorizer, folder: Location, tiled: bool, policy: Policy
    ) -> None:
        self._epds, self._vectorizer, self._folder = epds, vectorizer, folder
        self._tiled, self._policy = tiled, policy
        self._given = vectorizer if hasattr(vectorizer, "_arrays") else None
        if self._given:
            self._given._model().check(epds.parameters)
        if tiled:
            tiles.require()

    def execute(self) -> Record | None:
        """Do what is left to do. Gives the record, unless it is a dry run."""
        policy = self._policy
        with contextlib.ExitStack() as stack:
            if not policy.dry_run:
                stack.enter_context(locked(self._folder))
                stack.enter_context(self._epds.output.locked())
            self._inspect()
            features = self._feature_stage() if self._model and self._epds.output.finished else None
            if features and features.output.finished:
                if (self._epds.output.folder / MARKER).exists():
                    policy.say(
                        f"An append to {self._folder} is unfinished. Repeat it to finish it, or add "
                        "--append to this command to give it up"
                    )
                    return None
                policy.say(f"{self._folder} is up to date")
                return None if policy.dry_run else self._conclude(features)
            stack.enter_context(policy.connect())
            with self._timed("plan"):
                plan = None if self._epds.output.finished else self._epds.plan()
                announce(policy, self._folder, plan, features.size() if features else self._size(plan))
            return None if policy.dry_run else self._work(plan)

    def _inspect(self) -> None:
        """Compare the request with the folder, and find the model if it is there."""
        folder, output, old = self._folder, self._epds.output, read_record(self._folder)
        check_is_ours(folder / MODEL)
        stored, self._model = None, None
        with contextlib.suppress(DvrepError):  # A damaged model is fitted or copied again.
            stored = load_model(folder / MODEL)
        request = {
            **make_header("run", {"epd": self._epds.parameters, **arguments_of(self._vectorizer)}),
            "input": digest(output.kept["inputs"][0] if output.kept else output.inputs),
            "model_was_given": self._given is not None,
            "seconds": {},
        }
        request["parameters"] |= {
            "format": "zarr" if self._tiled else "parquet",
            "model": _digest(self._given),
        }
        change = _change(old, request) if old else f"it has no {RECORD}"
        has_features = bool((folder / "features").listing().keys() - {LOCK})
        has_model = _digest(stored) not in (None, _digest(self._given))
        if change and (has_features or has_model) and not self._policy.overwrite:
            raise DvrepError(
                f"{folder} already holds another run: {change}. Choose another output, add new clouds with "
                "--append, or replace it with --overwrite"
            )
        again = self._policy.overwrite and old is not None and not change and old.get("status") == "finished"
        if again:
            output.redo()
        self._stale = bool(change) or again
        self._record = old if old and not self._stale else request
        if not self._stale and self._record["parameters"]["model"] in (None, _digest(stored)):
            self._model = stored

    def _dataset(self) -> Dataset:
        assert self._epds.output.kept is not None
        return Dataset.of(self._epds.output.folder, self._epds.output.kept)

    def _feature_stage(self) -> FeatureStage:
        assert self._model is not None
        epds = self._dataset()
        # The features follow the EPDs: they grow with them, and are made again if they are damaged.
        append = len(epds.manifest["inputs"]) > 1 and not _is_damaged(self._folder / "features")
        overwrite = not append and (self._policy.overwrite or len(epds.manifest["inputs"]) > 1)
        policy = dataclasses.replace(self._policy, append=append, overwrite=overwrite)
        return FeatureStage(epds, self._model, self._folder / "features", self._tiled, policy)

    def _size(self, plan: Plan | None) -> FeatureSize:
        rows = plan.n_clouds if plan else sum(part.length for part in self._dataset().parts())
        known = self._model or self._given
        dimensions = tuple(self._epds.parameters["homology_dimensions"])
        width = (
            known._model().featurizer.width if known else self._vectorizer._planned_width(rows, dimensions)
        )
        return FeatureSize.of(self._vectorizer, rows, width, self._tiled)

    def _work(self, plan: Plan | None) -> Record:
        folder = self._folder
        if self._stale:
            self._clear()
        (folder / RECORD).write_json(self._record | {"status": "unfinished"})
        if is_our_page(folder / REPORT):  # It shows an earlier state.
            (folder / REPORT).remove()
        if plan is not None:
            with self._timed("epd"):
                self._epds.execute()
        if self._model is None:
            with self._timed("fit"):
                self._model = self._given or fit(
                    self._dataset().first_job(), self._vectorizer, self._epds.summaries
                )
                if self._record["parameters"]["model"] not in (None, _digest(self._model)):
                    raise DvrepError(f"{folder / MODEL} is lost, and fitting gives another; use --overwrite")
                self._model.save(folder / MODEL)
        features = self._feature_stage()
        with features.output.locked(), self._timed("transform"):
            if not features.output.finished:
                features.execute()
        return self._conclude(features)

    def _clear(self) -> None:
        features = self._folder / "features"
        Output(features, "features", {}, [], overwrite=True)  # Refuses a folder of someone else's data.
        with locked(features):
            clear(features)
        if self._given is None:
            (self._folder / MODEL).remove()
        else:  # It may be the very file that the user named, so it is never absent.
            self._given.save(self._folder / MODEL)
        write_skipped(self._folder / SKIPPED, [])

    def _conclude(self, features: FeatureStage) -> Record:
        assert self._model is not None and features.output.kept is not None
        skipped, file = self._dataset().manifest["skipped"], self._folder / RECORD
        if (features.output.folder / MARKER).exists():
            with features.output.locked():
                pass
        self._record["parameters"]["model"] = _digest(self._model)
        record = self._record | {
            "status": "finished",
            "clouds": sum(part["rows"] for part in features.output.kept["parts"]),
            "width": self._model._model().featurizer.width,
            "skipped": len(skipped),
        }
        if record != read_record(self._folder):
            write_skipped(self._folder / SKIPPED, skipped)
            file.write_json(record)
        return record

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds = self._record["seconds"]
        seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - start, 3)


def _is_damaged(folder: Location) -> bool:
    manifest = read_manifest(folder)
    return manifest is not None and bool(damaged_parts(folder, manifest) or tiles.missing(folder, manifest))


def is_our_page(page: Location) -> bool:
    if not page.is_file():
        return False
    with page.open() as file:
        return GENERATOR.encode() in file.read(1024)
