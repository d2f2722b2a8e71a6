"""The steps of the alpha kernel, in order."""

import numpy as np

from dvrep._jit import kernel
from dvrep.epd import Bars
from dvrep.filtrations.alpha.delaunay import FULL, Mesh, triangulate
from dvrep.filtrations.alpha.exact import WORK_SHAPE
from dvrep.filtrations.alpha.filtration import edges_of, triangles_of
from dvrep.filtrations.alpha.placement import arranged, scaled
from dvrep.filtrations.alpha.reduction import pair, voids

# Most clouds have about seven cells for each point; points along curves can have many more.
_CELLS_PER_POINT = 16
# A face's number must fit an int32.
_MOST_CELLS = 2**29


def alpha_bars(subsample: np.ndarray, dimensions: tuple[int, ...]) -> dict[int, Bars] | None:
    """Raw bars of points with up to three coordinates, or ``None`` if beyond the kernel's range."""
    scaling = scaled(subsample)
    if scaling is None:
        return None
    points, power = arranged(scaling[0]), scaling[1]
    capacity, used = _CELLS_PER_POINT * len(points), FULL
    while used == FULL:
        if capacity > _MOST_CELLS:
            return None
        corners, twins = np.empty((capacity, 4), np.int32), np.empty(4 * capacity, np.int32)
        used, capacity = _triangulate(points, corners, twins), 4 * capacity
    triangle_values, faces = triangles_of(points, corners[:used], twins)
    void_deaths = voids(points, corners[:used], twins, faces, 2 in dimensions)
    killing = void_deaths < 0
    edge_values, ends, sides = edges_of(points, corners[:used], faces.compress(killing))
    tree, killed = pair(len(points), ends, sides)
    values = {
        0: (np.zeros(len(tree)), edge_values[tree]),
        1: (edge_values[killed], triangle_values.compress(killing)),
        2: (triangle_values, void_deaths),
    }
    return {d: _as_radii(*values.get(d, (np.empty(0), np.empty(0))), power) for d in dimensions}


def _as_radii(births: np.ndarray, deaths: np.ndarray, power: int) -> Bars:
    squared_diameters = np.column_stack((births, deaths)).compress(births < deaths, axis=0)
    return Bars(np.ldexp(np.sqrt(squared_diameters), -power - 1), np.array([0, len(squared_diameters)]))


@kernel
def _triangulate(points: np.ndarray, corners: np.ndarray, twins: np.ndarray) -> int:
    capacity = len(corners)
    seen, spare = np.empty(capacity, np.int32), np.empty(capacity + 1, np.int32)
    rim, table = np.empty(4 * capacity, np.int32), np.empty(4 * capacity, np.int64)
    return triangulate(points, Mesh(corners, twins, seen, spare, rim, table, np.empty(WORK_SHAPE)))
