"""Stored EPDs and features as Dask collections."""

import itertools
from collections.abc import Sequence
from typing import Any

import dask.array as da
import dask.dataframe as dd
import pandas as pd

from dvrep.cluster.blocks import grid, regular
from dvrep.cluster.frames import to_frame
from dvrep.cluster.guard import guarded
from dvrep.cluster.tasks import task
from dvrep.epd import offsets_of
from dvrep.storage.files import Location
from dvrep.storage.schemas import (
    feature_width,
)
from dvrep.storage.stored import Dataset, Part

_PARTITION_BYTES = 64 << 20


def frame_of(dataset: Dataset, parts: Sequence[Part] | None = None) -> dd.DataFrame:
    """The dataset, or these parts of it, as a lazy frame."""
    meta = to_frame(dataset.schema.empty_table())
    parts = parts or dataset.parts()
    return guarded(dd.from_map(read_part, parts, meta=meta, label="read-parts", enforce_metadata=False))


def read_part(part: Part, columns: list[str] | None = None) -> pd.DataFrame:
    if columns == []:
        return pd.DataFrame(index=pd.RangeIndex(part.first_row, part.first_row + part.length))
    return to_frame(part.table(columns), part.first_row)


def read_epds(path: Any, *, storage_options: dict[str, Any] | None = None) -> dd.DataFrame:
    """Stored EPDs as a lazy Dask DataFrame: ``cloud_id``, the carried columns, and ``h0``, ``h1``, ...

    ``path`` is a path or URL of the dataset, or of a run's output. An unfinished one is refused.
    """
    return frame_of(Dataset.open(Location(path, storage_options), "epds"))


def read_features(path: Any, *, storage_options: dict[str, Any] | None = None) -> dd.DataFrame:
    """Parquet or Zarr features as a lazy Dask DataFrame: ``cloud_id``, carried columns, ``features``.

    ``path`` is a path or URL of the dataset, or of a run's output. An unfinished one is refused.
    """
    dataset = Dataset.open(Location(path, storage_options), "features")
    most_rows = max(1, _PARTITION_BYTES // (4 * feature_width(dataset.schema)))
    return frame_of(dataset, dataset.parts(most_rows if "tiles" in dataset.manifest else None))


def read_feature_blocks(path: Any, *, storage_options: dict[str, Any] | None = None) -> da.Array:
    """The features of :func:`read_features`, in the same order, as a float32 Dask array.

    Its chunks are the stored tiles, so no task holds a whole row of a wide Zarr dataset.
    """
    dataset = Dataset.open(Location(path, storage_options), "features")
    width = feature_width(dataset.schema)
    widths = regular(width, dataset.manifest["tiles"]["chunks"][1] if "tiles" in dataset.manifest else width)
    parts = [part for part in dataset.parts() if part.length]
    bounds = offsets_of(widths).tolist()
    rows = [task("part", _same, part) for part in parts]
    columns = [task("columns", slice, start, stop) for start, stop in itertools.pairwise(bounds)]
    return grid(Part.values, rows, columns, ([part.length for part in parts], widths))


def _same(part: Part) -> Part:
    return part
