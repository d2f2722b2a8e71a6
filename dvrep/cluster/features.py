"""The graph from a frame of EPDs to a frame of features."""

from dataclasses import dataclass

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.frames import NotedDtype, to_column
from dvrep.cluster.tasks import share, task
from dvrep.cluster.training import narrowed, settled
from dvrep.epd import EPDBatch, Parameters, even_slices
from dvrep.errors import DvrepError
from dvrep.filtrations.settings import check_same_unit, warn_if_made_otherwise
from dvrep.storage.schemas import (
    DIMENSION,
    FEATURES,
    ID,
    epd_origins,
    epds_from_pandas,
    feature_column,
    feature_type,
)
from dvrep.vectorize.base import Featurizer

_PART_BYTES = 32 << 20
# Up to this width a partition's features are no burden, and it maps to one partition.
_NARROW = 16_384


@dataclass(frozen=True)
class Model:
    """A fitted vectorizer as tasks see it. ``parameters`` are those of its model file."""

    featurizer: Featurizer
    parameters: Parameters
    counted_noise: bool = False  # Whether its training EPDs are known to have had bars of rounding noise.

    @property
    def part_rows(self) -> int:
        """The most rows of features that a task may hold."""
        return max(1, _PART_BYTES // (4 * self.featurizer.width))

    @property
    def dimensions(self) -> tuple[int, ...]:
        return tuple(self.parameters["homology_dimensions"])

    def check(self, found: Parameters | None) -> None:
        check_same_unit(self.parameters["epd"], found, "the model's")

    def epds(self, partition: pd.DataFrame) -> EPDBatch:
        batch = epds_from_pandas(partition, self.dimensions)
        self.check(batch.parameters)
        return batch

    def inputs(self, frame: dd.DataFrame, *, carried: bool) -> dd.DataFrame:
        """The columns that the model reads. Raises if the frame's schema shows that they do not suit it."""
        frame, found = narrowed(frame, self.dimensions, carried=carried)
        self.check(found)
        for origin in epd_origins(frame_schema(frame)):
            warn_if_made_otherwise(self.parameters["epd"], origin, self.counted_noise)
        if FEATURES in frame.columns:
            raise DvrepError(f"the frame has a column {FEATURES!r} already; drop or rename it")
        return frame


def partition_lengths(frame: dd.DataFrame) -> list[int]:
    """The rows of each of ``frame.to_delayed()``."""
    whole, narrow = frame.to_delayed(), frame[[ID]].to_delayed()
    return compute(
        [task("length", len, part) for part in (narrow if len(narrow) == len(whole) else whole)], "counting"
    )


def feature_frame(frame: dd.DataFrame, model: Model) -> dd.DataFrame:
    frame = model.inputs(frame, carried=True)
    kind = NotedDtype(feature_type(model.featurizer.width, model.parameters))
    columns = {name: pd.Series([], dtype=frame[name].dtype) for name in _carried(frame)}
    meta = pd.DataFrame({**columns, FEATURES: pd.Series([], dtype=kind)})
    if model.featurizer.width <= _NARROW:
        return frame.map_partitions(vectorize, share(model), meta=meta, enforce_metadata=False)
    frame = settled(frame)
    parts = _feature_parts(frame.to_delayed(), partition_lengths(frame), model)
    return dd.from_delayed(parts, meta, verify_meta=False)


def _feature_parts(partitions: list[Delayed], lengths: list[int], model: Model) -> list[Delayed]:
    """Lazy frames of features, at least one, each of bounded size."""
    shared = share(model)
    cuts = [
        (partition, rows)
        for partition, length in zip(partitions, lengths, strict=True)
        for rows in even_slices(length, model.part_rows)
    ]
    return [
        task("vectorize", vectorize, partition, shared, rows)
        for partition, rows in cuts or [(partitions[0], slice(0))]
    ]


def _carried(frame: pd.DataFrame | dd.DataFrame) -> list[str]:
    return [name for name in frame.columns if not DIMENSION.fullmatch(str(name))]


def vectorize(partition: pd.DataFrame, model: Model, rows: slice | None = None) -> pd.DataFrame:
    partition = partition if rows is None else partition.iloc[rows]
    batch = model.epds(partition)
    values = model.featurizer(batch) if len(batch) else np.empty((0, model.featurizer.width), np.float32)
    column = to_column(feature_column(values, model.parameters))
    return partition[_carried(partition)].assign(**{FEATURES: column})
