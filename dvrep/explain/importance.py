"""Sharing a model's weights on Vrep's features among the bars that those features count."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dvrep.epd import EPDBatch, Parameters
from dvrep.errors import DvrepError, check_flag
from dvrep.explain.codebooks import Codebook
from dvrep.explain.inputs import MOST_POINTS, Reducer, thinned
from dvrep.explain.plane import Measure
from dvrep.filtrations.settings import check_same_unit
from dvrep.vectorize.mixed import MixedFeaturizer
from dvrep.vectorize.support import Reduction

_NEGATIVE_NOISE = 0.1  # Of the sum of the positive weights.


def counted_bars(vrep: Any) -> tuple[Reducer, bool]:
    """What gives the points and masses that a fitted Vrep counts, and whether it then normalizes them."""
    featurizer = vrep.fitted_model().featurizer
    if isinstance(featurizer, MixedFeaturizer):
        return partial(_supports, None, vrep.epd_parameters_), False
    size = min(featurizer.reduction.size or MOST_POINTS, MOST_POINTS)
    longest = min(featurizer.reduction.longest, MOST_POINTS // 4)
    reduction = featurizer.reduction._replace(size=size, normalize=False, longest=longest)
    return partial(_supports, reduction, vrep.epd_parameters_), featurizer.reduction.normalize


def _supports(
    reduction: Reduction | None, parameters: Parameters | None, batch: EPDBatch, dimension: int
) -> list[Measure]:
    check_same_unit(parameters, batch.parameters, "the model's")
    if reduction is None:
        return thinned(batch, dimension)
    support = reduction(batch, dimension)
    return [
        Measure(support.points[start:stop], support.masses[start:stop] / divisor)
        for (start, stop), divisor in zip(pairwise(support.offsets), support.divisors, strict=True)
    ]


def shares(
    measures: list[Measure],
    codebooks: list[Codebook],
    weights: np.ndarray,
    normalized: bool,
    signed: bool = False,
) -> Measure:
    """All bars, each with its share of the weights. ``measures`` are not normalized, whatever Vrep is.

    A feature is ``f = a / n``, for the mass ``a`` in its cell and ``n`` in all cells, or ``n = 1``. A bar
    of mass ``m`` moves it in proportion to ``m * pull``: the pull is 1 inside the cell and 0 outside, less
    ``usual = sum(a) / sum(n)`` if it is normalized. Its share is ``m * pull * (f - mean f)`` over the sum
    of that for all bars, which is ``sum(n * (f - usual) ** 2)``. So a bar that every cloud has gets none.
    With signed weights a share takes the sign of the pull. A constant feature is shared by mass.

    If a codebook weighs bars by persistence, a long bar that every cloud has gets a large positive share
    where it is a little longer, and a negative one where it is shorter. These would hide all else, so the
    shares of each cloud's longest bar in a cell cancel first, and likewise those of the second longest.
    """
    points, masses = (np.concatenate(arrays) for arrays in zip(*measures, strict=True))
    owners = np.repeat(np.arange(len(measures)), [len(one.masses) for one in measures])
    wholes = np.array([[one.masses.sum() if normalized else 1.0] for one in measures])
    rates = np.zeros(len(points))
    longest_first = np.argsort(points[:, 0] - points[:, 1], kind="stable")
    for codebook in codebooks if len(points) else ():
        if not (own := weights[codebook.columns.start : codebook.columns.stop]).any():
            continue
        cells, factors = codebook.cells_of(points), codebook.weights_of(points)
        places = owners * len(own) + cells
        held = np.bincount(places, masses * factors, len(measures) * len(own)).reshape(-1, len(own))
        features, usual = held / np.where(wholes, wholes, 1), held.sum(axis=0) / wholes.sum()
        spread = (wholes * np.square(features - usual)).sum(axis=0)
        varies = spread > 1e-18 * usual**2 * wholes.sum()
        table = (features - features.mean(axis=0)) * own / np.where(varies, spread, np.inf)
        if normalized:
            through_whole = (table @ usual)[:, None]
            table = table * (1 - 2 * usual) + through_whole if signed else table - through_whole
        table += own / np.where(varies | (usual == 0), np.inf, held.sum(axis=0))
        found = table.ravel()[places] * factors
        if codebook.power:
            found *= _net_parts(masses * found, _ranks(places, masses, longest_first) * len(own) + cells)
        rates += found
    return Measure(points, masses * rates)


def _ranks(places: np.ndarray, masses: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each bar, the whole number of bars that come before it in ``order`` and have the same place."""
    reached = np.empty(len(masses))
    reached[order] = pd.Series(masses[order]).groupby(places[order], sort=False).cumsum()
    return (reached - masses / 2).astype(np.int64)


def _net_parts(amounts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The part of each amount that is left once those of opposite signs in its group have cancelled."""
    net = np.bincount(groups, amounts)[groups]
    kept = amounts * net > 0
    return np.divide(net, np.bincount(groups, amounts * kept)[groups], np.zeros(len(net)), where=kept)


def are_signed(weights: np.ndarray, signed: Any) -> bool:
    """Whether the signs mean something. A little negative weight is the noise of permutation importances."""
    if signed is not None:
        return check_flag("signed", signed)
    return bool(-weights[weights < 0].sum() > _NEGATIVE_NOISE * weights[weights > 0].sum())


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
