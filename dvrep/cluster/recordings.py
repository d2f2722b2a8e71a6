"""The graph from a long table of steps to a nested table of series, or of their windows.

Think of all recordings laid end to end, in the order in which they first appear, each in order of time. A
row's *place* is its position there. Each partition of the result needs one range of places, and depends on
the recordings' lengths alone. So no task holds more of a recording than its windows need.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.clouds.points import Points
from dvrep.cluster.compute import compute
from dvrep.cluster.counting import CloudCounts, count_clouds, warn_of_small
from dvrep.cluster.frames import to_frame
from dvrep.cluster.routing import CHANGED, received, route, to_fragment, was_shuffled
from dvrep.cluster.tasks import share, share_all, task
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID, single, to_table
from dvrep.storage.windows import Windows, has_fractions, recording_error

_PARTITION_VALUES = 1 << 20  # Of the result.
_LONG = 1 << 20  # A recording with more steps is never sorted in one task, if it is cut into windows.
_MOST_RUNS = 2_000_000  # That the client holds, if it can do without them.
_NUMBER, _KEY, _PLACE = ".recording", ".key", ".place"


class _Runs(NamedTuple):
    """A run is the rows of one recording in one partition. ``low`` and ``high`` bound their keys."""

    recording: np.ndarray
    partition: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def overlap(self) -> bool:
        return bool(((self.recording[1:] == self.recording[:-1]) & (self.low[1:] <= self.high[:-1])).any())


class _Plan(NamedTuple):
    windows: Windows
    places: np.ndarray  # Offsets of each recording's rows.
    series: np.ndarray  # Offsets of each recording's series or windows.

    def locate(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of these series: the first place, the number of steps, and the first step in the recording."""
        numbers = np.arange(start, stop)
        recording = np.searchsorted(self.series, numbers, side="right") - 1
        starts = (numbers - self.series[recording]) * self.windows.stride
        lengths = self.places[recording + 1] - self.places[recording]
        return self.places[recording] + starts, np.minimum(lengths, self.windows.size or lengths), starts


def series_frame(steps: dd.DataFrame, windows: Windows, *, keep_short: bool) -> dd.DataFrame:
    """Reads the ids and times now. With ``keep_short``, a recording too short for a window stays whole."""
    partitions, meta = steps.to_delayed(), to_frame(windows.schema.empty_table())
    if not windows.sort and was_shuffled(partitions[0]):
        warnings.warn(
            "these rows went through a shuffle, which reorders the steps; pass order_by", stacklevel=4
        )
    counts = count_clouds(_narrow(steps, partitions, [ID]), Layout(Points, True, ID, (), ()))
    if not len(counts.ids):
        return dd.from_pandas(meta, npartitions=1)
    fitting = windows.counts(counts.rows)
    if not keep_short and not fitting.all():
        warn_of_small(counts.ids.filter(fitting == 0), len(fitting), "recordings", f"window={windows.size}")
    if windows.label_may_be_fractional:
        tasks = [task("labels", _has_fractions, one) for one in _narrow(steps, partitions, ["label"])]
        windows = replace(windows, mean_label=any(compute(tasks, "reading labels")))
    plan = _Plan(windows, offsets_of(counts.rows), offsets_of(np.maximum(fitting, int(keep_short))))
    bounds, low, high = _ranges(plan)
    keyed, runs = _in_runs(steps, partitions, counts, windows)
    places = offsets_of(runs.rows)
    by_partition = np.argsort(runs.partition, kind="stable")
    own = np.split(by_partition, np.searchsorted(runs.partition[by_partition], np.arange(1, len(keyed))))
    shared = share((low, high))
    located = share_all([(runs.recording[one], places[one], runs.rows[one]) for one in own])
    cuts = [task("cut-steps", _cut, part, where, shared) for part, where in zip(keyed, located, strict=True)]
    needed = zip(np.searchsorted(places, low, side="right") - 1, np.searchsorted(places, high), strict=True)
    first, last = np.array([(runs.partition[a:b].min(), runs.partition[a:b].max()) for a, b in needed]).T
    shared = share(plan)
    parts = [
        task("series", _assemble, shared, int(bounds[part]), int(bounds[part + 1]), *fragments)
        for part, fragments in enumerate(route(cuts, first, last))
    ]
    return dd.from_delayed(parts, meta, verify_meta=False)


def _narrow(steps: dd.DataFrame, partitions: list[Delayed], columns: list[str]) -> list[Delayed]:
    narrow = steps[columns].to_delayed()  # Dask's own Parquet reader may merge partitions for fewer columns.
    return narrow if len(narrow) == len(partitions) else partitions


def _has_fractions(partition: pd.DataFrame) -> bool:
    return has_fractions(to_table(partition))


def _ranges(plan: _Plan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The offsets of each result partition's series, and the places from and to which it needs the rows."""
    firsts, sizes, _ = plan.locate(0, int(plan.series[-1]))
    most = max(1, _PARTITION_VALUES // len(plan.windows.channels))
    # Windows that overlap hold more steps than they span, and windows with gaps between them fewer.
    loads = np.maximum(sizes, np.diff(firsts, append=firsts[-1]))
    bounds = np.append(np.unique(offsets_of(loads)[:-1] // most, return_index=True)[1], len(sizes))
    # With the row before, so that the times are checked where two partitions meet.
    return bounds, np.maximum(firsts[bounds[:-1]] - 1, 0), (firsts + sizes)[bounds[1:] - 1]


def _in_runs(
    steps: dd.DataFrame, partitions: list[Delayed], counts: CloudCounts, windows: Windows
) -> tuple[list[Delayed], _Runs]:
    """Partitions with sort keys, and their runs in order of place. Rows move only if runs would overlap."""
    ids = share(counts.ids)

    def keyed(parts: list[Delayed]) -> list[Delayed]:
        return [task("keys", _keyed, part, index, ids, windows) for index, part in enumerate(parts)]

    spans = np.minimum(counts.last - counts.first + 1, counts.rows)
    if (spans == 1).all():
        each = np.arange(len(spans))
        return keyed(partitions), _Runs(each, counts.first, counts.rows, each, each)
    is_long = bool(windows.size) and counts.rows.max() > _LONG
    if is_long or spans.sum() - len(spans) <= _MOST_RUNS:
        runs = _find_runs(keyed(_narrow(steps, partitions, [ID, ORDER] if windows.sort else [ID])))
        if not runs.overlap():
            return keyed(partitions), runs
    meta = _keyed(steps.head(0, compute=False).compute(), 0, counts.ids, windows)
    frame = dd.from_delayed(keyed(partitions), meta, verify_meta=False)
    moved = (frame.sort_values(_KEY) if is_long else frame.shuffle(_NUMBER)).persist().to_delayed()
    return moved, _find_runs(moved)


def _keyed(partition: pd.DataFrame, index: int, ids: pa.Array, windows: Windows) -> pd.DataFrame:
    """The rows with their recording's number, and a key that orders them in it."""
    table = to_table(partition)
    numbers = pc.index_in(single(table[ID]), ids)
    if numbers.null_count:
        raise DvrepError(CHANGED)
    keys = windows.times(table) if windows.sort else (index << 32) + np.arange(len(table))
    if (missing := ~np.isfinite(keys)).any():
        raise recording_error(table, int(missing.argmax()), f"a row has no {windows.time_column}")
    return to_frame(table).assign(**{_NUMBER: numbers.to_numpy(), _KEY: keys})


def _find_runs(keyed: Sequence[Delayed]) -> _Runs:
    found = compute([task("runs", _runs, part, index) for index, part in enumerate(keyed)], "ordering")
    runs = _Runs(*map(np.concatenate, zip(*(one for one in found if len(one.rows)), strict=True)))
    order = np.lexsort((runs.low, runs.recording))
    return _Runs(*(one[order] for one in runs))


def _runs(keyed: pd.DataFrame, index: int) -> _Runs:
    found = keyed.groupby(_NUMBER)[_KEY].agg(["size", "min", "max"])
    return _Runs(
        found.index.to_numpy(), np.full(len(found), index), *(found[one].to_numpy() for one in found)
    )


def _cut(keyed: pd.DataFrame, runs: Sequence[np.ndarray], ranges: Sequence[np.ndarray]) -> dict[int, bytes]:
    """A partition's fragment for each partition of the result that needs some of its rows."""
    (recordings, firsts, sizes), (low, high) = runs, ranges
    numbers = keyed[_NUMBER].to_numpy()
    order = np.lexsort((keyed[_KEY].to_numpy(), numbers))
    if not np.array_equal(numbers[order], np.repeat(recordings, sizes)):
        raise DvrepError(CHANGED)
    places = np.arange(len(order)) + np.repeat(firsts - offsets_of(sizes)[:-1], sizes)
    table = to_table(keyed.drop(columns=_KEY)).take(order).append_column(_PLACE, pa.array(places))
    starts, stops = np.searchsorted(places, low), np.searchsorted(places, high)
    return {
        part: to_fragment(table[starts[part] : stops[part]])
        for part in np.flatnonzero(stops > starts).tolist()
    }


def _assemble(plan: _Plan, start: int, stop: int, *fragments: Any) -> pd.DataFrame:
    steps = pa.concat_tables(received(fragments))
    steps = steps.take(np.argsort(steps[_PLACE].to_numpy(), kind="stable"))
    firsts, sizes, starts = plan.locate(start, stop)
    low = max(firsts[0] - 1, 0)
    if len(steps) != firsts[-1] + sizes[-1] - low:
        raise DvrepError(CHANGED)
    plan.windows.check_times(steps, np.diff(steps[_NUMBER].to_numpy()) == 0)
    return to_frame(plan.windows.table(steps, firsts - low, sizes, starts), start)
