"""The whole job: clouds to EPDs, a model and features in one folder, with ``run.json`` as its record.

``run.json`` is written before the work, with what was asked for, and again after it. If the request
replaces another, its key ``replacing`` holds the old record and the versions of the old datasets. Each
stays until its successor is committed, and the model stays as long as the features that it made.
"""

import contextlib
import dataclasses
import time
from collections.abc import Iterator

from dvrep.cluster.plan import Plan
from dvrep.cluster.storage_check import check_shared
from dvrep.errors import DvrepError
from dvrep.estimators.base import Vectorizer
from dvrep.estimators.loading import load_model
from dvrep.jobs.epds import EpdStage
from dvrep.jobs.features import FeatureStage
from dvrep.jobs.forecast import FeatureSize, announce
from dvrep.jobs.models import arguments_of, check_is_ours, completed_request, fit
from dvrep.jobs.options import JobOptions
from dvrep.jobs.stage import interrupted
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import Contents, Record, check_header, is_unfinished, make_header, read_manifest
from dvrep.storage.files import Location, digest, json_bytes
from dvrep.storage.lock import BARRIER, is_lock_file, locked
from dvrep.storage.models import MODEL, NEXT_MODEL, ModelFile
from dvrep.storage.output import Output, difference, input_change, version_of
from dvrep.storage.publish import write_skipped
from dvrep.storage.stored import Dataset

RECORD = "run.json"
SKIPPED = "skipped.csv"
REPORT = "report.html"
GENERATOR = 'name="generator" content="dvrep'  # Marks a page as ours.


def read_record(folder: Location) -> Record | None:
    record = None if folder.is_file() else (folder / RECORD).read_json()
    if record is not None:
        check_header(record, folder / RECORD, "run")
    return record


def whole_record(folder: Location) -> Record | None:
    """The record of what the folder holds: that of the old run, if an overwrite has committed nothing yet."""
    record = read_record(folder)
    replacing = (record or {}).get("replacing")
    return replacing["record"] if replacing and replacing["versions"] == _versions(folder) else record


def _versions(folder: Location) -> Record:
    return {name: version_of(folder / name) for name in ("epds", "features")}


def _digest(model: Vectorizer | None) -> str | None:
    return None if model is None else model.model_file().parameters()["model"]


def _change(old: Record, request: Record, stamps: list[str]) -> str | None:
    """How a request differs from the one that the folder holds, in words."""
    asked = request["parameters"]
    if not request["model_was_given"]:
        if old["model_was_given"]:
            return "it used a stored model"
        asked = asked | {"model": old["parameters"]["model"]}  # A fitted model is a result, not a request.
    change = difference(completed_request(old["parameters"]), asked)
    return change or (None if old["input"] == request["input"] else input_change(stamps))


class Run:
    """``vectorizer`` is fitted already if a stored model is to be used. ``tiled`` asks for Zarr."""

    def __init__(
        self, epds: EpdStage, vectorizer: Vectorizer, folder: Location, tiled: bool, options: JobOptions
    ) -> None:
        self._epds, self._vectorizer, self._folder = epds, vectorizer, folder
        self._tiled, self._options = tiled, options
        self._given = vectorizer if vectorizer.__sklearn_is_fitted__() else None
        if self._given:
            self._given.fitted_model().check(epds.parameters)
        if tiled:
            zarr_tiles.require()

    def execute(self) -> Record | None:
        """Do what is left to do. Gives the record, unless it is a dry run."""
        options = self._options
        with contextlib.ExitStack() as stack:
            if not options.dry_run:
                self._lock = stack.enter_context(locked(self._folder))
                stack.enter_context(self._epds.output.locked(self._lock))
            self._inspect()
            features = self._feature_stage() if self._model and self._epds.output.finished else None
            if features and features.output.finished:
                waiting = None if options.append else features.output.uncommitted_marker()
                if message := interrupted(self._folder, self._epds.output.marker or waiting):
                    options.say(message)
                    return None
                options.say(f"{self._folder} is up to date")
                return None if options.dry_run else self._conclude(features)
            stack.enter_context(options.connect())
            if not options.dry_run:
                check_shared(self._lock.lease, self._epds.sources)
            with self._timed("plan"):
                plan = None if self._epds.output.finished else self._epds.plan()
                announce(options, self._folder, plan, features.size() if features else self._size(plan))
            return None if options.dry_run else self._work(plan)

    def _inspect(self) -> None:
        """Compare the request with the folder, and find the model if it is there."""
        folder, output, overwrite = self._folder, self._epds.output, self._options.overwrite
        old = read_record(folder) if overwrite else whole_record(folder)
        check_is_ours(folder / MODEL)
        replacing = old is not None and "replacing" in old
        if replacing and not overwrite:
            raise DvrepError(f"an overwrite of {folder} is half done; repeat it, with --overwrite")
        stored, self._model = None, None
        with contextlib.suppress(DvrepError):  # A damaged model is fitted or copied again.
            stored = load_model(folder / (NEXT_MODEL if replacing else MODEL))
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
        change = _change(old, request, output.inputs) if old else f"it has no {RECORD}"
        has_features = any(
            name != BARRIER and not is_lock_file(name) for name in (folder / "features").listing()
        )
        has_model = _digest(stored) not in (None, _digest(self._given))
        if change and (has_features or has_model) and not overwrite:
            raise DvrepError(
                f"{folder} already holds another run: {change}. Choose another output, add new clouds with "
                "--append, or replace it with --overwrite"
            )
        appending = output.marker is not None and len(output.marker["inputs"]) > 1
        again = (
            overwrite
            and not change
            and not replacing
            and (appending or (old or {}).get("status") == "finished")
        )
        self._stale = bool(change) or again
        self._record = old if old and not self._stale else request
        if self._stale and (has_features or has_model or replacing):
            Output(folder / "features", "features", {}, [], overwrite=True)  # Refuses someone else's data.
            self._record["replacing"] = {
                "versions": _versions(folder),
                "redo": ["epds", "features"] if again else ["features"],
                "record": whole_record(folder),
            }
        if self._is_out_of_date("epds", output):
            output.redo()
        if not self._stale and self._record["parameters"]["model"] in (None, _digest(stored)):
            self._model = stored

    def _is_out_of_date(self, name: str, output: Output) -> bool:
        replacing = self._record.get("replacing", {"redo": ()})
        return output.finished and name in replacing["redo"] and output.version == replacing["versions"][name]

    def _dataset(self) -> Dataset:
        assert self._epds.output.kept is not None
        return Dataset.of(self._epds.output.folder, self._epds.output.kept)

    def _feature_stage(self) -> FeatureStage:
        assert self._model is not None
        epds = self._dataset()
        # The features follow the EPDs: they grow with them, and are made again if they are damaged.
        folder, grown, replacing = (
            self._folder / "features",
            len(epds.manifest["inputs"]) > 1,
            "replacing" in self._record,
        )
        append = grown and not replacing and not _is_damaged(folder)
        overwrite = not append and (self._options.overwrite or grown or replacing)
        options = dataclasses.replace(self._options, append=append, overwrite=overwrite)
        stage = FeatureStage(epds, self._model, folder, self._tiled, options)
        if self._is_out_of_date("features", stage.output):
            stage.output.redo()
        return stage

    def _size(self, plan: Plan | None) -> FeatureSize:
        rows = plan.n_clouds if plan else sum(part.length for part in self._dataset().parts())
        known = self._model or self._given
        dimensions = tuple(self._epds.parameters["homology_dimensions"])
        width = (
            known.fitted_model().featurizer.width
            if known
            else self._vectorizer.planned_width(rows, dimensions)
        )
        return FeatureSize.of(self._vectorizer, rows, width, self._tiled)

    def _work(self, plan: Plan | None) -> Record:
        folder, lock = self._folder, self._lock
        if self._stale:
            self._settle_model()
        lock.write(folder / RECORD, json_bytes(self._record | {"status": "unfinished"}))
        if is_our_page(folder / REPORT):  # It shows an earlier state.
            lock.remove([folder / REPORT])
        if plan is not None:
            with self._timed("epd"):
                self._epds.execute()
        elif self._options.overwrite and self._epds.output.marker:
            self._epds.output.give_up()
        if self._model is None:
            with self._timed("fit"):
                self._model = self._given or fit(
                    self._dataset().first_job(), self._vectorizer, self._epds.summaries
                )
                if self._record["parameters"]["model"] not in (None, _digest(self._model)):
                    raise DvrepError(f"{folder / MODEL} is lost, and fitting gives another; use --overwrite")
                name = NEXT_MODEL if "replacing" in self._record else MODEL
                lock.write(folder / name, self._model.model_file().to_bytes())
        features = self._feature_stage()
        with features.output.locked(lock), self._timed("transform"):
            if self._is_out_of_date("features", features.output):
                features.output.redo()
            if not features.output.finished:
                features.execute()
        return self._conclude(features)

    def _settle_model(self) -> None:
        """Make the next model the run's own if the features are of its making, and else drop it."""
        folder = self._folder
        if (folder / NEXT_MODEL).exists():
            try:
                current = ModelFile.read(folder / MODEL)  # Whichever of the two made the features.
            except DvrepError:
                current = None
            if current is not None:
                self._lock.write(folder / MODEL, current.to_bytes())
            self._lock.remove([folder / NEXT_MODEL])

    def _conclude(self, features: FeatureStage) -> Record:
        assert self._model is not None and features.output.kept is not None
        folder, skipped = self._folder, self._dataset().manifest["skipped"]
        if is_unfinished(features.output.folder):
            with features.output.locked(self._lock):
                features.output.give_up()
        if "replacing" in self._record:
            self._lock.write(folder / MODEL, self._model.model_file().to_bytes())
        self._record["parameters"]["model"] = _digest(self._model)
        record = {name: value for name, value in self._record.items() if name != "replacing"} | {
            "status": "finished",
            "clouds": sum(part["rows"] for part in features.output.kept["parts"]),
            "width": self._model.fitted_model().featurizer.width,
            "skipped": len(skipped),
        }
        if record != read_record(folder):
            write_skipped(self._lock, folder / SKIPPED, skipped)
            self._lock.write(folder / RECORD, json_bytes(record))
        if (folder / NEXT_MODEL).exists():
            self._lock.remove([folder / NEXT_MODEL])
        return record

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds = self._record["seconds"]
        seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - start, 3)


def _is_damaged(folder: Location) -> bool:
    manifest = read_manifest(folder)
    return manifest is not None and bool(Contents.of(folder, manifest).lost)


def is_our_page(page: Location) -> bool:
    if not page.is_file():
        return False
    with page.open() as file:
        start = file.read(1024)
    return not start or GENERATOR.encode() in start  # A removal that is stopped may leave it empty.
