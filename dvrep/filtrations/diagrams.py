"""The diagrams of a cloud's subsamples: the one batch function behind every way of running."""

from typing import Any

import numpy as np

from dvrep.clouds.attributes import Attributes
from dvrep.clouds.distances import Distances, without_infinities
from dvrep.epd import Bars
from dvrep.errors import DvrepError
from dvrep.filtrations.cleanup import clean_bars
from dvrep.filtrations.limits import check_draws
from dvrep.filtrations.settings import Settings


def check_cloud(cloud: Any, settings: Settings, first_row: int = 0) -> np.ndarray:
    """A cloud, or its rows from ``first_row`` on, as an array that native code can be trusted with."""
    if settings.kind is Distances and settings.threshold:
        cloud = without_infinities(cloud, settings.threshold)
    array = settings.kind.check(cloud, first_row)
    if len(array):
        settings.engine.check(array, first_row)
    return array


def diagrams(
    cloud: np.ndarray, positions: np.ndarray, settings: Settings, attributes: Attributes | None = None
) -> dict[int, Bars]:
    """One diagram in each homology dimension for each row of ``positions``, from a checked cloud.

    Diagram ``i`` depends, bit for bit, only on the points ``positions[i]`` in that order. It is finite,
    and sorted by birth and then death.
    """
    count, size = positions.shape
    dimensions = settings.homology_dimensions
    if size < 2 or count == 0:
        return {d: Bars(np.empty((0, 2)), np.zeros(count + 1, np.int64)) for d in dimensions}
    if positions.astype(np.uint64).max() >= len(cloud):  # The kernels check no bounds.
        raise IndexError(f"positions must lie within the cloud's {len(cloud)} points")
    for name, values in (attributes or {}).items():
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise DvrepError(
                f"its {name!r} holds {values[~np.isfinite(values)][0]}; every value must be finite"
            )
    if count > 1 and positions[0, -1] == positions[1, -1] and (positions == positions[0]).all():
        once = diagrams(cloud, positions[:1], settings, attributes)
        return {dimension: Bars.concatenate([bars] * count) for dimension, bars in once.items()}
    check_draws(settings, cloud, positions)
    engine, threshold = settings.engine, settings.threshold
    raw = engine.bars(cloud, positions, attributes or {})
    floors = engine.noise_floors(cloud, positions) if settings.drop_noise else None
    if floors is not None and threshold:  # Bars that the threshold cuts short are no noise.
        floors = np.minimum(floors, 1e-6 * threshold)
    return {
        d: clean_bars(raw[d], threshold, settings.min_persistence, engine.noise, floors) for d in dimensions
    }
