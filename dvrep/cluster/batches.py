"""The graph that brings the clouds of a frame to the tasks that work on them."""

import dataclasses
import itertools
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
from dvrep.cluster.counting import count_clouds, first_positions
from dvrep.cluster.gathering import Gathered, cut
from dvrep.cluster.plan import Plan, make_plan, rejections
from dvrep.cluster.routing import received, route, was_shuffled
from dvrep.cluster.tasks import share, task
from dvrep.errors import cloud_error
from dvrep.filtrations.settings import Settings
from dvrep.storage.datasets import Record
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID

# A cloud with an order_by column is sorted in one task, up to this many points.
_MOST_SORTED = 2_000_000

Work = Callable[[Gathered], Any]
Write = Callable[[int, Any], Record]  # From a part's number, and what the work made of it.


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
        large = counts._replace(sizes=np.where(small, 0, counts.sizes)) if small.any() else counts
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
        wanted = np.zeros(len(self.counts.ids), bool)
        wanted[slice(None) if only is None else only] = True
        wanted[list(self.faults)] = False
        return make_plan(self.counts, self.layout, settings, parameters, wanted, memory=thread_memory())

    def batches(self, plan: Plan, name: str, work: Work) -> list[Delayed]:
        """For each batch, a task of ``work(its Gathered)``."""
        shared, routes = self._routes(plan.unbundled(), work)
        return [task(name, _one, *shared, batch, *fragments) for batch, fragments in enumerate(routes)]

    def writing(
        self, plan: Plan, name: str, work: Work, write: Write, parts: Sequence[int], pool: Any = None
    ) -> dict[tuple[int, ...], Delayed]:
        """Tasks that make and write these parts. Each gives the records of the parts that are its key.

        ``pool`` makes one result out of those of a part's several batches.
        """
        (shared, routes), writes = self._routes(plan, work), share(write)
        bundle_of = np.repeat(np.arange(len(routes)), np.diff(plan.bundle_batches))
        tasks = {}
        for bundle, group in itertools.groupby(parts, lambda part: bundle_of[plan.part_batches[part]]):
            own = tuple(group)
            batches = range(*plan.part_batches[own[0] : own[0] + 2])
            if len(batches) == 1:
                tasks[own] = task(name, _bundle, *shared, writes, own, *routes[bundle])
            else:
                shares = [task(name, _one, *shared, one, *routes[bundle_of[one]]) for one in batches]
                tasks[own] = task("pool-draws", _pooled, pool, writes, own[0], *shares)
        return tasks

    def _routes(self, plan: Plan, work: Work) -> tuple[list[Delayed], list[list[Delayed]]]:
        """The nodes of the plan and the work, and for each bundle those that hold its fragments."""
        if not plan.n_parts:
            return [], []
        counts, indices = self.counts, np.arange(len(self._partitions), dtype=self.counts.first.dtype)
        spread = np.flatnonzero(plan.thinned & (counts.first < counts.last))
        # Clouds are numbered as they first appear, so a partition's lie in a range, mostly a short one.
        lows = np.searchsorted(np.maximum.accumulate(counts.last), indices).tolist()
        highs = np.searchsorted(counts.first, indices, side="right").tolist()
        shared = [share(plan), share(work)]
        cuts = [
            task("cut", cut, self._partitions[at], at, range(lows[at], highs[at]), positions, shared[0])
            for at, positions in enumerate(first_positions(self._narrow, counts, spread))
        ]
        starts = plan.cloud_of(plan.batch_items[plan.bundle_batches[:-1]])
        last = np.maximum.reduceat(np.where(plan.planned, counts.last, 0), starts)
        return shared, route(cuts, counts.first[starts], last)


def _one(plan: Plan, work: Work, batch: int, *fragments: Any) -> Any:
    return work(Gathered(received(fragments), batch, plan))


def _bundle(plan: Plan, work: Work, write: Write, parts: Sequence[int], *fragments: Any) -> list[Record]:
    tables = received(fragments)
    return [write(part, work(Gathered(tables, plan.part_batches[part], plan))) for part in parts]


def _pooled(pool: Callable[..., Any], write: Write, part: int, *shares: Any) -> list[Record]:
    return [write(part, pool(*shares))]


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
