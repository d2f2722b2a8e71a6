"""The persistence image as an estimator."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from dvrep.errors import check_int, check_number, check_positive
from dvrep.estimators.base import Vectorizer
from dvrep.extending import Parameter, or_none
from dvrep.vectorize.base import TrainingSet
from dvrep.vectorize.image import Images, fit_window


class PersistenceImage(Vectorizer):
    """The EPD's weighted mass, blurred by a Gaussian and integrated over pixels (Adams et al., 2017).

    The image covers the training points in the (birth, persistence) plane; mass beyond it is lost.
    Columns run by dimension, then by birth, then by persistence. Where all training births in H0
    are equal, as they are for point clouds, its image is one row of ``resolution`` pixels.
    The features do not change when all clouds are scaled alike.

    Parameters
    ----------
    resolution : int
        Pixels along each side.
    bandwidth : float, optional
        The Gaussian's standard deviation along each side, as a fraction of that side.
        By default half a pixel, ``0.5 / resolution``.
    weight_power : float
        A point weighs its persistence, over that of the image's top edge, to this power.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "image"
    PARAMETERS: ClassVar = {
        "resolution": Parameter(check_int, int, "pixels along each side"),
        "bandwidth": Parameter(
            or_none(check_positive), float, "the Gaussian's width, as a fraction of the side"
        ),
        "weight_power": Parameter(check_number, float, "weigh by persistence to this power"),
    }

    def __init__(
        self,
        resolution: int = 20,
        *,
        bandwidth: float | None = None,
        weight_power: float = 1.0,
        homology_dimensions: Any = None,
        n_jobs: int | None = None,
    ):
        self.resolution = resolution
        self.bandwidth = bandwidth
        self.weight_power = weight_power
        self.homology_dimensions = homology_dimensions
        self.n_jobs = n_jobs

    @property
    def windows_(self) -> dict[int, np.ndarray]:
        """For each dimension, the image's edges: ``[[birth, birth], [persistence, persistence]]``."""
        check_is_fitted(self)
        return {dimension: self._arrays[f"window_h{dimension}"] for dimension in self.homology_dimensions_}

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        arrays = {}
        for dimension, box in training.boxes.items():
            on_a_line = dimension == 0 and box.high[0] <= box.low[0]
            arrays[f"window_h{dimension}"] = fit_window(box)
            arrays[f"shape_h{dimension}"] = np.array([1 if on_a_line else self.resolution, self.resolution])
        return arrays

    def _featurizer(self) -> Images:
        shapes = {d: tuple(self._arrays[f"shape_h{d}"].tolist()) for d in self.homology_dimensions_}
        sigma = 0.5 / self.resolution if self.bandwidth is None else self.bandwidth
        return Images(self.windows_, shapes, float(sigma), float(self.weight_power))

    def _feature_names(self) -> list[str]:
        return [
            f"h{dimension}_birth{row}_persistence{column}"
            for dimension, shape in self._featurizer().shapes.items()
            for row, column in np.ndindex(shape)
        ]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return len(dimensions) * self.resolution**2
