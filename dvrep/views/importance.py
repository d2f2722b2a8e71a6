"""A model's weights on Vrep's features, carried back to the bars that the features count."""

from itertools import pairwise
from typing import Any

import numpy as np

from dvrep.epd import EPDBatch, Parameters, check_same_unit
from dvrep.errors import DvrepError
from dvrep.vectorize.histogram import assign
from dvrep.vectorize.support import Reduction
from dvrep.views.plane import Measure
from dvrep.views.sample import checked_dimension, usual_dimension


def supports(
    reduction: Reduction, parameters: Parameters | None, batch: EPDBatch, dimension: int
) -> list[Measure]:
    """The points and masses that Vrep counts."""
    check_same_unit(parameters, batch.parameters, "the model's")
    support = reduction(batch, dimension)
    return [
        Measure(support.points[start:stop], support.masses[start:stop] / divisor)
        for (start, stop), divisor in zip(pairwise(support.offsets), support.divisors, strict=True)
    ]


def shares(points: np.ndarray, measures: list[Measure], codebooks: list[Any], weights: np.ndarray) -> Any:
    """Each bar's share of the weights. Those of a cell's bars sum to its weight.

    A feature ``f`` is a sum of masses, so ``sum(mass * (f - mean f))`` over its bars in all clouds is its
    sum of squares. A feature that does not vary is shared by mass.
    """
    masses = np.concatenate([one.masses for one in measures])
    owners = np.repeat(np.arange(len(measures)), [len(one.masses) for one in measures])
    rates = np.zeros(len(points))
    for _, centres, columns, diagonal in codebooks:
        if not (own := weights[columns.start : columns.stop]).any():
            continue
        places = owners * len(own) + assign(points, centres, diagonal)[0]
        features = np.bincount(places, masses, len(measures) * len(own)).reshape(-1, len(own))
        deviations = features - features.mean(axis=0)
        constant = np.abs(deviations).max(axis=0) <= 1e-9 * features.max(axis=0)
        totals = np.where(constant, features.sum(axis=0), np.square(deviations).sum(axis=0))
        rates += (np.where(constant, 1, deviations) * own / np.where(totals, totals, 1)).ravel()[places]
    return masses * rates


def codebooks_of(vrep: Any, dimension: int | None) -> tuple[list[Any], int]:
    """A fitted Vrep's codebooks in one dimension, and that dimension."""
    if not hasattr(vrep, "_cells"):
        raise DvrepError(
            f"expected a fitted Vrep, whose features are cells of the plane, not {type(vrep).__name__}. "
            "Take it out of a Pipeline by its name; for other vectorizers use dvrep.difference_map"
        )
    cells, dimension = vrep._cells(), checked_dimension(dimension)
    held = sorted({one.dimension for one in cells})
    dimension = usual_dimension(held) if dimension is None else dimension
    if dimension not in held:
        raise DvrepError(f"this Vrep has codebooks in homology dimensions {tuple(held)}, not {dimension}")
    return [one for one in cells if one.dimension == dimension], dimension


def checked_weights(importances: Any, width: int) -> np.ndarray:
    wanted = f"importances must be {width:,} finite numbers, one for each feature"
    hint = "such as a model's feature_importances_, or one class's row of its coef_"
    try:
        weights = np.asarray(importances, np.float64)
    except (TypeError, ValueError):
        raise DvrepError(f"{wanted}, {hint}; not a {type(importances).__name__}") from None
    if weights.shape not in ((width,), (1, width)):
        raise DvrepError(f"{wanted}, {hint}; not an array of shape {weights.shape}")
    if not (finite := np.isfinite(weights.ravel())).all():
        raise DvrepError(f"{wanted}, but number {finite.argmin()} is {weights.flat[finite.argmin()]}")
    return weights.ravel()
