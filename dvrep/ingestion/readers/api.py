"""Reading one file into memory."""

import os
import warnings
from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.cells import composed
from dvrep.ingestion.readers.formats import with_kind
from dvrep.ingestion.readers.kinds import KINDS
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Cloud, Reading, split_name
from dvrep.ingestion.readers.shaping import read_shaped
from dvrep.storage.files import Location


def read_file(
    path: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None, **options: Any
) -> list[Cloud]:
    """The clouds in one file, in memory, read and checked as :func:`dvrep.ingest` would.

    Parameters
    ----------
    path
        A path or an fsspec URL.
    storage_options
        Options for fsspec.
    **options
        The reading flags of ``dvrep ingest``, such as ``kind="series"``, ``coordinates=["a", "b"]``,
        ``id_column="name"`` or ``center=True``. Positions of columns count from 1, and ``False`` is the
        flags' ``none``.

    Returns
    -------
    list of Cloud
        Named tuples ``(id, values, label)`` in the file's order. ``values`` is float64:
        ``(points, dimensions)``, ``(steps,)`` or ``(steps, channels)``, or ``(n, n)`` distances.
        Points or steps that were dropped as missing are counted in a warning.
    """
    location = Location(path, storage_options)
    if not location.is_file():
        state = "is a folder, which dvrep.ingest takes" if location.exists() else "does not exist"
        raise DvrepError(f"{location} {state}")
    reading = Reading(location, ReadOptions.checked(options, KINDS), composed(split_name(location.name)[0]))
    reading.options = with_kind(reading)
    by_id: dict[Any, list[Cloud]] = {}
    for item in read_shaped(reading):
        for cloud in [item] if isinstance(item, Cloud) else item.groups():
            by_id.setdefault(cloud.id, []).append(cloud)
    for note, count in reading.notes.items():
        if note.endswith("dropped"):
            warnings.warn(f"{location}: {count:,} {note}", stacklevel=2)
    return [runs[0]._replace(values=np.concatenate([run.values for run in runs])) for runs in by_id.values()]
