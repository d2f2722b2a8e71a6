"""Time series as point clouds."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from dvrep.clouds.checks import as_numbers, check_values
from dvrep.errors import DvrepError, check_flag, check_int


def check_embedding(dimension: Any, delay: Any, center: Any) -> dict[str, Any]:
    """The keyword arguments of ``delay_embed``, validated and as JSON types."""
    dimension, center = check_int("dimension", dimension, 1), check_flag("center", center)
    if isinstance(delay, Integral) and not isinstance(delay, bool) and int(delay) >= 1:
        delay = int(delay)
    elif isinstance(delay, Real) and 0 < float(delay) < 1:
        delay = float(delay)
        if (dimension - 1) * delay >= 1:
            raise DvrepError(
                f"dimension={dimension} with delay={delay} spans the whole series; "
                "(dimension - 1) * delay must be below 1"
            )
    else:
        raise DvrepError(
            f"delay={delay!r} must be a number of steps (an integer of at least 1) "
            "or a fraction of the series (a float between 0 and 1)"
        )
    if center and dimension == 1:
        raise DvrepError("center=True needs a dimension of at least 2, or every point would be 0")
    return {"dimension": dimension, "delay": delay, "center": center}


def delay_embed(series: Any, dimension: int, delay: int | float, center: bool = False) -> np.ndarray:
    """The points ``(s[i], s[i + delay], ...)`` of a ``(length,)`` or ``(length, channels)`` series.

    Returns ``(points, dimension * channels)`` float64. Columns run by lag, then by channel. A float
    ``delay`` is a fraction of ``length - 1``, and values between samples are interpolated linearly.
    """
    delay = check_embedding(dimension, delay, center)["delay"]
    values = as_numbers(series, "values")
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise DvrepError(
            f"its series has shape {values.shape}, not (length,) or (length, channels). "
            "Pass a list of series, such as [series] for one"
        )
    rows = values[:, None] if values.ndim == 1 else values
    needed = (dimension - 1) * delay + 1 if isinstance(delay, int) else min(dimension, 2)
    if len(rows) < needed:
        raise DvrepError(
            f"its series has length {len(rows)}, and dimension={dimension} with delay={delay} needs at "
            f"least {needed}" + ("; time runs down the rows" if rows.shape[1] >= max(needed, 2) else "")
        )
    check_values(rows)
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
