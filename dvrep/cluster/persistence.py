"""The graph from a frame of clouds to their EPDs."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.clouds.base import CloudKind
from dvrep.cluster.client import thread_memory
from dvrep.cluster.clouds import common_form, embedding_of
from dvrep.cluster.counting import CloudCounts, count_clouds, first_positions
from dvrep.cluster.frames import to_frame
from dvrep.cluster.gathering import Gathered, cut
from dvrep.cluster.plan import Plan, make_plan, rejections
from dvrep.cluster.tasks import share, task
from dvrep.epd import Bars, EPDBatch, offsets_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.settings import Settings
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID, empty_epds, epd_table

# Each fragment costs the scheduler a task. Past this many, Dask's shuffle moves them between the workers.
_MOST_FRAGMENTS = 4000
# A cloud with an order_by column is sorted in one task, up to this many points.
_MOST_SORTED = 2_000_000


class Computed(NamedTuple):
    """Some clouds' ids and carried columns, their EPDs, and the (id, reason) of those set aside."""

    rows: pa.Table
    epds: EPDBatch
    skipped: list[tuple[Any, str]]


def resolve(
    settings: Settings, kind: type[CloudKind], embedding: dict[str, Any] | None
) -> tuple[Settings, dict[str, Any]]:
    """The settings for a table of this kind of cloud, and the parameters that its EPDs record."""
    settings = settings.for_clouds(kind)
    if kind.embeds_as and settings.kind is not kind:
        embedding = kind.check_embedding(**embedding or {})
    return settings, settings.parameters() | ({"embedding": embedding} if embedding else {})


class PersistenceJob:
    """Planning reads the ids, and the lengths of nested clouds. The parts are lazy.

    With ``skip``, bad clouds are set aside, not raised. ``taken`` are ids that count as bad.
    """

    def __init__(
        self,
        frame: dd.DataFrame,
        settings: Settings,
        embedding: dict[str, Any] | None = None,
        *,
        skip: bool = False,
        taken: pa.ChunkedArray | None = None,
    ) -> None:
        embedding = embedding or embedding_of(frame)
        frame, layout, self._schema = common_form(frame)
        settings, parameters = resolve(settings, layout.kind, embedding)
        if settings.kind.implies and layout.long:
            raise DvrepError(
                f"metric={settings.metric!r} needs a column {settings.kind.name!r} of square matrices"
            )
        layout = layout.with_attributes(self._schema, settings.engine.attributes())
        counts = self._survey(frame, layout)
        if layout.long and not layout.order_by and _was_shuffled(self._partitions[0]):
            warnings.warn(
                "these rows went through a shuffle, which reorders each cloud's points and so changes the "
                "draws; pass order_by to as_clouds, or join to the EPDs instead",
                stacklevel=5,
            )
        if layout.order_by and counts.sizes.max(initial=0) > _MOST_SORTED:
            counts = self._survey(_sorted(frame), dataclasses.replace(layout, order_by=None))
        clash = None if taken is None else pc.is_in(counts.ids, taken).to_numpy(False)
        width_name = settings.kind.width_name and layout.kind.width_name
        rejected = rejections(counts, layout.long, width_name, clash)
        self.rejected = [(counts.ids[cloud].as_py(), rejected[cloud]) for cloud in sorted(rejected)]
        if rejected and not skip:
            raise cloud_error(*self.rejected[0])
        self.plan = make_plan(counts, self._layout, settings, parameters, rejected, memory=thread_memory())
        self._counts, self._skip = counts, skip
        # The clouds' number of coordinates or channels, if they have one.
        widths = counts.widths[(np.diff(self.plan.cloud_items) > 0) & (counts.sizes > 0)]
        self.width = int(widths[0]) if len(widths) and width_name else None

    def _survey(self, frame: dd.DataFrame, layout: Layout) -> CloudCounts:
        self._layout, self._partitions = layout, frame.to_delayed()
        narrow = frame[[ID] if layout.long else [ID, layout.kind.name]].to_delayed()
        # Dask's own Parquet reader merges partitions when it reads fewer columns.
        self._narrow = narrow if len(narrow) == len(self._partitions) else self._partitions
        return count_clouds(self._narrow, layout)

    def empty(self) -> Computed:
        rows = self._schema.empty_table().select([ID, *self._layout.carried])
        return Computed(rows, empty_epds(self.plan.settings.homology_dimensions, self.plan.parameters), [])

    def parts(self) -> list[Delayed]:
        """A ``Computed`` for each part of the plan."""
        plan, counts = self.plan, self._counts
        if not plan.n_parts:
            return []
        spread = np.flatnonzero(plan.thinned & (counts.first < counts.last))
        shared = share(plan)
        cuts = [
            task("cut", cut, self._partitions[index], index, positions, shared)
            for index, positions in enumerate(first_positions(self._narrow, counts, spread))
        ]
        batches = [
            task("persistence", _compute, shared, batch, self._skip, *fragments)
            for batch, fragments in enumerate(_route(cuts, plan, counts))
        ]
        bounds = zip(plan.part_batches[:-1], plan.part_batches[1:], strict=True)
        return [batches[a] if b == a + 1 else task("pool-draws", _pool, *batches[a:b]) for a, b in bounds]


def epd_frame(frame: dd.DataFrame, settings: Settings) -> dd.DataFrame:
    job = PersistenceJob(frame, settings)
    plan, meta = job.plan, _to_frame(job.empty(), 0)
    firsts = plan.items.cloud[np.searchsorted(plan.items.batch, plan.part_batches[:-1])].tolist()
    parts = [task("epds", _to_frame, part, first) for part, first in zip(job.parts(), firsts, strict=True)]
    return dd.from_delayed(parts, meta, verify_meta=False) if parts else dd.from_pandas(meta, npartitions=1)


def _to_frame(computed: Computed, first_row: int) -> pd.DataFrame:
    return to_frame(epd_table(computed.rows, computed.epds), first_row)


def _was_shuffled(partition: Delayed) -> bool:
    """Whether the graph has a shuffle and no sort after it. Dask tells this only in its tasks' names."""
    names = " ".join({str(key[0] if isinstance(key, tuple) else key) for key in partition.dask}).lower()
    return any(word in names for word in ("shuffle", "hash-join")) and "sort" not in names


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
    count = int(plan.part_batches[-1])
    starts = np.searchsorted(plan.items.batch, np.arange(count))
    first = np.minimum.reduceat(counts.first[plan.items.cloud], starts).tolist()
    last = np.maximum.reduceat(counts.last[plan.items.cloud], starts).tolist()
    if sum(last) - sum(first) + count <= max(_MOST_FRAGMENTS, 4 * (len(cuts) + count)):
        return [
            [task("fragment", _pick, cuts[index], batch) for index in range(first[batch], last[batch] + 1)]
            for batch in range(count)
        ]
    fragments = dd.from_delayed(
        [task("fragments", _listed, one) for one in cuts], _listed({}), verify_meta=False
    )
    return [[part] for part in fragments.set_index("batch", divisions=list(range(count + 1))).to_delayed()]


def _pick(fragments: dict[int, bytes], batch: int) -> bytes | None:
    return fragments.get(batch)


def _listed(fragments: dict[int, bytes]) -> pd.DataFrame:
    column = pd.arrays.ArrowExtensionArray(pa.array(list(fragments.values()), pa.large_binary()))
    return pd.DataFrame({"batch": np.array(list(fragments), np.int64), "fragment": column})


def _compute(plan: Plan, batch: int, skip: bool, *fragments: Any) -> Computed:
    shuffled = isinstance(fragments[0], pd.DataFrame)
    gathered = Gathered(fragments[0]["fragment"].tolist() if shuffled else fragments, batch, plan)
    found, kept, draws, skipped = [], [], [], []
    for index in range(len(gathered.rows)):
        try:
            points, positions, attributes = gathered.draws(index)
            found.append(diagrams(points, positions, plan.settings, attributes))
        except DvrepError as error:
            skipped.append((gathered.rows[ID][index].as_py(), str(error)))
            if not skip:
                raise cloud_error(*skipped[-1]) from None
        else:
            kept.append(index)
            draws.append(len(positions))
    bars = {d: Bars.concatenate([one[d] for one in found]) for d in plan.settings.homology_dimensions}
    rows = gathered.rows.take(np.array(kept, np.int64))
    return Computed(rows, EPDBatch(bars, offsets_of(draws), plan.parameters), skipped)


def _pool(*shares: Computed) -> Computed:
    """One cloud, from the batches that each computed some of its draws."""
    for one in shares:
        if one.skipped:
            return one
    first = shares[0].epds
    bars = {d: Bars.concatenate([one.epds.bars[d] for one in shares]) for d in first.bars}
    draws = offsets_of([sum(one.epds.draws[-1] for one in shares)])
    return Computed(shares[0].rows, EPDBatch(bars, draws, first.parameters), [])
