"""The graph that brings the clouds of a frame to the tasks that work on them, a batch to each."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.clouds.series import Series
from dvrep.cluster.client import thread_memory
from dvrep.cluster.clouds import common_form, id_columns, least_size
from dvrep.cluster.counting import CloudCounts, count_clouds, first_positions
from dvrep.cluster.gathering import Gathered, cut
from dvrep.cluster.plan import Plan, make_plan, rejections
from dvrep.cluster.routing import received, route, was_shuffled
from dvrep.cluster.tasks import share, task
from dvrep.errors import cloud_error
from dvrep.filtrations.settings import Settings
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID

# A cloud with an order_by column is sorted in one task, up to this many points.
_MOST_SORTED = 2_000_000


class CountedClouds:
    """A frame of clouds whose ids, and the lengths of whose nested clouds, have been read.

    ``attributes`` are its per-point columns. With ``skip``, bad clouds are set aside, not raised. ``taken``
    are ids that count as bad. ``same_width`` says whether a cloud of another width than most is bad.
    Clouds under ``min_points``, or under the least size of a job's frame, are always set aside.
    """

    def __init__(
        self,
        frame: dd.DataFrame,
        attributes: Sequence[str],
        same_width: bool,
        *,
        skip: bool = False,
        taken: pa.ChunkedArray | None = None,
        min_points: int | None = None,
    ) -> None:
        least, flag = max(least_size(frame), (min_points or 0, "--min-points"))
        named = id_columns(frame)
        frame, layout, schema = common_form(frame)
        layout = layout.with_attributes(schema, attributes)
        self.id_columns = [name for name in named if name in layout.carried]
        self.no_rows = schema.empty_table().select([ID, *layout.carried])
        self._count(frame, layout)
        if layout.long and not layout.order_by and was_shuffled(self._partitions[0]):
            warnings.warn(
                "these rows went through a shuffle, which reorders each cloud's points and so changes the "
                "draws; pass order_by to as_clouds, or join to the EPDs instead",
                stacklevel=6,
            )
        if layout.order_by and self.counts.sizes.max(initial=0) > _MOST_SORTED:
            self._count(_sorted(frame), dataclasses.replace(layout, order_by=None))
        counts, width_name = self.counts, layout.kind.width_name if same_width else None
        clash = None if taken is None else pc.is_in(counts.ids, taken).to_numpy(False)
        small = counts.sizes < least
        large = counts._replace(sizes=np.where(small, 0, counts.sizes))
        self.faults, self.skip = rejections(large, layout.long, width_name, clash), skip
        if self.faults and not skip:
            raise cloud_error(*self.rejected[0])
        for cloud, size in zip(np.flatnonzero(small).tolist(), counts.sizes[small].tolist(), strict=True):
            unit = ("step" if layout.kind is Series else "point") + "s" * (size != 1)
            self.faults.setdefault(cloud, f"it has {size} {unit}, fewer than {flag} {least}")
        # The clouds' number of coordinates or channels, if they have one.
        widths = np.delete(counts.widths * (counts.sizes > 0), list(self.faults))
        self.width = int(widths.max()) if widths.any() and width_name else None

    @property
    def rejected(self) -> list[tuple[Any, str]]:
        """The id of each cloud that is set aside, and why."""
        return [(self.counts.ids[cloud].as_py(), self.faults[cloud]) for cloud in sorted(self.faults)]

    def _count(self, frame: dd.DataFrame, layout: Layout) -> None:
        self.layout, self._partitions = layout, frame.to_delayed()
        narrow = frame[[ID] if layout.long else [ID, layout.kind.name]].to_delayed()
        # Dask's own Parquet reader merges partitions when it reads fewer columns.
        self._narrow = narrow if len(narrow) == len(self._partitions) else self._partitions
        self.counts = count_clouds(self._narrow, layout)

    def plan(self, settings: Settings, parameters: dict[str, Any], only: np.ndarray | None = None) -> Plan:
        """Cut the work into batches: that on all good clouds, or ``only`` on those at these positions."""
        others = () if only is None else np.delete(np.arange(len(self.counts.ids)), only).tolist()
        left_out = dict.fromkeys(others, "") | self.faults
        return make_plan(self.counts, self.layout, settings, parameters, left_out, memory=thread_memory())

    def batches(self, plan: Plan, name: str, function: Callable[..., Any], *arguments: Any) -> list[Delayed]:
        """For each batch, a task of ``function(its Gathered, *arguments)``."""
        if not plan.n_parts:
            return []
        spread = np.flatnonzero(plan.thinned & (self.counts.first < self.counts.last))
        shared = share(plan)
        cuts = [
            task("cut", cut, self._partitions[index], index, positions, shared)
            for index, positions in enumerate(first_positions(self._narrow, self.counts, spread))
        ]
        return [
            task(name, _call, function, shared, batch, len(arguments), *arguments, *fragments)
            for batch, fragments in enumerate(_route(cuts, plan, self.counts))
        ]


def _call(function: Callable[..., Any], plan: Plan, batch: int, count: int, *inputs: Any) -> Any:
    return function(Gathered(received(inputs[count:]), batch, plan), *inputs[:count])


def _sorted(frame: dd.DataFrame) -> dd.DataFrame:
    """The rows in the order of ``point_order``, ties in storage order, without that column."""
    if frame[ORDER].isna().any().compute():
        cloud = frame[frame[ORDER].isna()][ID].head(1, npartitions=-1).iloc[0]
        raise cloud_error(cloud, "its order_by column has a null")
    numbered = frame.map_partitions(_numbered, meta=_numbered(frame.head(0, compute=False).compute(), None))
    return numbered.sort_values([ORDER, ".row"]).drop(columns=[ORDER, ".row"]).persist()


def _numbered(partition: pd.DataFrame, partition_info: dict[str, Any] | None = None) -> pd.DataFrame:
    first = (partition_info or {"number": 0})["number"] << 32
    return partition.assign(**{".row": first + np.arange(len(partition))})


def _route(cuts: Sequence[Delayed], plan: Plan, counts: CloudCounts) -> list[list[Delayed]]:
    """For each batch, the nodes that hold its fragments."""
    starts = np.searchsorted(plan.items.batch, np.arange(plan.part_batches[-1]))
    first = np.minimum.reduceat(counts.first[plan.items.cloud], starts)
    return route(cuts, first, np.maximum.reduceat(counts.last[plan.items.cloud], starts))
