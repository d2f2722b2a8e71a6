"""Vrep's fitted maps: from EPDs to Voronoi histograms, and to their standard errors."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from dvrep.epd import Bars, EPDBatch, bars_of
from dvrep.errors import DvrepError
from dvrep.vectorize.base import CountingFeaturizer, Featurizer
from dvrep.vectorize.histogram import histogram
from dvrep.vectorize.support import Reduction, Support, run_sums, totals_of, weights_of

TOTALS = ("bars", "persistence")
_MOST_VALUES = 1 << 20  # Per-draw features held at a time for standard errors.


class CodebookSet(NamedTuple):
    """Codebooks of one dimension and one size, side by side."""

    dimension: int
    centres: np.ndarray  # (codebooks, centres, 2)
    diagonal: bool

    @property
    def cells(self) -> int:
        return self.centres.shape[1] + self.diagonal

    @property
    def width(self) -> int:
        return len(self.centres) * self.cells


class VoronoiFeaturizer(Featurizer):
    """The histograms of ``sets``, and then two totals for each dimension in ``totalled``.

    A block keeps the codebooks that its columns touch. If it starts inside one, it drops the first
    ``skipped`` of their columns. Its ``prepare`` and ``divisors`` are those of the whole, even if it
    has no columns.
    """

    def __init__(self, sets: Sequence[CodebookSet], totalled: Sequence[int], reduction: Reduction) -> None:
        self.sets, self.totalled, self.reduction = list(sets), list(totalled), reduction
        self.dimensions = sorted({*(codebooks.dimension for codebooks in sets), *totalled})
        self.skipped, self.width = 0, self._held_width()

    def _held_width(self) -> int:
        return sum(codebooks.width for codebooks in self.sets) + len(TOTALS) * len(self.totalled)

    def placed_sets(self) -> Iterator[tuple[int, CodebookSet]]:
        """Each set that has codebooks, with its first column."""
        column = 0
        for codebooks in self.sets:
            if codebooks.width:
                yield column, codebooks
            column += codebooks.width

    def prepare(self, batch: EPDBatch) -> dict[int, Support]:
        return {dimension: self.reduction(batch, dimension) for dimension in self.dimensions}

    def features(self, prepared: dict[int, Support]) -> np.ndarray:
        with np.errstate(over="ignore"):
            features = self.measure(prepared, np.dtype(np.float32))
        return _checked(features) if self.totalled or self.reduction.weight_power else features

    def measure(self, supports: dict[int, Support], dtype: np.dtype) -> np.ndarray:
        """``(m, width)`` masses over divisors."""
        out = np.empty((len(supports[self.dimensions[0]].divisors), self._held_width()), dtype)
        for column, codebooks in self.placed_sets():
            histogram(supports[codebooks.dimension], codebooks.centres, codebooks.diagonal, out, column)
        if self.totalled:
            totals = np.hstack([supports[dimension].totals for dimension in self.totalled])
            out[:, -totals.shape[1] :] = totals
        return np.ascontiguousarray(out[:, self.skipped : self.skipped + self.width])

    def block_width(self, target: int) -> int:
        step = math.gcd(*(codebooks.cells for codebooks in self.sets)) or 1
        return min(max(1, round(target / step)) * step, self.width)

    def block(self, start: int, stop: int) -> Self:
        start, stop = self.skipped + start, self.skipped + min(stop, self.width)
        block, firsts = copy.copy(self), []
        block.sets, block.totalled, column = [], [], 0
        for codebooks in self.sets:
            low, high = max(start - column, 0), min(stop - column, codebooks.width)
            first, last = (low // codebooks.cells, -(-high // codebooks.cells)) if low < high else (0, 0)
            block.sets.append(codebooks._replace(centres=codebooks.centres[first:last]))
            if low < high:
                firsts.append(column + first * codebooks.cells)
            column += codebooks.width
        if stop > max(start, column):
            block.totalled = self.totalled
            firsts.append(column)
        block.skipped, block.width = start - min(firsts, default=start), stop - start
        return block


class CountingVoronoiFeaturizer(VoronoiFeaturizer, CountingFeaturizer):
    """The same without weights or totals, where every mass is a number of points."""

    @property
    def count_dtype(self) -> np.dtype:  # type: ignore[override]
        most = None if self.reduction.longest else self.reduction.size  # In bands, every bar is counted.
        return np.min_scalar_type(most or np.iinfo(np.uint32).max)

    @property
    def group_widths(self) -> tuple[int, ...]:  # type: ignore[override]
        ends = np.cumsum([0, *(codebooks.width for codebooks in self.sets)]) - self.skipped
        return tuple(np.diff(ends.clip(0, self.width)).tolist())

    def counts(self, prepared: dict[int, Support]) -> np.ndarray:
        undivided = {d: one._replace(divisors=np.ones_like(one.divisors)) for d, one in prepared.items()}
        return self.measure(undivided, self.count_dtype)

    def divisors(self, prepared: dict[int, Support]) -> np.ndarray:
        return np.column_stack([prepared[codebooks.dimension].divisors for codebooks in self.sets])


class StandardErrors(Featurizer):
    """The standard error of each of ``features``, from the spread between an EPD's draws.

    A feature is ``sum(a) / sum(w)`` over the draws: ``a`` is a draw's mass in the cell, and ``w`` its
    whole mass if the feature is normalized and 1 if not. To first order such a ratio ``f`` has the
    variance ``n / (n - 1) * sum((a - f w)^2) / sum(w)^2``, which for ``w = 1`` is that of a mean.
    """

    def __init__(self, features: VoronoiFeaturizer) -> None:
        self.of, self.width = features, features.width

    def block_width(self, target: int) -> int:
        return self.of.block_width(target)

    def block(self, start: int, stop: int) -> "StandardErrors":
        return StandardErrors(self.of.block(start, stop))

    def features(self, prepared: EPDBatch) -> np.ndarray:
        if (prepared.n_subsamples < 2).any():
            raise DvrepError(
                "standard errors come from the spread between draws, but an EPD has only one; "
                "make the EPDs with n_subsamples of 2 or more"
            )
        out = np.empty((len(prepared), self.width), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for row, epd in enumerate(prepared):
                draws = {
                    dimension: self._by_draw(bars_of(epd, dimension)) for dimension in self.of.dimensions
                }
                step = self.block_width(_MOST_VALUES // epd.n_subsamples)
                for start in range(0, self.width, step):
                    out[row, start : start + step] = self._errors(self.of.block(start, start + step), draws)
        return _checked(out)

    def _by_draw(self, bars: Bars) -> Support:
        """Each draw of one EPD as a support of its own, whole and undivided."""
        weights = weights_of(bars.points, self.of.reduction.weight_power)
        return Support(bars.points, weights, bars.offsets, np.ones(len(bars.offsets) - 1), totals_of(bars))

    def _errors(self, block: VoronoiFeaturizer, draws: dict[int, Support]) -> np.ndarray:
        masses = block.measure(draws, np.dtype(np.float64))
        wholes = np.ones_like(masses)
        for column, codebooks in block.placed_sets() if block.reduction.normalize else ():
            support, start = draws[codebooks.dimension], column - block.skipped
            if support.masses.any():
                whole = run_sums(support.masses, support.offsets)
                wholes[:, max(start, 0) : start + codebooks.width] = whole[:, None]
        total, n_draws = wholes.sum(axis=0), len(masses)
        masses -= masses.sum(axis=0) / total * wholes
        return np.sqrt(np.square(masses).sum(axis=0) * n_draws / (n_draws - 1)) / total


def _checked(features: np.ndarray) -> np.ndarray:
    if not np.isfinite(features).all():
        raise DvrepError(
            "a weighted mass or a total persistence is too large for a float32 feature; "
            "lower weight_power or scale the clouds down"
        )
    return features
