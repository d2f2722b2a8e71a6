"""The ``dvrep ingest`` line for data that is not Parquet."""

import contextlib
import shlex

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.formats import format_of, read_items, with_kind
from dvrep.ingestion.readers.kinds import KINDS, PARQUET, TABLES, Kind, kind_of
from dvrep.ingestion.readers.listing import list_sources
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Reading, split_name
from dvrep.ingestion.readers.zips import Zipped
from dvrep.storage.files import Location


def _reads_as(file: Location, kind: Kind) -> bool:
    items = read_items(Reading(file, ReadOptions(kind=kind.name)))
    with contextlib.suppress(DvrepError), contextlib.closing(items):
        return kind.is_likely(next(items).values)
    return False


def _likely_kind(reading: Reading, size: int) -> Kind | None:
    """None if the file needs no ``--kind``, or if no kind fits."""
    usual, default = kind_of(with_kind(reading)), kind_of(ReadOptions())
    if format_of(reading) in TABLES and usual.recognises(reading):
        return usual  # The next file may not be recognised, so the flag is safer.
    if usual is not default or _reads_as(reading.location, usual):
        return None
    # The later kinds accept fewer files, so they are tried first.
    others = [kind for kind in reversed(KINDS.values()) if kind is not usual and size <= kind.guess_bytes]
    return next((kind for kind in others if _reads_as(reading.location, kind)), None)


def suggest_ingest(location: Location) -> str | None:
    """The command that turns a file or folder into clouds, with the likely ``--kind`` and ``--labels``.

    None if there is nothing to ingest, or if some of it is Parquet already.
    """
    try:
        listing = list_sources([location], ReadOptions())
        first = Reading(listing.root.at(listing.files[0].path), ReadOptions())
        parquet = any(split_name(file.path)[1] in PARQUET for file in listing.files)
        if (parquet or format_of(first) in PARQUET) and not isinstance(listing.root, Zipped):
            return None
        kind = _likely_kind(first, listing.files[0].size)
    except DvrepError:
        return None
    words = ["dvrep", "ingest", str(location), "-o", "clouds" if location.name != "clouds" else "ingested"]
    if kind:
        words += ["--kind", kind.name]
    if len(listing.label_files) == 1:
        words += ["--labels", str(listing.label_files[0])]
    return shlex.join(words)
