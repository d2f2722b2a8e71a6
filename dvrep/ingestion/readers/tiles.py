"""Square tiles of a scan, cut a block at a time, so that a scan need not fit in memory."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.cells import spans
from dvrep.ingestion.readers.extras import LABEL, SCAN, TILE_X, TILE_Y
from dvrep.ingestion.readers.reading import Block, Reading, id_array
from dvrep.ingestion.readers.votes import RowLabels, Votes

_BLOCK_POINTS = 1 << 19
_MOST_TILES = 5_000_000  # Of one file. The job holds an id for each.


def _memberships(plane: np.ndarray, size: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """For each point and each tile that holds it: the point's row, and the tile's two numbers.

    Along an axis, tile ``i`` reaches from ``i * step`` up to, but not including, ``i * step + size``.
    """
    with np.errstate(over="ignore"):
        last = np.floor(plane / step)
    if np.abs(last).max() >= 2**52:
        raise DvrepError(f"--tile {size:g} is too small for coordinates as large as {np.abs(plane).max():g}")
    if step == size:
        return np.arange(len(plane)), last.astype(np.int64)
    first = np.minimum(np.floor((plane - size) / step) + 1, last).astype(np.int64)
    across = last.astype(np.int64) - first + 1
    counts = across.prod(axis=1)
    rows = np.repeat(np.arange(len(plane)), counts)
    return rows, first[rows] + np.column_stack(np.divmod(spans(0 * counts, counts), across[rows, 1]))


def _tiled(block: Block, start: int, stop: int, size: float, step: float) -> Block:
    """These rows of a block, tile after tile. Within a tile they keep their order."""
    rows, numbers = _memberships(block.values[start:stop, :2], size, step)
    keys = np.column_stack([block.owners()[start + rows], numbers])
    order = np.lexsort(keys.T[::-1])
    rows, keys = start + rows[order], keys[order]
    begins = np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])
    tiles = keys[begins].tolist()
    columns = {
        SCAN: id_array(block.names).take(keys[:, 0]),
        TILE_X: pa.array(keys[:, 1] * step),
        TILE_Y: pa.array(keys[:, 2] * step),
    }
    return Block(
        block.values[rows],
        [f"{block.names[scan]}/{i}_{j}" for scan, i, j in tiles],
        [block.labels[scan] for scan, _, _ in tiles],
        np.cumsum(begins) - 1,
        columns=columns | {name: values.take(rows) for name, values in block.columns.items()},
    )


def cut_tiles(blocks: Iterable[Block], reading: Reading) -> Iterator[Block]:
    size = reading.options.tile or 0.0
    step = size - (reading.options.overlap or 0.0)
    most = max(1, _BLOCK_POINTS // math.ceil(size / step) ** 2)
    labels = reading.survey.tile_labels if reading.survey else None
    seen: set[str] = set()
    for block in blocks:
        if block.values.shape[1] < 2:
            raise DvrepError("--tile cuts along the first two coordinates, and these points have one")
        for start in range(0, len(block.values), most):
            tiles = _tiled(block, start, start + most, size, step)
            seen.update(tiles.names)
            if len(seen) > _MOST_TILES:
                raise DvrepError(
                    f"--tile {size:g} cuts it into more than {_MOST_TILES:,} tiles; the size is in the "
                    "units of the coordinates"
                )
            reading.types.update({name: values.type for name, values in tiles.columns.items()})
            if labels is not None and tiles.columns.pop(LABEL, None) is not None:
                tiles.labels = [labels.get(name) for name in tiles.names]
            yield tiles


def count_votes(tiles: Iterable[Block], reading: Reading) -> dict[str, Votes]:
    """The labels of each tile's points."""
    votes: dict[str, Votes] = {}
    for block in (block for block in tiles if LABEL in block.columns):  # Else whole scans are labelled.
        labels = RowLabels(block.columns[LABEL], reading)
        bounds = np.searchsorted(block.owners(), np.arange(len(block.names) + 1))
        for name, start, stop in zip(block.names, bounds[:-1], bounds[1:], strict=True):
            votes.setdefault(name, Votes()).update(labels.votes(slice(start, stop)))
    return votes
