"""The steps of the alpha kernel, in order."""

import numpy as np

from dvrep._jit import kernel
from dvrep.epd import Bars
from dvrep.filtrations.alpha.delaunay import FULL, Mesh, triangulate
from dvrep.filtrations.alpha.exact import WORK_SHAPE
from dvrep.filtrations.alpha.filtration import edges_of, triangles_of
from dvrep.filtrations.alpha.placement import arranged, as_bars, scaled
from dvrep.filtrations.alpha.planar import planar_values
from dvrep.filtrations.alpha.plane import MOST_POINTS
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
    if points.shape[1] == 2:
        if len(subsample) > MOST_POINTS:
            return None
        return as_bars(planar_values(points), dimensions, -power - 1)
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
    values = (
        (np.zeros(len(tree)), edge_values[tree]),
        (edge_values[killed], triangle_values.compress(killing)),
        (triangle_values, void_deaths),
    )
    lasting = [np.column_stack(ends).compress(ends[0] < ends[1], axis=0) for ends in values]
    return as_bars(lasting, dimensions, -power - 1)


@kernel
def _triangulate(points: np.ndarray, corners: np.ndarray, twins: np.ndarray) -> int:
    capacity = len(corners)
    seen, spare = np.empty(capacity, np.int32), np.empty(capacity + 1, np.int32)
    rim, table = np.empty(4 * capacity, np.int32), np.empty(4 * capacity, np.int64)
    return triangulate(points, Mesh(corners, twins, seen, spare, rim, table, np.empty(WORK_SHAPE)))
