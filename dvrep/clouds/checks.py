"""What a cloud must satisfy before native code sees it. Callers add the cloud's name to the errors."""

from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.filtrations.settings import Settings

# Squares and sums of values up to this stay far from overflow.
_LARGEST_VALUE = 1e100
# The relative error that a matrix may owe to float32 arithmetic or to being printed with six digits.
_ROUNDING = 1e-5
# A Delaunay triangulation grows about fivefold with each further coordinate.
_MOST_ALPHA_COORDINATES = 6


def as_numbers(values: Any, what: str) -> np.ndarray:
    """``values`` as a float64 array in C order, if they are real numbers in rows of one length."""
    if np.ma.is_masked(values):
        raise DvrepError(f"its {what} have masked entries; remove or fill them")
    if hasattr(values, "toarray"):
        raise DvrepError(f"its {what} are a sparse matrix; pass a dense array")
    try:
        array = np.asarray(values)
        if array.dtype == object and array.ndim == 1 and len(array) and np.ndim(array[0]) == 1:
            array = np.array(array.tolist())  # Rows as arrays, which is how Arrow hands over a list of lists.
    except ValueError:
        raise DvrepError(f"its {what} are ragged: the rows differ in length") from None
    if array.dtype.kind in "US" or (
        array.dtype == object and any(isinstance(v, str | bytes) for v in array.flat)
    ):
        raise DvrepError(f"its {what} hold text, not numbers")
    if array.dtype.kind in "biufO":
        try:
            with np.errstate(over="ignore"):
                return np.asarray(array, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            pass
    raise DvrepError(f"its {what} must be real numbers, not {array.dtype} values")


def check_values(rows: np.ndarray, first_row: int = 0) -> None:
    """Refuse NaN, infinite and overflow-sized values in a 2-D array, naming the first row with one."""
    if rows.size == 0 or (rows.min() >= -_LARGEST_VALUE and rows.max() <= _LARGEST_VALUE):
        return
    row, column = _first(~(np.abs(rows) <= _LARGEST_VALUE))
    row, value = first_row + row, rows[row, column]
    if np.isfinite(value):
        raise DvrepError(
            f"row {row} holds {value:g}; rescale values beyond {_LARGEST_VALUE:g}, or remove them"
        )
    raise DvrepError(f"row {row} holds {'NaN' if np.isnan(value) else value}; every value must be finite")


def check_cloud(cloud: Any, settings: Settings, first_row: int = 0) -> np.ndarray:
    """A cloud as float64 in C order: ``(n, coordinates)``, or symmetric ``(n, n)`` if precomputed.

    An empty list is a cloud of no points and gives shape ``(0, 0)``. For a piece of a cloud, errors count
    rows from ``first_row``.
    """
    precomputed = settings.metric == "precomputed"
    array = as_numbers(cloud, "distances" if precomputed else "points")
    if array.shape == (0,):
        return array.reshape(0, 0)
    if precomputed:
        return _check_matrix(array)
    if array.ndim != 2:
        raise DvrepError(
            f"its points have shape {array.shape}, not (points, coordinates). Pass a list of clouds, such as "
            "[cloud] for one; a time series goes through DelayEmbedding first"
        )
    if len(array) and array.shape[1] == 0:
        raise DvrepError("its points have no coordinates")
    check_values(array, first_row)
    if settings.filtration == "alpha" and settings.check_limits and array.shape[1] > _MOST_ALPHA_COORDINATES:
        raise DvrepError(
            f"its points have {array.shape[1]} coordinates, and filtration='alpha' is practical up to "
            f"{_MOST_ALPHA_COORDINATES}. Use filtration='rips', or override with check_limits=False "
            "(--no-check-limits)"
        )
    if len(array):
        _check_metric_is_defined(array, settings.metric, first_row)
    return array


def _first(mask: np.ndarray) -> tuple[int, int]:
    return divmod(int(mask.argmax()), mask.shape[1])


def _check_matrix(matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DvrepError(f"metric='precomputed' needs a square distance matrix, not shape {matrix.shape}")
    check_values(matrix)
    if matrix.size == 0 or (matrix.min() >= 0 and not matrix.diagonal().any() and (matrix == matrix.T).all()):
        return matrix
    # The median is the scale of rounding noise: one huge entry must not excuse faults elsewhere.
    sizes = np.abs(matrix[:: 1 + len(matrix) // 16])
    noise = _ROUNDING * np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    if matrix.min() < -noise:
        row, column = _first(matrix < -noise)
        raise DvrepError(f"row {row} holds the negative distance {matrix[row, column]:g}, in column {column}")
    if matrix.diagonal().max() > noise:
        row = int((matrix.diagonal() > noise).argmax())
        raise DvrepError(
            f"row {row} holds {matrix[row, row]:g} on the diagonal, where a distance matrix has 0; "
            "turn similarities into distances first, such as 1 - abs(C) for correlations"
        )
    mean = (matrix + matrix.T) / 2
    uneven = np.abs(matrix - mean) > noise + _ROUNDING * mean
    if uneven.any():
        row, column = _first(uneven)
        raise DvrepError(
            f"its distance matrix is not symmetric: row {row}, column {column} holds {matrix[row, column]:g} "
            f"but row {column}, column {row} holds {matrix[column, row]:g}"
        )
    np.fill_diagonal(mean, 0.0)
    return np.ascontiguousarray(np.maximum(mean, 0.0, out=mean))


def _check_metric_is_defined(points: np.ndarray, metric: str, first_row: int) -> None:
    """The faults that one point shows. ``distances`` finds those that take a pair or a subsample."""
    if metric == "cosine":
        bad, reason = ~points.any(axis=1), "is all zeros"
    elif metric == "correlation":
        bad, reason = (points == points[:, :1]).all(axis=1), "is constant"
    elif metric == "jensenshannon":
        bad, reason = (points < 0).any(axis=1) | ~points.any(axis=1), "is all zeros or has a negative value"
    else:
        return
    if bad.any():
        raise DvrepError(
            f"row {first_row + int(bad.argmax())} {reason}, so metric={metric!r} is undefined for it"
        )
