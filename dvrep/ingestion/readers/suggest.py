"""The ``dvrep ingest`` line for data that is not Parquet."""

import contextlib
import shlex

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.formats import PARQUET, TABLES, format_of, read_items, usual_kind
from dvrep.ingestion.readers.listing import list_sources
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Reading, split_name
from dvrep.storage.files import Location

_MATRIX_PROBE_BYTES = 64 << 20


def _reads_as(file: Location, kind: str) -> bool:
    with (
        contextlib.suppress(DvrepError),
        contextlib.closing(read_items(Reading(file, ReadOptions(kind=kind)))) as items,
    ):
        return np.size(next(items).values) > 1
    return False


def _likely_kind(file: Location, size: int) -> str | None:
    """None for the kind that needs no flag."""
    usual = usual_kind(Reading(file, ReadOptions()))
    if usual == "series" and format_of(Reading(file, ReadOptions())) in TABLES:
        return usual  # Only its name says so, and the next file's may not.
    if usual != "points" or _reads_as(file, usual):
        return None
    matrices = ("correlations", "distances") if size <= _MATRIX_PROBE_BYTES else ()
    found = next((kind for kind in matrices if _reads_as(file, kind)), None)
    if found or not _reads_as(file, "series"):
        return found
    # Four to eight columns are points with something beside them more often than channels.
    with contextlib.closing(read_items(Reading(file, ReadOptions(kind="series")))) as items:
        return "series" if next(items).values.ndim == 1 else None


def suggest_ingest(location: Location) -> str | None:
    """The command that turns a file or folder into clouds, with the likely ``--kind`` and ``--labels``.

    None if there is nothing to ingest, or if some of it is Parquet already.
    """
    try:
        listing = list_sources([location], ReadOptions())
        first = location.at(listing.files[0].path)
        if any(split_name(file.path)[1] in PARQUET for file in listing.files):
            return None
        if format_of(Reading(first, ReadOptions())) in PARQUET:
            return None
        kind = _likely_kind(first, listing.files[0].size)
    except DvrepError:
        return None
    words = ["dvrep", "ingest", str(location), "-o", "clouds" if location.name != "clouds" else "ingested"]
    if kind:
        words += ["--kind", kind]
    if len(listing.label_files) == 1:
        words += ["--labels", str(listing.label_files[0])]
    return shlex.join(words)
