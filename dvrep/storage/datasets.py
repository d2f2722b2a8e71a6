"""Reading stored datasets: a folder of Parquet parts, and a manifest that lists them.

A job writes its files to a staging folder, commits by replacing the manifest, and then moves the
files into place (``dvrep.storage.publish``). The manifest names that staging folder, so a reader finds
the whole of the committed version at any moment.
"""

import contextlib
import json
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from dvrep._version import __version__
from dvrep.errors import DvrepError
from dvrep.storage.files import Entry, Location
from dvrep.storage.lock import BARRIER

FORMAT_VERSION = 1
MANIFEST = "_dvrep.json"
MARKER = "UNFINISHED"  # Says which job is under way.
STAGING = ".dvrep-staging"
TILES = "values"
ZARR_METADATA = "zarr.json"
COMMIT = "dvrep_commit"  # An attribute of the Zarr array: the staging folder whose tiles it has taken.
PART = re.compile(r"part-\d{4,}-\d{6,}-[0-9a-f]{16}\.parquet")

Record = dict[str, Any]
Result = TypeVar("Result")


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
    data = (folder / MANIFEST).read_if_there()
    return None if data is None else parse_manifest(data, folder, kind)


def parse_manifest(data: bytes, folder: Location, kind: str | None = None) -> Record:
    manifest = (folder / MANIFEST).parse_json(data)
    check_header(manifest, folder, kind)
    try:
        valid = all(
            PART.fullmatch(part["name"]) and part["rows"] >= 0 < part["bytes"] for part in manifest["parts"]
        )
        valid = valid and isinstance(manifest["inputs"], list) and isinstance(manifest["skipped"], list)
        valid = valid and manifest.get("staging", "0").isalnum()
    except (KeyError, TypeError, AttributeError):
        valid = False
    if not valid:
        raise DvrepError(f"{folder / MANIFEST} is damaged: its list of parts cannot be read")
    return manifest


def is_unfinished(folder: Location) -> bool:
    """Whether a job has begun to write to the folder, and has not ended."""
    return (folder / MARKER).is_file() or (folder / BARRIER).is_file()


def is_dataset(folder: Location) -> bool:
    """Whether dvrep has written a dataset here, or begun to."""
    return (folder / MANIFEST).is_file() or is_unfinished(folder)


def tile_name(row: int, column: int) -> str:
    return f"{TILES}/c.{row}.{column}"


def listed_files(manifest: Record) -> dict[str, int | None]:
    """The parts and tiles of a dataset by their relative paths, with their sizes where it gives them."""
    files = {part["name"]: part["bytes"] for part in manifest["parts"]}
    if layout := manifest.get("tiles"):
        rows, columns = (
            -(-size // step) for size, step in zip(layout["shape"], layout["chunks"], strict=True)
        )
        names = [tile_name(row, column) for row in range(rows) for column in range(columns)]
        files |= zip(names, manifest.get("tile_bytes") or [None] * len(names), strict=False)
    return files


def new_tiles(manifest: Record) -> list[str]:
    """The tiles that the last job wrote. Those of an older version may have had the same names."""
    tiles = [name for name in listed_files(manifest) if name.startswith(TILES)]
    return tiles[manifest.get("kept_tiles", 0) :]


def array_attributes(file: Location) -> Record | None:
    """The attributes in a file of Zarr metadata, if dvrep wrote it."""
    try:
        data = file.read_if_there()
        attributes = {"dvrep": None} if data == b"" else json.loads(data or "")["attributes"]  # Half removed.
        return attributes if "dvrep" in attributes else None
    except (ValueError, KeyError, TypeError):
        return None


def has_outdated_tiles(folder: Location, manifest: Record) -> bool:
    """Whether the tiles that are in place are still those of a version before this manifest's."""
    attributes = array_attributes(folder / TILES / ZARR_METADATA) if "tiles" in manifest else None
    return attributes is not None and "staging" in manifest and attributes.get(COMMIT) != manifest["staging"]


def staged_name(name: str) -> str:
    """What a part or tile is called while it is staged. No pattern for Parquet files matches it."""
    return f"{name.rpartition('/')[2]}.staged"


def _whole(entries: dict[str, Entry], files: dict[str, int | None]) -> dict[str, Entry]:
    return {
        name: entry
        for name, entry in entries.items()
        if entry["size"] != 0 and (None in (files[name], entry["size"]) or files[name] == entry["size"])
    }


def find_staged(staging: Location, files: dict[str, int | None]) -> dict[str, Entry]:
    """Those of ``files`` that a staging folder holds, at their right sizes."""
    names = {staged_name(name): name for name in files}
    return _whole({names[name]: entry for name, entry in staging.entries(names).items()}, files)


def find_in_place(folder: Location, files: dict[str, int | None]) -> dict[str, Entry]:
    """Those of ``files`` that are in their final places, at their right sizes."""
    found = folder.entries(name for name in files if "/" not in name)
    if tiles := [name.partition("/")[2] for name in files if "/" in name]:
        found |= {f"{TILES}/{name}": entry for name, entry in (folder / TILES).entries(tiles).items()}
    return _whole(found, files)


class Files(NamedTuple):
    """Where the files of one version of a dataset are. It is small unless a commit is under way."""

    folder: Location
    staging: Location | None = None
    staged: frozenset[str] = frozenset()

    def place(self, name: str) -> Location:
        if self.staging is not None and name in self.staged:
            return self.staging / staged_name(name)
        return self.folder / name

    def read(self, name: str, function: Callable[[Location], Result]) -> Result:
        """``function`` of a file, which may have been moved into place since we looked."""
        if name in self.staged:
            with contextlib.suppress(FileNotFoundError):
                return function(self.place(name))
        try:
            return function(self.folder / name)
        except FileNotFoundError:
            raise DvrepError(
                f"{self.folder / name} is missing. Either the dataset was replaced after it was opened, "
                "or this machine does not share its storage"
            ) from None


class Contents(NamedTuple):
    """What a folder holds of the files that a manifest lists."""

    files: Files
    entries: dict[str, Entry]
    lost: list[str]  # Those that are gone, or have another size.

    @classmethod
    def of(cls, folder: Location, manifest: Record) -> "Contents":
        listed, staging, staged = listed_files(manifest), None, {}
        # Files move from there to here, so looking in this order misses none.
        if "staging" in manifest and (not folder.is_http or is_unfinished(folder)):
            staging = folder / STAGING / manifest["staging"]
            staged = find_staged(staging, listed)
        outdated = set(new_tiles(manifest) if has_outdated_tiles(folder, manifest) else ())
        entries = (
            find_in_place(folder, {name: listed[name] for name in listed if name not in outdated}) | staged
        )
        entries = {name: entries[name] for name in listed if name in entries}
        lost = [name for name in listed if name not in entries]
        return cls(Files(folder, staging, frozenset(staged)), entries, lost)

    def check(self) -> "Contents":
        if self.lost:
            raise DvrepError(
                f"{self.files.folder / self.lost[0]} is missing or truncated; to restore it, run the "
                "command that wrote it again"
            )
        return self


def open_dataset(folder: Location, kind: str | None = None) -> tuple[Record, Contents]:
    """The manifest and the files of a whole dataset, or an error that says what is wrong with it."""
    manifest = read_manifest(folder, kind)
    if manifest is None:
        if is_unfinished(folder):
            raise DvrepError(
                f"{folder} is unfinished; run the command that was writing it again to complete it"
            )
        if not folder.exists():
            raise DvrepError(f"{folder} does not exist")
        raise DvrepError(f"{folder} is not a finished dataset of {kind or 'dvrep'}: it has no {MANIFEST}")
    contents = Contents.of(folder, manifest)
    if contents.lost and read_manifest(folder, kind) != manifest:  # A job has replaced it just now.
        return open_dataset(folder, kind)
    contents.check()
    if (folder / MARKER).is_file():
        warnings.warn(f"a write to {folder} is unfinished; reading its last whole version", stacklevel=3)
    return manifest, contents
