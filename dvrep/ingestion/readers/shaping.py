"""Centring and scaling, in passes over the blocks, so that a cloud need not fit in memory."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Block

# For each cloud: its count of points followed by their sum; its centroid; its radius about that.
ByCloud = dict[Any, Any]


def add_sums(total: ByCloud, more: Iterable[tuple[Any, np.ndarray]]) -> None:
    for name, sums in more:
        total[name] = total.get(name, 0.0) + sums


def add_radii(total: ByCloud, more: Iterable[tuple[Any, float]]) -> None:
    for name, radius in more:
        total[name] = max(total.get(name, 0.0), radius)


@np.errstate(over="ignore", invalid="ignore")
def sums(blocks: Iterable[Block]) -> ByCloud:
    total: ByCloud = {}
    for block in blocks:
        owners, count = block.owners(), len(block.names)
        columns = [np.bincount(owners, weights, count) for weights in (None, *block.values.T)]
        add_sums(total, zip(block.names, np.column_stack(columns), strict=True))
    return total


def centroids(total: ByCloud) -> ByCloud:
    return {name: row[1:] / row[0] for name, row in total.items()}


def _centres(block: Block, centres: ByCloud) -> np.ndarray:
    """Each row's centroid. A cloud has none only if its file is about to fail, and be set aside."""
    origin = np.zeros(block.values.shape[1])
    return np.array([centres.get(name, origin) for name in block.names])[block.owners()]


@np.errstate(over="ignore", invalid="ignore")
def radii(blocks: Iterable[Block], centres: ByCloud) -> ByCloud:
    total: ByCloud = {}
    for block in blocks:
        farthest = np.zeros(len(block.names))
        np.maximum.at(
            farthest, block.owners(), np.linalg.norm(block.values - _centres(block, centres), axis=1)
        )
        add_radii(total, zip(block.names, farthest.tolist(), strict=True))
    return total


@np.errstate(over="ignore", invalid="ignore")
def shaped(block: Block, centres: ByCloud, reach: ByCloud, options: ReadOptions) -> Block:
    """The block with its centroids at the origin, its farthest points 1 from them, or both."""
    middle = _centres(block, centres)
    values = block.values - middle if options.center else block.values
    radius = np.array([reach.get(name, 0.0) for name in block.names])[block.owners(), None]
    # Equal points lie a rounding error from their mean, and must not be blown up to a radius of 1.
    flat = radius <= 1e-12 * np.abs(middle).max(axis=1, keepdims=True)
    values = values / np.where(flat, 1, radius)
    if not (np.isfinite(values).all() and np.isfinite(radius).all()):
        raise DvrepError("the coordinates are too large to centre or scale")
    return replace(block, values=values)
