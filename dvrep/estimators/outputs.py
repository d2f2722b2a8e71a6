"""What a step of a scikit-learn pipeline gives: ``set_output``, and the row labels that it needs."""

import importlib
import sys
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from dvrep.errors import check_choice
from dvrep.estimators.inputs import is_dask_frame


class LabelledList(list[Any]):
    """Clouds that came from the rows of a pandas object, whose index the features will get."""

    row_labels: Any = None


def row_labels(X: Any) -> Any:
    """The pandas index of these clouds or EPDs, or ``None``."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(X, pandas.DataFrame | pandas.Series):
        return X.index
    return getattr(X, "row_labels", None)


def labelled_as(X: Any, items: list[Any]) -> list[Any]:
    """``items``, one for each of ``X``, with its row labels if it has any."""
    if row_labels(X) is None:
        return items
    labelled = LabelledList(items)
    labelled.row_labels = row_labels(X)
    return labelled


class Transformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """scikit-learn's own wrapping is off, since it would make tables of clouds, EPDs and Dask DataFrames."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options | {"auto_wrap_output_keys": None})

    def set_output(self, *, transform: str | None = None) -> Self:
        """Give features in memory as a "pandas" or "polars" DataFrame, or by "default" as an array.

        Clouds, EPDs and Dask DataFrames stay as they are.
        """
        if transform is not None:
            choice = check_choice("transform", transform, ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": choice}  # The name that clone copies.
        return self

    def _as_output(self, features: Any, X: Any) -> Any:
        """What ``transform(X)`` returns for this result."""
        if is_dask_frame(features):
            from dvrep.cluster.guard import guarded

            return guarded(features)
        library = getattr(self, "_sklearn_output_config", {}).get("transform", "default")
        if library == "default" or not isinstance(features, np.ndarray):
            return features
        table, names = importlib.import_module(library).DataFrame, self.get_feature_names_out()
        if library == "polars":
            return table(features, schema=names.tolist(), orient="row")
        return table(features, index=row_labels(X), columns=names, copy=False)
