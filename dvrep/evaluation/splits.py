"""Stratified splits that keep each group whole. Without groups, every cloud is a group of its own."""

from typing import NamedTuple

import numpy as np

from dvrep._random import stream, uniforms
from dvrep.errors import DvrepError

INNER_FOLDS = 3


class Split(NamedTuple):
    """Positions of clouds. ``folds`` partition ``train``; each is held out in turn for tuning."""

    train: np.ndarray
    test: np.ndarray
    folds: list[np.ndarray]


def make_splits(
    classes: np.ndarray, groups: np.ndarray, n_splits: int, test_size: float, seed: int
) -> list[Split]:
    """``classes`` and ``groups`` are ``(m,)`` codes from 0 up. A group counts as its commonest class.

    The groups are shuffled and lined up by class, and the test set takes evenly spaced ones, so each
    class gives its share to within one group.
    """
    members = np.zeros((groups.max() + 1, classes.max() + 1), np.int64)
    np.add.at(members, (groups, classes), 1)
    count = len(members)
    if count * test_size < 1 or count - np.ceil(count * test_size) < INNER_FOLDS:
        raise DvrepError(
            f"test_size={test_size} of {count} {'clouds' if count == len(groups) else 'groups'} must leave "
            f"at least 1 to test on and {INNER_FOLDS} to train on"
        )
    splits = []
    for number in range(n_splits):
        draws = uniforms(stream(seed, number), count + 1)
        line = np.lexsort((draws[:-1], members.argmax(axis=1)))
        tested = np.diff(np.floor(np.arange(count + 1) * test_size + draws[-1])) > 0
        fold = np.full(count, -1)
        fold[line[~tested]] = np.arange(count - tested.sum()) % INNER_FOLDS
        fold = fold[groups]
        folds = [np.flatnonzero(fold == one) for one in range(INNER_FOLDS)]
        splits.append(Split(np.flatnonzero(fold >= 0), np.flatnonzero(fold < 0), folds))
    return splits
