"""The steps of the alpha kernel, in order. One call does a whole subsample."""

import numpy as np

from dvrep._jit import kernel
from dvrep._simd import int64
from dvrep.filtrations.alpha.delaunay import FULL, Mesh, triangulate
from dvrep.filtrations.alpha.exact import WORK_SHAPE
from dvrep.filtrations.alpha.filtration import edges_of, triangles_of
from dvrep.filtrations.alpha.placement import arranged, scaled, to_roots
from dvrep.filtrations.alpha.planar import planar_values
from dvrep.filtrations.alpha.plane import MOST_POINTS
from dvrep.filtrations.alpha.reduction import pair, voids

# Most clouds have about seven cells for each point; points along curves can have many more.
_CELLS_PER_POINT = 16
# A face's number must fit an int32.
_MOST_CELLS = 2**29


def alpha_diagrams(subsample: np.ndarray, with_voids: bool, in_space: bool) -> tuple[np.ndarray, ...] | None:
    """Raw H0, H1 and so on of points with up to three coordinates; ``None`` if beyond the kernel's range.

    With ``in_space``, points with fewer coordinates take the kernel for space too.
    """
    if in_space and subsample.shape[1] < 3:
        subsample = np.hstack([subsample, np.zeros((len(subsample), 3 - subsample.shape[1]))])
    if subsample.shape[1] == 3:
        found = _in_space(subsample, with_voids)
    elif len(subsample) <= MOST_POINTS:
        found = _in_plane(subsample)
    else:
        return None
    return found[1:] if found[0] else None


@kernel
def _in_plane(subsample: np.ndarray) -> tuple[bool, np.ndarray, np.ndarray]:
    points, power = scaled(subsample)
    if not len(points):
        return False, points, points
    h0, h1 = planar_values(arranged(points))
    to_roots(h0, -power - 1)
    to_roots(h1, -power - 1)
    return True, h0, h1


@kernel
def _in_space(subsample: np.ndarray, with_voids: bool) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    points, power = scaled(subsample)
    if not len(points):
        return False, points, points, points
    points = arranged(points)
    corners, twins = _cells(points)
    if not len(corners):
        return False, points, points, points
    triangle_values, faces = triangles_of(points, corners, twins)
    void_deaths = voids(points, corners, twins, faces, with_voids)
    # The triangles that close no void kill a loop. They move to the front.
    h2, n_voids, killing = np.empty((len(faces), 2)), 0, 0
    for index in range(len(faces)):
        value, death = triangle_values[index], void_deaths[index]
        h2[n_voids, 0], h2[n_voids, 1] = value, death
        triangle_values[killing], faces[killing] = value, faces[index]
        n_voids += value < death
        killing += death < 0
    edge_values, ends, sides = edges_of(points, corners, faces[:killing])
    tree, killed = pair(len(points), ends, sides)
    h0, h1, n_merges, n_loops = np.empty((len(tree), 2)), np.empty((killing, 2)), 0, 0
    for edge in tree:
        h0[n_merges, 0], h0[n_merges, 1] = 0.0, edge_values[edge]
        n_merges += edge_values[edge] > 0
    for index in range(killing):
        h1[n_loops, 0], h1[n_loops, 1] = edge_values[killed[index]], triangle_values[index]
        n_loops += edge_values[killed[index]] < triangle_values[index]
    h0, h1, h2 = h0[:n_merges], h1[:n_loops], h2[:n_voids]
    for bars in (h0, h1, h2):
        to_roots(bars, -power - 1)
    return True, h0, h1, h2


@kernel
def _cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Delaunay cells' corners, and their faces' twins. There are none if they would be too many."""
    capacity = _CELLS_PER_POINT * len(points)
    while capacity <= _MOST_CELLS:
        corners, twins = np.empty((capacity, 4), np.int32), np.empty(4 * capacity, np.int32)
        seen, spare = np.empty(capacity, np.int32), np.empty(capacity + 1, np.int32)
        rim, table = np.empty(4 * capacity, np.int32), np.empty(4 * capacity, np.int64)
        used = triangulate(points, Mesh(corners, twins, seen, spare, rim, table, np.empty(WORK_SHAPE)))
        if used != FULL:
            return corners[:used], twins
        capacity *= 4
    return np.empty((int64(0), 4), np.int32), np.empty(int64(0), np.int32)
