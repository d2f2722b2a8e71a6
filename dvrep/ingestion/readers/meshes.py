"""Faces as triangles, and points spread evenly over them."""

from collections.abc import Iterable

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.cells import Cells, spans
from dvrep.ingestion.readers.reading import Block

_RESTARTS = (-1, 2**32 - 1)


def _check_whole(corners: np.ndarray) -> None:
    if not ((corners == np.round(corners)) & (np.abs(corners) < 2**53)).all():
        raise DvrepError("a face's vertex number is not a whole number")


def strips(corners: np.ndarray, counts: np.ndarray) -> Block:
    """The triangles of strips that have ``counts`` corners each. A corner of -1 starts a new strip."""
    _check_whole(corners)
    first = spans(np.cumsum(counts) - counts, np.maximum(counts - 2, 0))
    restarts = np.isin(corners, _RESTARTS)
    first = first[~(restarts[first] | restarts[first + 1] | restarts[first + 2])]
    return Block(np.empty((0, 3)), triangles=corners.astype(np.int64)[first[:, None] + np.arange(3)])


def fan(corners: np.ndarray, counts: np.ndarray) -> Block:
    """The triangles of polygons that have ``counts`` corners each, as fans from their first corners."""
    _check_whole(corners)
    starts = np.cumsum(counts) - counts
    triangles = np.maximum(counts - 2, 0)
    second = spans(starts + 1, triangles)
    places = np.column_stack([np.repeat(starts, triangles), second, second + 1])
    return Block(np.empty((0, 3)), triangles=corners.astype(np.int64)[places])


def list_lengths(cells: Cells, offsets: np.ndarray) -> np.ndarray:
    """The lengths of the lists that start at ``offsets`` in the rows, each of which must hold its list."""
    cells.check_widths(offsets < cells.widths, "more")
    lengths = cells.numbers_at(cells.starts + offsets)
    cells.check_widths((lengths >= 0) & (lengths == np.round(lengths)), "a count and its values")
    cells.check_widths(offsets + lengths < cells.widths, "more")
    return lengths.astype(np.int64)


def sample_surface(blocks: Iterable[Block], count: int, random_state: int) -> np.ndarray:
    """``count`` points, uniform by area. They depend on the mesh and the seed alone."""
    from dvrep._random import stream, uniforms

    held = list(blocks)
    faces = [block.triangles for block in held if block.triangles is not None and len(block.triangles)]
    points = [block.values for block in held if len(block.values)]
    if not faces or not points:
        raise DvrepError("--sample-surface needs a mesh, and this file has no faces")
    vertices, triangles = np.concatenate(points), np.concatenate(faces)
    if not np.isfinite(vertices).all():
        raise DvrepError(f"vertex {np.argmin(np.isfinite(vertices).all(axis=1)) + 1} is not finite")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise DvrepError(f"a face names a vertex that is not among the file's {len(vertices):,}")
    origins = vertices[triangles[:, 0]]
    with np.errstate(over="ignore", invalid="ignore"):
        u, v = vertices[triangles[:, 1]] - origins, vertices[triangles[:, 2]] - origins
        # The Gram determinant, which serves in any dimension.
        squares = (u * u).sum(axis=1) * (v * v).sum(axis=1) - (u * v).sum(axis=1) ** 2
        areas = np.cumsum(np.sqrt(np.maximum(squares, 0)))
    if not 0 < areas[-1] < np.inf:
        raise DvrepError("the faces have no area to sample, or one too large to measure")
    pick, along_u, along_v = uniforms(stream(random_state), 3 * count).reshape(count, 3).T
    chosen = np.minimum(np.searchsorted(areas, pick * areas[-1], "right"), len(areas) - 1)
    outside = along_u + along_v > 1
    along_u, along_v = np.where(outside, 1 - along_u, along_u), np.where(outside, 1 - along_v, along_v)
    return origins[chosen] + along_u[:, None] * u[chosen] + along_v[:, None] * v[chosen]
