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


def is_quantity(targets: np.ndarray) -> bool:
    """Classes are integer codes, and a quantity is floats."""
    return targets.dtype.kind == "f"


def without_test(targets: np.ndarray, split: Split) -> np.ndarray:
    """A copy with -1 for each test cloud, so that no model can learn from those."""
    known = targets.copy()
    known[split.test] = -1
    return known


def _strata(targets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's commonest class, or which of up to ten equal ranges of rank holds its mean."""
    count = groups.max() + 1
    if is_quantity(targets):
        ranks = (np.bincount(groups, targets) / np.bincount(groups)).argsort(kind="stable").argsort()
        return ranks * np.clip(count // 10, 1, 10) // count
    members = np.zeros((count, targets.max() + 1), np.int64)
    np.add.at(members, (groups, targets), 1)
    return members.argmax(axis=1)


def make_splits(
    targets: np.ndarray, groups: np.ndarray, n_splits: int, test_size: float, seed: int
) -> list[Split]:
    """``groups`` are ``(m,)`` codes from 0 up, and ``targets`` are such codes or a quantity.

    The groups are shuffled and lined up by stratum, and the test set takes evenly spaced ones, so each
    stratum gives its share to within one group.
    """
    strata = _strata(targets, groups)
    count = len(strata)
    if count * test_size < 1 or count - np.ceil(count * test_size) < INNER_FOLDS:
        raise DvrepError(
            f"test_size={test_size} of {count} {'clouds' if count == len(groups) else 'groups'} must leave "
            f"at least 1 to test on and {INNER_FOLDS} to train on"
        )
    splits = []
    for number in range(n_splits):
        draws = uniforms(stream(seed, number), count + 1)
        line = np.lexsort((draws[:-1], strata))
        tested = np.diff(np.floor(np.arange(count + 1) * test_size + draws[-1])) > 0
        fold = np.full(count, -1)
        fold[line[~tested]] = np.arange(count - tested.sum()) % INNER_FOLDS
        fold = fold[groups]
        folds = [np.flatnonzero(fold == one) for one in range(INNER_FOLDS)]
        splits.append(Split(np.flatnonzero(fold >= 0), np.flatnonzero(fold < 0), folds))
    return splits
