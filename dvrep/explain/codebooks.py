"""The codebooks of ``Vrep`` and of ``Vrep.mixed()``, in one form."""

from typing import Any, NamedTuple

import numpy as np

from dvrep.errors import DvrepError
from dvrep.explain.inputs import checked_dimension, usual_dimension
from dvrep.vectorize.histogram import assign


class Codebook(NamedTuple):
    """The fields of ``Cells`` and of ``MixedCells``. Only one without ``axes`` has a diagonal."""

    dimension: int
    centres: np.ndarray
    columns: range
    diagonal: bool = False
    axes: np.ndarray | None = None
    power: int = 0
    unit: float = 1.0

    def placed(self, points: np.ndarray) -> np.ndarray:
        """``(..., 2)`` bars, in coordinates in which this codebook's distance is the Euclidean one."""
        return points if self.axes is None else (points - self.centres[0]) @ self.axes.T

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        return assign(self.placed(points), self.placed(self.centres), self.diagonal)[0]

    def weights_of(self, points: np.ndarray) -> np.ndarray | float:
        """The factor on each bar's mass."""
        return ((points[:, 1] - points[:, 0]) / self.unit) ** self.power if self.power else 1.0


def codebooks_of(vrep: Any, dimension: int | None) -> tuple[list[Codebook], int]:
    """A fitted Vrep's codebooks in one dimension, and that dimension."""
    if hasattr(vrep, "views_"):
        raise DvrepError("a recipe has a vectorizer for each view; pass recipe.views_[name].vectorizer")
    if not hasattr(vrep, "cells"):
        raise DvrepError(
            f"expected a fitted Vrep, whose features are cells of the plane, not {type(vrep).__name__}. "
            "Take it out of a Pipeline by its name; for other vectorizers use dvrep.difference_map"
        )
    cells, dimension = vrep.cells(), checked_dimension(dimension)
    held = sorted({one.dimension for one in cells})
    dimension = usual_dimension(held) if dimension is None else dimension
    if dimension not in held:
        raise DvrepError(f"this Vrep has codebooks in homology dimensions {tuple(held)}, not {dimension}")
    return [Codebook(**one._asdict()) for one in cells if one.dimension == dimension], dimension
