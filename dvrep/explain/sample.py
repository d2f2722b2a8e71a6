"""Bounded samples of clouds, for evaluation, maps, plots and the report.

``on_partitions`` does all the reading. Two rules choose the clouds, and neither depends on the partitioning:

- ``uniform_sample`` keeps those whose ids hash lowest, in one pass.
- ``choose`` gives every group an equal share. It needs all labels first: ``read_labels``, then ``fetch``.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.estimators.inputs import as_batch, is_dask_frame
from dvrep.storage.schemas import ID, id_order

MOST_CLOUDS = 1000
_AUTO_BYTES = 400e6  # Of EPDs or features, with max_clouds="auto". Every worker holds the whole sample.
_FAN_IN = 4


def on_partitions(
    data: Any, description: str, function: Any, *arguments: Any, merge: Any = None
) -> list[Any]:
    """The small results of ``function(partition, *arguments)``. Data in memory is one partition.

    With ``merge(results, *arguments)``, the workers combine them a few at a time, until one is left.
    """
    if not is_dask_frame(data):
        return [function(data, *arguments)]
    from dvrep.cluster.compute import compute
    from dvrep.cluster.tasks import share, task

    shared = [share(argument) for argument in arguments]
    tasks = [task("sample", function, partition, *shared) for partition in data.to_delayed()]
    while merge and len(tasks) > 1:
        runs = [tasks[at : at + _FAN_IN] for at in range(0, len(tasks), _FAN_IN)]
        tasks = [task("merge-samples", merge, run, *shared) for run in runs]
    return compute(tasks, description)


def check_column(data: Any, given: Any, role: str = "label") -> None:
    """Text must name a column of ``data``, and a Dask DataFrame takes nothing else."""
    if not isinstance(given, str):
        if is_dask_frame(data):
            raise DvrepError(f"with a Dask DataFrame, {role}s must be the name of a column; merge them in")
    elif not hasattr(data, "columns"):
        raise DvrepError(f"only a DataFrame has a column {given!r}; pass {role}s=, one for each cloud")
    elif given not in data.columns:
        raise DvrepError(
            f"these clouds have no column {given!r} to take {role}s from; they have "
            f"{', '.join(map(str, data.columns))}. A column named label, or named in --keep, is carried "
            "from the clouds to their EPDs and features"
        )


def _values_of(data: Any, given: Any, count: int, role: str) -> list[Any]:
    check_column(data, given, role)
    values = np.asarray(data[given] if isinstance(given, str) else given, dtype=object)
    if values.shape != (count,) or any(np.ndim(value) for value in values[:1]):
        raise DvrepError(f"{role}s must hold one plain value for each of the {count:,} clouds")
    return [
        None if missing else value.item() if isinstance(value, np.generic) else value
        for value, missing in zip(values, pd.isna(values), strict=True)
    ]


def labels_of(data: Any, labels: Any, count: int) -> list[Any]:
    """A plain value for each cloud, or ``None`` where it is missing. Text names a column of ``data``."""
    return [None] * count if labels is None else _values_of(data, labels, count, "label")


def read_labels(frame: Any, column: str | None) -> tuple[pd.Series, list[Any]]:
    """The id and the label of every cloud of a Dask DataFrame."""
    if column is not None:
        check_column(frame, column)
    narrow = frame[list(dict.fromkeys([ID, column or ID]))]
    table = pd.concat(on_partitions(narrow, "labels", pd.DataFrame), ignore_index=True)
    if (repeated := table[ID].duplicated()).any():
        raise cloud_error(table[ID][repeated].tolist()[0], "it has several rows; give each cloud its own id")
    return table[ID], labels_of(table, column, len(table))


def most_rows(width: int) -> int:
    """How many clouds a sample of whole rows of features may hold."""
    return min(MOST_CLOUDS, int(_AUTO_BYTES // (4 * width)))


def choose(ids: pd.Series, codes: np.ndarray, most: int | None = None) -> np.ndarray:
    """At most ``most`` or ``MOST_CLOUDS`` rows, ascending, shared as evenly between the groups as they allow.

    The clouds chosen do not depend on the order of the rows.
    """
    rows = np.random.default_rng(0).permutation(id_order(pa.array(ids)))
    rows = rows[codes[rows] >= 0]
    turns = pd.Series(codes[rows]).groupby(codes[rows]).cumcount().to_numpy()
    return np.sort(rows[np.argsort(turns, kind="stable")[: most or MOST_CLOUDS]])


def fetch(frame: Any, ids: list[Any], extract: Callable[[pd.DataFrame], Any]) -> list[Any]:
    """For each id, its item of ``extract(rows)``, which runs on the worker that holds the rows."""
    found = dict(chain.from_iterable(on_partitions(frame, "sampling", _take, ids, extract)))
    return [found[cloud] for cloud in ids]


def _take(partition: pd.DataFrame, ids: list[Any], extract: Callable[[pd.DataFrame], Any]) -> list[Any]:
    rows = partition[partition[ID].isin(ids)]
    return list(zip(rows[ID].tolist(), extract(rows), strict=True)) if len(rows) else []


class Sample(NamedTuple):
    epds: EPDBatch
    table: pd.DataFrame  # A row for each EPD: cloud_id, label, priority and perhaps group.
    total: int  # Clouds that it was drawn from.

    def take(self, rows: np.ndarray) -> "Sample":
        if np.array_equal(rows, np.arange(len(self.epds))):
            return self
        return Sample(self.epds[rows], self.table.iloc[rows].reset_index(drop=True), self.total)


class _Request(NamedTuple):
    columns: dict[str, Any]  # For "label" and perhaps "group": a column's name, or the values.
    dimensions: tuple[int, ...] | None
    seed: int
    most_clouds: int
    most_bytes: float


def uniform_sample(
    epds: Any, labels: Any, groups: Any, dimensions: tuple[int, ...] | None, max_clouds: Any, seed: int
) -> Sample:
    """The labelled EPDs whose ids hash lowest, in id order.

    A Dask DataFrame is computed once, and no task holds more than a partition or a few samples.
    """
    columns = {"label": labels} | ({} if groups is None else {"group": groups})
    auto = isinstance(max_clouds, str) and max_clouds == "auto"
    limits = (MOST_CLOUDS, _AUTO_BYTES) if auto else (check_int("max_clouds", max_clouds, 6), np.inf)
    for role, given in columns.items():
        check_column(epds, given, role)
    request = _Request(columns, dimensions, seed, *limits)
    [sample] = on_partitions(epds, "Reading EPDs", _sample_partition, request, merge=_merge)
    if not sample.total:
        raise DvrepError("there are no EPDs to evaluate")
    return sample.take(id_order(pa.array(sample.table[ID])))


def priorities(ids: Any, seed: int) -> np.ndarray:
    """The hash of each id."""
    return pd.util.hash_array(np.array([f"{seed}/{cloud}" for cloud in ids], dtype=object))


def labelled_rows(data: Any, columns: dict[str, Any], count: int) -> pd.DataFrame:
    """Each cloud's id, or else its position, and its value for each role in ``columns``."""
    has_ids = isinstance(data, pd.DataFrame) and ID in data
    table = pd.DataFrame({ID: data[ID].array if has_ids else np.arange(count)})
    for role, given in columns.items():
        table[role] = pd.Series(_values_of(data, given, count, role), dtype=object)
        if missing := table[ID][table[role].isna()].tolist():
            raise cloud_error(missing[0], f"it has no {role}; give it one or leave it out")
    return table


def _sample_partition(epds: Any, request: _Request) -> Sample:
    batch = as_batch(epds, request.dimensions)
    table = labelled_rows(epds, request.columns, len(batch))
    table["priority"] = priorities(table[ID], request.seed)
    return _trim(Sample(batch, table, len(batch)), request)


def _merge(samples: Sequence[Sample], request: _Request) -> Sample:
    samples = [one for one in samples if one.total] or samples[:1]
    batch = EPDBatch.from_epds([epd for one in samples for epd in one.epds], samples[0].epds.bars)
    table = pd.concat([one.table for one in samples], ignore_index=True)
    return _trim(Sample(batch, table, sum(one.total for one in samples)), request)


def _trim(sample: Sample, request: _Request) -> Sample:
    sizes = np.zeros(len(sample.epds))
    for dimension in sample.epds.bars:
        sizes += 16 * np.diff(sample.epds.pooled(dimension).offsets)
    order = np.argsort(sample.table["priority"].to_numpy(), kind="stable")[: request.most_clouds]
    # The cloud that crosses the limit is kept, so that trimming in stages equals trimming once.
    return sample.take(np.sort(order[np.cumsum(sizes[order]) - sizes[order] < request.most_bytes]))
