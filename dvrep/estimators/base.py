"""What every vectorizer shares: input in memory or on Dask, feature names, saving."""

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dvrep.epd import EPDBatch, Parameters, check_same_unit
from dvrep.errors import DvrepError, check_dimensions
from dvrep.estimators.inputs import as_batch, in_threads, is_dask_frame
from dvrep.vectorize.base import Featurizer, TrainingSet

# Rows that one thread vectorizes at a time, which bounds its scratch memory.
_ROWS = 256


class Vectorizer(TransformerMixin, BaseEstimator, metaclass=ABCMeta, auto_wrap_output_keys=None):
    """The base of the estimators that turn EPDs into features.

    A subclass takes ``homology_dimensions`` and ``n_jobs``, and writes the abstract methods.
    All that it learns is the dictionary of arrays that ``_learn`` returns, kept as ``_arrays``.
    """

    _method: ClassVar[str]  # Its name in model files and for --method.
    homology_dimensions: Any
    n_jobs: int | None

    @abstractmethod
    def _check_parameters(self) -> None:
        """Raise DvrepError for a bad parameter. It runs before any work."""

    @abstractmethod
    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        """Fit to the dimensions of ``training``, which are ``homology_dimensions_``."""

    @abstractmethod
    def _featurizer(self) -> Featurizer:
        """The fitted map, from ``_arrays`` and the parameters."""

    @abstractmethod
    def _feature_names(self) -> list[str]: ...

    @abstractmethod
    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        """The most columns that fitting on so many clouds can give, known before any EPD is."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit on EPDs: a sequence of them or of plain diagrams, or a Dask DataFrame of them."""
        self._check_parameters()
        wanted = None if self.homology_dimensions is None else check_dimensions(self.homology_dimensions)
        if is_dask_frame(X):
            from dvrep.cluster.training import training_set

            training, parameters = training_set(X, wanted)
        else:
            batch = as_batch(X, wanted)
            training, parameters = TrainingSet.of(batch), batch.parameters
        if not any(len(counts) for counts in training.counts.values()):
            raise DvrepError(f"{type(self).__name__}.fit needs at least one EPD")
        self.homology_dimensions_: tuple[int, ...] = tuple(training.counts)
        self.epd_parameters_: Parameters | None = parameters
        self._arrays = self._learn(training)
        return self

    def transform(self, X: Any) -> Any:
        """Features: ``(m, width)`` float32, or a lazy Dask DataFrame with a ``features`` column."""
        check_is_fitted(self)
        featurizer = self._featurizer()
        if is_dask_frame(X):
            from dvrep.cluster.features import feature_frame

            return feature_frame(X, self._fitted_model())
        batch = self._checked_batch(X)
        out = np.empty((len(batch), featurizer.width), np.float32)

        def fill(rows: slice) -> None:
            out[rows] = featurizer(batch[rows])

        in_threads(fill, len(batch), self.n_jobs, _ROWS)
        return out

    def _checked_batch(self, X: Any) -> EPDBatch:
        batch = as_batch(X, self.homology_dimensions_)
        check_same_unit(self.epd_parameters_, batch.parameters, "the model was fitted on EPDs made")
        return batch

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of each column."""
        check_is_fitted(self)
        return np.array(self._feature_names(), dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_arrays")
