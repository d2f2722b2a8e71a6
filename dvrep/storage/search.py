"""Finding input files under a folder or by a pattern, and telling later whether they have changed."""

import fnmatch
import os
import re
import uuid
import warnings
from collections.abc import Iterator, Sequence

from dvrep.errors import DvrepError
from dvrep.storage.files import Entry, Location, digest

# Begins the stamp of a file whose store gives neither a time nor a checksum. No two such stamps are equal.
UNSTAMPED = "unstamped-"
# The keys under which stores give a checksum or a time. The first that is there counts.
_MARKS = (
    *("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "updated", "created"),
    *("Content-MD5", "Digest", "Last-Modified", "modificationTime", "modify", "CRC", "sha", "blob_id"),
)
_MAX_DEPTH = 256
_DELTA_LOG = re.compile(r"/_delta_log/[0-9]+\.json$")


def stamp(name: str, entry: Entry) -> str:
    """What changes when a file does: a digest of its name, its size, and its checksum or time."""
    mark = next((str(entry[key]) for key in _MARKS if entry.get(key)), None)
    if mark is None and entry.get("mtime") is None:  # Archives and images may give files the time 0.
        return UNSTAMPED + uuid.uuid4().hex
    return digest([name, entry.get("size"), mark])


def restamp(old: str, more: object) -> str:
    """A stamp that also changes with ``more``, a JSON value."""
    return old if old.startswith(UNSTAMPED) else digest([old, more])


def is_parquet(file: Location, entry: Entry) -> bool:
    """Whether a file begins as Parquet does. Hive, Trino and Athena give their files no suffix."""
    return (entry.get("size") is None or entry["size"] >= 4) and file.read_range(0, 4) == b"PAR1"


def pattern_root(pattern: Location) -> Location:
    """The last folder of a pattern that is spelt out."""
    return pattern.at(re.split(r"[*?\[]", pattern.path)[0].rpartition("/")[0] or "/")


def walk(folder: Location) -> dict[str, Entry]:
    """Every file under a folder, by path."""
    return _search(folder, [])


def match(pattern: Location) -> dict[str, Entry]:
    """Every file that a pattern matches, or that lies under a folder that it matches, by path."""
    root = pattern_root(pattern)
    return _search(root, [step for step in pattern.path[len(root.path) :].split("/") if step])


def _search(root: Location, steps: Sequence[str]) -> dict[str, Entry]:
    # fsspec's own search passes over linked folders, and those that it cannot list, without a word.
    found = dict(_files(root, steps, ()))
    if root.is_local:
        found = _once_each(root, found)
    if root.is_http:  # An index page gives neither sizes nor times.
        found = dict(zip(found, root.each(_listed_entry, map(root.at, found)), strict=True))
    for path in found:
        # Such a table keeps the files of its old versions, whose rows would be read again.
        if _DELTA_LOG.search(path) and b'{"remove":' in root.at(path).read_bytes():
            raise DvrepError(f"{root} holds a Delta table with a history; export it as plain Parquet")
    return {path: entry for path, entry in found.items() if entry["type"] != "directory"}


def _listed_entry(file: Location) -> Entry:
    entry = file.info()
    if entry is None:
        raise DvrepError(f"the server lists {file}, but does not give it")
    return entry


def matches(names: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether a relative path, or a folder above it, matches the steps of a pattern."""
    if not steps or not names:
        return not steps
    if steps[0] == "**":
        return matches(names, steps[1:]) or matches(names[1:], steps)
    return fnmatch.fnmatchcase(names[0], steps[0]) and matches(names[1:], steps[1:])


def _files(folder: Location, steps: Sequence[str], above: tuple[str, ...]) -> Iterator[tuple[str, Entry]]:
    if folder.is_object_store and (not steps or steps[0] == "**" or (len(steps) > 1 and steps[0] == "*")):
        # One request lists a thousand keys at any depth, which beats a request for each folder.
        folder.fs.invalidate_cache()
        with folder.explained("list"):
            entries = folder.fs.find(folder.path, detail=True)
        for path, entry in entries.items():
            if not path.endswith("/") and matches(path[len(folder.path) :].strip("/").split("/"), steps):
                yield path, entry
        return
    if len(above) > _MAX_DEPTH:
        raise DvrepError(
            f"the folders under {above[0]} are nested more than {_MAX_DEPTH} deep, which is the limit; "
            "move the files up, or name the folder that holds them"
        )
    real = os.path.realpath(folder.path) if folder.is_local else folder.path
    if real in above and (not steps or steps[0] == "**"):  # A link to a folder that is being walked.
        return
    if steps and steps[0] == "**":
        yield from _files(folder, steps[1:], above)
    for name, entry in folder.listing().items():
        child = folder / name
        if steps and steps[0] != "**" and not fnmatch.fnmatchcase(name, steps[0]):
            continue
        rest = steps if steps and steps[0] == "**" else steps[1:]
        if entry.get("islink"):
            entry = _linked(child, entry)
        if entry["type"] == "directory":
            yield from _files(child, rest, (*above, real))
        elif not rest:
            yield child.path, entry


def _linked(link: Location, entry: Entry) -> Entry:
    """The entry of what a link points to."""
    target = link.info()
    if target is None and not link.name.startswith("."):
        warnings.warn(f"{link} is a link to {entry.get('destination')}, which does not exist", stacklevel=2)
    return target or entry


def _once_each(root: Location, found: dict[str, Entry]) -> dict[str, Entry]:
    """The files, without those of a second name for a folder, such as the link ``latest``."""
    start = os.path.realpath(root.path)
    folders = {one: os.path.realpath(one or "/") for one in {path.rpartition("/")[0] for path in found}}
    chosen: dict[str, str] = {}

    def rank(folder: str) -> tuple[bool, bool, bool, str]:
        """Readers skip hidden names and take columns from ``key=value``. Else a link's name comes last."""
        relative = folder[len(root.path) :]
        return (
            bool(re.search("/[._]", relative)),
            "=" not in relative,
            folders[folder] != start + relative,
            folder,
        )

    for folder in sorted(folders, key=rank):
        if (first := chosen.setdefault(folders[folder], folder)) != folder and not rank(folder)[0]:
            warnings.warn(f"{folder} is the same folder as {first}; its files are read once", stacklevel=2)
    kept = set(chosen.values())
    return {path: entry for path, entry in found.items() if path.rpartition("/")[0] in kept}
