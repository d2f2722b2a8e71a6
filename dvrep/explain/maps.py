"""Maps of the birth-death plane that show which bars matter to a model, or tell classes apart."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from dvrep.errors import DvrepError
from dvrep.estimators.recipe import Recipe
from dvrep.explain.codebooks import codebooks_of
from dvrep.explain.importance import are_signed, checked_weights, counted_bars, shares
from dvrep.explain.inputs import checked_dimension, sample_epds
from dvrep.explain.plane import FAINTEST, Measure, Plane
from dvrep.explain.views import heaviest, sampled_epds

# A standard deviation, in bars, added within every class so that a tiny mass cannot separate two.
_LEAST_SPREAD = 0.05


class Explanation:
    """Values over one homology dimension's birth-death plane, for ``dvrep.plot.explanation``.

    Attributes
    ----------
    dimension : int
    births, deaths : arrays
        The middles of the pixels. Where all bars are born together, as in H0 of points, there is one birth.
    values : array ``(births, deaths)``
        NaN where the EPDs have no bars.
    view : str or None
        The view that is shown, in the importance map of a recipe.
    plane, meaning, signed, reach
        For drawing: the grid, the title of the colour scale, whether that goes below 0, and its top.
    """

    view: str | None = None

    def __init__(
        self, dimension: int, plane: Plane, values: np.ndarray, meaning: str, reach: float | None = None
    ) -> None:
        self.dimension, self.births, self.deaths, self.values = dimension, plane.births, plane.deaths, values
        self.plane, self.meaning = plane, meaning
        self.signed = reach is not None or bool((values < 0).any())
        self.reach = reach or float(np.abs(np.nan_to_num(values)).max()) or 1.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of dvrep 0.1 name some attributes with a leading underscore."""
        vars(self).update({name.removeprefix("_"): value for name, value in state.items()})

    @property
    def peak(self) -> tuple[float, float] | None:
        """The (birth, death) of the value farthest from 0; ``None`` if there is no such value."""
        sizes = np.abs(np.nan_to_num(self.values))
        if not sizes.any():
            return None
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        return float(self.births[row]), float(self.deaths[column])

    def __repr__(self) -> str:
        where = "no peak" if self.peak is None else "peak at birth {:.3g}, death {:.3g}".format(*self.peak)
        view = "" if self.view is None else f" in the view {self.view!r}"
        return f"<H{self.dimension} map of {self.meaning}{view}: {where}>"


class Moments(NamedTuple):
    """For each group, the mean and the variance over its clouds of the mass near each pixel."""

    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, masses: Iterable[np.ndarray], codes: np.ndarray, shape: tuple[int, ...]) -> "Moments":
        """``codes`` count from 0, and leave no group empty. One cloud's masses are held at a time."""
        sizes = np.bincount(codes).reshape(-1, *[1] * len(shape))
        sums, squares = np.zeros((2, len(sizes), *shape))
        for mass, code in zip(masses, codes.tolist(), strict=True):
            sums[code] += mass
            squares[code] += np.square(mass, dtype=np.float64)
        return cls(sums / sizes, np.maximum(squares - sums**2 / sizes, 0) / np.maximum(sizes - 1, 1))

    def separation(self) -> np.ndarray:
        """From 0 to 1: the root of the share of the variance that lies between the groups, weighed alike."""
        between = self.means.var(axis=0)
        return np.sqrt(between / (between + self.variances.mean(axis=0) + _LEAST_SPREAD**2))

    def contrast(self, group: int) -> np.ndarray:
        """The separation of one group from all others, positive where it has more bars."""
        means, variances = (np.delete(one, group, axis=0) for one in self)
        pair = Moments(
            np.stack([self.means[group], means.mean(axis=0)]),
            np.stack([self.variances[group], variances.mean(axis=0) + means.var(axis=0)]),
        )
        return np.sign(pair.means[0] - pair.means[1]) * pair.separation()


def difference_map(
    epds: Any,
    labels: Any,
    first: Any,
    second: Any = None,
    *,
    dimension: int | None = None,
    limits: tuple[float, float] | None = None,
) -> Explanation:
    """Where in the birth-death plane two classes differ. It needs no model.

    A value is the correlation between a cloud's class and its number of bars near that place, with both
    classes weighed alike. Near 1, every cloud of ``first`` has more bars there; near -1, fewer.

    Parameters
    ----------
    epds : sequence of EPD, or a pandas or Dask DataFrame of them
        A Dask DataFrame is computed now, and at most 1,000 of its clouds are sampled.
    labels : one for each EPD, or the name of a column
    first, second : labels
        By default ``second`` is every other class. Clouds without a label are left out.
    dimension : int, optional
        By default H1, or the lowest if the EPDs have no H1.
    limits : (low, high), optional
        The range of births and deaths. By default it holds every bar.
    """
    if first is None or first == second:
        raise DvrepError(f"first={first!r} and second={second!r} must be two different labels")
    measures, codes, dimension = sample_epds(epds, dimension, labels, partial(_sides, first, second))
    plane = Plane.around(measures, dimension, limits)
    moments = Moments.of((plane.nearby([one]) for one in measures), codes, plane.shape)
    values = np.where(plane.occupied(moments.means.max(axis=0)), moments.contrast(0), np.nan)
    meaning = f"{first} (+) against {'the rest' if second is None else second} (-)"
    return Explanation(dimension, plane, values, meaning, 1.0)


def _sides(first: Any, second: Any, labels: list[Any]) -> np.ndarray:
    others = 1 if second is None else -1
    sides = {first: 0, second: 1, None: -1}
    codes = np.array([sides.get(label, others) for label in labels], np.int64)
    for code, wanted in enumerate((first, second)):
        if code not in codes:
            known = [repr(label) for label in dict.fromkeys(labels) if label is not None]
            problem = f"another label than {first!r}" if wanted is None else f"the label {wanted!r}"
            listed = ", ".join(known[:12] + ["..."] * (len(known) > 12)) or "all missing"
            raise DvrepError(f"no cloud has {problem}; the labels are {listed}")
    return codes


def importance_map(
    vrep: Any,
    importances: Any,
    epds: Any,
    *,
    view: str | None = None,
    dimension: int | None = None,
    limits: tuple[float, float] | None = None,
    signed: bool | None = None,
) -> Explanation:
    """Which bars a model relies on: its weights on Vrep's features, carried back to the birth-death plane.

    A feature's weight is shared among the bars, by what they add to its variance over ``epds``. So a
    loop that all clouds have alike gets none, even in an important cell. A value is the weight of the
    bars near that place. The columns of ``total_mass`` and a view's count lie in no cell, and are left out.

    Parameters
    ----------
    vrep : fitted Vrep, ``Vrep.mixed()`` or Recipe
    importances : array ``(width,)``
        One number for each feature, such as ``feature_importances_``, or a row of ``coef_`` with its signs.
        For a recipe, that is the features of all views.
    epds : sequence of EPD, or a pandas or Dask DataFrame of them
        Those of all classes, such as the training set. At most 1,000 are sampled. A Dask DataFrame is
        computed now. A recipe takes the clouds themselves, in a list or a Dask DataFrame.
    view : str, optional
        The view of a recipe to show. By default the one whose cells have the most weight.
    dimension, limits
        As for :func:`difference_map`. For a recipe, the default dimension is the one with the most weight.
    signed : bool, optional
        True for coefficients. False for importances, of which the negative ones count as 0. By default, True
        if the negative numbers sum to over a tenth of the positive ones.
    """
    if isinstance(vrep, Recipe):
        check_is_fitted(vrep)
        weights = checked_weights(importances, vrep.fitted_.width)
        weights = weights.clip(min=0) if signed is False else weights
        view, dimension = heaviest(vrep, weights, view, checked_dimension(dimension))
        vectorizer, own = vrep.views_[view].vectorizer, weights[vrep.columns_[view]]
        own = own[: len(own) - vrep.views_[view].count]
        epds = sampled_epds(vrep, epds, view)
        explained = importance_map(vectorizer, own, epds, dimension=dimension, limits=limits, signed=signed)
        explained.view = view
        return explained
    if view is not None:
        raise DvrepError(f"view={view!r} is for a Recipe, and this is a {type(vrep).__name__}")
    codebooks, dimension = codebooks_of(vrep, dimension)
    weights = checked_weights(importances, vrep.fitted_model().featurizer.width)
    signed = are_signed(weights, signed)
    weights = weights if signed else weights.clip(min=0)
    reduce, normalized = counted_bars(vrep)
    measures, _, _ = sample_epds(epds, dimension, reduce=reduce)
    plane, bars = (
        Plane.around(measures, dimension, limits),
        shares(measures, codebooks, weights, normalized, signed),
    )
    nearby = plane.nearby([bars])
    # A bar marks the pixels to which it gives a tenth of its mass.
    occupied = plane.occupied(plane.nearby([Measure(bars.points, np.full(len(bars.points), 10 * FAINTEST))]))
    values = np.where(occupied, nearby if signed else nearby.clip(min=0), np.nan)
    return Explanation(dimension, plane, values, "weight" if signed else "importance")
