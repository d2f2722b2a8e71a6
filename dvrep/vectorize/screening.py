"""A point's nearest centres in float32, which is twice as fast, and whether float64 is sure to agree.

Coordinates are taken from an origin among the centres, and scaled. Rounding a point p and
a centre to float32 then moves their distance d by at most 2**-24 (2 |p| + d). With the rounding of the
arithmetic, and with its last byte given up for the cell's number, d**2 is off by under
2**-13.9 d**2 + 2**-30 |p|**2. A centre that wins by nearly four times that wins in float64 too.
So an estimate may differ from one CPU to the next, but a cell that is called sure cannot.
"""

from typing import Any

import numpy as np

from dvrep._jit import scalar_kernel, step
from dvrep._simd import (
    WIDE_LANES,
    flag_bits,
    load_wide,
    multiply_add,
    same_bits,
    splat_short,
    where,
    with_last_byte,
)

# The second least squared distance must exceed the least by this factor, this share of |p|**2, and this.
_FACTOR, _OF_POINT, _UNDERFLOW = 1 + 2.0**-12, 2.0**-28, 2.0**-100
# Scaled centres lie within 2**_REACH_BITS of the origin, and a point that is screened within _FARTHEST.
_REACH_BITS, _FARTHEST, _NOWHERE = 20, 2.0**50, 2.0**62
_MOST_CELLS = 256


@scalar_kernel
def shorten(
    points: np.ndarray, groups: np.ndarray, diagonal: bool, short_points: np.ndarray, short_groups: np.ndarray
) -> bool:
    """Fill the float32 arrays that ``screened`` takes, or else say that these centres cannot be screened.

    ``groups`` and ``short_groups`` are ``(groups, centres, 2, lanes)``. A row of ``short_points`` gets a
    point's coordinates, its squared distance to the diagonal, and its own part of the margin.
    """
    n_groups, n_centres = groups.shape[0], groups.shape[1]
    if n_groups == 0 or n_centres == 0 or n_centres + diagonal > _MOST_CELLS:
        return False
    birth, death, reach = groups[0, 0, 0, 0], groups[0, 0, 1, 0], 0.0
    for group in range(n_groups):
        for centre in range(n_centres):
            for lane in range(WIDE_LANES):
                x, y = groups[group, centre, 0, lane], groups[group, centre, 1, lane]
                reach += abs(x - birth) + abs(y - death)
    if not 1e-100 < reach < 1e100:  # Beyond these sizes, float64 itself may overflow or underflow.
        return False
    scale = 2.0**_REACH_BITS / reach
    for group in range(n_groups):
        for centre in range(n_centres):
            for lane in range(WIDE_LANES):
                x, y = groups[group, centre, 0, lane], groups[group, centre, 1, lane]
                # Copies of the first centre fill up a codebook. They never win, but would raise doubt.
                copy = (centre > 0) & (x == groups[group, 0, 0, lane]) & (y == groups[group, 0, 1, lane])
                short_groups[group, centre, 0, lane] = _NOWHERE if copy else (x - birth) * scale
                short_groups[group, centre, 1, lane] = (y - death) * scale
    for i in range(len(points)):
        x, y = (points[i, 0] - birth) * scale, (points[i, 1] - death) * scale
        size, length = x * x + y * y, (points[i, 1] - points[i, 0]) * scale
        near = size < _FARTHEST**2
        short_points[i, 0], short_points[i, 1] = x if near else 0.0, y if near else 0.0
        short_points[i, 2] = length * length * 0.5 if abs(length) < _NOWHERE else _NOWHERE**2
        short_points[i, 3] = _OF_POINT * size + _UNDERFLOW if near else np.inf
    return True


@step
def screened(
    points: np.ndarray, i: int, groups: np.ndarray, at: int, numbers: np.ndarray, diagonal: bool
) -> tuple[Any, bool]:
    """Point ``i``'s cell in each codebook of the group that starts at ``groups[at]``, and if all are sure.

    ``numbers`` counts from 0 to the diagonal's cell. Read from memory, they cost no vector operation.
    """
    x, y, n_centres = splat_short(points[i, 0]), splat_short(points[i, 1]), np.uint64(len(numbers) - 1)
    # The bits of a float that is not negative sort as it does, so a minimum carries its cell along.
    least = with_last_byte(_squared_distances(x, y, groups, at), splat_short(0))
    second = same_bits(splat_short(_NOWHERE**2))
    for centre in range(np.uint64(1), n_centres):
        at += 2 * WIDE_LANES
        distance = with_last_byte(_squared_distances(x, y, groups, at), splat_short(numbers[centre]))
        least, second = _two_least(least, second, distance)
    if diagonal:
        distance = with_last_byte(same_bits(splat_short(points[i, 2])), splat_short(numbers[n_centres]))
        least, second = _two_least(least, second, distance)
    needed = multiply_add(same_bits(least), splat_short(_FACTOR), splat_short(points[i, 3]))
    return least & splat_short(255), flag_bits(second < same_bits(needed)) == 0


@step
def _squared_distances(x: Any, y: Any, groups: np.ndarray, at: int) -> Any:
    across, up = x - load_wide(groups, at), y - load_wide(groups, at + WIDE_LANES)
    return same_bits(multiply_add(across, across, up * up))


@step
def _two_least(least: Any, second: Any, new: Any) -> tuple[Any, Any]:
    beaten = where(least < new, new, least)
    return where(new < least, new, least), where(beaten < second, beaten, second)
