"""Point clouds: a row of coordinates for each point."""

from typing import Any

import numpy as np

from dvrep.clouds.base import CloudKind
from dvrep.clouds.checks import as_numbers, check_values
from dvrep.errors import DvrepError


class Points(CloudKind):
    name, description = "points", "point clouds"
    width_name, rows_stand_alone = "coordinates", True

    @classmethod
    def check(cls, cloud: Any, first_row: int = 0) -> np.ndarray:
        """An empty list is a cloud of no points, and gives shape ``(0, 0)``."""
        array = as_numbers(cloud, "points")
        if array.shape == (0,):
            return array.reshape(0, 0)
        if array.ndim != 2:
            raise DvrepError(
                f"its points have shape {array.shape}, not (points, coordinates). Pass a list of clouds, "
                "such as [cloud] for one; a time series goes through DelayEmbedding first"
            )
        if len(array) and array.shape[1] == 0:
            raise DvrepError("its points have no coordinates")
        check_values(array, first_row)
        return array
