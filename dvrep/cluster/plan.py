"""Cutting the persistence of a set of clouds into tasks of about equal cost.

An *item* is a range of one cloud's draws. A *batch* is one task's consecutive items. A *part* is one
partition of the result: a batch of whole clouds, or all the batches of one costly cloud. The plan
depends on the data and the parameters alone, not on the cluster, so a job can resume on another.
"""

import contextlib
import functools
import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dvrep.clouds.base import CloudKind
from dvrep.cluster.counting import CloudCounts
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.filtrations.limits import check_limits, planned_cost
from dvrep.filtrations.settings import Settings
from dvrep.storage.layouts import Layout

# A job makes about _BATCHES tasks, but none so short that scheduling shows or so long that losing it hurts.
_BATCHES = 64
_SECONDS = (0.15, 8.0)
# These bound a batch's points and diagrams, and later its features.
_BATCH_BYTES = 16 << 20
_BATCH_CLOUDS = 256
_DRAW_SHARE = 0.6  # Of a worker's memory; the libraries and the batch need the rest.
_SECONDS_PER_CLOUD = 1e-4
_SECONDS_PER_ROW = 5e-8
TAKEN = "the output holds a cloud of this id already, from another file; --on-error skip keeps that one"


class Items(NamedTuple):
    cloud: np.ndarray
    start: np.ndarray  # Draws from start to stop.
    stop: np.ndarray
    batch: np.ndarray


@dataclass(frozen=True)
class Plan:
    """All that the tasks share. Arrays by cloud are in the order of ``ids``."""

    settings: Settings
    layout: Layout
    embedding: dict[str, Any] | None  # If the filtration does not take the table's kind of cloud.
    parameters: dict[str, Any]  # What the EPDs record.
    ids: pa.Array
    sizes: np.ndarray  # Points; for a series, after embedding.
    thinned: np.ndarray  # Whether only the drawn points leave their partitions.
    cloud_items: np.ndarray  # Offsets of each cloud's items. A rejected cloud has none.
    items: Items
    part_batches: np.ndarray  # Offsets of each part's batches.
    seconds: float  # Rough, on one core.
    output_bytes: int

    @property
    def n_clouds(self) -> int:
        return int(np.count_nonzero(np.diff(self.cloud_items)))

    @property
    def n_parts(self) -> int:
        return len(self.part_batches) - 1

    @property
    def first_clouds(self) -> np.ndarray:
        """Of each part."""
        return self.items.cloud[np.searchsorted(self.items.batch, self.part_batches[:-1])]

    def digest(self) -> str:
        """Changes if a part would hold other clouds."""
        planned = np.diff(self.cloud_items).astype(bool)
        return hashlib.sha256(self.first_clouds.tobytes() + planned.tobytes()).hexdigest()


def rejections(
    counts: CloudCounts, long: bool, what: str | None, taken: np.ndarray | None = None
) -> dict[int, str]:
    """The clouds whose fault shows in the counts already.

    ``what`` names their columns, if all must have equally many. ``taken`` marks ids that the output holds.
    """
    faults = {}
    if not long:
        for cloud in np.flatnonzero(counts.rows > 1).tolist():
            faults[cloud] = (
                f"its id is on {counts.rows[cloud]} rows, and a nested table has one for each cloud"
            )
    if what and (counts.sizes > 0).any():
        widths, firsts, times = np.unique(
            counts.widths[counts.sizes > 0], return_index=True, return_counts=True
        )
        usual = widths[np.lexsort((firsts, -times))[0]]
        for cloud in np.flatnonzero((counts.widths != usual) & (counts.sizes > 0)).tolist():
            faults.setdefault(cloud, f"it has {counts.widths[cloud]} {what} but other clouds have {usual}")
    for cloud in np.flatnonzero(taken).tolist() if taken is not None else ():
        faults[cloud] = TAKEN
    return faults


class _Cost(NamedTuple):
    size: int
    draws: int  # That differ: a subsample that is the whole cloud is computed once.
    drawn: int  # Points in those draws together.
    seconds: float
    input_bytes: int
    output_bytes: int


def _cost(
    settings: Settings,
    kind: type[CloudKind],
    embedding: dict[str, Any] | None,
    memory: float,
    size: int,
    width: int,
) -> _Cost:
    if embedding is not None:
        series, size = np.zeros((size, max(width, 1))), 0
        with contextlib.suppress(DvrepError):  # The task that gets a short series reports it.
            size, width = kind.embed(series, **embedding).shape
    subsample = settings.size(size)
    check_limits(settings, subsample, width)
    distinct = 1 if subsample == size else settings.n_subsamples
    engine = settings.engine
    seconds_per_draw, bytes_per_draw = planned_cost(settings, subsample, width)
    seconds = _SECONDS_PER_CLOUD + distinct * seconds_per_draw
    output = engine.output_bytes(subsample)
    # A cloud's EPD is one row, which is copied a few times as it is pooled and written.
    needed = max(bytes_per_draw, 4 * output)
    if settings.check_limits and needed > max(_DRAW_SHARE * memory, _BATCH_BYTES):
        raise DvrepError(
            f"{settings.n_subsamples:,} draws of {subsample:,} points need about {needed / 2**30:.2g} GiB, "
            f"and a worker's thread has {memory / 2**30:.2g} GiB. Lower subsample_size, give the workers "
            "more memory, or override with check_limits=False (--no-check-limits)"
        )
    return _Cost(size, distinct, distinct * subsample, seconds, 8 * size * width, output)


def make_plan(
    counts: CloudCounts,
    layout: Layout,
    settings: Settings,
    parameters: dict[str, Any],
    rejected: dict[int, str],
    *,
    memory: float = math.inf,
) -> Plan:
    """Raises if a cloud is past the limits, or a draw past the ``memory`` of a worker's thread."""
    embedding = (
        None if settings.kind is layout.kind or not layout.kind.embeds_as else parameters.get("embedding", {})
    )
    cost_of = functools.cache(functools.partial(_cost, settings, layout.kind, embedding, memory))
    costs = np.zeros((len(counts.ids), len(_Cost._fields)))
    for cloud, shape in enumerate(zip(counts.sizes.tolist(), counts.widths.tolist(), strict=True)):
        try:
            if cloud not in rejected:
                costs[cloud] = cost_of(*shape)
        except DvrepError as error:
            raise cloud_error(counts.ids[cloud].as_py(), error) from None
    sizes, draws, drawn, seconds, input_bytes, output_bytes = costs.T
    seconds = seconds + sizes * _SECONDS_PER_ROW
    target = float(np.clip(seconds.sum() / _BATCHES, *_SECONDS))
    shares = np.clip(np.round(seconds / target), 1, np.maximum(draws, 1)).astype(int)
    # A cloud spread thinly over many partitions moves whole: locating its draws would cost as much.
    thinned = (sizes > 2 * drawn / shares) & (sizes > 256 * (counts.last - counts.first))
    thinned &= settings.kind.rows_stand_alone and not layout.order_by  # Sorting needs the whole cloud.
    input_bytes = np.where(thinned, input_bytes * drawn / np.maximum(sizes, 1), input_bytes)
    shares[list(rejected)] = 0
    items, part_batches = _pack(shares, seconds / target, input_bytes + output_bytes, settings.n_subsamples)
    return Plan(
        settings,
        layout,
        embedding,
        parameters,
        counts.ids,
        sizes.astype(np.int64),
        thinned,
        offsets_of(shares),
        items,
        part_batches,
        float(seconds.sum()),
        int(output_bytes.sum()),
    )


def _pack(shares: np.ndarray, loads: np.ndarray, sizes: np.ndarray, draws: int) -> tuple[Items, np.ndarray]:
    """Fill batches with consecutive clouds up to a load of 1. A split cloud gets a batch for each share."""
    first_batch, part_batches = [], [0]
    load, size, count = math.inf, 0.0, 0
    for share, own_load, own_size in zip(shares.tolist(), loads.tolist(), sizes.tolist(), strict=True):
        full = load + own_load / 2 > 1 or size + own_size > _BATCH_BYTES or count == _BATCH_CLOUDS
        if share > 1 or (share and full):
            part_batches.append(part_batches[-1] + share)
            load, size, count = math.inf if share > 1 else 0.0, 0.0, 0
        load, size, count = load + own_load, size + own_size, count + bool(share)
        first_batch.append(part_batches[-1] - share)
    cloud = np.repeat(np.arange(len(shares)), shares)
    share = np.arange(len(cloud)) - offsets_of(shares)[cloud]
    batch = np.array(first_batch, np.int64)[cloud] + share
    items = Items(cloud, draws * share // shares[cloud], draws * (share + 1) // shares[cloud], batch)
    return items, np.array(part_batches)
