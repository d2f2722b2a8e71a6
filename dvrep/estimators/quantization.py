"""EPD quantization as a step of its own."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from dvrep._random import resolve_seed
from dvrep.errors import check_flag, check_int
from dvrep.estimators.base import Vectorizer
from dvrep.extending import Parameter
from dvrep.vectorize.base import TrainingSet
from dvrep.vectorize.quantization import FIELDS, Quantizer


class EPDQuantizer(Vectorizer):
    """Summarize each EPD by a few weighted points, near it in optimal partial transport (Divol and Lacombe).

    A row holds ``n_centres`` triples (birth, death, mass) for each homology dimension, the most persistent
    first, so the result reshapes to ``(m, dimensions, n_centres, 3)``. A mass is the expected number of
    bars in the centre's cell. An EPD that needs fewer centres ends in triples of zeros.

    Each EPD gets centres of its own, so a column means something else in every row: these are summaries
    to plot, store or compare by transport. For a classifier use ``Vrep(codebooks="quantization")``.

    Parameters
    ----------
    n_centres : int
    diagonal : bool
        Leave out the bars that are nearer to the diagonal than to any centre. Without it this is
        k-means, and the masses sum to the expected number of bars.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    random_state : int or None
        Seeds the choice of starting centres.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.
    """

    _method = "quantization"
    PARAMETERS: ClassVar = {
        "n_centres": Parameter(check_int, int, "points for each EPD"),
        "diagonal": Parameter(check_flag, bool, "a cell for the diagonal"),
    }

    def __init__(
        self,
        n_centres: int = 10,
        *,
        diagonal: bool = True,
        homology_dimensions: Sequence[int] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_centres = n_centres
        self.diagonal = diagonal
        self.homology_dimensions = homology_dimensions
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _learn(self, training: TrainingSet) -> dict[str, np.ndarray]:
        return {"seed": np.asarray(resolve_seed(self.random_state))}

    def _featurizer(self) -> Quantizer:
        seed = int(self._arrays["seed"])
        return Quantizer(self.homology_dimensions_, int(self.n_centres), bool(self.diagonal), seed)

    def _feature_names(self) -> list[str]:
        centres = range(self.n_centres)
        return [
            f"h{d}_centre{i}_{field}" for d in self.homology_dimensions_ for i in centres for field in FIELDS
        ]

    def _planned_width(self, n_clouds: int, dimensions: tuple[int, ...]) -> int:
        return Quantizer(dimensions, self.n_centres, self.diagonal, 0).width
