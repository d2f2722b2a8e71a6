"""The passes over the input that come before the one that reads its clouds."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from dvrep.ingestion.readers.extras import LABEL
from dvrep.ingestion.readers.formats import read_items, read_unchecked
from dvrep.ingestion.readers.kinds import kind_of
from dvrep.ingestion.readers.reading import Block, Cloud, Reading
from dvrep.ingestion.readers.recordings import is_recording, note_window_columns
from dvrep.ingestion.readers.survey import Survey
from dvrep.ingestion.readers.tiles import count_votes
from dvrep.ingestion.readers.votes import Votes


def first_item(reading: Reading) -> Block | Cloud | None:
    """What shows the file's width and types. Recordings may end much later, so their first steps do."""
    if kind_of(reading.options).over_time:
        with contextlib.closing(read_unchecked(reading)) as items:
            first = next(items, None)
        if isinstance(first, Block) and is_recording(first.names[0]):
            reading.has_recordings, ids = True, [*map(reading.cloud_id, first.names)]
            if reading.options.window:
                note_window_columns(reading, ids)
                ids = [f"{one}/0" for one in ids]
            return replace(first, names=ids)
        reading.latest_times.clear()  # The file is read again from its start.
    with contextlib.closing(read_items(reading)) as items:
        return next(items, None)


def types_are_open(probed: Reading) -> bool:
    """Whether the start of a file shows columns whose type or meaning the rest may change."""
    return bool(probed.found.text_types) or probed.types.get(LABEL) in (pa.float64(), pa.null())


def survey_file(reading: Reading) -> Survey:
    steps = Counter[Any]()
    for item in read_unchecked(reading):
        if isinstance(item, Block) and kind_of(reading.options).over_time:
            counts = np.bincount(item.owners(), minlength=len(item.names)).tolist()
            steps.update({one: n for one, n in zip(item.names, counts, strict=True) if is_recording(one)})
    reading.found.steps = {reading.file_id: steps} if steps else {}
    return reading.found


def votes_of_file(reading: Reading) -> dict[str, Votes]:
    return count_votes(cast(Iterator[Block], read_items(reading)), reading)


def joined_votes(parts: Iterable[dict[str, Votes]]) -> dict[str, Votes]:
    total: dict[str, Votes] = {}
    for part in parts:
        for tile, votes in part.items():
            total.setdefault(tile, Votes()).update(votes)
    return total
