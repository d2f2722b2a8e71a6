"""Time series to point clouds."""

from typing import Any, Self

from sklearn.base import BaseEstimator, TransformerMixin

from dvrep.errors import DvrepError, check_int, cloud_error
from dvrep.estimators.inputs import as_list, is_dask_frame
from dvrep.topology.embedding import delay_embed


class DelayEmbedding(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):
    """Turn each series ``s`` into the cloud of points ``(s[i], s[i + delay], s[i + 2 * delay], ...)``.

    It learns nothing from the data, so ``transform`` works without ``fit``.

    Parameters
    ----------
    dimension : int
        Values of each channel in a point.
    delay : int
        Steps between those values.
    """

    def __init__(self, dimension: int = 3, delay: int = 1) -> None:
        self.dimension = dimension
        self.delay = delay

    def _checked(self) -> tuple[int, int]:
        return check_int("dimension", self.dimension, 1), check_int("delay", self.delay, 1)

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Check the parameters. ``X`` is not read."""
        self._checked()
        return self

    def transform(self, X: Any) -> Any:
        """One ``(length - (dimension - 1) * delay, dimension * channels)`` cloud for each series.

        ``X`` is a 2-D array with a series in each row, or a list of ``(length,)`` or ``(length, channels)``
        arrays, and gives a list. A Dask DataFrame with a ``series`` column gives a lazy Dask DataFrame.
        """
        dimension, delay = self._checked()
        if is_dask_frame(X):
            from dvrep.cluster.clouds import embedded

            return embedded(X, dimension, delay)
        clouds = []
        for index, series in enumerate(as_list(X, "series")):
            try:
                clouds.append(delay_embed(series, dimension, delay))
            except DvrepError as error:
                raise cloud_error(index, error) from None
        return clouds

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags
