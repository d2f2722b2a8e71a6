"""Features that are read a part at a time, with only their ids and carried columns on the client."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.reading import read_features
from dvrep.cluster.tasks import share, share_all, task
from dvrep.epd import even_slices, offsets_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.recipes.sample import sample_ranks
from dvrep.storage.files import Location
from dvrep.storage.schemas import (
    FEATURES,
    ID,
    feature_parameters,
    feature_width,
    features_from_pandas,
    id_order,
    to_table,
)

_PART_BYTES = 32 << 20


class FeatureRows(NamedTuple):
    """A cloud's *position* is its row in ``table``."""

    table: pa.Table  # The ids and the carried columns.
    width: int
    parts: Sequence[Delayed]  # Each gives a matrix, or a pandas DataFrame with a column of features.
    bounds: np.ndarray  # The first position of each part, and the number of clouds.

    @classmethod
    def stored(cls, folder: Location) -> "FeatureRows":
        return cls.of_frame(read_features(folder))

    @classmethod
    def of_frame(cls, frame: dd.DataFrame) -> "FeatureRows":
        frame = frame.reset_index() if ID not in frame.columns and frame.index.name == ID else frame
        if not {ID, FEATURES} <= set(frame.columns):
            raise DvrepError(f"expected the columns {ID} and {FEATURES}, not {list(frame.columns)}")
        feature_parameters(frame_schema(frame))  # Refuses the features of several models.
        parts, narrow = frame.to_delayed(), frame.drop(columns=FEATURES).to_delayed()
        # Dask's own Parquet reader merges partitions when it reads fewer columns.
        narrow = narrow if len(narrow) == len(parts) else parts
        tables = compute([task("ids", _without_features, one) for one in narrow], "reading ids")
        [width] = compute(
            [task("width", _width, parts[int(np.argmax([len(one) for one in tables]))])], "width"
        )
        table = pa.concat_tables(
            [one for one in tables if len(one)] or tables[:1], promote_options="permissive"
        )
        return cls(table, width, parts, offsets_of([len(one) for one in tables]))._checked()

    @classmethod
    def of_matrix(cls, matrix: np.ndarray, table: pa.Table) -> "FeatureRows":
        cuts = list(even_slices(len(matrix), max(1, _PART_BYTES // max(4 * matrix.shape[1], 1))))
        parts, bounds = share_all([matrix[cut] for cut in cuts]), [cut.start for cut in cuts]
        return cls(table, matrix.shape[1], parts, np.array([*bounds, len(matrix)]))._checked()

    def _checked(self) -> "FeatureRows":
        counts = pc.value_counts(self.table[ID])
        for repeated in counts.field("values").filter(pc.greater(counts.field("counts"), 1)):
            raise cloud_error(repeated.as_py(), "it has several rows; give each cloud its own id")
        return self

    def sample(self, among: np.ndarray | None, most: int, seed: int, most_bytes: int) -> np.ndarray:
        """The positions of a uniform sample, in id order. It does not depend on the order of the rows."""
        order = id_order(self.table[ID])
        order = order if among is None else order[np.isin(order, among)]
        return order[sample_ranks(np.full(len(order), 4 * self.width), most, seed, most_bytes)]

    def map(
        self, name: str, function: Callable[[np.ndarray, Any], Any], positions: np.ndarray, notes: Any = None
    ) -> list[Delayed]:
        """For each part that holds some of these ascending positions, ``function(their rows, their notes)``.

        ``notes`` is an array or a table with a row for each of the positions.
        """
        shared, notes = share(function), positions if notes is None else notes
        cuts = np.searchsorted(positions, self.bounds).tolist()
        return [
            task(name, _apply, shared, part, _Chosen(positions[start:stop] - first, _cut(notes, start, stop)))
            for part, first, start, stop in zip(self.parts, self.bounds, cuts, cuts[1:], strict=False)
            if start < stop
        ]

    def take(self, positions: np.ndarray) -> np.ndarray:
        """The features of these distinct clouds, in this order."""
        return self.apply("sampling", np.asarray, positions)

    def apply(
        self, name: str, function: Callable[[np.ndarray], np.ndarray], positions: np.ndarray
    ) -> np.ndarray:
        """The rows that ``function`` makes of the features of these distinct clouds, in this order."""
        order, start = np.argsort(positions), 0
        blocks = compute(self.map(name, partial(_without_notes, function), positions[order]), name)
        out = np.empty((len(positions), *blocks[0].shape[1:]), blocks[0].dtype)
        for block in blocks:
            out[order[start : start + len(block)]] = block
            start += len(block)
        return out


class _Chosen:
    """Opaque to Dask, which would otherwise walk it."""

    def __init__(self, rows: np.ndarray, notes: Any) -> None:
        self.rows, self.notes = rows, notes


def _cut(notes: Any, start: int, stop: int) -> Any:
    return notes.take(np.arange(start, stop))  # A slice of a table would be pickled with all of the table.


def _without_features(partition: pd.DataFrame) -> pa.Table:
    return to_table(partition.drop(columns=FEATURES, errors="ignore")).replace_schema_metadata()


def _width(partition: pd.DataFrame) -> int:
    return feature_width(to_table(partition).schema)


def _apply(function: Callable[[np.ndarray, Any], Any], part: Any, chosen: _Chosen) -> Any:
    matrix = part if isinstance(part, np.ndarray) else features_from_pandas(part)
    rows = matrix if len(chosen.rows) == len(matrix) else matrix[chosen.rows]
    if not np.isfinite(rows).all():
        raise DvrepError("the features hold a NaN or an infinity")
    return function(rows, chosen.notes)


def _without_notes(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, notes: Any) -> np.ndarray:
    return function(rows)
