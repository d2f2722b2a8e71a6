"""The labelled EPDs that a comparison runs on: all of them, or a bounded random sample."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import task
from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.estimators.inputs import as_batch, is_dask_frame
from dvrep.storage.schemas import id_order

# What max_clouds="auto" stands for. Every worker holds the whole sample.
_AUTO_CLOUDS, _AUTO_BYTES = 1000, 400e6
_FAN_IN = 4


class Sample(NamedTuple):
    epds: EPDBatch
    table: pd.DataFrame  # A row for each EPD: cloud_id, label, priority and perhaps group.
    total: int  # Clouds that it was drawn from.


class _Request(NamedTuple):
    columns: dict[str, Any]  # For "label" and perhaps "group": a column's name, or the values.
    dimensions: tuple[int, ...] | None
    clouds: int
    size: float
    seed: int


def draw_sample(
    epds: Any, labels: Any, groups: Any, dimensions: tuple[int, ...] | None, max_clouds: Any, seed: int
) -> Sample:
    """The clouds whose ids hash lowest, in id order, so no partitioning changes the sample.

    A Dask frame is computed once, and no task holds more than a partition or a few samples.
    """
    columns = {"label": labels} | ({} if groups is None else {"group": groups})
    if isinstance(max_clouds, str) and max_clouds == "auto":
        request = _Request(columns, dimensions, _AUTO_CLOUDS, _AUTO_BYTES, seed)
    else:
        request = _Request(columns, dimensions, check_int("max_clouds", max_clouds, 6), np.inf, seed)
    for role, given in columns.items():
        _check_column(epds, role, given)
    if is_dask_frame(epds):
        parts = [task("sample", _from_memory, part, request) for part in epds.to_delayed()]
        while len(parts) > 1:
            runs = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)]
            parts = [task("merge-samples", _merge, run, request) for run in runs]
        [sample] = compute(parts, "Reading EPDs")
    else:
        sample = _from_memory(epds, request)
    if not sample.total:
        raise DvrepError("there are no EPDs to evaluate")
    return take(sample, id_order(pa.array(sample.table["cloud_id"])))


def take(sample: Sample, rows: np.ndarray) -> Sample:
    if np.array_equal(rows, np.arange(len(sample.epds))):
        return sample
    return Sample(sample.epds[rows], sample.table.iloc[rows].reset_index(drop=True), sample.total)


def _check_column(epds: Any, role: str, given: Any) -> None:
    is_frame = is_dask_frame(epds) or isinstance(epds, pd.DataFrame)
    if not isinstance(given, str):
        if is_dask_frame(epds):
            raise DvrepError(f"with a Dask DataFrame, {role}s must be the name of a column; merge them in")
    elif not is_frame:
        raise DvrepError(f"EPDs in a list have no column {given!r}; pass {role}s=, one for each EPD")
    elif given not in epds.columns:
        raise DvrepError(
            f"these EPDs have no column {given!r} to take {role}s from; they have "
            f"{', '.join(map(str, epds.columns))}. A column named label, or named in --keep, travels "
            "from the clouds to their EPDs"
        )


def _from_memory(epds: Any, request: _Request) -> Sample:
    batch = as_batch(epds, request.dimensions)
    has_ids = isinstance(epds, pd.DataFrame) and "cloud_id" in epds
    table = pd.DataFrame({"cloud_id": epds["cloud_id"].array if has_ids else np.arange(len(batch))})
    for role, given in request.columns.items():
        values = np.asarray(epds[given] if isinstance(given, str) else given, dtype=object)
        if values.shape != (len(batch),) or any(np.ndim(value) for value in values[:1]):
            raise DvrepError(f"{role}s must hold one plain value for each of the {len(batch):,} EPDs")
        missing = pd.isna(values)
        if missing.any():
            cloud = table["cloud_id"].tolist()[missing.argmax()]
            raise cloud_error(cloud, f"it has no {role}; give it one or leave it out")
        table[role] = pd.Series(values, dtype=object)
    keys = np.array([f"{request.seed}/{cloud}" for cloud in table["cloud_id"]], dtype=object)
    table["priority"] = pd.util.hash_array(keys)
    return _trim(Sample(batch, table, len(batch)), request)


def _merge(parts: Sequence[Sample], request: _Request) -> Sample:
    parts = [part for part in parts if part.total] or parts[:1]
    batch = EPDBatch.from_epds([epd for part in parts for epd in part.epds], parts[0].epds.bars)
    table = pd.concat([part.table for part in parts], ignore_index=True)
    return _trim(Sample(batch, table, sum(part.total for part in parts)), request)


def _trim(sample: Sample, request: _Request) -> Sample:
    sizes = np.zeros(len(sample.epds))
    for dimension in sample.epds.bars:
        sizes += 16 * np.diff(sample.epds.pooled(dimension).offsets)
    order = np.argsort(sample.table["priority"].to_numpy(), kind="stable")[: request.clouds]
    # Keeping the cloud that crosses the limit makes trimming parts, then their union, equal trimming once.
    return take(sample, np.sort(order[np.cumsum(sizes[order]) - sizes[order] < request.size]))
