"""Stored datasets: a folder of Parquet parts and a manifest that lists them.

Nothing here needs a rename, so it is as safe on S3 as on a disk. A part appears whole or not at
all, and carries its job's token in its name. The manifest is written last, and readers take only
the parts that it lists. Meanwhile the file ``UNFINISHED`` says which job is under way; it is not
Parquet, so plain pyarrow refuses the folder too.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from dvrep._version import __version__
from dvrep.errors import DvrepError
from dvrep.io.files import TEMPORARY, Location
from dvrep.io.parquet import open_parquet, read_header, write_parquet

FORMAT_VERSION = 1
MANIFEST = "_dvrep.json"
MARKER = "UNFINISHED"
PART = re.compile(r"part-\d{4,}-\d{6,}-[0-9a-f]{16}\.parquet")

Record = dict[str, Any]


def make_header(kind: str, parameters: Record) -> Record:
    """What everything that dvrep stores begins with."""
    return {
        "format": f"dvrep.{kind}",
        "version": FORMAT_VERSION,
        "dvrep": __version__,
        "parameters": parameters,
    }


def check_header(header: Any, place: Location, kind: str | None = None) -> str:
    """The kind of a stored thing. Refuses another kind than ``kind``, and a newer format."""
    if not isinstance(header, dict) or not str(header.get("format")).startswith("dvrep."):
        raise DvrepError(f"{place} was not written by dvrep")
    if not isinstance(header.get("version"), int):
        raise DvrepError(f"{place} is damaged: it has no format version")
    if header["version"] > FORMAT_VERSION:
        raise DvrepError(
            f"{place} has format version {header['version']}, from a newer dvrep; this one ({__version__}) "
            f"reads up to version {FORMAT_VERSION}. Upgrade dvrep"
        )
    if not isinstance(header.get("parameters"), dict):
        raise DvrepError(f"{place} is damaged: it has no parameters")
    found = header["format"].removeprefix("dvrep.")
    if kind not in (None, found):
        raise DvrepError(f"{place} holds {found}, not {kind}")
    return found


def read_manifest(folder: Location, kind: str | None = None) -> Record | None:
    """The manifest of a folder, if it has one. It lists ``parts`` and each job's ``inputs``."""
    if not (folder / MANIFEST).exists():
        return None
    manifest = (folder / MANIFEST).read_json()
    check_header(manifest, folder, kind)
    try:
        valid = all(
            PART.fullmatch(part["name"]) and part["rows"] >= 0 < part["bytes"] for part in manifest["parts"]
        )
        valid = valid and isinstance(manifest["inputs"], list) and isinstance(manifest["skipped"], list)
    except (KeyError, TypeError):
        valid = False
    if not valid:
        raise DvrepError(f"{folder / MANIFEST} is damaged: its list of parts cannot be read")
    return manifest


def damaged_parts(folder: Location, manifest: Record) -> list[str]:
    """The listed parts that are gone or have another size."""
    files = folder.listing()
    return [
        part["name"] for part in manifest["parts"] if files.get(part["name"], {}).get("size") != part["bytes"]
    ]


def open_dataset(folder: Location, kind: str | None = None) -> Record:
    """The manifest of a whole dataset, or an error that says what is wrong with it."""
    manifest, unfinished = read_manifest(folder, kind), (folder / MARKER).exists()
    if manifest is None:
        if unfinished:
            raise DvrepError(
                f"{folder} is unfinished; run the command that was writing it again to complete it"
            )
        if not folder.exists():
            raise DvrepError(f"{folder} does not exist")
        raise DvrepError(f"{folder} is not a finished dataset of {kind or 'dvrep'}: it has no {MANIFEST}")
    if damaged := damaged_parts(folder, manifest):
        raise DvrepError(
            f"{folder / damaged[0]} is missing or truncated; to restore it, run the same command again"
        )
    if unfinished:
        warnings.warn(f"a write to {folder} is unfinished; reading what it held before that", stacklevel=3)
    return manifest


@dataclass(frozen=True)
class PartWriter:
    """What a task needs to write one part of a job."""

    folder: Location
    header: Record
    job_number: int
    token: str

    def name(self, index: int) -> str:
        return f"part-{self.job_number:04d}-{index:06d}-{self.token}.parquet"

    def write(
        self, index: int, table: pa.Table, skipped: Sequence[Sequence[Any]] = (), **notes: Any
    ) -> Record:
        """Store a part and give its record. ``skipped`` holds (id, reason) pairs; ``notes`` are JSON."""
        extra = {"skipped": [[str(cloud), reason] for cloud, reason in skipped], **notes}
        write_parquet(self.folder / self.name(index), table, {**self.header, "part": extra})
        if not (self.folder / MARKER).exists():  # The job ended while this task ran; it may have failed.
            listed = (read_manifest(self.folder) or {}).get("parts", [])
            if all(part["name"] != self.name(index) for part in listed):
                (self.folder / self.name(index)).remove()
        return self._record(index, len(table), extra)

    def recover(self, index: int) -> Record | None:
        """The record of a part that an earlier try wrote, unless it is damaged."""
        try:
            with open_parquet(self.folder / self.name(index)) as parquet:
                return self._record(index, parquet.metadata.num_rows, (read_header(parquet) or {})["part"])
        except (DvrepError, KeyError):
            return None

    def _record(self, index: int, rows: int, extra: Record) -> Record:
        info = (self.folder / self.name(index)).info() or {}
        return {"name": self.name(index), "rows": rows, "bytes": info.get("size"), **extra}


def sweep(folder: Location, keep: Sequence[str] = ()) -> None:
    """Remove dvrep's parts and temporary files, but for those named in ``keep``."""
    for name in folder.listing().keys() - set(keep):
        if PART.fullmatch(name) or TEMPORARY.fullmatch(name):
            (folder / name).remove()
