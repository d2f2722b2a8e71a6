"""Writing a dataset as a job that can be resumed, appended to and replaced."""

import contextlib
import csv
import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dvrep.errors import DvrepError
from dvrep.io import tiles
from dvrep.io.datasets import (
    MANIFEST,
    MARKER,
    PART,
    PartWriter,
    Record,
    check_header,
    damaged_parts,
    make_header,
    read_manifest,
    sweep,
)
from dvrep.io.files import Location, digest
from dvrep.io.lock import locked

SKIPPED = "_skipped.csv"
# Begins the stamp of an input that no later job can name, such as a frame. Its unfinished parts are waste.
UNREPEATABLE = "frame-"


def difference(old: Any, new: Any, name: str = "") -> str | None:
    """The first parameter in which two nested dictionaries differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        return next(
            filter(None, (difference(old.get(key), new.get(key), key) for key in {**new, **old})), None
        )
    return None if digest(old) == digest(new) else f"{name} was {old!r:.80} and is now {new!r:.80}"


def write_skipped(file: Location, skipped: Sequence[Sequence[str]]) -> None:
    """List the clouds that were set aside, or remove the list if there are none."""
    if file.exists() and not file.read_bytes().startswith(b"cloud_id,reason"):
        if skipped:
            raise DvrepError(f"{file} exists and dvrep did not write it; move it away and run again")
        return None
    if not skipped:
        return file.remove()
    text = io.StringIO()
    csv.writer(text).writerows([("cloud_id", "reason"), *skipped])
    with file.writing() as sink:
        sink.write(text.getvalue().encode())


def clear(folder: Location) -> None:
    """Remove a dataset's files, and no others. If this is cut short, the rest is not read as whole."""
    files = folder.listing()
    for name in (MANIFEST, SKIPPED):
        if name in files:
            (folder / name).remove()
    tiles.remove(folder)
    sweep(folder)
    if MARKER in files:
        (folder / MARKER).remove()


class Output:
    """One job's claim on a dataset folder. Making it changes nothing, and refuses a conflict.

    ``inputs`` holds a stamp for each input file. Use it so::

        output = Output(folder, kind, parameters, inputs)
        with output.locked():
            if not output.finished:
                writer, done = output.begin(plan, n_parts)
                output.finish([done.get(i) or writer.write(i, table(i)) for i in range(n_parts)])

    With ``append``, the job covers only ``output.inputs``: those that the dataset has not seen.
    """

    inputs: list[str]
    finished: bool
    kept: Record | None  # The manifest that this job extends, or that finishes it.
    _stale: bool  # Whether the folder holds a result that this job replaces.

    def __init__(
        self,
        folder: Location,
        kind: str,
        parameters: Record,
        inputs: Sequence[str],
        *,
        overwrite: bool = False,
        append: bool = False,
    ) -> None:
        if overwrite and append:
            raise DvrepError("overwrite and append exclude each other")
        self.folder, self.header = folder, make_header(kind, parameters)
        self._kind, self._offered, self._overwrite, self._append = kind, list(inputs), overwrite, append
        self._inspect()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with locked(self.folder):
            self._inspect()  # Another run may have ended since we looked.
            marker = self.folder / MARKER
            # The job was stopped between its last two steps, or this append replaces one that was given up.
            if self.finished and marker.exists() and (self._append or self._is_published(marker.read_json())):
                self.tidy()
            yield

    def _is_published(self, marker: Record) -> bool:
        return self.kept is not None and marker["inputs"] == self.kept["inputs"]

    def redo(self) -> None:
        """Do the job again although it is finished."""
        self.inputs, self.finished, self.kept, self._stale = self._offered, False, None, True

    def _inspect(self) -> None:
        if self.folder.is_file():
            raise DvrepError(f"{self.folder} is a file, and the output must be a folder")
        files = self.folder.listing()
        foreign = [
            name for name in files if name.endswith((".parquet", ".parq", ".pq")) and not PART.fullmatch(name)
        ]
        if foreign or (tiles.GROUP in files and not tiles.is_ours(self.folder)):
            name = min(foreign, default=tiles.GROUP)
            raise DvrepError(
                f"{self.folder} holds data that dvrep did not write, such as {name}; use another folder"
            )
        if "run.json" in files:
            raise DvrepError(
                f"{self.folder} holds a whole run; write the {self._kind} to a folder of their own"
            )
        self.inputs, self.finished = self._offered, False
        self.kept, self._stale = None, False
        try:
            manifest = read_manifest(self.folder)
            marker = (self.folder / MARKER).read_json() if MARKER in files else None
            kinds = {check_header(one, self.folder) for one in (manifest, marker) if one is not None}
        except DvrepError as error:
            return self._conflict(str(error))
        if other := kinds - {self._kind}:  # It may well be this job's input.
            raise DvrepError(f"{self.folder} holds {min(other)}, not {self._kind}; choose another output")
        if manifest is not None:
            self._compare(manifest)
        elif marker is not None:
            change = self._change(marker, marker["inputs"] == [self.inputs])
            resumable = not any(one.startswith(UNREPEATABLE) for one in marker["inputs"][-1])
            if change and resumable and any(map(PART.fullmatch, files)):
                self._conflict(f"{self.folder} holds unfinished {self._kind} of another job: {change}")

    def _change(self, stored: Record, same_input: bool) -> str | None:
        change = difference(stored["parameters"], self.header["parameters"])
        return change or (None if same_input else "the input files, or how they are read, have changed")

    def _compare(self, manifest: Record) -> None:
        jobs = manifest["inputs"]
        seen = [one for job in jobs for one in job]
        same_input = self.inputs == jobs[0]
        if len(jobs) > 1:  # Its first job, or all that it has grown to hold, is finished too.
            same_input = not self._overwrite and (same_input or sorted(self.inputs) == sorted(seen))
        if change := self._change(manifest, same_input or self._append):
            return self._conflict(f"{self.folder} already holds other {self._kind}: {change}")
        damaged = damaged_parts(self.folder, manifest) or tiles.missing(self.folder, manifest)
        if damaged and (self._append or len(jobs) > 1):
            return self._conflict(f"{self.folder / damaged[0]} is missing or truncated")
        if not damaged:
            self.kept = manifest
            known = set(seen)
            self.inputs = [one for one in self._offered if one not in known]
            self.finished = not self.inputs

    def _conflict(self, reason: str) -> None:
        if not self._overwrite:
            raise DvrepError(
                f"{reason}. Choose another output, or replace it with --overwrite (overwrite=True)"
            )
        self._stale = True

    def begin(
        self, plan: Any, n_parts: int, *, keep_old: bool = False
    ) -> tuple[PartWriter, dict[int, Record]]:
        """Start or resume: the writer, and the records of the parts that are done already.

        ``plan`` is any JSON value that changes if the work is cut into parts differently. With
        ``keep_old``, a dataset that is replaced stays until :meth:`finish`, so the job may read it.
        """
        earlier = self.kept["inputs"] if self.kept else []
        token = digest([self.header["parameters"], self.inputs, plan, n_parts])
        writer = PartWriter(self.folder, self.header, len(earlier), token)
        if self._stale and not keep_old:
            clear(self.folder)
        (self.folder / MARKER).write_json({**self.header, "inputs": [*earlier, self.inputs]})
        if self.kept is None and not keep_old:
            (self.folder / MANIFEST).remove()
        files = self.folder.listing()
        present = [index for index in range(n_parts) if writer.name(index) in files]
        with ThreadPoolExecutor(8) as pool:
            records = dict(zip(present, pool.map(writer.recover, present), strict=True))
        return writer, {index: record for index, record in records.items() if record}

    def finish(
        self, records: Sequence[Record], skipped: Sequence[Sequence[str]] = (), **notes: Any
    ) -> Record:
        """Publish the parts, in this order. ``skipped`` adds to those that the parts list."""
        old = self.kept or {"parts": [], "inputs": [], "skipped": []}
        parts = [{name: value for name, value in record.items() if name != "skipped"} for record in records]
        manifest = {
            **self.header,
            **notes,
            "parts": [*old["parts"], *parts],
            "inputs": [*old["inputs"], self.inputs],
            "skipped": [
                *old["skipped"],
                *skipped,
                *(pair for record in records for pair in record["skipped"]),
            ],
        }
        if lost := damaged_parts(self.folder, manifest):
            raise DvrepError(
                f"a worker wrote {self.folder / lost[0]}, but it cannot be seen from here; "
                "the output must be on storage that all machines share"
            )
        write_skipped(self.folder / SKIPPED, manifest["skipped"])
        (self.folder / MANIFEST).write_json(manifest)
        self.kept, self.finished = manifest, True
        self.tidy()
        return manifest

    def tidy(self) -> None:
        """Remove all of ours that the manifest does not list: the last step, and the undoing of a failure."""
        manifest = read_manifest(self.folder)
        listed = [part["name"] for part in manifest["parts"]] if manifest else []
        sweep(self.folder, listed)
        if not manifest or "tiles" not in manifest:
            tiles.remove(self.folder)
        (self.folder / MARKER).remove()
        sweep(self.folder, listed)  # A task that is still running removes what it writes from now on.
