"""How many points each cloud has and where they lie, found without moving any point."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import share, task
from dvrep.errors import DvrepError
from dvrep.storage.groups import Groups, as_index, nested_shapes
from dvrep.storage.layouts import Layout
from dvrep.storage.schemas import ID, single, to_table

_FAN_IN = 8


class CloudCounts(NamedTuple):
    """One entry for each cloud, in order of first appearance."""

    ids: pa.Array
    rows: np.ndarray  # Of the table.
    sizes: np.ndarray  # Points, or the length of a series.
    widths: np.ndarray  # Coordinates, or channels.
    first: np.ndarray  # The first and the last partition that holds a row of it.
    last: np.ndarray


def count_clouds(partitions: Sequence[Delayed], layout: Layout) -> CloudCounts:
    """Counts are merged on the workers, so the client gets one entry a cloud however its rows lie."""
    level = [task("count", _count, partition, index, layout) for index, partition in enumerate(partitions)]
    while len(level) > 1:
        level = [
            task("merge-counts", _merge, *level[at : at + _FAN_IN]) for at in range(0, len(level), _FAN_IN)
        ]
    return compute(level, "scanning")[0]


def _count(partition: pd.DataFrame, index: int, layout: Layout) -> CloudCounts:
    groups = Groups.of(to_table(partition[[ID]])[ID])
    rows = np.diff(groups.offsets)
    sizes, widths = rows, np.full(len(rows), len(layout.values))
    if not layout.long:
        sizes, widths = (
            each[groups.firsts] for each in nested_shapes(to_table(partition[[layout.kind.name]])[0])
        )
    place = np.full(len(rows), index, np.int32)
    return CloudCounts(groups.ids, rows, sizes, widths.astype(np.int32), place, place)


def _merge(*counts: CloudCounts) -> CloudCounts:
    """The last merge holds all clouds twice, so it makes no copy that it can do without."""
    ids, order, offsets = Groups.of(pa.concat_arrays([one.ids for one in counts]))
    order = as_index(order)

    def merged(name: str, how: np.ufunc) -> np.ndarray:
        return how.reduceat(np.concatenate([getattr(one, name) for one in counts])[order], offsets[:-1])

    rows = merged("rows", np.add)
    sizes = rows if all(one.sizes is one.rows for one in counts) else merged("sizes", np.add)
    first, last = merged("first", np.minimum), merged("last", np.maximum)
    return CloudCounts(ids, rows, sizes, merged("widths", np.maximum), first, last)


def warn_of_small(ids: pa.Array, total: int, what: str, limit: str) -> None:
    """Count the clouds or recordings that a frame leaves out. Raises if that is all of them."""
    if len(ids) == total:
        raise DvrepError(f"all {total:,} {what} are smaller than {limit}; lower it")
    some = ", ".join(map(repr, ids[:5].to_pylist())) + ", ..." * (len(ids) > 5)
    warnings.warn(f"set aside {len(ids):,} of {total:,} {what}, smaller than {limit}: {some}", stacklevel=5)


def first_positions(
    partitions: Sequence[Delayed], counts: CloudCounts, clouds: np.ndarray
) -> list[dict[int, int]]:
    """For each partition, the position within each of ``clouds`` of its first row there."""
    found: list[dict[int, int]] = [{} for _ in partitions]
    if not len(clouds):
        return found
    opens = np.bincount(counts.first[clouds], minlength=len(partitions))
    # A cloud's last partition need not be counted: no position lies after it.
    touched = np.flatnonzero(
        np.cumsum(opens - np.bincount(counts.last[clouds], minlength=len(partitions)))
    ).tolist()
    ids = share(counts.ids.take(clouds))
    tasks = [task("count-rows", _count_some, partitions[index], ids) for index in touched]
    seen = np.zeros(len(clouds), np.int64)
    for index, (which, rows) in zip(touched, compute(tasks, "locating"), strict=True):
        found[index].update(zip(clouds[which].tolist(), seen[which].tolist(), strict=True))
        seen[which] += rows
    for cloud, position in zip(clouds.tolist(), seen.tolist(), strict=True):
        found[counts.last[cloud]].setdefault(cloud, position)
    return found


def _count_some(partition: pd.DataFrame, ids: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    which = pc.index_in(single(to_table(partition[[ID]])[ID]), ids).drop_null().to_numpy()
    rows = np.bincount(which)
    return np.flatnonzero(rows), rows[rows > 0]
