"""From a batch of clouds to the head's scores, and from those to a table of answers."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import softmax

from dvrep.errors import DvrepError
from dvrep.prepare.base import TYPE, CloudList
from dvrep.recipes.distances import Reference
from dvrep.recipes.engine import UNSEEN, FittedRecipe
from dvrep.recipes.extents import outside
from dvrep.recipes.head import Head
from dvrep.storage.schemas import FAR, ID, PREDICTION


class Scored(NamedTuple):
    scores: np.ndarray
    far: np.ndarray  # Whether each cloud is unlike all training clouds, by its features or by its extents.


@dataclass(frozen=True)
class Scores:
    """The function from a batch of clouds to their ``Scored``. No reference means no test of features."""

    recipe: FittedRecipe
    head: Head
    reference: Reference | None

    def __call__(self, batch: CloudList) -> Scored:
        return self.with_odd(batch)[0]

    def with_odd(self, batch: CloudList) -> tuple[Scored, Counter[str]]:
        """And how many of the clouds are odd in each way."""
        (features, odd), far = self.recipe(batch), outside(self.recipe.intake.extents, batch)
        if self.reference is not None:
            far |= self.reference(features) > self.reference.limit
        if odd[UNSEEN]:  # A few such points are usual, since the recipe knows only the types of its sample.
            far |= [
                2 * np.isin(one[TYPE], [*self.recipe.types]).sum() < len(one[TYPE])
                for one in batch.attributes
            ]
        return Scored(self.head(features), far), odd


@dataclass(frozen=True)
class Predictions:
    """Turns scores into answers. As a function, into a table with the clouds' columns but for ``leave``."""

    classes: np.ndarray | None
    sharpness: float
    probabilities: bool = False
    flags: bool = False
    leave: tuple[str, ...] = ("label",)
    answers_first: bool = False  # Straight after the id, and not after all of the clouds' columns.

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return scores[:, 0] if self.classes is None else self.classes[scores.argmax(axis=1)]

    def shares(self, scores: np.ndarray) -> np.ndarray:
        return softmax(self.sharpness * scores, axis=1) if len(scores) else scores

    def __call__(self, rows: pa.Table, scored: Scored) -> pa.Table:
        answers = {PREDICTION: self.predictions(scored.scores)}
        if self.probabilities and self.classes is not None:
            shares = zip(self.classes, self.shares(scored.scores).T, strict=True)
            answers |= {f"probability_{name}": one for name, one in shares}
        answers |= {FAR: scored.far} if self.flags else {}
        carried = {name: rows[name] for name in rows.column_names if name not in self.leave}
        for name in carried.keys() & answers:
            raise DvrepError(f"the clouds carry a column {name!r}, and the answers need that name; rename it")
        return pa.table({ID: rows[ID]} | (answers | carried if self.answers_first else carried | answers))
