"""The graph of a pairwise matrix. The client learns what each EPD costs, and never sees one."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from dvrep.cluster.blocks import Rows
from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import share_all, task
from dvrep.cluster.training import narrowed, settled
from dvrep.epd import EPDBatch, Parameters
from dvrep.filtrations.settings import check_same_unit
from dvrep.storage.schemas import ID, epd_columns, epds_from_pandas
from dvrep.vectorize.bands import Band, Loads, compare_bands, join_bands, make_band
from dvrep.vectorize.measures import Metric

_SHARED_ROWS = 64  # EPDs in memory enter the graph in batches of this many.


def frame_dimensions(frame: dd.DataFrame, wanted: Sequence[int] | None) -> tuple[int, ...]:
    return tuple(epd_columns(frame_schema(narrowed(frame, wanted, carried=False)[0])))


class _Side(NamedTuple):
    """The rows or the columns of the matrix."""

    rows: Rows
    loads: Loads
    parameters: list[Parameters | None]  # Of each partition.

    @classmethod
    def of(cls, epds: dd.DataFrame | EPDBatch, metric: Metric, dimensions: tuple[int, ...]) -> "_Side":
        if isinstance(epds, EPDBatch):
            loads = Loads.of(epds, metric, range(len(epds)))
            batches = [epds[start : start + _SHARED_ROWS] for start in range(0, len(epds), _SHARED_ROWS)]
            return cls(Rows(share_all(batches), [len(one) for one in batches]), loads, [epds.parameters])
        partitions = settled(narrowed(epds, dimensions, carried=False)[0]).to_delayed()
        surveys = [task("survey", _survey, partition, metric) for partition in partitions]
        parts, parameters = zip(*compute(surveys, "pairwise: costs"), strict=True)
        loads = Loads(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        return cls(Rows(partitions, [len(part.points) for part in parts]), loads, list(parameters))

    def bands(self, sizes: Sequence[int], metric: Metric) -> list[Delayed]:
        """Each partition's share is cut out and reduced where it lies, and only then moved."""
        return [
            task("band", join_bands, *(task("measure", _measure, part, rows, metric) for part, rows in run))
            for run in self.rows.runs(sizes)
        ]


def _survey(partition: pd.DataFrame, metric: Metric) -> tuple[Loads, Parameters | None]:
    batch = epds_from_pandas(partition)
    return Loads.of(batch, metric, partition[ID].tolist()), batch.parameters


def _measure(partition: pd.DataFrame | EPDBatch, rows: slice, metric: Metric) -> Band:
    batch = partition[rows] if isinstance(partition, EPDBatch) else epds_from_pandas(partition.iloc[rows])
    return make_band(metric, batch)


def lazy_matrix(
    left: dd.DataFrame | EPDBatch,
    right: dd.DataFrame | EPDBatch | None,
    metric: Metric,
    dimensions: tuple[int, ...],
    plan: Callable[[Loads, Loads | None], tuple[list[slice], list[slice]]],
) -> da.Array:
    """``right`` is ``None`` for ``left`` against itself: blocks below the diagonal are then transposes."""
    sides = [_Side.of(epds, metric, dimensions) for epds in (left, right) if epds is not None]
    known = [parameters for side in sides for parameters in side.parameters if parameters]
    for parameters in known:
        check_same_unit(known[0], parameters, "the first of X")
    shape = len(sides[0].loads.points), len(sides[-1].loads.points)
    if 0 in shape:
        return da.empty(shape, chunks=-1)
    runs = plan(sides[0].loads, None if right is None else sides[1].loads)
    chunks = tuple(tuple(run.stop - run.start for run in axis) for axis in runs)
    bands = [side.bands(sizes, metric) for side, sizes in zip(sides, chunks, strict=False)]

    # One layer for all blocks: an array for each would take the client minutes to join.
    name = f"pairwise-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {}
    for i, row in enumerate(bands[0]):
        for j, column in enumerate(bands[-1]):
            if right is not None or i < j:
                layer[name, i, j] = (compare_bands, metric, row.key, column.key)
            else:
                layer[name, i, j] = (
                    (compare_bands, metric, row.key) if i == j else (np.transpose, (name, j, i))
                )
    inputs: list[Any] = [band for side in bands for band in side]
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0)))
