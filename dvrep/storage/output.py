"""Writing a dataset as a job that can be resumed, appended to and replaced.

Replacing the manifest is the commit. Before it the folder holds the old dataset, whole, and after it
the new one.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from dvrep.errors import DvrepError
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import (
    MANIFEST,
    MARKER,
    PART,
    STAGING,
    ZARR_METADATA,
    Contents,
    Record,
    check_header,
    find_in_place,
    find_staged,
    listed_files,
    make_header,
    new_tiles,
    parse_manifest,
    read_manifest,
)
from dvrep.storage.files import Entry, Location, digest, json_bytes
from dvrep.storage.lock import BARRIER, Lock, locked
from dvrep.storage.publish import SKIPPED, check_skipped_is_ours, clear_staging, is_pending, publish
from dvrep.storage.search import UNSTAMPED
from dvrep.storage.staging import PartWriter

# Begins the stamp of an input that no later job can name, such as a frame. Its unfinished parts are waste.
UNREPEATABLE = "frame-"


def difference(old: Any, new: Any, name: str = "") -> str | None:
    """The first parameter in which two nested dictionaries differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        return next(
            filter(None, (difference(old.get(key), new.get(key), key) for key in {**new, **old})), None
        )
    return None if digest(old) == digest(new) else f"{name} was {old!r:.80} and is now {new!r:.80}"


def input_change(stamps: Sequence[str]) -> str:
    """Why input with these stamps is not the input of an earlier job, in words."""
    if any(stamp.startswith(UNSTAMPED) for stamp in stamps):
        return "the input files may have changed, since their store gives neither a time nor a checksum"
    return "the input files, or how they are read, have changed"


def version_of(folder: Location) -> str | None:
    """A name for the dataset that a folder holds now. Each commit changes it."""
    return _version((folder / MANIFEST).read_if_there())


def _version(manifest: bytes | None) -> str | None:
    return None if manifest is None else hashlib.sha256(manifest).hexdigest()[:16]


class Output:
    """One job's claim on a dataset folder. Making it changes nothing, and refuses a conflict.

    ``inputs`` holds a stamp for each input file. Use it so::

        output = Output(folder, kind, parameters, inputs)
        with output.locked():
            if not output.finished:
                writer, done = output.begin(plan, n_parts)
                output.finish([done.get(i) or writer.write(i, table(i)) for i in range(n_parts)])

    With ``append``, the job covers only ``output.inputs``: those that the dataset has not seen.
    ``complete`` gives stored parameters the defaults of those that were added to dvrep since.
    """

    inputs: list[str]
    finished: bool
    kept: Record | None  # The manifest that this job extends, or that finishes it.
    marker: Record | None  # Of a job that has begun to write here, and is neither finished nor given up.
    version: str | None  # Of the dataset that this job extends or replaces.
    lock: Lock  # While it is locked.

    def __init__(
        self,
        folder: Location,
        kind: str,
        parameters: Record,
        inputs: Sequence[str],
        *,
        overwrite: bool = False,
        append: bool = False,
        complete: Callable[[Record], Record] = dict,
    ) -> None:
        if overwrite and append:
            raise DvrepError("overwrite and append exclude each other")
        self.folder, self.header = folder, make_header(kind, parameters)
        self.kind, self._offered, self._overwrite, self._append = kind, list(inputs), overwrite, append
        self._complete = complete
        self._inspect()

    @contextlib.contextmanager
    def locked(self, outer: Lock | None = None) -> Iterator[None]:
        """Hold the folder. ``outer`` is the caller's lock on the folder above it."""
        with locked(self.folder, outer=outer, barrier=True) as self.lock:
            self._inspect()  # Another run may have ended since we looked.
            manifest = self._stored
            if manifest is not None and is_pending(self.folder, manifest):
                publish(self.lock, manifest)
            # The job was stopped after its commit, or this append replaces one that was given up.
            if self.marker and (not self.uncommitted_marker() or (self.finished and self._append)):
                self.give_up()
            yield

    def uncommitted_marker(self) -> Record | None:
        """The marker, unless its job got as far as its commit."""
        key = "staging" if "staging" in (self.marker or {}) else "inputs"
        committed = self.marker and self._stored and self.marker[key] == self._stored.get(key)
        return None if committed else self.marker

    def redo(self) -> None:
        """Do the job again although it is finished."""
        self.inputs, self.finished, self.kept = self._offered, False, None

    def _inspect(self) -> None:
        if self.folder.is_http:
            self.folder.make_folder()  # Refuses.
        if self.folder.is_file():
            raise DvrepError(f"{self.folder} is a file, and the output must be a folder")
        files = self.folder.listing()
        foreign = [
            name
            for name in files.keys() - {BARRIER}
            if name.endswith((".parquet", ".parq", ".pq")) and not PART.fullmatch(name)
        ]
        if foreign or (ZARR_METADATA in files and not zarr_tiles.is_ours(self.folder)):
            name = min(foreign, default=ZARR_METADATA)
            raise DvrepError(
                f"{self.folder} holds data that dvrep did not write, such as {name}; use another folder"
            )
        if "run.json" in files:
            raise DvrepError(
                f"{self.folder} holds a whole run; write the {self.kind} to a folder of their own"
            )
        self.inputs, self.finished = self._offered, False
        self.kept = None
        self._stored: Record | None = None  # The folder's manifest, whoever wrote it.
        self.marker = None
        data = (self.folder / MANIFEST).read_if_there()
        self.version = _version(data)
        try:
            self._stored = None if data is None else parse_manifest(data, self.folder)
            marker = (self.folder / MARKER).read_json() if MARKER in files else None
            kinds = {check_header(one, self.folder) for one in (self._stored, marker) if one is not None}
        except DvrepError as error:
            return self._conflict(str(error))
        self.marker = marker
        if other := kinds - {self.kind}:  # It may well be this job's input.
            raise DvrepError(f"{self.folder} holds {min(other)}, not {self.kind}; choose another output")
        if self._stored is not None:
            self._compare(self._stored)
        elif marker is not None:
            change = self._change(marker, marker["inputs"] == [self.inputs])
            resumable = not any(one.startswith((UNREPEATABLE, UNSTAMPED)) for one in marker["inputs"][-1])
            staged = (self.folder / STAGING / marker["staging"]).listing() if "staging" in marker else ()
            if change and resumable and any(map(PART.match, [*files, *staged])):
                self._conflict(f"{self.folder} holds unfinished {self.kind} of another job: {change}")

    def _change(self, stored: Record, same_input: bool) -> str | None:
        change = difference(self._complete(stored["parameters"]), self._complete(self.header["parameters"]))
        return change or (None if same_input else input_change(self._offered))

    def _compare(self, manifest: Record) -> None:
        jobs = manifest["inputs"]
        seen = [one for job in jobs for one in job]
        same_input = self.inputs == jobs[0]
        if len(jobs) > 1:  # Its first job, or all that it has grown to hold, is finished too.
            same_input = not self._overwrite and (same_input or sorted(self.inputs) == sorted(seen))
        if change := self._change(manifest, same_input or self._append):
            return self._conflict(f"{self.folder} already holds other {self.kind}: {change}")
        damaged = Contents.of(self.folder, manifest).lost
        if damaged and (self._append or len(jobs) > 1):
            return self._conflict(
                f"{self.folder / damaged[0]} is missing or truncated, and only a job with all of the "
                "dataset's input can replace it"
            )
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

    def begin(self, plan: Any, n_parts: int) -> tuple[PartWriter, dict[int, Record]]:
        """Start or resume: the writer, and the records of the parts that are done already.

        ``plan`` is any JSON value that changes if the work is cut into parts differently.
        """
        earlier = self.kept["inputs"] if self.kept else []
        token = digest([self.header["parameters"], self.inputs, plan, n_parts])
        # It depends on the version that the job starts from, so it is never used again after a commit.
        staging = self.folder / STAGING / digest([token, len(earlier), self.version])
        self._writer = writer = PartWriter(
            self.folder, staging, self.lock.lease, self.header, len(earlier), token, not self._overwrite
        )
        self.marker = {**self.header, "inputs": [*earlier, self.inputs], "staging": staging.name} | (
            {"wrote_in_place": True} if self._wrote_in_place() else {}
        )
        self.lock.write(self.folder / MARKER, json_bytes(self.marker))
        clear_staging(self.lock, [staging.name, *self._committed_staging()])
        staging.make_folder()
        written = writer.written()
        present = [index for index in range(n_parts) if writer.name(index) in written]
        records = zip(present, self.folder.each(writer.recover, present), strict=True)
        return writer, {index: record for index, record in records if record}

    def _wrote_in_place(self) -> bool:
        """Whether an unfinished job has left files in the folder itself, as release 0.1 did."""
        return self.marker is not None and self.marker.get("wrote_in_place", "staging" not in self.marker)

    def _committed_staging(self) -> list[str]:
        """The staging folder of the stored dataset, if that still holds some of its files."""
        name = (self._stored or {}).get("staging")
        return [name] if name and (self.folder / STAGING / name).listing() else []

    def finished_tiles(self, layout: Record) -> set[str]:
        """The tiles that earlier tries of this job wrote."""
        return set(find_staged(self._writer.staging, listed_files({"parts": [], "tiles": layout})))

    def judge_afresh(self, ids: Callable[[], Iterable[Any]]) -> None:
        """Take the clouds that this append brings again off the list of those that were skipped."""
        if self.kept and self.kept["skipped"]:
            again = set(map(str, ids()))
            self.kept["skipped"] = [pair for pair in self.kept["skipped"] if pair[0] not in again]

    def finish(
        self, records: Sequence[Record], skipped: Sequence[Sequence[str]] = (), **notes: Any
    ) -> Record:
        """Commit the parts, in this order. ``skipped`` adds to those that the parts list."""
        old = self.kept or {"parts": [], "inputs": [], "skipped": []}
        parts = [{name: value for name, value in record.items() if name != "skipped"} for record in records]
        manifest = {
            **self.header,
            **notes,
            "staging": self._writer.staging.name,
            "parts": [*old["parts"], *parts],
            "inputs": [*old["inputs"], self.inputs],
            "skipped": [
                *old["skipped"],
                *skipped,
                *(pair for record in records for pair in record["skipped"]),
            ],
        }
        found = self._find_files(manifest)
        if "tiles" in manifest:
            manifest["tile_bytes"] = [found[name]["size"] for name in listed_files(manifest) if "/" in name]
        check_skipped_is_ours(self.folder / SKIPPED, manifest["skipped"])
        self._writer.staging.sync_folder()
        file = self.folder / MANIFEST
        entry = file.info()
        if version_of(self.folder) != self.version:
            self.lock.lease.check()
            raise DvrepError(f"something else changed {file} while this run worked; nothing was published")
        self.lock.write(file, json_bytes(manifest), replacing=entry)
        self.kept, self._stored, self.finished = manifest, manifest, True
        if lost := publish(self.lock, manifest):
            raise DvrepError(f"{self.folder / lost[0]} did not arrive in place; run the same command again")
        self._clear()
        return manifest

    def _find_files(self, manifest: Record) -> dict[str, Entry]:
        """The files that a manifest lists before its commit. Raises unless all can be seen from here."""
        needed = listed_files(manifest)
        staged_only = set(new_tiles(manifest))  # A tile of that name that is in place is the old dataset's.
        found = find_in_place(self.folder, {name: needed[name] for name in needed.keys() - staged_only})
        found |= find_staged(self._writer.staging, needed)
        if lost := sorted(needed.keys() - found.keys()):
            self.lock.lease.check()
            raise DvrepError(
                f"{self.folder / lost[0]} was written, but cannot be seen from here; the output must be on "
                "storage that all machines share. Nothing was published"
            )
        return found

    def give_up(self) -> None:
        """Remove what an unfinished job has staged, so that the folder holds just its last whole version."""
        self._stored = manifest = read_manifest(self.folder)
        if manifest is not None and (is_pending(self.folder, manifest) or self._wrote_in_place()):
            publish(self.lock, manifest)
        self._clear()

    def _clear(self) -> None:
        clear_staging(self.lock, self._committed_staging())
        self.lock.lease.check()
        (self.folder / MARKER).remove()
        self.marker = None
