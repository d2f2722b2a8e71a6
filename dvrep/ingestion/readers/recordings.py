"""The steps of recordings, as they come in blocks and files, put together into series or cut into windows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dvrep.clouds.series import without_padding
from dvrep.errors import DvrepError, cloud_error
from dvrep.ingestion.readers.extras import LABEL, distinct, record_label
from dvrep.ingestion.readers.reading import Block, Cloud, Position, Reading, id_array
from dvrep.ingestion.readers.votes import RowLabels
from dvrep.storage.windows import RECORDING, START


def _window_name(name: Any, start: int) -> str:
    if name is None or isinstance(name, Position):
        return Position(start if name is None else f"{name}/{start}")
    return f"{name}/{start}"


class _Recording:
    """The steps that are held of one recording. They start at its step ``first``."""

    def __init__(self, name: Any) -> None:
        self.name, self.first, self.next_window = name, 0, 0
        self.pieces: list[Cloud] = []
        self.labels: dict[Any, Any] = {}

    def add(self, piece: Cloud) -> None:
        record_label(self.labels, self.name, piece.label)
        self.pieces.append(piece)

    def _held(self) -> tuple[np.ndarray, dict[str, Any]]:
        columns = {
            name: _joined([piece.columns[name] for piece in self.pieces]) if _by_step(value) else value
            for name, value in self.pieces[0].columns.items()
        }
        return np.concatenate([piece.values for piece in self.pieces]), columns

    def _constant(self, name: str, column: Any, starts: range, size: int) -> list[Any]:
        """A kept column's one value in each run of ``size`` steps."""
        if not _by_step(column):
            return [column] * len(starts)
        values, codes = distinct(column)
        changes, firsts = np.concatenate([[0], np.cumsum(codes[1:] != codes[:-1])]), np.array(starts)
        for start in firsts[changes[firsts] != changes[firsts + size - 1]]:
            other = codes[np.searchsorted(changes, changes[start], "right")]
            reason = (
                f"the kept column {name} changes from {values[codes[start]]!r} to {values[other]!r}; "
                "only the label of windows may change over time"
            )
            raise DvrepError(reason) if self.name is None else cloud_error(self.name, reason)
        return [values[code] for code in codes[firsts]]

    def windows(self, reading: Reading, size: int) -> Iterator[Cloud]:
        """The windows that are full. The steps that no later window needs are let go."""
        held, columns = self._held()
        stride = reading.options.stride or size
        starts = range(self.next_window - self.first, len(without_padding(held)) - size + 1, stride)
        if starts:
            recording = reading.cloud_id(self.name)
            note_window_columns(reading, [recording])
            kept = {
                name: self._constant(name, column, starts, size)
                for name, column in columns.items()
                if name != LABEL
            }
            labels = [self.labels[self.name]] * len(starts)
            if LABEL in columns:
                labels = _window_labels(columns[LABEL], starts, size, reading)
            for at, start in enumerate(starts):
                step = self.first + start
                window = Cloud(_window_name(self.name, step), held[start : start + size], labels[at])
                own = {name: values[at] for name, values in kept.items()}
                yield window.with_columns({RECORDING: recording, START: step} | own)
        self.next_window += len(starts) * stride
        used = min(self.next_window - self.first, len(held))
        rest = {name: _copied(value[used:]) if _by_step(value) else value for name, value in columns.items()}
        self.pieces = [Cloud(self.name, held[used:].copy()).with_columns(rest)]
        self.first += used

    def finish(self, reading: Reading) -> Iterator[Cloud]:
        if self.next_window:
            return
        held, columns = self._held()
        values = without_padding(held)
        # A series too short for one window is passed on whole too, so that check_series names it.
        columns = {} if reading.options.window or not len(values) else columns
        kept = {name: self._constant(name, one, range(1), len(values))[0] for name, one in columns.items()}
        yield Cloud(self.name, values, self.labels[self.name]).with_columns(kept)


def note_window_columns(reading: Reading, recordings: list[Any]) -> None:
    if START not in reading.types:
        reading.types = {RECORDING: id_array(recordings).type, START: pa.int64()} | reading.types


def _by_step(column: Any) -> bool:
    return isinstance(column, pa.Array)


def _joined(arrays: list[pa.Array]) -> pa.Array:
    tables = [pa.table({"": array}) for array in arrays]
    try:
        return pa.concat_tables(tables, promote_options="permissive")[0].combine_chunks()
    except pa.ArrowException:
        raise DvrepError(
            f"a column holds {arrays[-1].type} here, and {arrays[0].type} earlier in the recording"
        ) from None


def _copied(array: pa.Array) -> pa.Array:
    """A slice would keep its whole block in memory."""
    return array.take(np.arange(len(array)))


def _window_labels(column: Any, starts: range, size: int, reading: Reading) -> list[Any]:
    if not _by_step(column):
        return [column] * len(starts)
    labels = RowLabels(column, reading)
    found = [labels.votes(slice(start, start + size)).result() for start in starts]
    if column.type != pa.string():
        return found
    return [None if label is None else str(label) for label in found]


def gather(items: Iterable[Cloud | Block], reading: Reading) -> Iterator[Cloud]:
    """Whole series, or their windows, each named after its first step and given as soon as it is full."""
    window, survey, unfinished = reading.options.window, reading.survey, reading.unfinished
    going_on = survey.going_on.get(reading.file_id, ()) if survey else ()
    expected: dict[Any, int] = survey.steps.get(reading.file_id, {}) if survey else {}
    seen = Counter[Any]()  # The steps of the recordings that end in this file, and have not been given.
    for item in items:
        for piece in [item] if isinstance(item, Cloud) else item.groups():
            name = piece.id
            if name not in unfinished:
                unfinished[name] = _Recording(name)
            unfinished[name].add(piece)
            reading.has_recordings |= isinstance(item, Block) and is_recording(name)
            if window:
                yield from unfinished[name].windows(reading, window)
            if isinstance(item, Cloud):
                yield from unfinished.pop(name).finish(reading)
            elif name not in going_on:
                seen[name] += len(piece.values)
        for name in list(seen):
            if seen[name] != expected.get(name):
                break
            del seen[name]
            yield from unfinished.pop(name).finish(reading)
    for name in seen:
        yield from unfinished.pop(name).finish(reading)


def is_recording(name: Any) -> bool:
    """Whether this name is from an id column, and so may stand in other files too."""
    return name is not None and not isinstance(name, Position)
