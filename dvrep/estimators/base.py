"""What every vectorizer shares: input in memory or on Dask, feature names, saving."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import psutil
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dvrep.epd import EPDBatch, Parameters, check_same_unit
from dvrep.errors import DvrepError, check_dimensions, check_int
from dvrep.estimators.inputs import as_batch, in_threads, is_dask_frame
from dvrep.vectorize.base import Featurizer, TrainingSet
from dvrep.vectorize.gram import gram

if TYPE_CHECKING:  # Work in memory imports neither Dask nor Arrow.
    from dvrep.cluster.features import Model
    from dvrep.storage.models import ModelFile

# What one thread vectorizes at a time, which bounds its scratch memory.
_ROWS = 256
_VALUES = 4_000_000


class Vectorizer(TransformerMixin, BaseEstimator, metaclass=ABCMeta, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base of the estimators that turn EPDs into features.

    A subclass takes ``homology_dimensions`` and ``n_jobs``, and writes the abstract methods.
    All that it learns is the dictionary of arrays that ``_learn`` returns, kept as ``_arrays``.
    """

    _method: ClassVar[str]  # Its name in model files and for --method.
    homology_dimensions: Any
    n_jobs: int | None
    homology_dimensions_: tuple[int, ...]
    epd_parameters_: Parameters | None
    _arrays: dict[str, np.ndarray]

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
        return self._fit(X)

    def _fit(self, X: Any, summaries: Any = None) -> Self:
        self._check_parameters()
        wanted = None if self.homology_dimensions is None else check_dimensions(self.homology_dimensions)
        if is_dask_frame(X):
            from dvrep.cluster.training import training_set

            training, parameters = training_set(X, wanted, summaries)
        else:
            batch = as_batch(X, wanted)
            training, parameters = TrainingSet.of(batch), batch.parameters
        if not any(len(counts) for counts in training.counts.values()):
            raise DvrepError(f"{type(self).__name__}.fit needs at least one EPD")
        self.__dict__.pop("_arrays", None)  # A fit that fails must not leave half of the last one.
        self.homology_dimensions_ = tuple(training.counts)
        return self._fitted(self.homology_dimensions_, parameters, self._learn(training))

    def _fitted(
        self, dimensions: tuple[int, ...], parameters: Parameters | None, arrays: dict[str, np.ndarray]
    ) -> Self:
        self.homology_dimensions_, self.epd_parameters_, self._arrays = dimensions, parameters, arrays
        self._arguments = {name: value for name, value in self.get_params().items() if name != "n_jobs"}
        return self

    def _as_fitted(self) -> Self:
        """A twin with the parameters of the last fit: ``set_params`` takes effect at the next."""
        check_is_fitted(self)
        twin = copy.copy(self)
        twin.__dict__.update(self._arguments)
        return twin

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """``fit`` and then ``transform``. Lazy EPDs are computed once, and kept on the workers."""
        if is_dask_frame(X):
            from dvrep.cluster.training import settled

            self._check_parameters()
            X = settled(X)
        elif isinstance(X, Iterator):
            X = list(X)
        return self.fit(X).transform(X)

    def transform(self, X: Any) -> Any:
        """Features: ``(m, width)`` float32, or a lazy Dask DataFrame with a ``features`` column."""
        return self._apply(X, self._as_fitted()._featurizer())

    def _apply(self, X: Any, featurizer: Featurizer) -> Any:
        if is_dask_frame(X):
            from dvrep.cluster.features import feature_frame

            return feature_frame(X, self._model(featurizer))
        batch = self._checked_batch(X)
        _check_fits_in_memory(len(batch), featurizer.width, np.float32)
        out = np.empty((len(batch), featurizer.width), np.float32)

        def fill(rows: slice) -> None:
            out[rows] = featurizer(batch[rows])

        most = max(1, min(_ROWS, _VALUES // featurizer.width))
        in_threads(fill, len(batch), self.n_jobs, most, "vectorizing")
        return out

    def transform_blocks(
        self, X: Any, *, block_rows: int | None = None, block_columns: int | None = None
    ) -> Any:
        """The features as a lazy float32 Dask array, in tiles of rows by whole codebooks.

        No task holds a whole row or all the codebooks. A tile defaults to at most 1,024 rows and about 4,096
        columns. Lazy EPDs are computed now, to count them. Rows follow those of ``X``: if it was shuffled or
        joined, ``persist()`` it first, or its order may differ when you read its labels.
        """
        from dvrep.cluster.blocks import feature_blocks

        for name, value in (("block_rows", block_rows), ("block_columns", block_columns)):
            if value is not None:
                check_int(name, value, 1)
        model = self._model()
        return feature_blocks(self._epds(X), model, block_rows, block_columns)

    def gram(self, X: Any, Y: Any = None) -> Any:
        """The linear kernel ``transform(X) @ transform(Y).T``, summed in float64 one tile at a time.

        The features are never built. ``Y`` defaults to ``X``. If either is a Dask DataFrame, the result
        is a lazy Dask array.
        """
        featurizer = self._as_fitted()._featurizer()
        left, right = self._epds(X), None if Y is None else self._epds(Y)
        if is_dask_frame(X) or is_dask_frame(Y):
            from dvrep.cluster.blocks import gram as lazy_gram

            return lazy_gram(left, right, self._model())
        _check_fits_in_memory(len(left), len(left if right is None else right), np.float64)
        return gram(left, right, featurizer)

    def _epds(self, X: Any) -> Any:
        return X if is_dask_frame(X) else self._checked_batch(X)

    def _checked_batch(self, X: Any) -> EPDBatch:
        batch = as_batch(X, self.homology_dimensions_)
        check_same_unit(self.epd_parameters_, batch.parameters, "the model's")
        return batch

    def _file(self) -> "ModelFile":
        from dvrep.storage.models import ModelFile

        check_is_fitted(self)
        return ModelFile(
            self._method, self._arguments, self.homology_dimensions_, self.epd_parameters_, self._arrays
        )

    def _model(self, featurizer: Featurizer | None = None) -> "Model":
        from dvrep.cluster.features import Model

        own, parameters = self._as_fitted()._featurizer(), self._file().parameters()
        if featurizer is None or type(featurizer) is type(own):
            return Model(own, parameters)
        return Model(featurizer, parameters | {"values": type(featurizer).__name__})

    def save(self, path: Any, *, storage_options: dict[str, Any] | None = None) -> None:
        """Write the fitted model to one ``.npz`` file, at a path or URL, for ``dvrep.load_model``."""
        from dvrep.storage.files import Location

        Location(path, storage_options).write_bytes(self._file().to_bytes())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of each column."""
        return np.array(self._as_fitted()._feature_names(), dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_arrays")


def _check_fits_in_memory(rows: int, columns: int, dtype: type) -> None:
    size, free = rows * columns * np.dtype(dtype).itemsize, psutil.virtual_memory().available
    if size > free:
        raise DvrepError(
            f"a result of {rows:,} x {columns:,} needs {size / 2**30:,.1f} GiB, and {free / 2**30:,.1f} GiB "
            "are free. Lower max_codebooks, or work in tiles with transform_blocks or a Dask DataFrame"
        )
