"""Time series, and their delay embedding as point clouds."""

import math
import warnings
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from dvrep.clouds.axes import key
from dvrep.clouds.base import CloudKind
from dvrep.clouds.checks import as_numbers, check_values, shape_of
from dvrep.clouds.points import Points
from dvrep.errors import DvrepError, check_flag, check_int
from dvrep.extending import Parameter


def _check_delay(name: str, value: Any) -> int | float:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
        return int(value)
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise DvrepError(
        f"{name}={value!r} must be a number of steps (an integer of at least 1) "
        "or a fraction of the series (a float between 0 and 1)"
    )


class Series(CloudKind):
    name, description = "series", "time series"
    list_depths, width_name, embeds_as = (1, 2), "channels", Points
    PARAMETERS: ClassVar = {
        "dimension": Parameter(check_int, int, "values in each point of the delay embedding", 3),
        "delay": Parameter(
            _check_delay, "number", "steps between those values, or a fraction of the duration", 1
        ),
        "center": Parameter(check_flag, bool, "subtract each point's own mean", False),
    }

    @classmethod
    def check_embedding(cls, **given: Any) -> dict[str, Any]:
        parameters = super().check_embedding(**given)
        dimension, delay, center = (parameters[name] for name in ("dimension", "delay", "center"))
        if isinstance(delay, float) and (dimension - 1) * delay >= 1:
            raise DvrepError(
                f"dimension={dimension} with delay={delay} spans the whole series; "
                "(dimension - 1) * delay must be below 1"
            )
        if center and dimension == 1:
            raise DvrepError("center=True needs a dimension of at least 2, or every point would be 0")
        return parameters

    @classmethod
    def check(cls, cloud: Any, first_row: int = 0) -> np.ndarray:
        """A ``(length,)`` or ``(length, channels)`` series as ``(length, channels)``."""
        values = as_numbers(cloud, "values")
        if values.ndim not in (1, 2) or 0 in values.shape[1:]:
            raise DvrepError(
                f"its series has shape {values.shape}, not (length,) or (length, channels). "
                "Pass a list of series, such as [series] for one"
            )
        rows = values[:, None] if values.ndim == 1 else values
        check_values(rows, first_row)
        return rows

    @classmethod
    def from_memory(cls, clouds: list[Any], width: int | None = None) -> list[Any]:
        """With time down the rows, and without the NaN that pads a series to the length of others."""
        for doubt in dict.fromkeys(filter(None, map(_doubt_about_time, clouds))):
            warnings.warn(doubt, stacklevel=3)
        plain = [not hasattr(one, "keys") and not isinstance(one, tuple) for one in clouds]
        shapes = [shape_of(one) if is_plain else () for one, is_plain in zip(clouds, plain, strict=True)]
        turn = any(len(shape) == 2 for shape in shapes) and _time_runs_along_rows(
            [(1, *shape)[-2:] for shape in shapes if len(shape) in (1, 2) and all(shape)], width
        )
        return [_laid_out(one, turn and len(shape) == 2) for one, shape in zip(clouds, shapes, strict=True)]

    @classmethod
    def embed(cls, cloud: Any, **parameters: Any) -> np.ndarray:
        rows = cls.check(cloud)
        points = _delay_embed(rows, **parameters)
        if len(rows) <= 8 and _is_wide(*rows.shape):  # Stored series and DataFrames are never turned.
            warnings.warn(
                f"a series is taken as {len(rows)} steps of many channels; if each row is a channel, "
                "transpose it",
                stacklevel=2,
            )
        return points


def channels_come_first(shape: tuple[int, ...]) -> bool:
    """Whether a series of this shape has a row for each channel: time is the longer axis."""
    return shape[1] > shape[0]


def without_padding(values: np.ndarray) -> np.ndarray:
    """``(steps, channels)`` values without the steps at the end that are all NaN."""
    present = np.flatnonzero(~np.isnan(values).all(axis=1))
    return values[: present[-1] + 1 if len(present) else 0]


def _time_runs_along_rows(shapes: list[tuple[int, ...]], channels: int | None) -> bool:
    """All series have equally many channels, so an axis whose length varies is time."""
    heights, widths = ({shape[axis] for shape in shapes} for axis in (0, 1))
    if len(heights) != 1 or widths == {channels}:
        return False
    if heights == {channels}:
        return True
    if not all(map(channels_come_first, shapes)):
        return False
    [rows], columns = heights, max(widths)
    if len(widths) > 1 or rows == 1 or _is_wide(rows, columns):
        return True
    warnings.warn(
        f"series of shape {shapes[0]} are taken as {rows} steps of {columns} channels; if each row is a "
        "channel, transpose them",
        stacklevel=4,
    )
    return False


def _doubt_about_time(series: Any) -> str | None:
    """What the labels of a pandas object say against taking its rows as steps and its columns as channels."""
    if not hasattr(series, "iloc") or len(series) < 2:
        return None
    if series.index.dtype.kind in "mM" and (series.index[1:] < series.index[:-1]).any():
        return "a series' index goes backwards in time, and its rows are taken as they are; use sort_index()"
    for name in getattr(series, "columns", ()):
        if key(str(name)) in ("t", "time", "timestamp") and series[[name]].iloc[:, 0].is_monotonic_increasing:
            return f"the column {name!r} is taken as a channel; if it is the time, make it the index"
    return None


def _is_wide(rows: int, columns: int) -> bool:
    return columns >= 4 * rows and columns > 8


def _laid_out(series: Any, turn: bool) -> Any:
    try:
        values = as_numbers(series, "values")
    except DvrepError:
        return series
    values = values.T if turn else values
    if values.ndim in (1, 2) and values.size and np.isnan(values[-1]).all():
        steps = len(without_padding(values.reshape(len(values), -1))) or len(values)
        return series.iloc[:steps] if hasattr(series, "iloc") else values[:steps]
    return values if turn else series


class _Embedded(np.ndarray):
    parameters: dict[str, Any] | None = None


def with_embedding(points: np.ndarray, parameters: dict[str, Any]) -> np.ndarray:
    """A copy, from which ``embedding_of`` can tell the parameters that made it.

    They are kept on the array that it is a view of, so they outlast any selection from a list of clouds.
    """
    owner = _Embedded(points.shape, points.dtype)
    owner[...], owner.parameters = points, parameters
    return owner.view(np.ndarray)


def embedding_of(cloud: Any) -> dict[str, Any] | None:
    owner = getattr(cloud, "base", None)
    return owner.parameters if isinstance(owner, _Embedded) else None


def _delay_embed(rows: np.ndarray, dimension: int, delay: int | float, center: bool) -> np.ndarray:
    """The points ``(s[i], s[i + delay], ...)`` of a series, as ``(points, dimension * channels)``.

    Columns run by lag, then by channel. A float ``delay`` is a fraction of ``length - 1``, and values
    between samples are interpolated linearly.
    """
    needed = (dimension - 1) * delay + 1 if isinstance(delay, int) else min(dimension, 2)
    if len(rows) < needed:
        raise DvrepError(
            f"its series has length {len(rows)}, and dimension={dimension} with delay={delay} needs at "
            f"least {needed}" + ("; time runs down the rows" if rows.shape[1] >= max(needed, 2) else "")
        )
    step = delay if isinstance(delay, int) else delay * (len(rows) - 1)
    # Rounding keeps a lag such as 3 * 0.1 * 10 on the sample that it means.
    lags = [round(index * step, 9) for index in range(dimension)]
    count = len(rows) - math.ceil(lags[-1])
    points = np.stack([_shifted(rows, lag, count) for lag in lags], axis=1)
    if center:
        points -= points.mean(axis=1, keepdims=True)
    return points.reshape(count, -1)


def _shifted(rows: np.ndarray, lag: float, count: int) -> np.ndarray:
    whole = math.floor(lag)
    before = rows[whole : whole + count]
    return before if lag == whole else before + (lag - whole) * (rows[whole + 1 : whole + 1 + count] - before)
