"""ATOL as an estimator."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from dvrep._random import check_seed, resolve_seed
from dvrep.errors import check_int
from dvrep.estimators.base import Vectorizer
from dvrep.extending import Parameter
from dvrep.vectorize.atol import Bumps, fit_radii
from dvrep.vectorize.base import Featurizer, TrainingSet
from dvrep.vectorize.kmeans import kmeans, pooled_support

# k-means sees a uniform sample of the training points, of this size or 100 to a centre.
_POOL = 20_000


class Atol(Vectorizer):
    """The EPD's mass under a Gaussian bump at each k-means centre of the training set (Royer et al., 2021).

    A feature is the sum over the points of ``mass * exp(-(distance / radius) ** 2)``, where a centre's
    radius is half its distance to the nearest other one. Columns run by dimension, then by centre.

    Parameters
    ----------
    codebook_size : int
        Centres for each dimension. Those beyond the number of distinct training points give zeros.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    random_state : int, optional
        Seeds the sample of training points and k-means.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "atol"
    PARAMETERS: ClassVar = {
        "codebook_size": Parameter(check_int, "integers", "centres for each dimension"),
        "random_state": Parameter(check_seed),
    }

    def __init__(
        self,
        codebook_size: int = 32,
        *,
        homology_dimensions: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ):
        self.codebook_size = codebook_size
        self.homology_dimensions = homology_dimensions
        self.random_state = random_state
        self.n_jobs = n_jobs

    @property
    def centres_(self) -> dict[int, np.ndarray]:
        """For each dimension, the ``(codebook_size, 2)`` births and deaths of the centres, sorted."""
        check_is_fitted(self)
        return {dimension: self._arrays[f"centres_h{dimension}"] for dimension in self.homology_dimensions_}

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        seed, size, arrays = resolve_seed(self.random_state), int(self.codebook_size), {}
        for dimension, box in training.boxes.items():
            centres = kmeans(pooled_support(training, dimension, seed, max(_POOL, 100 * size)), size, seed)
            centres = centres[np.lexsort(centres.T[::-1])]
            arrays[f"centres_h{dimension}"], arrays[f"radii_h{dimension}"] = centres, fit_radii(centres, box)
        return arrays

    def _featurizer(self) -> Featurizer:
        return Bumps(self.centres_, {d: self._arrays[f"radii_h{d}"] for d in self.homology_dimensions_})

    def _feature_names(self) -> list[str]:
        return [
            f"h{d}_atol{centre}" for d, centres in self.centres_.items() for centre in range(len(centres))
        ]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return len(dimensions) * self.codebook_size
