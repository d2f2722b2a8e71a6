"""The exact sign of a determinant, for the few cases that rounding leaves in doubt.

A number is an *expansion*: a sum of floats whose bits do not overlap, smallest first (Shewchuk, "Adaptive
Precision Floating-Point Arithmetic and Fast Robust Geometric Predicates", 1997). Each lies in a row of
``work``, with its length in column 0.
"""

import numpy as np

from dvrep._jit import step

# Rows 0 to 15 hold the minor of each subset of the matrix's rows, and rows 16 to 31 its entries.
_ENTRIES = 16
# Terms do not overlap, so there are at most as many as a float has exponents.
WORK_SHAPE = (32, 2104)


@step
def _add(number: np.ndarray, value: float) -> None:
    if value == 0:
        return
    kept = 0
    for index in range(1, int(number[0]) + 1):
        term = number[index]
        total = value + term
        share = total - value
        error = (value - (total - share)) + (term - share)
        number[kept + 1], value = error, total
        kept += error != 0
    number[kept + 1] = value
    number[0] = kept + (value != 0)


@step
def _halves(value: float) -> tuple[float, float]:
    """Two floats of 26 bits that sum to ``value``, so that products of them are exact (Dekker)."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@step
def _add_product(number: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray) -> None:
    for i in range(1, int(left[0]) + 1):
        a = sign * left[i]
        a_high, a_low = _halves(a)
        for j in range(1, int(right[0]) + 1):
            b_high, b_low = _halves(right[j])
            product = a * right[j]
            _add(number, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low))
            _add(number, product)


@step
def determinant(
    points: np.ndarray, rows: tuple[int, int, int, int], size: int, origin: int, work: np.ndarray
) -> float:
    """A number with the sign of the ``size`` x ``size`` determinant with rows (x, y, z, x² + y² + z²).

    The coordinates are those of the first ``size`` of ``rows``, less those of ``origin``. Points in
    the plane have no z.
    """
    width = points.shape[1]
    for index in range(len(work)):
        work[index, 0] = 0
    _add(work[0], 1.0)
    for row in range(size):
        for axis in range(width):
            entry = work[_ENTRIES + 4 * row + axis]
            _add(entry, points[rows[row], axis])
            _add(entry, -points[origin, axis])
            if size > width:
                _add_product(work[_ENTRIES + 4 * row + width], 1.0, entry, entry)
    # Laplace's rule: the minor of k rows and the first k columns, along its last column.
    for subset in range(1, 1 << size):
        column = (subset & 1) + (subset >> 1 & 1) + (subset >> 2 & 1) + (subset >> 3) - 1
        sign = 1.0
        for row in range(size - 1, -1, -1):
            if subset >> row & 1:
                _add_product(work[subset], sign, work[_ENTRIES + 4 * row + column], work[subset ^ 1 << row])
                sign = -sign
    whole = work[(1 << size) - 1]
    return whole[int(whole[0])]
