"""Clouds that are given by the distances between their points."""

from typing import Any, ClassVar

import numpy as np

from dvrep.clouds.base import CloudKind
from dvrep.clouds.checks import as_numbers, check_values, first_marked
from dvrep.errors import DvrepError

# The relative error that a matrix may owe to float32 arithmetic or to being printed with six digits.
_ROUNDING = 1e-5


class Distances(CloudKind):
    name, description = "distances", "distance matrices"
    implies: ClassVar = {"metric": "precomputed"}

    @classmethod
    def check(cls, cloud: Any, first_row: int = 0) -> np.ndarray:
        """The result is exactly symmetric."""
        array = as_numbers(cloud, "distances")
        return array.reshape(0, 0) if array.shape == (0,) else _check_matrix(array)

    @classmethod
    def subsample(cls, cloud: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return cloud[np.ix_(rows, rows)]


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
        row, column = first_marked(matrix < -noise)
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
        row, column = first_marked(uneven)
        raise DvrepError(
            f"its distance matrix is not symmetric: row {row}, column {column} holds {matrix[row, column]:g} "
            f"but row {column}, column {row} holds {matrix[column, row]:g}"
        )
    np.fill_diagonal(mean, 0.0)
    return np.ascontiguousarray(np.maximum(mean, 0.0, out=mean))
