"""Moving points from the partitions where they lie to the batches that draw from them.

A *piece* is what one partition owes one batch: an Arrow table with a row for each item, as bytes.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.clouds.checks import check_cloud
from dvrep.clouds.series import delay_embed
from dvrep.cluster.plan import Plan
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError
from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings
from dvrep.storage.groups import Groups, nested_arrays, varying
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID, lengths, single, to_table

# The columns of a piece that come before the id and the carried columns.
_OWN = (".item", ".partition", ".fault", ".width", ".values", ".order")
_MOST_REMEMBERED = 4_000_000  # Positions.
_CHANGED = (
    "the clouds changed between planning and computing; do not write to the input during a job, and "
    "persist a frame whose rows or partitions are not the same each time"
)


class _Held(NamedTuple):
    """A partition's share of each of its clouds."""

    groups: Groups
    values: np.ndarray  # Flat; the clouds follow one another.
    offsets: np.ndarray
    widths: np.ndarray
    faults: dict[int, str]

    def points(self, group: int) -> np.ndarray:
        return self.values[self.offsets[group] : self.offsets[group + 1]].reshape(
            -1, max(self.widths[group], 1)
        )


def _hold_long(table: pa.Table, layout: Layout) -> _Held:
    groups, width = Groups.of(table[ID]), len(layout.values)
    values = np.empty((len(table), width))
    for axis, name in enumerate(layout.values):
        values[:, axis] = single(table[name]).to_numpy(False)[groups.order]
    faults = varying(table.select(layout.carried), groups.order, groups.offsets)
    return _Held(groups, values.ravel(), groups.offsets * width, np.full(len(groups.ids), width), faults)


def _hold_nested(table: pa.Table, plan: Plan) -> _Held:
    groups, clouds, faults = Groups.of(table[ID]), [], {}
    arrays = list(nested_arrays(table[plan.kind], "values" if plan.embedding else plan.kind))
    for group, cloud in enumerate(arrays[row] for row in groups.firsts):
        try:
            if isinstance(cloud, DvrepError):
                raise cloud
            if plan.embedding is not None:
                cloud = delay_embed(cloud if cloud.size else cloud.ravel(), **plan.embedding)
            clouds.append(cloud if cloud.size else check_cloud(cloud, plan.settings))
        except DvrepError as error:
            faults[group] = str(error)
            clouds.append(np.empty((0, 0)))
    values = np.concatenate([np.empty(0), *(cloud.ravel() for cloud in clouds)])
    widths = np.array([cloud.shape[1] for cloud in clouds], np.int64)
    return _Held(groups, values, offsets_of([cloud.size for cloud in clouds]), widths, faults)


def cut(
    partition: pd.DataFrame, index: int, positions: dict[int, int], layout: Layout, plan: Plan
) -> dict[int, bytes]:
    """The pieces that a partition owes, by batch. ``positions`` places its rows in their clouds."""
    table = to_table(partition)
    if not len(table):
        return {}
    held = _hold_long(table, layout) if layout.kind == "long" else _hold_nested(table, plan)
    found = pc.index_in(held.groups.ids, plan.ids)
    if found.null_count:
        raise DvrepError(_CHANGED)
    clouds = found.to_numpy()
    counts = plan.cloud_items[clouds + 1] - plan.cloud_items[clouds]
    by_cloud = np.argsort(clouds)
    group = np.repeat(by_cloud, counts[by_cloud])
    item = (
        plan.cloud_items[clouds[group]]
        + np.arange(len(group))
        - np.repeat(offsets_of(counts[by_cloud])[:-1], counts[by_cloud])
    )
    # An item takes its cloud's whole list, or a list of just its drawn points, put after those.
    thin = np.flatnonzero(plan.thinned[clouds[group]])
    drawn = list(_drawn_points(held, group[thin], item[thin], positions, plan))
    source = group.copy()
    source[thin] = len(clouds) + np.arange(len(thin))
    lists = pa.chunked_array(
        [
            _lists(held.offsets, held.values),
            _lists(offsets_of([len(d) for d in drawn]), np.concatenate([np.empty(0), *drawn])),
        ]
    )
    if len(thin) == len(group):  # Spare a huge cloud the copy that taking from chunks makes.
        lists, source = lists.chunk(1), source - len(clouds)
    faults = np.full(len(clouds), None, object)
    faults[list(held.faults)] = list(held.faults.values())
    order = pa.nulls(len(group))
    if layout.order_by:
        order = _lists(held.groups.offsets, single(table[ORDER]).take(held.groups.order)).take(group)
    own = (
        item,
        np.full(len(item), index),
        pa.array(faults[group], pa.string()),
        held.widths[group],
        lists.take(source),
        order,
    )
    rows = table.select([ID, *layout.carried]).take(held.groups.firsts[group])
    pieces = pa.table([*own, *rows.columns], [*_OWN, *rows.column_names])
    batches, starts = np.unique(plan.items.batch[item], return_index=True)
    stops = [*starts[1:], len(item)]
    return {
        int(batch): _to_bytes(pieces[start:stop])
        for batch, start, stop in zip(batches, starts, stops, strict=False)
    }


def _lists(offsets: np.ndarray, values: np.ndarray | pa.Array) -> pa.Array:
    return pa.LargeListArray.from_arrays(
        pa.array(offsets), values if isinstance(values, pa.Array) else pa.array(values)
    )


def _drawn_points(
    held: _Held, groups: np.ndarray, items: np.ndarray, positions: dict[int, int], plan: Plan
) -> Iterator[np.ndarray]:
    """For each item, its drawn points that lie here. All points are checked, as nobody else sees them."""
    for group, item in zip(groups.tolist(), items.tolist(), strict=True):
        cloud = int(plan.items.cloud[item])
        if item != plan.cloud_items[cloud]:  # A cloud's items follow one another.
            continue
        points, first = held.points(group), positions.get(cloud, 0)
        try:
            check_cloud(points, plan.settings, first_row=first)
        except DvrepError as error:
            held.faults.setdefault(group, str(error))
        size, own = int(plan.sizes[cloud]), slice(item, plan.cloud_items[cloud + 1])
        bounds = (0, *plan.items.stop[own].tolist())
        keep = len(points) < size and plan.settings.size(size) * bounds[-1] <= _MOST_REMEMBERED
        for wanted in (_remembered if keep else _wanted)(plan.settings, size, bounds):
            start, stop = np.searchsorted(wanted, (first, first + len(points)))
            yield points[wanted[start:stop] - first].ravel()


def _wanted(settings: Settings, size: int, bounds: tuple[int, ...]) -> Iterable[np.ndarray]:
    """For the draws between each two bounds, the distinct positions that they take, ascending."""
    for start, stop in itertools.pairwise(bounds):
        positions = draw_positions(settings, size, start, stop)
        yield positions[0] if len(positions) == 1 else np.unique(positions)


@functools.lru_cache(maxsize=2)
def _remembered(settings: Settings, size: int, bounds: tuple[int, ...]) -> Iterable[np.ndarray]:
    """Every partition of a huge cloud asks for the same positions."""
    return list(_wanted(settings, size, bounds))


def _positions(plan: Plan, item: int) -> np.ndarray:
    items = plan.items
    return draw_positions(
        plan.settings, int(plan.sizes[items.cloud[item]]), int(items.start[item]), int(items.stop[item])
    )


def _to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


class Gathered:
    """A batch's pieces, put together. ``rows`` has each item's id and carried columns."""

    def __init__(self, pieces: Sequence[bytes | None], batch: int, plan: Plan) -> None:
        tables = [pa.ipc.open_stream(piece).read_all() for piece in pieces if piece is not None]
        if not tables:
            raise DvrepError(_CHANGED)
        table = pa.concat_tables(tables)
        if len(tables) > 1:
            table = table.take(np.lexsort((table[".partition"].to_numpy(), table[".item"].to_numpy())))
        self._plan = plan
        self._items, firsts = np.unique(table[".item"].to_numpy(), return_index=True)
        if len(self._items) != np.ptp(np.searchsorted(plan.items.batch, [batch, batch + 1])):
            raise DvrepError(_CHANGED)
        bounds, rows = np.append(firsts, len(table)), table.drop_columns(list(_OWN))
        self.rows = rows.take(firsts)
        self._faults = varying(rows.drop_columns(ID), np.arange(len(table)), bounds)
        for row in np.flatnonzero(table[".fault"].is_valid().to_numpy())[::-1].tolist():
            self._faults[int(np.searchsorted(firsts, row, side="right")) - 1] = table[".fault"][row].as_py()
        values, order = single(table[".values"]), single(table[".order"])
        self._values, self._offsets = values.flatten().to_numpy(), offsets_of(lengths(values))[bounds]
        self._widths = table[".width"].to_numpy()[firsts]
        self._order = None if pa.types.is_null(order.type) else order.flatten()

    def draws(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The checked points of the batch's item ``index``, and the positions of its draws in them."""
        if index in self._faults:
            raise DvrepError(self._faults[index])
        plan, item, width = self._plan, int(self._items[index]), max(self._widths[index], 1)
        start, stop = self._offsets[index : index + 2]
        points, positions = self._values[start:stop].reshape(-1, width), _positions(plan, item)
        expected = plan.sizes[plan.items.cloud[item]]
        if plan.thinned[plan.items.cloud[item]]:
            wanted, inverse = np.unique(positions, return_inverse=True)
            expected, positions = len(wanted), inverse.reshape(positions.shape)
        if len(points) != expected:
            raise OSError(_CHANGED)  # No fault of the cloud, so never a reason to skip it.
        if self._order is not None:
            order = self._order[start // width : stop // width]
            if pc.any(pc.is_null(order, nan_is_null=True)).as_py():
                raise DvrepError("its order_by column has a null")
            points = points[pc.sort_indices(order).to_numpy()]
        return check_cloud(points if len(points) else [], plan.settings), positions
