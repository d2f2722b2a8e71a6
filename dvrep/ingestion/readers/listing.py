"""The files that some sources stand for, with the id and the class folder of each."""

import itertools
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from glob import has_magic
from typing import NamedTuple

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.cells import composed
from dvrep.ingestion.readers.formats import FORMATS
from dvrep.ingestion.readers.kinds import MOLECULES, PARQUET, TABLES, kind_of
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Reading, split_name
from dvrep.ingestion.readers.table import NoNumbersError, Table
from dvrep.storage.datasets import is_dataset, open_dataset
from dvrep.storage.files import Entry, Location, natural_key
from dvrep.storage.lock import BARRIER
from dvrep.storage.search import is_parquet, match, pattern_root, stamp, walk

_SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation", "dev", "eval"}
_PROSE = re.compile(
    r"(read_?me|licen[cs]e|copying|changelog|citation|notes|requirements|meta_?data)([-_. ].*)?", re.I
)
_LABELS = re.compile(r"(.*[-_. ])?(labels|classes)|label", re.I)
_HIDDEN = re.compile(
    r"(^|/)(\.|~\$|__MACOSX/|_temporary/|_delta_log/|_(SUCCESS|started_|committed_|(common_)?metadata$))"
)


class Source(NamedTuple):
    """One file. ``path`` is on the file system of the listing's ``root``."""

    path: str
    id: str
    label: str | None
    size: int


@dataclass
class Listing:
    root: Location
    files: list[Source] = field(default_factory=list)
    stamps: list[str] = field(default_factory=list)
    # The names of the files that were left out, by the reason.
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    label_files: list[Location] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    renamed: int = 0


def _expand(source: Location) -> tuple[str, dict[str, Entry], bool]:
    """The folder that ids start from, the files, and whether the user picked them one by one."""
    info = source.info()
    if info is not None and info["type"] != "directory":
        return source.parent.path, {source.path: info}, True
    if info is None and has_magic(source.path):
        if files := match(source):
            return pattern_root(source).path, files, False
    elif is_dataset(source):
        _, contents = open_dataset(source, "clouds")
        if contents.files.staged:
            raise DvrepError(f"{source} is unfinished; run the command that was writing it again")
        return source.path, {(source / name).path: entry for name, entry in contents.entries.items()}, True
    if info is None:
        raise DvrepError(f"{source} does not exist")
    return source.path, walk(source), False


def _is_list(file: Location, options: ReadOptions) -> bool:
    reading = Reading(file, options)
    try:
        with reading.open() as stream:
            Table(stream, reading)
    except DvrepError as error:
        return isinstance(error, NoNumbersError)
    return False


def _data_files(
    source: Location, root: str, paths: dict[str, Entry], listing: Listing, options: ReadOptions
) -> list[str]:
    """The paths in a folder that hold data."""
    kept: list[str] = []
    unknown: list[str] = []
    for path in paths:
        relative = path[len(root) :].lstrip("/")
        stem, suffix = split_name(posixpath.basename(relative))
        if _HIDDEN.search(relative):
            continue
        if posixpath.basename(path) == BARRIER:
            raise DvrepError(
                f"{source.at(path).parent} is unfinished; run the command that was writing it again"
            )
        if suffix in (*TABLES, "", "md", "rst") and _PROSE.fullmatch(stem):
            listing.left_out["not data"].append(relative)
        elif suffix in (*TABLES, "npy") and _LABELS.fullmatch(stem):
            listing.label_files.append(source.at(path))
        elif suffix in MOLECULES and suffix not in kind_of(options).readers and not options.format:
            listing.left_out[f"not {options.kind}"].append(relative)
        else:
            (kept if suffix in FORMATS or options.format else unknown).append(path)
    bare = [path for path in unknown if not split_name(posixpath.basename(path))[1]]
    if kept:
        parquet = source.each(lambda path: is_parquet(source.at(path), paths[path]), bare)
        bare = list(itertools.compress(bare, parquet))
    kept += bare  # The old UCR archive and Hive give their files no extension.
    listing.left_out["of no known format"] += [
        path[len(root) :].lstrip("/") for path in sorted({*unknown} - {*kept})
    ]
    # Beside class folders or scans, a few text files without numbers are lists of names.
    loose = [path for path in kept if posixpath.dirname(path) == root and split_name(path)[1] in TABLES]
    if len(loose) < len(kept) and len(loose) <= 20:
        lists = {path for path in loose if _is_list(source.at(path), options)}
        listing.left_out["not data"] += map(posixpath.basename, sorted(lists))
        kept = [path for path in kept if path not in lists]
    return kept


def _folder_labels(relatives: list[str]) -> list[str | None]:
    """The first level of folders at which the files differ, train and test aside."""
    folders = [[name for name in path.split("/")[:-1] if name.lower() not in _SPLITS] for path in relatives]
    depth = max(map(len, folders))
    level = next(
        (at for at in range(depth) if len({row[at] for row in folders if len(row) > at}) > 1), depth - 1
    )
    return [row[level].removeprefix("label=") if len(row) > level >= 0 else None for row in folders]


def list_sources(
    sources: Sequence[Location], options: ReadOptions, exclude: Sequence[Location] = ()
) -> Listing:
    """The data files of ``sources``, in natural order. ``exclude`` is the output and the labels file."""
    listing = Listing(sources[0])
    roots, found = [], {}
    for source in sources:
        if source.fs.protocol != sources[0].fs.protocol:
            raise DvrepError(f"{source} and {sources[0]} are on different file systems; ingest them apart")
        root, entries, picked = _expand(source)
        barred = [other.path for other in exclude if other.fs.protocol == source.fs.protocol]
        paths = [path for path in entries if not any(f"{path}/".startswith(f"{bar}/") for bar in barred)]
        if not picked:
            paths = _data_files(source, root, {path: entries[path] for path in paths}, listing, options)
        roots.append(root)
        found.update({path: entries[path] for path in paths})
    if not found:
        others = [name for names in listing.left_out.values() for name in names]
        hint = f"; it holds others, such as {others[0]}, whose format --format can name" if others else ""
        raise DvrepError(
            f"there is no file of data in {', '.join(map(str, sources[:3]))}{hint}. "
            f"The formats are {', '.join(sorted(FORMATS))}"
        )
    split = [root.split("/") for root in roots]
    start = len("/".join(posixpath.commonprefix(split)))  # type: ignore[arg-type]
    paths = sorted(found, key=lambda path: [*map(natural_key, path.split("/"))])
    relatives = [composed(path[start:].lstrip("/")) for path in paths]
    ids = [
        posixpath.join(posixpath.dirname(path), split_name(posixpath.basename(path))[0]) for path in relatives
    ]
    while shared := {one for one, count in Counter(ids).items() if count > 1}:
        longer = [path if one in shared else one for one, path in zip(ids, relatives, strict=True)]
        if longer == ids:
            raise DvrepError(f"two files are called {min(shared)}, but for the way their accents are stored")
        listing.renamed += sum(map(str.__ne__, ids, longer))
        ids = longer
    parquet = all(split_name(path)[1] in PARQUET for path in relatives)
    # Spark's folders, such as date=2024, are no classes.
    labels = [None] * len(ids) if parquet and "=" in relatives[0] else _folder_labels(relatives)
    for path, relative, one, label in zip(paths, relatives, ids, labels, strict=True):
        listing.files.append(Source(path, one, label, found[path].get("size") or 0))
        listing.stamps.append(stamp(relative, found[path]))
    return listing
