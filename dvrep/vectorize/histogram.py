"""The mass of many point sets in the Voronoi cells of many codebooks."""

import numpy as np

from dvrep._jit import inlined, kernel
from dvrep.vectorize.support import Support


@inlined
def nearest(birth: float, death: float, centres: np.ndarray, diagonal: bool) -> tuple[int, float]:
    """A point's cell and its squared distance to it. The diagonal is last and wins ties; then the lowest."""
    cell, least = (len(centres), (death - birth) * (death - birth) * 0.5) if diagonal else (0, np.inf)
    for centre in range(len(centres)):
        across, up = birth - centres[centre, 0], death - centres[centre, 1]
        distance = across * across + up * up
        cell = centre if distance < least else cell
        least = min(distance, least)
    return cell, least


def histogram(support: Support, centres: np.ndarray, diagonal: bool, out: np.ndarray, column: int) -> None:
    """Write each EPD's mass in each cell, over its divisor, to its row of ``out`` from ``column`` on."""
    _plane(support.points, support.masses, support.offsets, support.divisors, centres, diagonal, out, column)


@kernel
def _plane(points, masses, offsets, divisors, centres, diagonal, out, column):  # type: ignore[no-untyped-def]
    cells = centres.shape[1] + diagonal
    sums = np.empty(cells)
    for row in range(len(divisors)):
        for codebook in range(len(centres)):
            sums[:] = 0
            own = centres[codebook]
            for i in range(offsets[row], offsets[row + 1]):
                sums[nearest(points[i, 0], points[i, 1], own, diagonal)[0]] += masses[i]
            for cell in range(cells):
                out[row, column + codebook * cells + cell] = sums[cell] / divisors[row]
