"""Sharing a model's weights on Vrep's features among the bars that those features count."""

from itertools import pairwise
from typing import Any

import numpy as np

from dvrep.epd import EPDBatch, Parameters
from dvrep.errors import DvrepError
from dvrep.explain.inputs import checked_dimension, usual_dimension
from dvrep.explain.plane import Measure
from dvrep.filtrations.settings import check_same_unit
from dvrep.vectorize.histogram import assign
from dvrep.vectorize.support import Reduction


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


def shares(measures: list[Measure], codebooks: list[Any], weights: np.ndarray, normalized: bool) -> Measure:
    """All bars, each with its share of the weights. ``measures`` are not normalized, whatever Vrep is.

    A feature is ``f = a / n``, for the mass ``a`` in its cell and ``n`` in all cells, or ``n = 1``. A bar
    of mass ``m`` moves it in proportion to ``m * pull``: the pull is 1 inside the cell and 0 outside, less
    ``usual = sum(a) / sum(n)`` if it is normalized. Its share is ``m * pull * (f - mean f)`` over the sum
    of that for all bars, which is ``sum(n * (f - usual) ** 2)``. So a bar that every cloud has gets none.
    With signed weights a share takes the sign of the pull. A constant feature is shared by mass.
    """
    points, masses = (np.concatenate(arrays) for arrays in zip(*measures, strict=True))
    owners = np.repeat(np.arange(len(measures)), [len(one.masses) for one in measures])
    wholes = np.array([[one.masses.sum() if normalized else 1.0] for one in measures])
    rates, signed = np.zeros(len(points)), (weights < 0).any()
    for _, centres, columns, diagonal in codebooks if len(points) else ():
        if not (own := weights[columns.start : columns.stop]).any():
            continue
        places = owners * len(own) + assign(points, centres, diagonal)[0]
        held = np.bincount(places, masses, len(measures) * len(own)).reshape(-1, len(own))
        features, usual = held / np.where(wholes, wholes, 1), held.sum(axis=0) / wholes.sum()
        spread = (wholes * np.square(features - usual)).sum(axis=0)
        varies = spread > 1e-18 * usual**2 * wholes.sum()
        table = (features - features.mean(axis=0)) * own / np.where(varies, spread, np.inf)
        if normalized:
            through_whole = (table @ usual)[:, None]
            table = table * (1 - 2 * usual) + through_whole if signed else table - through_whole
        table += own / np.where(varies | (usual == 0), np.inf, held.sum(axis=0))
        rates += table.ravel()[places]
    return Measure(points, masses * rates)


def codebooks_of(vrep: Any, dimension: int | None) -> tuple[list[Any], int]:
    """A fitted Vrep's codebooks in one dimension, and that dimension."""
    if not hasattr(vrep, "cells"):
        raise DvrepError(
            f"expected a fitted Vrep, whose features are cells of the plane, not {type(vrep).__name__}. "
            "Take it out of a Pipeline by its name; for other vectorizers use dvrep.difference_map"
        )
    cells, dimension = vrep.cells(), checked_dimension(dimension)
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
