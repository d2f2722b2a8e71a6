"""Diagrams by GUDHI and by the textbook algorithm. They share no code with dvrep."""

import itertools

import gudhi
import numpy as np
from gudhi.sklearn.rips_persistence import RipsPersistence


def by_the_rules(bars, dimension, threshold=None):
    bars = sorted(map(tuple, bars), key=lambda bar: bar[1])
    if dimension == 0:
        bars = bars[:-1]
    bars = [(birth, min(death, threshold or np.inf)) for birth, death in bars]
    return np.array(sorted(bar for bar in bars if bar[1] - bar[0] > 1e-9 * bar[1])).reshape(-1, 2)


def gudhi_rips(matrix, threshold=None):
    """H0 and H1 of a distance matrix."""
    if len(matrix) < 2:
        return [np.empty((0, 2))] * 2
    rips = RipsPersistence([0, 1], threshold or np.inf, "full distance matrix", homology_coeff_field=2)
    return [by_the_rules(bars, d, threshold) for d, bars in enumerate(rips.fit_transform([matrix])[0])]


def gudhi_alpha(points, threshold=None):
    """H0, H1 and H2, as radii."""
    tree = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    tree.compute_persistence(2, persistence_dim_max=True)
    return [by_the_rules(np.sqrt(tree.persistence_intervals_in_dimension(d)), d, threshold) for d in range(3)]


def textbook_rips(matrix):
    """H0 and H1 by reducing the whole boundary matrix of the 2-skeleton."""
    cells = [cell for size in (1, 2, 3) for cell in itertools.combinations(range(len(matrix)), size)]
    value = {cell: max(matrix[u, v] for u in cell for v in cell) for cell in cells}
    cells.sort(key=lambda cell: (value[cell], len(cell)))
    rank = {cell: index for index, cell in enumerate(cells)}
    reduced, bars = {}, [[(0, np.inf)], []]
    for cell in cells[len(matrix) :]:
        column = {rank[face] for face in itertools.combinations(cell, len(cell) - 1)}
        while column and max(column) in reduced:
            column ^= reduced[max(column)]
        if column:
            reduced[max(column)] = column
            bars[len(cell) - 2].append((value[cells[max(column)]], value[cell]))
    return [by_the_rules(bars[d], d) for d in (0, 1)]


def assert_same_diagram(found, expected):
    """Equal to 1e-12, bar for bar. Births that differ only by rounding may sort either way."""
    assert found.shape == expected.shape
    if np.allclose(found, expected, rtol=1e-12, atol=0):
        return
    births = np.sort(expected[:, 0])
    gaps = births[1:][np.diff(births) > 1e-12 * births[1:]] * (1 - 5e-13)
    found, expected = (d[np.lexsort((d[:, 1], np.searchsorted(gaps, d[:, 0])))] for d in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=1e-12)
