"""Silhouettes, landscapes, Betti curves and Euler curves as estimators."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from dvrep.errors import check_int, check_number
from dvrep.estimators.base import Vectorizer
from dvrep.extending import Parameter
from dvrep.vectorize.base import Box, Featurizer, TrainingSet
from dvrep.vectorize.curves import BettiCurves, EulerCurves, Landscapes, Silhouettes, fit_grid


class _Curve(Vectorizer):
    """A vectorizer that samples one function of the filtration value for each dimension."""

    PARAMETERS: ClassVar = {
        "resolution": Parameter(check_int, int, "values sampled"),
    }

    def __init__(self, resolution: int = 100, *, homology_dimensions: Any = None, n_jobs: int | None = None):
        self.resolution = resolution
        self.homology_dimensions = homology_dimensions
        self.n_jobs = n_jobs

    @property
    def grids_(self) -> dict[int, np.ndarray]:
        """For each dimension, the ``(resolution,)`` filtration values at which it is sampled."""
        check_is_fitted(self)
        return {dimension: self._arrays[f"grid_h{dimension}"] for dimension in self.homology_dimensions_}

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        return {f"grid_h{d}": fit_grid(box, self.resolution) for d, box in training.boxes.items()}

    def _feature_names(self) -> list[str]:
        return [f"h{d}_{self._method}{node}" for d, grid in self.grids_.items() for node in range(len(grid))]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return len(dimensions) * self.resolution


class BettiCurve(_Curve):
    """The number of bars with ``birth <= value < death``, averaged over the draws.

    The H0 class that never dies is not counted. Columns run by dimension, then by value.

    Parameters
    ----------
    resolution : int
        Values sampled, evenly spaced strictly between the first training birth and the last death.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "betti"

    def _featurizer(self) -> Featurizer:
        return BettiCurves(self.grids_)


class EulerCurve(_Curve):
    """The Betti curves of the even dimensions less those of the odd ones: ``resolution`` columns.

    The H0 class that never dies is not counted, so with all dimensions this is the Euler
    characteristic minus one.

    Parameters
    ----------
    resolution : int
        Values sampled, evenly spaced strictly between the first training birth and the last death
        of any dimension.
    homology_dimensions : sequence of int, optional
        The dimensions to sum. By default, all that the EPDs hold.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "euler"

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        grid = fit_grid(Box.union(training.boxes.values()), self.resolution)
        return {f"grid_h{dimension}": grid for dimension in training.boxes}

    def _featurizer(self) -> Featurizer:
        return EulerCurves(self.grids_[self.homology_dimensions_[0]], self.homology_dimensions_)

    def _feature_names(self) -> list[str]:
        return [f"euler{node}" for node in range(self._featurizer().width)]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return self.resolution


class Silhouette(_Curve):
    """Each diagram's weighted mean of its bars' tents, averaged over the draws (Chazal et al., 2014).

    A bar's tent is ``max(0, min(value - birth, death - value))``, and an empty draw counts as zero.
    Columns run by dimension, then by value.

    Parameters
    ----------
    resolution : int
        Values sampled, evenly spaced strictly between the first training birth and the last death.
    weight_power : float
        A bar weighs its persistence to this power.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "silhouette"
    PARAMETERS: ClassVar = {
        **_Curve.PARAMETERS,
        "weight_power": Parameter(check_number, float, "weigh by persistence to this power"),
    }

    def __init__(
        self,
        resolution: int = 100,
        *,
        weight_power: float = 1.0,
        homology_dimensions: Any = None,
        n_jobs: int | None = None,
    ):
        super().__init__(resolution, homology_dimensions=homology_dimensions, n_jobs=n_jobs)
        self.weight_power = weight_power

    def _featurizer(self) -> Featurizer:
        return Silhouettes(self.grids_, float(self.weight_power))


class Landscape(_Curve):
    """Each diagram's highest tent, its second highest and so on, averaged over the draws (Bubenik, 2015).

    A bar's tent is ``max(0, min(value - birth, death - value))``, and an empty draw counts as zero.
    Columns run by dimension, then by layer, then by value.

    Parameters
    ----------
    resolution : int
        Values sampled, evenly spaced strictly between the first training birth and the last death.
    n_layers : int
        How many of the highest tents to keep.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "landscape"
    PARAMETERS: ClassVar = {
        **_Curve.PARAMETERS,
        "n_layers": Parameter(check_int, int, "layers"),
    }

    def __init__(
        self,
        resolution: int = 100,
        *,
        n_layers: int = 5,
        homology_dimensions: Any = None,
        n_jobs: int | None = None,
    ):
        super().__init__(resolution, homology_dimensions=homology_dimensions, n_jobs=n_jobs)
        self.n_layers = n_layers

    def _featurizer(self) -> Featurizer:
        return Landscapes(self.grids_, int(self.n_layers))

    def _feature_names(self) -> list[str]:
        return [
            f"h{dimension}_layer{layer}_landscape{node}"
            for dimension, grid in self.grids_.items()
            for layer in range(self.n_layers)
            for node in range(len(grid))
        ]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return self.n_layers * super()._planned_width(n_clouds, dimensions)
