"""Blocks of features, and the linear kernel summed over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dvrep.epd import EPDBatch
from dvrep.vectorize.base import Featurizer

BLOCK_COLUMNS = 4096
# In memory and on a cluster the same blocks are multiplied and added in the same order, so both round alike.
GRAM_ROWS = 1024


def column_blocks(featurizer: Featurizer, target: int) -> list[Featurizer]:
    """Consecutive blocks of one width near ``target``; the last may be narrower."""
    step = featurizer.block_width(target)
    return [featurizer.block(at, min(at + step, featurizer.width)) for at in range(0, featurizer.width, step)]


def block_features(prepared: Sequence[Any], block: Featurizer) -> np.ndarray:
    """A block's features of some consecutive prepared batches."""
    values = [block.features(one) for one in prepared]
    return values[0] if len(values) == 1 else np.concatenate(values)


def product(left: Sequence[Any], right: Sequence[Any] | None, block: Featurizer) -> np.ndarray:
    """One block's share of the inner products, in float64. ``None`` stands for ``left`` again."""
    values = block_features(left, block).astype(np.float64)
    return values @ (values if right is None else block_features(right, block).astype(np.float64)).T


def gram(left: EPDBatch, right: EPDBatch | None, featurizer: Featurizer) -> np.ndarray:
    blocks = column_blocks(featurizer, BLOCK_COLUMNS)
    sides = [
        {at: [featurizer.prepare(batch[at : at + GRAM_ROWS])] for at in range(0, len(batch), GRAM_ROWS)}
        for batch in ((left,) if right is None else (left, right))
    ]
    out = np.zeros((len(left), len(left if right is None else right)))
    for i, one in sides[0].items():
        for j, other in sides[-1].items():
            place = out[i : i + GRAM_ROWS, j : j + GRAM_ROWS]
            if right is None and j < i:
                place[:] = out[j : j + GRAM_ROWS, i : i + GRAM_ROWS].T
                continue
            for block in blocks:
                place += product(one, None if other is one else other, block)
    return out
