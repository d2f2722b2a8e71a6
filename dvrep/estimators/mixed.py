"""Vrep with codebooks of several weightings and geometries."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from dvrep._random import check_seed, resolve_seed
from dvrep.errors import DvrepError, check_int, check_number
from dvrep.estimators.base import Vectorizer
from dvrep.extending import Parameter
from dvrep.vectorize.base import TrainingSet
from dvrep.vectorize.mixed import Family, MixedCodebooks, MixedFeaturizer, fit_codebooks

FAMILIES = (
    (2, 40, 0, 1.0),
    (4, 10, 0, 1.0),
    (6, 10, 1, 1.0),
    (20, 3, 1, 1.0),
    (30, 3, 2, 1.0),
    (4, 10, 2, 1.0),
    (20, 3, 3, 1.0),
)


def _check_families(name: str, value: Any) -> tuple[Family, ...]:
    try:
        families = tuple(
            Family(
                check_int("", count), check_int("", cells), check_int("", power, 0), check_number("", spread)
            )
            for count, cells, power, spread in value
        )
    except (TypeError, ValueError):
        families = ()
    if not families or any(one.power > 4 or one.anisotropy > 10 for one in families):
        raise DvrepError(
            f"{name}={value!r} must be a list of (codebooks, cells, power, anisotropy): two positive "
            "integers, an integer from 0 to 4 and a number from 0 to 10"
        )
    return families


class MixedVrep(Vectorizer):
    """Voronoi histograms from several families of codebooks; ``Vrep.mixed()`` makes one.

    Counting bars suits data whose signal lies near the diagonal, and weighting them by persistence suits
    data with a few long bars. This does both. It counts every bar, does not normalize, and gives the same
    features in any unit of length. Columns run by homology dimension, then codebook, then cell.

    Parameters
    ----------
    families : sequence of (codebooks, cells, power, anisotropy)
        A bar weighs its persistence to ``power``. With an ``anisotropy`` of 0, a codebook's centres come from
        one training EPD, and distance is that of the birth-death plane. Otherwise they come from many, and
        the standardized birth and persistence are weighted by ``a`` and ``1 / a``, where ``log(a)`` is
        normal with that standard deviation.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold. One in which no training EPD has a point gets no columns.
    random_state : int or None
        Seeds the codebooks.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "mixed"
    PARAMETERS: ClassVar = {"families": Parameter(_check_families), "random_state": Parameter(check_seed)}

    def __init__(
        self,
        families: Sequence[Sequence[float]] = FAMILIES,
        *,
        homology_dimensions: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.families = families
        self.homology_dimensions = homology_dimensions
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        if not any(counts.any() for counts in training.counts.values()):
            raise DvrepError("no training EPD has a point, so there is nothing to draw codebooks from")
        seed, families = resolve_seed(self.random_state), np.array(self.families, np.float64)
        return {
            f"{name}_h{dimension}": array
            for dimension in training.counts
            for name, array in fit_codebooks(training, dimension, families, seed)._asdict().items()
        }

    def _featurizer(self) -> MixedFeaturizer:
        codebooks = {
            d: MixedCodebooks(*(self._arrays[f"{name}_h{d}"] for name in MixedCodebooks._fields))
            for d in self.homology_dimensions_
        }
        return MixedFeaturizer(np.array(self.families, np.float64), codebooks)

    def _feature_names(self) -> list[str]:
        sizes = [int(cells) for count, cells, *_ in self.families for _ in range(int(count))]
        held = [d for d, own in self._featurizer().codebooks.items() if len(own.centres)]
        return [
            f"h{d}_codebook{k}_cell{cell}"
            for d in held
            for k, size in enumerate(sizes)
            for cell in range(size)
        ]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return len(dimensions) * sum(int(count * cells) for count, cells, *_ in self.families)
