"""One method on one split: tune on the training clouds, then predict the test clouds.

These functions are given the training clouds' targets only; a test cloud's is -1. Targets are integer codes
of classes, or the floats of a quantity.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.svm import SVC, SVR

from dvrep.errors import DvrepError
from dvrep.evaluation.splits import Split, is_quantity

_PENALTIES = (1.0, 10.0, 100.0, 1000.0)
_REGRESSION_PENALTIES = (1.0, 0.1, 10.0, 100.0)  # That solver is slow at larger ones.


class Outcome(NamedTuple):
    predicted: np.ndarray  # The target of each test cloud.
    chosen: str
    seconds: float  # CPU time.


def _regress(model: Any, seen: np.ndarray, values: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """The values are standardized, since scikit-learn's tolerances are absolute."""
    mean, spread = values.mean(), values.std() or 1.0
    return mean + spread * model.fit(seen, (values - mean) / spread).predict(unseen)


class Forest(NamedTuple):
    """A random forest on ``(m, width)`` features. One that only ranks settings has a quarter of the trees."""

    name: str
    features: np.ndarray
    n_trees: int
    seed: int

    def predict(self, targets: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        n_trees = self.n_trees if final else -(-self.n_trees // 4)
        options = {"max_features": "sqrt", "random_state": self.seed % 2**32, "n_jobs": 1}
        seen, unseen = self.features[train], self.features[test]
        if is_quantity(targets):
            return _regress(RandomForestRegressor(n_trees, **options), seen, targets[train], unseen)
        return RandomForestClassifier(n_trees, **options).fit(seen, targets[train]).predict(unseen)


class Machine(NamedTuple):
    """A support vector machine on an ``(m, m)`` kernel matrix."""

    name: str
    kernel: np.ndarray
    penalty: float

    def predict(self, targets: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        if np.ptp(targets[train]) == 0:
            return np.full(len(test), targets[train[0]])
        seen, unseen = self.kernel[np.ix_(train, train)], self.kernel[np.ix_(test, train)]
        if is_quantity(targets):
            machine = SVR(C=self.penalty, kernel="precomputed")
            return _regress(machine, seen, targets[train], unseen)
        return SVC(C=self.penalty, kernel="precomputed").fit(seen, targets[train]).predict(unseen)


class Ridge(NamedTuple):
    """Ridge regression of a quantity, or of each class's indicator, on an ``(m, m)`` kernel matrix."""

    name: str
    kernel: np.ndarray
    penalty: float

    def predict(self, targets: np.ndarray, train: np.ndarray, test: np.ndarray, final: bool) -> np.ndarray:
        values = targets[train] if is_quantity(targets) else np.eye(targets.max() + 1)[targets[train]]
        matrix = self.kernel[np.ix_(train, train)]
        matrix[np.diag_indices(len(train))] += self.penalty
        factor, mean = cho_factor(matrix.T, overwrite_a=True, check_finite=False), values.mean(axis=0)
        dual = cho_solve(factor, values - mean, check_finite=False)
        found = mean + self.kernel[np.ix_(test, train)] @ dual
        return found if is_quantity(targets) else found.argmax(axis=1)


def machines(name: str, kernel: np.ndarray, train: np.ndarray, regress: bool) -> Iterator[Machine]:
    """One for each penalty. The training clouds are scaled to unit variance in the kernel's space."""
    variance = kernel[train, train].mean() - kernel[np.ix_(train, train)].mean()
    scaled = kernel / variance if variance > 1e-12 * kernel[train, train].mean() else np.zeros_like(kernel)
    for penalty in _REGRESSION_PENALTIES if regress else _PENALTIES:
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
        features = _without_unit(features_of(vectorizer, epds, train), train)
        yield Forest(describe(vectorizer), features, n_trees, seed)


def _without_unit(features: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Each column with its largest training value near 1, since scikit-learn's trees ignore gaps below 1e-7.

    Powers of two round nothing, and no tree tells apart values beyond those it was trained on.
    """
    exponents = np.frexp(np.abs(features[train]).max(axis=0))[1]
    with np.errstate(over="ignore"):
        return np.clip(np.ldexp(features, -exponents), -2, 2)


def tune(
    options: Iterable[Forest | Machine | Ridge], targets: np.ndarray, split: Split, several: bool
) -> Outcome:
    """Predict with the option that does best in cross-validation; a tie goes to the earliest.

    ``options`` is consumed one at a time, inside the timing. Unless ``several``, it holds just one.
    """

    def merit(option: Forest | Machine | Ridge) -> float:
        found = 0.0
        for fold in split.folds:
            predicted = option.predict(targets, np.setdiff1d(split.train, fold), fold, final=False)
            truth = targets[fold]
            found -= np.sum(np.square(predicted - truth) if is_quantity(truth) else predicted != truth)
        return found

    start = time.thread_time()
    best = max(options, key=merit) if several else next(iter(options))
    predicted = best.predict(targets, split.train, split.test, final=True)
    return Outcome(predicted, best.name, time.thread_time() - start)
