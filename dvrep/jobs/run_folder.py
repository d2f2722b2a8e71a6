"""A run's folder: its record ``run.json``, and its model.

The record is written before the work, with what was asked for, and again after it. If the request replaces
another, its key ``replacing`` holds the old record and the versions of the old datasets. Each of those stays
until its successor is committed, and the model stays as long as the features that it made.
"""

import contextlib
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from dvrep.errors import DvrepError
from dvrep.estimators.loading import load_model
from dvrep.jobs.models import check_is_ours, completed_request
from dvrep.jobs.options import JobOptions
from dvrep.storage.datasets import Record, check_header, is_unfinished, make_header
from dvrep.storage.files import Location, digest, json_bytes
from dvrep.storage.lock import BARRIER, Lock, is_lock_file
from dvrep.storage.models import MODEL, NEXT_MODEL, ModelFile
from dvrep.storage.output import Output, difference, input_change, version_of
from dvrep.storage.publish import remove_dataset, write_skipped

RECORD = "run.json"
SKIPPED = "skipped.csv"
VIEWS = "views"  # Holds a dataset of EPDs for each view of a recipe whose EPDs were asked for.
REPORT = "report.html"
TRAINING, HELD_OUT = "training.json", "held_out.csv"  # What ``dvrep train`` adds.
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


def _digest(model: Any) -> str | None:
    return None if model is None else model.model_file().parameters()["model"]


def _change(old: Record, request: Record, stamps: list[str]) -> str | None:
    """How a request differs from the one that the folder holds, in words."""
    asked = request["parameters"]
    if old["parameters"]["method"] != asked["method"]:
        return f"method was {old['parameters']['method']!r} and is now {asked['method']!r}"
    if not request["model_was_given"]:
        if old["model_was_given"]:
            return "it used a stored model"
        asked = asked | {"model": old["parameters"]["model"]}  # A fitted model is a result, not a request.
    elif old["parameters"]["model"] is None:
        return "it is unfinished, and its own command completes it"
    change = difference(completed_request(old["parameters"]), completed_request(asked))
    return change or (None if old["input"] == request["input"] else input_change(stamps))


class RunFolder:
    """``given`` is a stored model that the user named. Call ``inspect`` first, which changes nothing."""

    making: Record  # Stored with the model: see ``dvrep.jobs.making``.
    lock: Lock
    record: Record
    model: Any  # The run's fitted model, once there is one.

    def __init__(self, folder: Location, given: Any, options: JobOptions) -> None:
        self.folder, self.given, self._options, self.making = folder, given, options, {}

    @property
    def replacing(self) -> bool:
        return "replacing" in self.record

    def inspect(self, parameters: Record, first_input: list[str], marker: Record | None) -> None:
        """Compare a request with the folder, and find the model if it is there.

        ``first_input`` has the stamps of the input without what was appended. ``marker`` is that of the
        dataset to which the input goes.
        """
        folder, overwrite = self.folder, self._options.overwrite
        old = read_record(folder) if overwrite else whole_record(folder)
        check_is_ours(folder / MODEL)
        replacing = old is not None and "replacing" in old
        if replacing and not overwrite:
            raise DvrepError(f"an overwrite of {folder} is half done; repeat it, with --overwrite")
        stored, self.model = None, None
        with contextlib.suppress(DvrepError):  # A damaged model is fitted or copied again.
            stored = load_model(folder / (NEXT_MODEL if replacing else MODEL))
            stored = getattr(stored, "recipe_", stored)  # A predictor stands for its recipe.
        request = {
            **make_header("run", parameters | {"model": _digest(self.given)}),
            "input": digest(first_input),
            "model_was_given": self.given is not None,
            "seconds": {},
        }
        change = _change(old, request, first_input) if old else f"it has no {RECORD}"
        has_features = any(
            name != BARRIER and not is_lock_file(name) for name in (folder / "features").listing()
        )
        has_model = _digest(stored) not in (None, _digest(self.given))
        if change and (has_features or has_model) and not overwrite:
            raise DvrepError(
                f"{folder} already holds another run: {change}. Choose another output, add new clouds with "
                "--append, or replace it with --overwrite"
            )
        was_whole = (old or {}).get("status") == "finished" or (
            marker is not None and len(marker["inputs"]) > 1
        )
        again = overwrite and not change and not replacing and was_whole
        self._stale = bool(change) or again
        self.record = old if old and not self._stale else request
        if self._stale and (has_features or has_model or replacing):
            Output(folder / "features", "features", {}, [], overwrite=True)  # Refuses someone else's data.
            self.record["replacing"] = {
                "versions": _versions(folder),
                "redo": ["epds", "features"] if again else ["features"],
                "record": whole_record(folder),
            }
        if not self._stale and self.record["parameters"]["model"] in (None, _digest(stored)):
            self.model = stored

    def redo_if_outdated(self, output: Output) -> None:
        """Have a dataset made again that looks finished, but is the one that this request replaces."""
        replacing, name = self.record.get("replacing", {"redo": ()}), output.folder.name
        if output.finished and name in replacing["redo"] and output.version == replacing["versions"][name]:
            output.redo()

    def begin(self) -> None:
        folder = self.folder
        if self._stale and (folder / NEXT_MODEL).exists():  # Keep whichever of the two made the features.
            try:
                current = ModelFile.read(folder / MODEL)
            except DvrepError:
                current = None
            if current is not None:
                self.lock.write(folder / MODEL, current.to_bytes())
            self.lock.remove([folder / NEXT_MODEL])
        self.lock.write(folder / RECORD, json_bytes(self.record | {"status": "unfinished"}))
        if is_our_page(folder / REPORT):  # It shows an earlier state.
            self.lock.remove([folder / REPORT])

    def store_model(self, model: Any) -> None:
        if self.record["parameters"]["model"] not in (None, _digest(model)):
            raise DvrepError(f"{self.folder / MODEL} is lost, and fitting gives another; use --overwrite")
        file = replace(model.model_file(), making=self.making)
        self.lock.write(self.folder / (NEXT_MODEL if self.replacing else MODEL), file.to_bytes())
        self.model = model

    def conclude(self, features: Output, skipped: list[Any], epds: Collection[str], **facts: Any) -> Record:
        """Record that the run is finished. ``epds`` are the paths of its datasets of EPDs; any others go."""
        assert features.kept is not None
        folder = self.folder
        if is_unfinished(features.folder):
            with features.locked(self.lock):
                features.give_up()
        if self.replacing:
            self.lock.remove(training_files(folder))
            self.lock.write(folder / MODEL, (folder / NEXT_MODEL).read_bytes())
        for other in [folder / "epds", *(folder / VIEWS / name for name in (folder / VIEWS).listing())]:
            if self.replacing and other.path not in epds:
                remove_dataset(other, "epds", self.lock)
        self.record["parameters"]["model"] = _digest(self.model)
        record = {name: value for name, value in self.record.items() if name != "replacing"} | {
            "status": "finished",
            "clouds": sum(part["rows"] for part in features.kept["parts"]),
            "skipped": len(skipped),
            **facts,
        }
        if record != read_record(folder):
            write_skipped(self.lock, folder / SKIPPED, skipped)
            self.lock.write(folder / RECORD, json_bytes(record))
        if (folder / NEXT_MODEL).exists():
            self.lock.remove([folder / NEXT_MODEL])
        return record

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds = self.record["seconds"]
        seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - start, 3)


def training_files(folder: Location, refuse_others: bool = False) -> list[Location]:
    """The files that ``dvrep train`` has added to a run."""
    found = []
    for name, mark in ((TRAINING, b'"dvrep.training"'), (HELD_OUT, b"cloud_id,label,prediction,fold")):
        data = (folder / name).read_if_there()
        if data is not None and (not data or mark in data[:64]):
            found.append(folder / name)
        elif data and refuse_others:
            raise DvrepError(f"{folder / name} exists and dvrep did not write it; choose another output")
    return found


def is_our_page(page: Location) -> bool:
    if not page.is_file():
        return False
    with page.open() as file:
        start = file.read(1024)
    return not start or GENERATOR.encode() in start  # A removal that is stopped may leave it empty.
