"""Whether labels are classes or a quantity."""

from typing import Any, Literal

import numpy as np
import pandas as pd

Task = Literal["classify", "regress"]
TASKS = ("classify", "regress")

# Whole numbers are classes if each is on 2 clouds on average, and there are at most so many.
_FEW = 20
# Up to this many are classes too if they look like codes: see _are_codes.
_MOST_CODES = 2000


def as_quantities(values: Any) -> np.ndarray:
    """Each label as a float64, or NaN if it neither is a finite number nor spells one."""
    codes, distinct = pd.factorize(pd.Series(values, dtype=object))
    return np.array([*map(_number, distinct), np.nan])[codes]


def _number(value: Any) -> float:
    if isinstance(value, str) and "_" in value:  # Python reads "1_2" as 12.
        return np.nan
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def guess_task(values: Any) -> Task:
    """What a label for each cloud asks for. Missing labels do not count.

    Text, booleans and pandas' categories are classes, and fractional numbers are a quantity. Whole numbers
    are classes if they are repeated, and are either few or look like codes. Text that all spells numbers is
    judged as those numbers, since labels from text files are text.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return "classify"
    given = values.to_pylist() if hasattr(values, "to_pylist") else values
    labels = pd.Series(np.asarray(given, dtype=object).ravel(), dtype=object).dropna()
    numbers = as_quantities(labels)
    if np.isnan(numbers).any() or all(isinstance(one, bool | np.bool_) for one in labels):
        return "classify"
    if (numbers % 1).any():
        return "regress"
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < 3:
        return "classify"
    repeated = len(numbers) >= 2 * len(distinct)
    return "classify" if repeated and (len(distinct) <= _FEW or _are_codes(distinct, counts)) else "regress"


def _are_codes(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Numbers from 0 or 1 with few gaps, whose frequencies do not rise and fall smoothly as a count's do."""
    if len(distinct) > _MOST_CODES or distinct[0] not in (0, 1) or distinct[-1] > 1.25 * len(distinct):
        return False
    return bool(counts.std() == 0 or np.abs(np.diff(counts)).mean() > 0.6 * counts.std())
