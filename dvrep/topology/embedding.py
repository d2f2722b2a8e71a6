"""Time series as point clouds."""

from typing import Any

import numpy as np

from dvrep.errors import DvrepError, check_int
from dvrep.topology.checks import as_numbers, check_values


def delay_embed(series: Any, dimension: int, delay: int) -> np.ndarray:
    """The points ``(s[i], s[i + delay], ...)`` of a ``(length,)`` or ``(length, channels)`` series.

    Returns ``(length - (dimension - 1) * delay, dimension * channels)`` float64. Columns run by lag, then
    by channel.
    """
    dimension, delay = check_int("dimension", dimension, 1), check_int("delay", delay, 1)
    values = as_numbers(series, "values")
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise DvrepError(
            f"its series has shape {values.shape}, not (length,) or (length, channels). "
            "Pass a list of series, such as [series] for one"
        )
    rows = values[:, None] if values.ndim == 1 else values
    span = (dimension - 1) * delay + 1
    if len(rows) < span:
        raise DvrepError(
            f"its series has length {len(rows)}, and dimension={dimension} with delay={delay} needs at "
            f"least {span}" + ("; time runs down the rows" if rows.shape[1] >= span else "")
        )
    check_values(rows)
    count = len(rows) - span + 1
    return np.hstack([rows[lag : lag + count] for lag in range(0, span, delay)])
