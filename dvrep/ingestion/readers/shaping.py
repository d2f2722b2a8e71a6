"""Centring and scaling, in passes over the blocks, so that a cloud need not fit in memory."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, cast

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.formats import read_items
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import Block, Cloud, Reading

ByCloud = dict[Any, Any]
# Each cloud's centroid, and its radius about that. The radii are measured only for scaling.
Extents = tuple[ByCloud, ByCloud]


def find_extents(one_pass: Callable[[ByCloud | None], ByCloud], scale: bool) -> Extents:
    """``one_pass(centres)`` gives what :func:`measure` would for all the blocks."""
    centres = {name: sums[1:] / sums[0] for name, sums in one_pass(None).items()}
    return centres, one_pass(centres) if scale else {}


@np.errstate(over="ignore", invalid="ignore")
def combine(measures: Iterable[ByCloud], centres: ByCloud | None) -> ByCloud:
    """Several results of :func:`measure` as one."""
    total: ByCloud = {}
    join: Callable[[Any, Any], Any] = operator.add if centres is None else max
    for name, value in chain.from_iterable(map(dict.items, measures)):
        total[name] = join(total.get(name, 0.0), value)
    return total


@np.errstate(over="ignore", invalid="ignore")
def measure(block: Block, centres: ByCloud | None) -> ByCloud:
    """Each cloud's count of points followed by their sum or, given the centroids, its radius."""
    owners, count = block.owners(), len(block.names)
    found: np.ndarray
    if centres is None:
        found = np.column_stack([np.bincount(owners, weights, count) for weights in (None, *block.values.T)])
    else:
        found = np.zeros(count)
        np.maximum.at(found, owners, np.linalg.norm(block.values - _centres(block, centres), axis=1))
    return dict(zip(block.names, found, strict=True))


def _centres(block: Block, centres: ByCloud) -> np.ndarray:
    """Each row's centroid. A cloud has none only if its file is unreadable, and about to be skipped."""
    origin = np.zeros(block.values.shape[1])
    return np.array([centres.get(name, origin) for name in block.names])[block.owners()]


@np.errstate(over="ignore", invalid="ignore")
def _shaped(block: Block, centres: ByCloud, radii: ByCloud, options: ReadOptions) -> Block:
    """The block with its centroids at the origin, its farthest points 1 from them, or both."""
    middle = _centres(block, centres)
    values = block.values - middle if options.center else block.values
    radius = np.array([radii.get(name, 0.0) for name in block.names])[block.owners(), None]
    # Equal points lie a rounding error from their mean, and must not be blown up to a radius of 1.
    flat = radius <= 1e-12 * np.abs(middle).max(axis=1, keepdims=True)
    values = values / np.where(flat, 1, radius)
    if not (np.isfinite(values).all() and np.isfinite(radius).all()):
        raise DvrepError("the coordinates are too large to centre or scale")
    return replace(block, values=values)


def read_shaped(reading: Reading, extents: Extents | None = None) -> Iterator[Block | Cloud]:
    """A file's items, centred and scaled if that is asked: by ``extents``, or else by its own points."""
    options = reading.options
    if not (options.center or options.scale):
        yield from read_items(reading)
        return
    blocks = cast(Iterator[Block], read_items(reading))
    held = [] if extents else list(islice(blocks, 2))

    def one_pass(centres: ByCloud | None) -> ByCloud:
        # A file of one block is parsed once. A larger one is parsed again, without counting its notes again.
        again: Iterable[Any] = held if len(held) < 2 else read_items(replace(reading, notes=Counter()))
        return combine((measure(block, centres) for block in again), centres)

    extents = extents or find_extents(one_pass, options.scale)
    with reading.named():
        for block in chain(held, blocks):
            yield _shaped(block, *extents, options)
