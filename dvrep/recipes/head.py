"""The head: kernel ridge regression on features, which chooses its kernel and its penalty by itself.

It is fitted exactly on a bounded number of rows, the landmarks, by leave-one-out error. If there are more rows,
it is fitted again from sums over all of them, in the landmarks' basis (Nystrom's method). It is all arrays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

MOST_LANDMARKS = 4096
LANDMARK_BYTES = 256 << 20
_MOST_FOR_CHOICE = 1200  # The rows on which kernels are compared.
_MOST_BASIS = 2048
_CLIP = 5.0
_ROWS = 512  # Converted to float64 at a time.
_PENALTIES = 10.0 ** np.arange(-7, 2.1, 0.25)


class Kernel(NamedTuple):
    """The weights of three kernels, each of about unit size."""

    linear: float  # Of the standardized square roots of the features.
    radial: float  # A Gaussian of those.
    raw: float  # Linear in the features themselves, which suits a target that adds up, such as an energy.
    gamma: float  # The Gaussian is exp(-gamma * mean squared difference).


_FOR_CLASSES = [Kernel(1, 0, 0, 0), *(Kernel(0, 1, 0, gamma) for gamma in (0.125, 0.5))]
_FOR_NUMBERS = [
    Kernel(1, 0, 1, 0),
    Kernel(0, 0, 1, 0),
    *(Kernel(0, 1, raw, gamma) for gamma in (0.03, 0.125, 0.5) for raw in (0, 10)),
]


def _roots(features: np.ndarray) -> np.ndarray:
    return np.sign(features) * np.sqrt(np.abs(features))


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right.T`` in float64, over the number of columns."""
    out = np.empty((len(left), len(right)))
    for start in range(0, len(left), 4 * _ROWS):
        rows = left[start : start + 4 * _ROWS].astype(np.float64)
        for at in range(0, len(right), _ROWS):
            out[start : start + 4 * _ROWS, at : at + _ROWS] = (
                rows @ right[at : at + _ROWS].astype(np.float64).T
            )
    out /= max(left.shape[1], 1)
    return out


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows, dtype=np.float64) / max(rows.shape[1], 1)


class Scaling(NamedTuple):
    """Of the columns that vary among the landmarks."""

    columns: np.ndarray
    moments: np.ndarray  # The mean and the standard deviation of the roots, and then of the features.

    @classmethod
    def of(cls, features: np.ndarray) -> "Scaling":
        columns = np.flatnonzero(np.ptp(features, axis=0) > 1e-6 * np.abs(features).max(axis=0))
        kept = features[:, columns]
        moments = [
            how(one, axis=0, dtype=np.float64) for one in (_roots(kept), kept) for how in (np.mean, np.std)
        ]
        return cls(columns, np.array(moments, np.float32))

    def roots(self, features: np.ndarray) -> np.ndarray:
        return np.clip((_roots(features[:, self.columns]) - self.moments[0]) / self.moments[1], -_CLIP, _CLIP)

    def raw(self, features: np.ndarray) -> np.ndarray:
        return (features[:, self.columns] - self.moments[2]) / self.moments[3]


class Basis(NamedTuple):
    """The landmarks, and a kernel between them and other rows."""

    scaling: Scaling
    kernel: Kernel
    roots: np.ndarray
    raw: np.ndarray  # Without rows if the kernel does not need it.

    def __call__(self, features: np.ndarray) -> np.ndarray:
        kernel, roots = self.kernel, self.scaling.roots(features)
        products = _products(roots, self.roots)
        out = 1 + kernel.linear * products  # The constant gives an intercept.
        if kernel.radial:
            out += _radial(kernel, products, roots, self.roots)
        if kernel.raw:
            out += kernel.raw * _products(self.scaling.raw(features), self.raw)
        return out


def _radial(kernel: Kernel, products: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return kernel.radial * np.exp(-kernel.gamma * (_squares(left)[:, None] + _squares(right) - 2 * products))


class Head(NamedTuple):
    """A fitted map from features to scores: one for each class, or the one number."""

    columns: np.ndarray
    moments: np.ndarray
    kernel: np.ndarray
    landmarks: np.ndarray  # Without rows if the kernel has no radial part.
    radial_weights: np.ndarray
    root_weights: np.ndarray
    raw_weights: np.ndarray
    intercept: np.ndarray
    penalty: np.ndarray
    sharpness: np.ndarray  # Probabilities are the softmax of the scores times this.

    def __call__(self, features: np.ndarray) -> np.ndarray:
        scaling, out = Scaling(self.columns, self.moments), np.empty((len(features), len(self.intercept)))
        for start in range(0, len(features), _ROWS):
            rows = features[start : start + _ROWS]
            roots = scaling.roots(rows)
            scores = self.intercept + roots @ self.root_weights
            if self.raw_weights.any():
                scores += scaling.raw(rows) @ self.raw_weights
            if len(self.landmarks):
                products = _products(roots, self.landmarks)
                scores += _radial(Kernel(*self.kernel), products, roots, self.landmarks) @ self.radial_weights
            out[start : start + _ROWS] = scores
        return out


def _leave_one_out(
    values: np.ndarray, vectors: np.ndarray, targets: np.ndarray
) -> Iterator[tuple[float, float, np.ndarray]]:
    """For each penalty, strongest first: the mean squared error, the penalty, and each row's prediction."""
    rotated, squares = vectors.T @ targets, np.square(vectors)
    for penalty in _PENALTIES[::-1]:
        inverse = 1 / (np.maximum(values, 0) + penalty)
        errors = vectors @ (inverse[:, None] * rotated) / (squares @ inverse)[:, None]
        yield float(np.square(errors).mean()), float(penalty), targets - errors


class Sums(NamedTuple):
    """All that ridge regression needs of some rows."""

    gram: np.ndarray
    moments: np.ndarray
    squares: float
    rows: int

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator,arg-type]


class Summing(NamedTuple):
    """Takes rows to their ``Sums``. It is what a task needs to train on its own rows."""

    basis: Basis
    whitening: np.ndarray  # From the kernel with the landmarks to coordinates in which it is the dot product.
    mean: np.ndarray

    def __call__(self, features: np.ndarray, targets: np.ndarray) -> Sums:
        blocks = [
            self.basis(features[at : at + _ROWS]) @ self.whitening for at in range(0, len(features), _ROWS)
        ]
        rows, centred = np.concatenate([self.whitening[:0], *blocks]), targets - self.mean
        return Sums(rows.T @ rows, rows.T @ centred, float(np.square(centred).sum()), len(rows))


class LandmarkFit:
    """The exact fit on the landmarks. ``targets`` has a column of 0 and 1 for each class, or the numbers."""

    def __init__(self, features: np.ndarray, targets: np.ndarray, classes: bool) -> None:
        scaling, self._mean = Scaling.of(features), targets.mean(axis=0)
        roots, raw = scaling.roots(features), scaling.raw(features[: 0 if classes else None])
        self._targets = targets - self._mean
        few = np.linspace(0, len(features) - 1, min(len(features), _MOST_FOR_CHOICE)).astype(int)
        products, raw_products = _products(roots, roots), None if classes else _products(raw, raw)

        def decomposed(kernel: Kernel, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = products[np.ix_(rows, rows)]
            matrix = 1 + kernel.linear * own + _radial(kernel, own, roots[rows], roots[rows])
            if raw_products is not None:
                matrix += kernel.raw * raw_products[np.ix_(rows, rows)]
            return eigh(matrix, overwrite_a=True, check_finite=False, driver="evd")

        def error(kernel: Kernel) -> float:
            return min(one[0] for one in _leave_one_out(*decomposed(kernel, few), self._targets[few]))

        kernel = min(_FOR_CLASSES if classes else _FOR_NUMBERS, key=error)
        self._basis = Basis(scaling, kernel, roots, raw[: None if kernel.raw else 0])
        self._values, self._vectors = decomposed(kernel, np.arange(len(features)))
        tries = _leave_one_out(self._values, self._vectors, self._targets)
        _, self._penalty, held_out = min(tries, key=lambda one: one[0])
        self.held_out = held_out + self._mean  # Each landmark's scores, had it been left out.
        self._sharpness = _sharpness(self.held_out, targets) if classes else 1.0

    def head(self) -> Head:
        inverse = 1 / (np.maximum(self._values, 0) + self._penalty)
        return self._head(
            self._vectors @ (inverse[:, None] * (self._vectors.T @ self._targets)), self._penalty
        )

    def summing(self) -> Summing:
        kept = np.flatnonzero(self._values > 1e-10 * self._values[-1])[-_MOST_BASIS:]
        return Summing(self._basis, self._vectors[:, kept] / np.sqrt(self._values[kept]), self._mean)

    def head_from(self, sums: Sums) -> Head:
        """The fit on all rows, with the penalty that generalized cross-validation prefers."""
        values, vectors = eigh(sums.gram, driver="evd")
        values, rotated = np.maximum(values, 0), vectors.T @ sums.moments

        def error(penalty: float) -> float:
            explained = np.square(rotated).sum(axis=1) @ ((values + 2 * penalty) / (values + penalty) ** 2)
            return (sums.squares - explained) / (sums.rows - (values / (values + penalty)).sum()) ** 2

        penalty = min(_PENALTIES[::-1], key=error)
        return self._head(
            self.summing().whitening @ (vectors @ (rotated / (values + penalty)[:, None])), penalty
        )

    def _head(self, dual: np.ndarray, penalty: float) -> Head:
        """The linear kernels need no landmarks: their share of ``dual`` folds into a weight for each column."""
        scaling, kernel, roots, raw = self._basis
        columns, radial = max(roots.shape[1], 1), slice(None if kernel.radial else 0)
        root_weights = kernel.linear / columns * (roots.T @ dual)
        raw_weights = kernel.raw / columns * (raw.T @ dual) if kernel.raw else np.zeros_like(root_weights)
        return Head(
            *scaling,
            np.array(kernel, np.float64),
            roots[radial],
            dual[radial],
            root_weights,
            raw_weights,
            self._mean + dual.sum(axis=0),
            np.array(penalty),
            np.array(self._sharpness),
        )


def _sharpness(scores: np.ndarray, targets: np.ndarray) -> float:
    """The factor that makes the softmax of held-out scores fit best, with Platt's allowance for few rows."""
    softened = (targets * len(targets) + 1) / (len(targets) + targets.shape[1])

    def loss(logarithm: float) -> float:
        return -float((softened * log_softmax(np.exp(logarithm) * scores, axis=1)).sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-2, 5), method="bounded").x))
