"""What the vectorizers and kernels that sum a function over an EPD's points have in common.

Their sums run in a fixed order in compiled loops. BLAS is avoided: the order of its sums changes
with the shape of the batch, the number of threads and the CPU.
"""

import math
from abc import abstractmethod

import numpy as np

from dvrep._jit import inlined
from dvrep.epd import Bars, EPDBatch
from dvrep.vectorize.base import Featurizer

_LARGEST = float(np.finfo(np.float32).max)
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))


class PerDimension(Featurizer):
    """A featurizer that maps each homology dimension on its own and sets the results side by side."""

    def __init__(self, widths: dict[int, int]) -> None:
        self.widths, self.width = widths, sum(widths.values())

    @abstractmethod
    def add_draws(self, dimension: int, bars: Bars, totals: np.ndarray) -> None:
        """Add the vectors of one EPD's diagrams to ``totals``, which is float64 and starts at zero."""

    def features(self, prepared: EPDBatch) -> np.ndarray:
        out = np.empty((len(prepared), self.width), np.float32)
        for row, (start, stop) in enumerate(zip(prepared.draws[:-1], prepared.draws[1:], strict=True)):
            vectors = {dimension: np.zeros(width) for dimension, width in self.widths.items()}
            for dimension, totals in vectors.items():
                self.add_draws(dimension, prepared.bars[dimension].between(start, stop), totals)
            out[row] = np.minimum(np.concatenate(list(vectors.values())) / (stop - start), _LARGEST)
        return out


@inlined
def weight(persistence: float, power: float) -> float:
    """``persistence ** power``, capped so that no sum of products of two weights overflows."""
    if power == 0:
        return 1.0
    if power == 1:
        return min(persistence, 1e100)
    return min(persistence * persistence if power == 2 else persistence**power, 1e100)


@inlined
def decay(x: float) -> float:
    """``exp(-x)`` for ``x >= 0`` to a relative 1e-15, and 0 from ``x = 200`` on.

    Unlike the C library's, it compiles to vector instructions and is the same on every CPU.
    The cut keeps products clear of subnormal numbers, which are slow.
    """
    bounded = x if x < 200.0 else 200.0
    # Adding 1.5 * 2**52 rounds to an integer, which then stands in the low bits.
    shifted = 6755399441055744.0 - bounded * 1.4426950408889634
    exponent = shifted - 6755399441055744.0
    # log(2) as two terms, the first of which multiplies exactly (Cody and Waite).
    r = (-bounded - exponent * 0.6931471803691238) - exponent * 1.9082149292705877e-10
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2 + c[12] * r4
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (low + (middle + high * r4) * r4) * scale if x < 200.0 else 0.0  # type: ignore[return-value]
