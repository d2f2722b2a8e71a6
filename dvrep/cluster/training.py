"""Fitting on a frame of EPDs. Counts and codebooks come to the client; the EPDs stay where they are."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.progress import compute
from dvrep.cluster.sharing import share, task
from dvrep.epd import EPD, EPDBatch, Parameters, check_same_unit, offsets_of
from dvrep.io.schemas import (
    DIMENSION,
    ID,
    epd_columns,
    epd_note,
    epds_from_pandas,
    id_order,
    single,
    to_table,
)
from dvrep.vectorize.base import Box, TrainingSet


def settled(frame: dd.DataFrame) -> dd.DataFrame:
    """The same EPDs, cheap to pass over again: they are persisted unless they come from storage."""
    return frame if epd_note(frame_schema(frame)).get("stored") else frame.persist()


def narrowed(
    frame: dd.DataFrame, wanted: Sequence[int] | None, *, carried: bool
) -> tuple[dd.DataFrame, Parameters | None]:
    """The frame with just the ``wanted`` dimensions, and the parameters of its EPDs."""
    if ID not in frame.columns and frame.index.name == ID:
        frame = frame.reset_index()
    schema = frame_schema(frame)
    others = [name for name in frame.columns if not DIMENSION.fullmatch(str(name))] if carried else [ID]
    return frame[[*others, *epd_columns(schema, wanted).values()]], epd_note(schema).get("parameters")


class Summary(NamedTuple):
    """What fitting needs to know of one partition."""

    ids: pa.Array
    counts: dict[int, np.ndarray]
    boxes: dict[int, Box]
    parameters: Parameters | None

    @classmethod
    def of(cls, ids: pa.ChunkedArray, batch: EPDBatch) -> "Summary":
        own = TrainingSet.of(batch)
        return cls(single(ids), own.counts, own.boxes, batch.parameters)


def training_set(frame: dd.DataFrame, wanted: Sequence[int] | None) -> tuple[TrainingSet, Parameters | None]:
    frame, parameters = narrowed(frame, wanted, carried=False)
    partitions = settled(frame).to_delayed()
    summaries = compute([task("summarize", _summarize, partition) for partition in partitions], "fit: counts")
    for summary in summaries:
        check_same_unit(parameters, summary.parameters, "others of the frame")
    order = id_order(pa.chunked_array([one.ids for one in summaries if len(one.ids)] or [summaries[0].ids]))
    starts = offsets_of([len(one.ids) for one in summaries])
    dimensions = list(summaries[0].counts)
    training = TrainingSet(
        {d: np.concatenate([one.counts[d] for one in summaries])[order] for d in dimensions},
        {d: Box.union(one.boxes[d] for one in summaries) for d in dimensions},
        lambda function, ranks: _collect(partitions, starts, order, function, ranks),
    )
    return training, parameters


def _summarize(partition: pd.DataFrame) -> Summary:
    return Summary.of(to_table(partition[[ID]])[ID], epds_from_pandas(partition))


def _collect(
    partitions: Sequence[Delayed],
    starts: np.ndarray,
    order: np.ndarray,
    function: Callable[[EPD, int], Any],
    ranks: Sequence[int],
) -> list[Any]:
    wanted = np.unique(np.asarray(ranks, np.int64))
    wanted = wanted[np.argsort(order[wanted])]
    bounds = np.searchsorted(order[wanted], starts)
    groups = {i: wanted[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(np.diff(bounds)).tolist()}
    shared = share(function)
    tasks = [
        task("collect", _call, partitions[i], shared, order[own] - starts[i], own)
        for i, own in groups.items()
    ]
    results = dict(
        zip(wanted.tolist(), (one for part in compute(tasks, "fit: draws") for one in part), strict=True)
    )
    return [results[int(rank)] for rank in ranks]


def _call(
    partition: pd.DataFrame, function: Callable[[EPD, int], Any], rows: np.ndarray, ranks: np.ndarray
) -> list[Any]:
    batch = epds_from_pandas(partition.iloc[rows])
    return [function(epd, rank) for epd, rank in zip(batch, ranks.tolist(), strict=True)]
