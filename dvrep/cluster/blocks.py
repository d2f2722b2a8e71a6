"""Features in blocks of rows by codebooks, and their Gram matrix.

A task holds one run of rows, already reduced, and one block of codebooks: never a whole row of
features, and never all the codebooks.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
from dask.delayed import Delayed

from dvrep.cluster.features import Model, partition_lengths
from dvrep.cluster.tasks import share, share_all, task
from dvrep.cluster.training import settled
from dvrep.epd import EPDBatch, offsets_of
from dvrep.vectorize.gram import BLOCK_COLUMNS, GRAM_ROWS, block_features, column_blocks, product


class Rows(NamedTuple):
    """Lazy partitions of EPDs, as frames or as batches, and their lengths."""

    partitions: list[Delayed]
    lengths: list[int]

    @classmethod
    def of(cls, epds: dd.DataFrame | EPDBatch, model: Model) -> "Rows":
        if isinstance(epds, EPDBatch):
            batches = [epds[start : start + 64] for start in range(0, len(epds), 64)]
            return cls(share_all(batches), [len(batch) for batch in batches])
        frame = settled(model.inputs(epds, carried=False))
        return cls(frame.to_delayed(), partition_lengths(frame))

    def runs(self, sizes: Sequence[int]) -> list[list[tuple[Delayed, slice]]]:
        """For each consecutive run of so many rows, the slices of partitions that make it up."""
        own, cuts = offsets_of(self.lengths), offsets_of(sizes)
        bounds = np.union1d(own, cuts).tolist()
        runs: list[list[tuple[Delayed, slice]]] = [[] for _ in sizes]
        for start, stop in itertools.pairwise(bounds):
            partition, run = (int(np.searchsorted(each, start, side="right")) - 1 for each in (own, cuts))
            first = int(own[partition])
            runs[run].append((self.partitions[partition], slice(start - first, stop - first)))
        return runs

    def prepared(self, sizes: Sequence[int], model: Model) -> list[Delayed]:
        """For each run, a list of what ``Featurizer.prepare`` makes of its slices."""
        light = share(without_columns(model))
        return [
            task(
                "rows",
                _listed,
                *(task("prepare", _prepare, partition, rows, light) for partition, rows in run),
            )
            for run in self.runs(sizes)
        ]


def without_columns(model: Model) -> Model:
    return replace(model, featurizer=model.featurizer.block(0, 0))


def regular(length: int, step: int, before: int = 0) -> list[int]:
    """The runs that a grid of ``step`` cuts from ``length`` rows, which follow ``before`` others."""
    cuts = [0, *range(-before % step or step, length, step), length]
    return np.diff(cuts).tolist() if length else []


def _prepare(partition: Any, rows: slice, model: Model) -> Any:
    batch = partition[rows] if isinstance(partition, EPDBatch) else model.epds(partition.iloc[rows])
    return model.featurizer.prepare(batch)


def _listed(*items: Any) -> list[Any]:
    return list(items)


def _boxed(item: Any) -> np.ndarray:
    box = np.empty(1, object)
    box[0] = item
    return box


def _boxes(items: Sequence[Delayed]) -> da.Array:
    """An array with one object in each chunk, for ``blockwise`` to pair."""
    return da.concatenate([da.from_delayed(task("box", _boxed, item), (1,), object) for item in items])


def grid(
    function: Callable[[Any, Any], np.ndarray],
    rows: Sequence[Delayed],
    columns: Sequence[Delayed],
    chunks: Any,
) -> da.Array:
    """The float32 array whose block ``(i, j)`` is ``function(rows[i], columns[j])``."""
    if not rows:
        return da.empty((0, sum(chunks[1])), chunks=((0,), tuple(chunks[1])), dtype=np.float32)
    return da.blockwise(
        functools.partial(_unboxed, function),
        "ij",
        _boxes(rows),
        "i",
        _boxes(columns),
        "j",
        adjust_chunks={"i": tuple(chunks[0]), "j": tuple(chunks[1])},
        meta=np.empty((0, 0), np.float32),
        token="block",
        align_arrays=False,
    )


def _unboxed(function: Callable[[Any, Any], np.ndarray], row: np.ndarray, column: np.ndarray) -> np.ndarray:
    return function(row[0], column[0])


def feature_blocks(
    epds: dd.DataFrame | EPDBatch, model: Model, block_rows: int | None, block_columns: int | None
) -> da.Array:
    rows = Rows.of(epds, model)
    count = sum(rows.lengths)
    sizes = regular(count, block_rows or int(np.clip(-(-count // 8), 4, 1024)))
    blocks = column_blocks(model.featurizer, block_columns or BLOCK_COLUMNS)
    return grid(
        block_features,
        rows.prepared(sizes, model),
        share_all(blocks),
        (sizes, [block.width for block in blocks]),
    )


def gram(left: dd.DataFrame | EPDBatch, right: dd.DataFrame | EPDBatch | None, model: Model) -> da.Array:
    """Each product makes its two blocks again: holding them all would be holding the features."""
    blocks = share_all(column_blocks(model.featurizer, BLOCK_COLUMNS))
    sides = []
    for epds in (left,) if right is None else (left, right):
        rows = Rows.of(epds, model)
        sizes = regular(sum(rows.lengths), GRAM_ROWS)
        sides.append(list(zip(sizes, rows.prepared(sizes, model), strict=True)))
    if not all(sides):
        return da.empty([sum(size for size, _ in side) for side in (sides[0], sides[-1])], chunks=-1)
    products: list[list[da.Array]] = []
    for i, (height, one) in enumerate(sides[0]):
        products.append([])
        for j, (width, other) in enumerate(sides[-1]):
            if right is None and j < i:
                products[i].append(products[j][i].T)
                continue
            total = task("product", product, one, None if other is one else other, blocks[0])
            for block in blocks[1:]:
                term = task("product", product, one, None if other is one else other, block)
                total = task("sum", np.add, total, term)
            products[i].append(da.from_delayed(total, (height, width), np.float64))
    return da.block(products)
