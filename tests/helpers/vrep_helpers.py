"""Seeded EPDs, and a slow, obvious Voronoi histogram that shares no code with dvrep's."""

import math

import numpy as np

from dvrep import EPD


def diagram(rng, size, *, line=False, step=None):
    """Random bars; all born at 0 if ``line``; on a grid, which is full of ties, if ``step``."""
    if step:
        births, lengths = rng.integers(0, 6, size) * step, rng.integers(1, 9, size) * step
    else:
        births, lengths = rng.random(size), rng.exponential(0.3, size) + 1e-6
    births = births * (not line)
    return np.column_stack([births, births + lengths])


def random_epds(seed, count=6, draws=4, size=20, step=None):
    rng = np.random.default_rng(seed)

    def diagrams(line):
        return [diagram(rng, rng.integers(size // 2, size + 1), line=line, step=step) for _ in range(draws)]

    return [EPD({0: diagrams(True), 1: diagrams(False)}) for _ in range(count)]


def naive_cell(point, centres, diagonal):
    birth, death = point
    squares = [(birth - b) * (birth - b) + (death - d) * (death - d) for b, d in centres]
    if diagonal and all((death - birth) * (death - birth) / 2 <= square for square in squares):
        return len(centres)
    return squares.index(min(squares))


def naive_masses(points, codebooks, diagonal=False, power=0.0):
    """The summed weight of the points in each cell of each codebook."""
    row = []
    for centres in codebooks:
        centres = np.asarray(centres).tolist()
        cells = [[] for _ in range(len(centres) + diagonal)]
        for point in np.asarray(points).tolist():
            cells[naive_cell(point, centres, diagonal)].append((point[1] - point[0]) ** power)
        row += map(math.fsum, cells)
    return np.array(row)


def naive_features(epds, codebooks, diagonal=False, normalize=True, power=0.0):
    """Vrep without support reduction, in float64. ``codebooks`` maps a dimension to its codebooks."""
    rows = []
    for epd in epds:
        parts = []
        for dimension, some in codebooks.items():
            points = epd.points(dimension)
            whole = math.fsum((death - birth) ** power for birth, death in points.tolist()) or 1
            masses = naive_masses(points, some, diagonal, power)
            parts.append(masses / (whole if normalize else epd.n_subsamples))
        rows.append(np.concatenate(parts))
    return np.array(rows)
