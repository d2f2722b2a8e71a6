"""One method on one split: tune on the training clouds, then predict the test clouds.

These functions are given the training clouds' classes only; a test cloud's is -1.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

from dvrep.errors import DvrepError
from dvrep.evaluation.splits import Split

_PENALTIES = (1.0, 10.0, 100.0, 1000.0)


class Outcome(NamedTuple):
    predicted: np.ndarray  # The class of each test cloud.
    chosen: str
    seconds: float  # CPU time.


class Forest(NamedTuple):
    """A random forest on ``(m, width)`` features. One that only ranks settings has a quarter of the trees."""

    name: str
    features: np.ndarray
    n_trees: int
    seed: int

    def predict(self, classes: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        n_trees = self.n_trees if final else -(-self.n_trees // 4)
        forest = RandomForestClassifier(n_trees, random_state=self.seed % 2**32, n_jobs=1)
        return forest.fit(self.features[train], classes[train]).predict(self.features[test])


class Machine(NamedTuple):
    """A support vector machine on an ``(m, m)`` kernel matrix."""

    name: str
    kernel: np.ndarray
    penalty: float

    def predict(self, classes: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        if np.ptp(classes[train]) == 0:
            return np.full(len(test), classes[train[0]])
        machine = SVC(C=self.penalty, kernel="precomputed")
        machine.fit(self.kernel[np.ix_(train, train)], classes[train])
        return machine.predict(self.kernel[np.ix_(test, train)])


class Ridge(NamedTuple):
    """Ridge regression of each class's indicator on an ``(m, m)`` kernel matrix."""

    name: str
    kernel: np.ndarray
    penalty: float

    def predict(self, classes: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        targets, matrix = np.eye(classes.max() + 1)[classes[train]], self.kernel[np.ix_(train, train)]
        matrix[np.diag_indices(len(train))] += self.penalty
        factor, mean = cho_factor(matrix.T, overwrite_a=True, check_finite=False), targets.mean(axis=0)
        dual = cho_solve(factor, targets - mean, check_finite=False)
        return (mean + self.kernel[np.ix_(test, train)] @ dual).argmax(axis=1)


def machines(name: str, kernel: np.ndarray, train: np.ndarray) -> Iterator[Machine]:
    """One for each penalty. The training clouds are scaled to unit variance in the kernel's space."""
    variance = kernel[train, train].mean() - kernel[np.ix_(train, train)].mean()
    scaled = kernel / variance if variance > 1e-12 * kernel[train, train].mean() else np.zeros_like(kernel)
    for penalty in _PENALTIES:
        yield Machine(f"{name}, C={penalty:g}", scaled, penalty)


def features_of(vectorizer: Any, epds: Any, train: np.ndarray) -> np.ndarray:
    """``(m, width)`` features of all clouds, from a copy of ``vectorizer`` fitted on the training ones."""
    features = np.ascontiguousarray(clone(vectorizer).fit(epds[train], None).transform(epds), np.float32)
    if features.ndim != 2 or len(features) != len(epds) or not np.isfinite(features).all():
        raise DvrepError(f"{describe(vectorizer)} must give one row of finite features for each EPD")
    return features if features.shape[1] else np.zeros((len(features), 1), np.float32)


def describe(vectorizer: Any) -> str:
    return " ".join(repr(vectorizer).split())


def forests(
    vectorizers: Sequence[Any], epds: Any, train: np.ndarray, n_trees: int, seed: int
) -> Iterator[Forest]:
    for vectorizer in vectorizers:
        yield Forest(describe(vectorizer), features_of(vectorizer, epds, train), n_trees, seed)


def tune(
    options: Iterable[Forest | Machine | Ridge], classes: np.ndarray, split: Split, several: bool
) -> Outcome:
    """Predict with the option that does best in cross-validation; a tie goes to the earliest.

    ``options`` is consumed one at a time, inside the timing. Unless ``several``, it holds just one.
    """

    def hits(option: Forest | Machine | Ridge) -> int:
        found = 0
        for fold in split.folds:
            predicted = option.predict(classes, np.setdiff1d(split.train, fold), fold, final=False)
            found += int((predicted == classes[fold]).sum())
        return found

    start = time.thread_time()
    best = max(options, key=hits) if several else next(iter(options))
    predicted = best.predict(classes, split.train, split.test, final=True)
    return Outcome(predicted, best.name, time.thread_time() - start)
