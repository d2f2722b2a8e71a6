"""Reading one file into memory."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, cast

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import shaping
from dvrep.ingestion.readers.cells import composed
from dvrep.ingestion.readers.formats import format_of, read_items, usual_kind
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Block, Cloud, Reading, split_name
from dvrep.storage.files import Location

Frames = tuple[shaping.ByCloud, shaping.ByCloud]


def with_kind(reading: Reading) -> ReadOptions:
    """The options, with the kind that this file's format implies if none was given."""
    with reading.named():
        format_of(reading)
        options = replace(reading.options, kind=reading.options.kind or usual_kind(reading))
    if options.kind:
        options.check_fit()
    return options


def read_blocks(reading: Reading) -> Iterator[Block]:
    """One more pass over a file of points, whose notes are not counted again."""
    return cast(Iterator[Block], read_items(replace(reading, notes=type(reading.notes)())))


def read_shaped(reading: Reading, frames: Frames | None = None) -> Iterator[Block | Cloud]:
    """A file's items, centred and scaled if that is asked: by ``frames``, or else by its own points."""
    options = reading.options
    if not (options.center or options.scale):
        yield from read_items(reading)
        return
    blocks = cast(Iterator[Block], read_items(reading))
    if frames is None:
        # A file of one block is parsed once; a larger one is parsed again for each pass.
        held = list(islice(blocks, 2))
        small = len(held) < 2
        centres = shaping.centroids(shaping.sums(held if small else read_blocks(reading)))
        frames = (
            centres,
            shaping.radii(held if small else read_blocks(reading), centres) if options.scale else {},
        )
        blocks = chain(held, blocks)
    with reading.named():
        for block in blocks:
            yield shaping.shaped(block, *frames, options)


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
    reading = Reading(location, ReadOptions.checked(**options), composed(split_name(location.name)[0]))
    reading.options = with_kind(reading)
    pieces: dict[Any, list[Cloud]] = {}
    for item in read_shaped(reading):
        for cloud in [item] if isinstance(item, Cloud) else item.groups():
            pieces.setdefault(cloud.id, []).append(cloud)
    for note, count in reading.notes.items():
        if note.endswith("dropped"):
            warnings.warn(f"{location}: {count:,} {note}", stacklevel=2)
    return [
        parts[0]._replace(values=np.concatenate([part.values for part in parts])) for parts in pieces.values()
    ]
