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
from dvrep.io.datasets import MARKER, Record, check_header, make_header
from dvrep.io.files import Location, digest
from dvrep.io.lock import locked
from dvrep.io.output import Output, clear, difference, write_skipped
from dvrep.jobs.epds import EpdStage
from dvrep.jobs.features import FeatureStage
from dvrep.jobs.models import arguments_of, check_is_ours, fit
from dvrep.jobs.policy import FeatureSize, Policy, announce

RECORD = "run.json"
MODEL = "model.npz"
SKIPPED = "skipped.csv"
REPORT = "report.html"


def read_record(folder: Location) -> Record | None:
    if folder.is_file() or not (folder / RECORD).exists():
        return None
    record = (folder / RECORD).read_json()
    check_header(record, folder / RECORD, "run")
    return record


class Run:
    """``vectorizer`` is fitted already if a stored model is to be used. ``tiled`` asks for Zarr."""

    def __init__(
        self, epds: EpdStage, vectorizer: Vectorizer, folder: Location, tiled: bool, policy: Policy
    ) -> None:
        self._epds, self._vectorizer, self._folder, self._tiled, self._policy = (
            epds,
            vectorizer,
            folder,
            tiled,
            policy,
        )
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
        model = {"model": self._given._file().parameters()["model"]} if self._given else {}
        request = {
            "epd": self._epds.parameters,
            **arguments_of(self._vectorizer),
            **model,
            "format": "zarr" if self._tiled else "parquet",
            "input": digest(output.kept["inputs"][0] if output.kept else output.inputs),
        }
        stored, self._model = None, None
        with contextlib.suppress(DvrepError):  # A damaged model is fitted or copied again.
            stored = load_model(folder / MODEL)
        # Only a given model is part of the request; a fitted one is its result.
        asked = {name: value for name, value in (old or {}).get("parameters", {}).items() if name in request}
        change = difference(asked, request) if old else f"it has no {RECORD}"
        if (
            old
            and asked.get("input") != request["input"]
            and change == difference(asked["input"], request["input"], "input")
        ):
            change = "the input has changed"
        own = stored is not None and model.get("model") == stored._file().parameters()["model"]
        has_results = (stored is not None and not own) or bool(
            (folder / "features").listing().keys() - {".dvrep.lock"}
        )
        if change and has_results and not self._policy.overwrite:
            raise DvrepError(
                f"{folder} already holds another run: {change}. Choose another output, add new clouds with "
                "--append, or replace it with --overwrite"
            )
        self._stale = bool(change)
        self._record = (old if old and not change else None) or {**make_header("run", request), "seconds": {}}
        if not change and stored is not None:
            recorded = self._record["parameters"].get("model")
            self._model = stored if recorded in (None, stored._file().parameters()["model"]) else None

    def _dataset(self) -> Dataset:
        assert self._epds.output.kept is not None
        return Dataset.of(self._epds.output.folder, self._epds.output.kept)

    def _feature_stage(self) -> FeatureStage:
        assert self._model is not None
        epds = self._dataset()
        grown = len(epds.manifest["inputs"]) > 1
        policy = dataclasses.replace(
            self._policy, append=grown, overwrite=self._policy.overwrite and not grown
        )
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
        _remove_report(folder)
        if plan is not None:
            with self._timed("epd"):
                self._epds.execute()
        if self._model is None:
            with self._timed("fit"):
                self._model = self._given or fit(self._dataset(), self._vectorizer)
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
        self._record["parameters"]["model"] = self._model._file().parameters()["model"]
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


def _remove_report(folder: Location) -> None:
    """Remove the page of an earlier state, if dvrep wrote it."""
    if (folder / REPORT).is_file():
        with (folder / REPORT).open() as page:
            ours = b'name="generator" content="dvrep' in page.read(1024)
        if ours:
            (folder / REPORT).remove()
