"""Which clouds are held out together, so that a score is not flattered by near copies in training."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.spatial import KDTree

from dvrep._random import stream, uniforms
from dvrep.errors import DvrepError, cloud_error
from dvrep.storage.datasets import Record
from dvrep.storage.schemas import ID

FOLDS = 5
# Each fold costs a fit. Once so many clouds and groups have been held out, more would add little.
_ENOUGH_CLOUDS, _ENOUGH_GROUPS = 1500, 20


class _Cut(NamedTuple):
    """A way in which ingest cuts clouds out of something larger."""

    parent: str  # The column that names what was cut,
    place: tuple[str, ...]  # and those that say where.
    stretches: str


_CUTS = {
    "window": _Cut("recording", ("start",), "stretches of time"),
    "tile": _Cut("scan", ("tile_x", "tile_y"), "strips of tiles"),
}


class Folds(NamedTuple):
    """Arrays with a row for each labelled cloud."""

    fold: np.ndarray
    groups: np.ndarray  # Codes from 0 up. A group lies in one fold.
    by: str | None  # What the groups are, in words.
    # Clouds that overlap have places less than 1 apart along every axis.
    places: np.ndarray | None = None
    shared: str | None = None  # What clouds on both sides of a split were cut from, if they may share it.

    def splits(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The clouds to train on and those to test on. None of the first overlaps one of the second."""
        for number in np.unique(self.fold):
            test, train = np.flatnonzero(self.fold == number), np.flatnonzero(self.fold != number)
            if self.places is not None:
                train = train[KDTree(self.places[test]).query(self.places[train], p=np.inf)[0] > 1 - 1e-6]
            if not len(train):
                raise DvrepError(
                    "all other clouds overlap those that are held out; cut more, with less overlap"
                )
            yield train, test
            tested = self.fold <= number
            if tested.sum() >= _ENOUGH_CLOUDS and len(np.unique(self.groups[tested])) >= _ENOUGH_GROUPS:
                return


def make_folds(
    clouds: pa.Table, labels: np.ndarray, classes: bool, column: str | None, options: Record, seed: int
) -> Folds:
    """``clouds`` are in id order, with their carried columns. ``options`` are those that they were made with.

    Without a ``column`` of groups, windows go by recording and tiles by scan.
    """
    strata = np.unique(labels, return_inverse=True)[1] if classes else labels
    if column is not None:
        return _by_group(_codes(clouds, column), strata, classes, column, seed)
    for option, cut in _CUTS.items():
        if option in options and {cut.parent, *cut.place} <= set(clouds.column_names):
            places = np.column_stack([clouds[name].to_numpy() for name in cut.place]) / options[option]
            return _by_parent(_codes(clouds, cut.parent), places, strata, classes, cut, seed)
    return _by_group(np.arange(len(labels)), strata, classes, None, seed)


def _by_parent(
    parents: np.ndarray, places: np.ndarray, strata: np.ndarray, classes: bool, cut: _Cut, seed: int
) -> Folds:
    """A parent stays whole, unless too few others hold its labels. Then it goes in stretches."""
    spread = pd.Series(parents).groupby(strata * classes).transform("nunique").to_numpy()
    whole = ~np.isin(parents, parents[spread < (2 if classes else FOLDS)])
    if whole.all():
        return _by_group(parents, strata, classes, cut.parent, seed)
    folds = _in_stretches(parents, places, strata * classes, cut.stretches)._replace(shared=cut.parent)
    if len(np.unique(parents[whole])) < 2:
        return folds
    others = _by_group(pd.factorize(parents[whole])[0], strata[whole], classes, None, seed)
    fold, groups = folds.fold.copy(), folds.groups.copy()
    fold[whole], groups[whole] = others.fold, -1 - others.groups
    by = f"{cut.parent}, or {cut.stretches} for a class that only one holds"
    return folds._replace(fold=fold, groups=pd.factorize(groups)[0], by=by)


def _codes(clouds: pa.Table, column: str) -> np.ndarray:
    codes = pd.factorize(clouds[column].to_pandas())[0]
    if (codes < 0).any():
        raise cloud_error(
            clouds[ID][int(codes.argmin())].as_py(), f"it has no value of {column!r} to group by"
        )
    return codes


def _by_group(groups: np.ndarray, strata: np.ndarray, classes: bool, by: str | None, seed: int) -> Folds:
    """The groups are shuffled, lined up by their commonest class or their mean, and dealt out in turn."""
    count = groups.max() + 1
    if count < 2:
        raise DvrepError(
            f"all labelled clouds have the same {by}, so none can be held out; leave out --groups"
        )
    if classes:
        members = pd.DataFrame({"group": groups, "class": strata}).value_counts(sort=False)
        commonest = members.sort_index().sort_values(ascending=False, kind="stable").reset_index()
        key = commonest.drop_duplicates("group").sort_values("group")["class"].to_numpy()
    else:
        key = (np.bincount(groups, strata) / np.bincount(groups)).argsort(kind="stable").argsort() // FOLDS
    fold = np.empty(count, np.int64)
    fold[np.lexsort((uniforms(stream(seed, 0), count), key))] = np.arange(count) % FOLDS
    return Folds(fold[groups], groups, by)


def _in_stretches(parents: np.ndarray, places: np.ndarray, classes: np.ndarray, by: str) -> Folds:
    """The clouds of each class in each parent, in the order of their places, cut into equal runs."""
    order = np.lexsort((*places.T[::-1], classes, parents))
    runs = pd.Series(order).groupby([parents[order], classes[order]])
    fold = np.empty(len(order), np.int64)
    fold[order] = FOLDS * runs.cumcount() // runs.transform("size")
    groups = np.unique(np.column_stack([parents, classes, fold]), axis=0, return_inverse=True)[1].ravel()
    return Folds(fold, groups, by, np.column_stack([2 * parents, places]))
