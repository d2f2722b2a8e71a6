"""What a diagram will cost, known before it is computed."""

from collections.abc import Iterator

import numpy as np

from dvrep.errors import DvrepError
from dvrep.topology.rips.batch import MOST_POINTS
from dvrep.topology.settings import Settings

_MOST_SECONDS = 60.0


def uses_rips_kernel(settings: Settings, size: int) -> bool:
    """Whether dvrep's own Rips kernel is asked for and applies. H0 is the same over every field."""
    top = settings.homology_dimensions[-1]
    applies = top == 0 or (top == 1 and settings.coefficient_field == 2)
    return settings.backend == "auto" and settings.filtration == "rips" and applies and size <= MOST_POINTS


def uses_alpha_kernel(settings: Settings, n_coordinates: int) -> bool:
    """Whether dvrep's own alpha kernel is asked for and applies."""
    return settings.backend == "auto" and settings.coefficient_field == 2 and n_coordinates <= 3


def sparse_rips_is_faster(cloud: np.ndarray, positions: np.ndarray, settings: Settings) -> Iterator[bool]:
    yield False


def seconds_per_draw(settings: Settings, size: int, n_coordinates: int) -> float:
    """Rough seconds of one core for the diagrams of one subsample of ``size`` points."""
    top = settings.homology_dimensions[-1]
    if settings.filtration == "alpha":
        return 1e-5 + (5e-6 if uses_alpha_kernel(settings, n_coordinates) else 4e-4) * size * 5.0 ** (
            min(n_coordinates, 50) - 3
        )
    if top < 2:
        return 2e-6 + size**2 * (3e-9 + 1e-11 * size * top) * (1 if uses_rips_kernel(settings, size) else 40)
    return 1e-4 + 3e-8 * float(size) ** min(top + 1, 20)


def check_limits(settings: Settings, size: int, n_coordinates: int) -> None:
    """Refuse a subsample whose diagram would take too long or too much memory."""
    seconds = seconds_per_draw(settings, size, n_coordinates)
    if settings.check_limits and seconds > _MOST_SECONDS:
        raise DvrepError(
            f"H{settings.homology_dimensions[-1]} of the {settings.filtration} filtration on {size:,} points "
            f"would take about {seconds:,.0f} s for each draw. Lower subsample_size, or override with "
            "check_limits=False (--no-check-limits)"
        )
