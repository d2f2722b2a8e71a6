"""ATOL (Royer et al., 2021): an EPD's mass under a Gaussian bump at each k-means centre."""

import numpy as np
from scipy.spatial.distance import cdist

from dvrep._jit import kernel
from dvrep.epd import Bars
from dvrep.vectorize.base import Box
from dvrep.vectorize.pointwise import PerDimension, decay


def fit_radii(centres: np.ndarray, box: Box) -> np.ndarray:
    """Half of each centre's distance to the nearest other one, and 0 for a repeat of an earlier one.

    A lone centre takes half the diagonal of the training box, or if that is a point, half its persistence.
    """
    if not np.isfinite(box.low[0]):
        return np.zeros(len(centres))
    distances = cdist(centres, centres)
    radii = np.where(distances > 0, distances, np.inf).min(axis=1) / 2
    radii[np.isinf(radii)] = (np.hypot(*(box.high - box.low)[:2]) or box.high[2]) / 2
    radii[np.tril(distances == 0, -1).any(axis=1)] = 0.0
    return radii


@kernel
def _add_bumps(points: np.ndarray, centres: np.ndarray, radii: np.ndarray, totals: np.ndarray) -> None:
    births, deaths = centres[:, 0].copy(), centres[:, 1].copy()
    sharpness = 1.0 / radii
    sums = np.zeros(len(radii))
    for bar in range(len(points)):
        birth, death = points[bar, 0], points[bar, 1]
        for centre in range(len(sums)):
            x, y = (birth - births[centre]) * sharpness[centre], (death - deaths[centre]) * sharpness[centre]
            sums[centre] += decay(x * x + y * y)
    totals += np.where(radii > 0, sums, 0.0)


class Bumps(PerDimension):
    """The sum over the points of ``mass * exp(-(distance / radius) ** 2)``; zero where the radius is."""

    def __init__(self, centres: dict[int, np.ndarray], radii: dict[int, np.ndarray]) -> None:
        super().__init__({dimension: len(values) for dimension, values in radii.items()})
        self.centres, self.radii = centres, radii

    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        _add_bumps(bars.points, self.centres[dimension], self.radii[dimension], totals)
