"""From the steps of recordings, a row for each, to a nested table of series or of their windows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.clouds.series import Series
from dvrep.epd import offsets_of
from dvrep.errors import DvrepError, check_int
from dvrep.storage.groups import varying
from dvrep.storage.layouts import ORDER, Layout
from dvrep.storage.schemas import ID, is_text, single

RECORDING, START = "recording", "start"
_LABEL = "label"


@dataclass(frozen=True)
class Windows:
    """How a long table in the common form becomes series. Without a ``size``, each recording stays whole."""

    size: int | None
    stride: int
    sort: bool  # By ``point_order``. If not, that column only checks the storage order.
    time_column: str | None  # What the input calls it.
    channels: tuple[str, ...]
    carried: tuple[str, ...]
    schema: pa.Schema  # Of the result.
    mean_label: bool = False

    @classmethod
    def asked(cls, layout: Layout, steps: pa.Schema, options: dict[str, Any]) -> "Windows | None":
        """What these arguments of ``read_clouds`` ask of a common form with the types ``steps``."""
        size, stride = (
            None if options.get(name) is None else check_int(name, options[name])
            for name in ("window", "stride")
        )
        if stride and not size:
            raise DvrepError("stride (--stride) is the step between windows, so it needs window (--window)")
        if options.get("kind") != Series.name or not layout.long:
            if size and layout.kind is Series:
                raise DvrepError(
                    "window (--window) cuts a long table, and this one has a list for each series; cut it "
                    "with dvrep ingest --window"
                )
            if size:
                raise DvrepError('window (--window) cuts series, so it needs kind="series" (--kind series)')
            return None
        channels = steps.names[-len(layout.values) :]
        carried = [field for field in steps if field.name not in (ID, ORDER, *channels)]
        fields = [steps.field(ID), *carried]
        if size:
            own = [steps.field(ID).with_name(RECORDING)] * (RECORDING not in layout.id_columns)
            own.append(pa.field(START, pa.int64()))
            for name in {field.name for field in own} & set(steps.names):
                raise DvrepError(
                    f"windows have a column {name!r} of their own; rename yours, or leave it out"
                )
            fields = [pa.field(ID, pa.string()), *own, *map(_as_window_column, carried)]
        step = pa.float64() if len(channels) == 1 else pa.large_list(pa.float64())
        return cls(
            size,
            stride or size or 1,
            options.get("order_by") is not None or layout.order_by == ORDER,
            layout.order_by,
            tuple(channels),
            tuple(field.name for field in carried),
            pa.schema([*fields, (Series.name, pa.large_list(step))]),
        )

    @property
    def label_may_be_fractional(self) -> bool:
        return bool(self.size) and _LABEL in self.carried and self.schema.field(_LABEL).type == pa.float64()

    def counts(self, lengths: np.ndarray) -> np.ndarray:
        """How many whole windows fit in recordings of these lengths."""
        if not self.size:
            return np.ones_like(lengths)
        return np.maximum((lengths - self.size) // self.stride + 1, 0)

    def times(self, steps: pa.Table) -> np.ndarray:
        """``point_order`` as numbers that sort as it does. A null becomes NaN."""
        column = single(steps[ORDER])
        try:
            if is_text(column.type):
                column = _parsed_times(column)
            if pa.types.is_temporal(column.type):
                column = column.view(pa.int32() if column.type.bit_width == 32 else pa.int64())
            return column.cast(pa.int64() if pa.types.is_integer(column.type) else pa.float64()).to_numpy(
                False
            )
        except pa.ArrowException as error:
            raise DvrepError(
                f"column {self.time_column!r} must hold numbers, or times such as 2024-01-31 08:00: {error}"
            ) from None

    def check_times(self, steps: pa.Table, same_recording: np.ndarray) -> None:
        """``same_recording`` says of each row but the first whether it follows on from the one before."""
        if self.time_column is None:
            return
        times = self.times(steps)
        wrong = same_recording & (times[1:] == times[:-1] if self.sort else times[1:] < times[:-1])
        if wrong.any():
            row = int(wrong.argmax()) + 1
            time = f"{self.time_column}={steps[ORDER][row]}"
            fault = (
                f"it has two rows with {time}. Drop the repeats"
                if self.sort
                else f"its rows go back in time, to {time}. Sort them with order_by (--order-by)"
            )
            hint = "or name the columns that tell recordings apart with id_column (--id-column)"
            raise recording_error(steps, row, f"{fault}, {hint}")

    def table(self, steps: pa.Table, firsts: np.ndarray, sizes: np.ndarray, starts: np.ndarray) -> pa.Table:
        """Series ``i`` is ``sizes[i]`` rows from row ``firsts[i]``, its recording's step ``starts[i]``."""
        offsets = offsets_of(sizes)
        rows = np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], sizes)
        constant = [name for name in self.carried if name != _LABEL or not self.size]
        for series, fault in varying(steps.select(constant), rows, offsets).items():
            hint = "; only the label of windows may change over time"
            raise recording_error(steps, int(firsts[series]), fault + hint)
        columns = {name: steps[name].take(firsts) for name in [ID, *self.carried]}
        if self.size:
            names, numbers = single(columns[ID]).cast(pa.string()), pa.array(starts)
            columns = {RECORDING: columns[ID], START: numbers} | columns
            columns[ID] = pc.binary_join_element_wise(names, numbers.cast(pa.string()), "/")
            if _LABEL in self.carried:
                label = single(steps[_LABEL]).cast(self.schema.field(_LABEL).type)
                columns[_LABEL] = (_means if self.mean_label else _commonest)(label, rows, offsets)
        values = np.column_stack([single(steps[name]).to_numpy(False) for name in self.channels])
        flat = pa.array(values[rows].ravel())
        if len(self.channels) > 1:
            flat = pa.LargeListArray.from_arrays(np.arange(len(rows) + 1) * len(self.channels), flat)
        columns[Series.name] = pa.LargeListArray.from_arrays(offsets, flat)
        return pa.table(columns, schema=self.schema)


def recording_error(steps: pa.Table, row: int, fault: str) -> DvrepError:
    return DvrepError(f"recording {steps[ID][row].as_py()!r}: {fault}")


def has_fractions(steps: pa.Table) -> bool:
    """Whether some label is no whole number. pandas stores classes as floats once one is missing."""
    labels = steps[_LABEL].cast(pa.float64()).to_numpy()
    return bool((labels > np.floor(labels)).any())


def _as_window_column(field: pa.Field) -> pa.Field:
    is_real = pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
    return field.with_type(pa.float64()) if field.name == _LABEL and is_real else field


def _parsed_times(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.timestamp("ns"))
    except pa.ArrowInvalid:
        return column.cast(pa.timestamp("ns", "UTC"))


def _commonest(labels: pa.Array, rows: np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Of each window, the commonest label that is not missing; of several such, the one that comes first."""
    if labels.null_count == len(labels):
        return pa.nulls(len(offsets) - 1, labels.type)
    if pa.types.is_nested(labels.type):
        raise DvrepError(f"the label of a step must be text or a number, not {labels.type}")
    encoded = labels.dictionary_encode()
    present = np.flatnonzero(~pc.is_null(labels, nan_is_null=True).to_numpy(False)[rows])
    window = np.searchsorted(offsets, present, side="right") - 1
    pairs = window * len(encoded.dictionary) + encoded.indices.fill_null(0).to_numpy()[rows[present]]
    _, first, votes = np.unique(pairs, return_index=True, return_counts=True)
    ranked = first[np.lexsort((first, -votes, window[first]))]
    labelled, best = np.unique(window[ranked], return_index=True)
    chosen = np.full(len(offsets) - 1, -1)
    chosen[labelled] = rows[present[ranked[best]]]
    return labels.take(pa.array(chosen, mask=chosen < 0))


def _means(labels: pa.Array, rows: np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Of each window, the mean of the labels that are not missing."""
    values, starts = labels.to_numpy(False)[rows], offsets[:-1]
    present = ~np.isnan(values)
    counts = np.add.reduceat(present.astype(np.int64), starts)
    means = np.add.reduceat(np.where(present, values, 0), starts) / np.maximum(counts, 1)
    # Rounding must not move a label that is constant.
    means = np.clip(means, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts))
    return pa.array(means, mask=counts == 0)
