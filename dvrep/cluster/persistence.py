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

from dvrep.cluster.clouds import common_form, embedding_of
from dvrep.cluster.counting import CloudCounts, count_clouds, first_positions
from dvrep.cluster.frames import to_frame
from dvrep.cluster.gathering import Gathered, cut
from dvrep.cluster.plan import Plan, make_plan, rejections
from dvrep.cluster.tasks import share, task, thread_memory
from dvrep.epd import Bars, EPDBatch, offsets_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.filtrations.diagrams import diagrams
from dvrep.filtrations.settings import Settings
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID, empty_epds, epd_table

DEFAULT_EMBEDDING = {"dimension": 3, "delay": 1, "center": False}
# Each piece costs the scheduler a task. Past this many, Dask's shuffle moves them between the workers.
_MOST_PIECES = 4000
# A cloud with an order_by column is sorted in one task, up to this many points.
_MOST_SORTED = 2_000_000


class Computed(NamedTuple):
    """Some clouds' ids and carried columns, their EPDs, and the (id, reason) of those set aside."""

    rows: pa.Table
    epds: EPDBatch
    skipped: list[tuple[Any, str]]


def resolve(
    settings: Settings, kind: str, embedding: dict[str, Any] | None
) -> tuple[Settings, dict[str, Any]]:
    """The settings that a layout implies, and the parameters that its EPDs record."""
    if kind == "distances":
        if settings.filtration != "rips" or settings.metric not in ("euclidean", "precomputed"):
            raise DvrepError(
                f"these clouds are distance matrices, but filtration={settings.filtration!r} with "
                f"metric={settings.metric!r} needs coordinates"
            )
        settings = dataclasses.replace(settings, metric="precomputed")
    elif settings.metric == "precomputed" and kind != "points":
        raise DvrepError("metric='precomputed' needs a column 'distances' of square matrices")
    embedding = embedding or (DEFAULT_EMBEDDING if kind == "series" else None)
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
        census = self._survey(frame, layout)
        if layout.kind == "long" and not layout.order_by and _was_shuffled(self._partitions[0]):
            warnings.warn(
                "these rows went through a shuffle, which reorders each cloud's points and so changes the "
                "draws; pass order_by to as_clouds, or join to the EPDs instead",
                stacklevel=5,
            )
        if layout.order_by and census.sizes.max(initial=0) > _MOST_SORTED:
            census = self._survey(_sorted(frame), dataclasses.replace(layout, order_by=None))
        clash = None if taken is None else pc.is_in(census.ids, taken).to_numpy(False)
        rejected = rejections(census, "distances" if settings.metric == "precomputed" else layout.kind, clash)
        self.rejected = [(census.ids[cloud].as_py(), rejected[cloud]) for cloud in sorted(rejected)]
        if rejected and not skip:
            raise cloud_error(*self.rejected[0])
        self.plan = make_plan(
            census,
            layout.kind,
            settings,
            parameters,
            rejected,
            ordered=bool(self._layout.order_by),
            memory=thread_memory(),
        )
        self._census, self._skip = census, skip
        # The clouds' number of coordinates or channels, if they have one.
        widths = census.widths[(np.diff(self.plan.cloud_items) > 0) & (census.sizes > 0)]
        self.width = int(widths[0]) if len(widths) and settings.metric != "precomputed" else None

    def _survey(self, frame: dd.DataFrame, layout: Layout) -> CloudCounts:
        self._layout, self._partitions = layout, frame.to_delayed()
        narrow = frame[[ID] if layout.kind == "long" else [ID, layout.kind]].to_delayed()
        # Dask's own Parquet reader merges partitions when it reads fewer columns.
        self._narrow = narrow if len(narrow) == len(self._partitions) else self._partitions
        return count_clouds(self._narrow, layout)

    def empty(self) -> Computed:
        rows = self._schema.empty_table().select([ID, *self._layout.carried])
        return Computed(rows, empty_epds(self.plan.settings.homology_dimensions, self.plan.parameters), [])

    def parts(self) -> list[Delayed]:
        """A ``Computed`` for each part of the plan."""
        plan, census = self.plan, self._census
        if not plan.n_parts:
            return []
        spread = np.flatnonzero(plan.thinned & (census.first < census.last))
        shared = share(plan)
        cuts = [
            task("cut", cut, self._partitions[index], index, positions, self._layout, shared)
            for index, positions in enumerate(first_positions(self._narrow, census, spread))
        ]
        batches = [
            task("persistence", _compute, shared, batch, self._skip, *pieces)
            for batch, pieces in enumerate(_route(cuts, plan, census))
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


def _route(cuts: Sequence[Delayed], plan: Plan, census: CloudCounts) -> list[list[Delayed]]:
    """For each batch, the nodes that hold its pieces."""
    count = int(plan.part_batches[-1])
    starts = np.searchsorted(plan.items.batch, np.arange(count))
    first = np.minimum.reduceat(census.first[plan.items.cloud], starts).tolist()
    last = np.maximum.reduceat(census.last[plan.items.cloud], starts).tolist()
    if sum(last) - sum(first) + count <= max(_MOST_PIECES, 4 * (len(cuts) + count)):
        return [
            [task("piece", _pick, cuts[index], batch) for index in range(first[batch], last[batch] + 1)]
            for batch in range(count)
        ]
    pieces = dd.from_delayed([task("pieces", _listed, one) for one in cuts], _listed({}), verify_meta=False)
    return [[part] for part in pieces.set_index("batch", divisions=list(range(count + 1))).to_delayed()]


def _pick(pieces: dict[int, bytes], batch: int) -> bytes | None:
    return pieces.get(batch)


def _listed(pieces: dict[int, bytes]) -> pd.DataFrame:
    column = pd.arrays.ArrowExtensionArray(pa.array(list(pieces.values()), pa.large_binary()))
    return pd.DataFrame({"batch": np.array(list(pieces), np.int64), "piece": column})


def _compute(plan: Plan, batch: int, skip: bool, *pieces: Any) -> Computed:
    shuffled = isinstance(pieces[0], pd.DataFrame)
    gathered = Gathered(pieces[0]["piece"].tolist() if shuffled else pieces, batch, plan)
    found, kept, draws, skipped = [], [], [], []
    for index in range(len(gathered.rows)):
        try:
            points, positions = gathered.draws(index)
            found.append(diagrams(points, positions, plan.settings))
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
