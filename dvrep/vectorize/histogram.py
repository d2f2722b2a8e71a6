"""The mass of many supports in the Voronoi cells of many codebooks.

``nearest`` is the definition. ``in_plane`` applies it to many codebooks at once; ``on_a_line`` gets the
same sums, bit for bit, from sorted points. So which one runs may depend on the batch.
"""

import math

import numpy as np

from dvrep._jit import inlined, kernel
from dvrep._simd import WIDE_LANES, aligned, load_wide, splat_wide, store, where
from dvrep.vectorize.support import Support, on_line

# The fixed costs of ``on_a_line``, for each call and for each EPD, as the number of points that
# ``in_plane`` handles in the same time.
_LINE_SETUP, _LINE_ROW = 400, 26
# Rounding moves a distance by under 2**-50 of the largest coordinate. Within this share of it from a
# border, or between two centres, ``on_a_line`` falls back on ``nearest``.
_MARGIN = 2.0**-44


@inlined
def nearest(birth: float, death: float, centres: np.ndarray, diagonal: bool) -> tuple[int, float]:
    """A point's cell and its squared distance to it. The diagonal is last and wins ties; then the lowest."""
    cell, least = (len(centres), (death - birth) * (death - birth) * 0.5) if diagonal else (0, np.inf)
    for centre in range(len(centres)):
        across, up = birth - centres[centre, 0], death - centres[centre, 1]
        distance = across * across + up * up
        cell = centre if distance < least else cell
        least = distance if distance < least else least
    return cell, least


@kernel
def assign(points: np.ndarray, centres: np.ndarray, diagonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each point in one codebook, and its squared distance to it."""
    cells, distances = np.empty(len(points), np.int64), np.empty(len(points))
    for i in range(len(points)):
        cells[i], distances[i] = nearest(points[i, 0], points[i, 1], centres, diagonal)
    return cells, distances


def histogram(support: Support, centres: np.ndarray, diagonal: bool, out: np.ndarray, column: int) -> None:
    """Write each EPD's mass in each cell, over its divisor, to its row of ``out`` from ``column`` on.

    ``centres`` is ``(codebooks, centres, 2)``, and ``out`` is C-ordered, of any type of number.
    """
    worthwhile = len(support.points) > (_LINE_SETUP + _LINE_ROW * len(support.divisors)) * (1 + 2 * diagonal)
    method = on_a_line if worthwhile and fits_a_line(support, centres) else in_plane
    method(support, centres, diagonal, out, column)


def in_plane(support: Support, centres: np.ndarray, diagonal: bool, out: np.ndarray, column: int) -> None:
    """The histogram of any points, for a group of ``WIDE_LANES`` codebooks at a time."""
    n_codebooks, n_centres, _ = centres.shape
    padded = np.zeros((n_codebooks + -n_codebooks % WIDE_LANES, n_centres, 2))
    padded[:n_codebooks] = centres
    # For each group of codebooks and each centre: a vector of births, then a vector of deaths.
    groups = aligned(padded.size)[: padded.size].view(np.float64)
    groups[:] = (
        padded.reshape(len(padded) // WIDE_LANES, WIDE_LANES, 2 * n_centres).transpose(0, 2, 1).ravel()
    )
    cells = n_centres + diagonal
    numbers, firsts = np.arange(cells, dtype=float), np.arange(WIDE_LANES, dtype=float) * cells
    _sweep_plane(support, groups, numbers, firsts, diagonal, out, column, n_codebooks * cells)


@kernel
def _sweep_plane(
    support: Support,
    groups: np.ndarray,
    numbers: np.ndarray,
    firsts: np.ndarray,
    diagonal: bool,
    out: np.ndarray,
    column: int,
    width: int,
) -> None:
    """``numbers`` are a codebook's cell numbers, and ``firsts`` each codebook's first column in its group."""
    n_centres, group_width = len(numbers) - diagonal, WIDE_LANES * len(numbers)
    sums, found = np.zeros(group_width), np.empty(2 * WIDE_LANES, np.uint32)
    for row in range(len(support.divisors)):
        start, stop = support.offsets[row], support.offsets[row + 1]
        points, masses = support.points[start:stop], support.masses[start:stop]
        for group in range((width + group_width - 1) // group_width):
            # The scalar units count one point while the vector units place the next.
            for i in range(len(points) + 1):
                if i < len(points):
                    at = group * n_centres * 2 * WIDE_LANES
                    cells = _nearest_in_group(points[i, 0], points[i, 1], groups, at, numbers, diagonal)
                    store(found, (i & 1) * WIDE_LANES, cells + load_wide(firsts, 0))
                if i > 0:
                    mass = masses[i - 1]
                    for lane in range(WIDE_LANES):
                        sums[found[((i - 1) & 1) * WIDE_LANES + lane]] += mass
            first = group * group_width
            _flush(sums, support.divisors[row], out[row, column + first :], min(group_width, width - first))


@inlined
def _nearest_in_group(
    birth: float, death: float, groups: np.ndarray, at: int, numbers: np.ndarray, diagonal: bool
) -> object:
    """``nearest``, with one codebook in each lane."""
    n_centres = len(numbers) - diagonal
    cell = splat_wide(np.float64(n_centres if diagonal else 0))
    least = splat_wide((death - birth) * (death - birth) * 0.5 if diagonal else np.inf)
    for centre in range(n_centres):
        across = splat_wide(birth) - load_wide(groups, at + 2 * centre * WIDE_LANES)
        up = splat_wide(death) - load_wide(groups, at + (2 * centre + 1) * WIDE_LANES)
        distance = across * across + up * up
        nearer = distance < least
        cell, least = where(nearer, splat_wide(numbers[centre]), cell), where(nearer, distance, least)
    return cell


@inlined
def _flush(sums: np.ndarray, divisor: float, out: np.ndarray, count: int) -> None:
    for cell in range(count):
        out[cell] = sums[cell] / divisor
    for cell in range(len(sums)):
        sums[cell] = 0


def fits_a_line(support: Support, centres: np.ndarray) -> bool:
    """Whether points and centres share a birth, deaths ascend, and masses add exactly in any order."""
    descents = np.flatnonzero(np.diff(support.points[:, 1]) < 0) + 1
    return bool(
        centres.size
        and len(support.points)
        and on_line(support.points)
        and (centres[..., 0] == support.points[0, 0]).all()
        and np.isin(descents, support.offsets).all()
        and (support.masses == np.rint(support.masses)).all()
        and support.masses.sum() < 2**53
        and 1e-100 < _reach(support, centres) < 1e100
    )


def _reach(support: Support, centres: np.ndarray) -> float:
    return float(max(np.abs(support.points).max(), np.abs(centres).max()))


def on_a_line(support: Support, centres: np.ndarray, diagonal: bool, out: np.ndarray, column: int) -> None:
    """The histogram where ``fits_a_line``: a cell is an interval, and its mass a difference of running sums.

    The nearest cell can change only at a border: midway between two centres, or where the diagonal is as
    near as a centre. Points within a margin of a border go through ``nearest``, so ties fall as it says.
    """
    birth, deaths, reach = support.points[0, 0], np.sort(centres[..., 1]), _reach(support, centres)
    borders = [(deaths[:, 1:] + deaths[:, :-1]) / 2, np.full((len(centres), 1), 16 * reach)]
    if diagonal:
        borders += [birth + (deaths - birth) / (1 + side * math.sqrt(0.5)) for side in (1, -1)]
    ends = np.sort(np.hstack(borders))
    # Two centres that all but coincide can tie at any distance, so all points go through ``nearest``.
    gaps = np.diff(deaths)
    crowded = ((gaps > 0) & (gaps < _MARGIN * reach)).any(axis=1)
    margins = np.where(crowded, np.inf, _MARGIN * reach)[:, None]
    edges = np.hstack([np.full((len(centres), 1), birth), ends]).clip(birth, reach)
    owners = _owners(birth, (edges[:, 1:] + edges[:, :-1]) / 2, centres, diagonal)
    lows = (ends - margins).ravel()
    order = np.argsort(lows)
    _sweep_line(support, centres, diagonal, (lows[order], order, ends + margins, owners), out, column)


@kernel
def _owners(birth: float, deaths: np.ndarray, centres: np.ndarray, diagonal: bool) -> np.ndarray:
    owners = np.empty(deaths.shape, np.uint32)
    for codebook in range(len(centres)):
        own = centres[codebook]
        for interval in range(deaths.shape[1]):
            owners[codebook, interval] = nearest(birth, deaths[codebook, interval], own, diagonal)[0]
    return owners


@kernel
def _sweep_line(
    support: Support,
    centres: np.ndarray,
    diagonal: bool,
    borders: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    column: int,
) -> None:
    """``borders`` holds the margins' low ends in ascending order, that order, their high ends by codebook,
    and the cell that owns the interval below each."""
    lows, order, highs, owners = borders
    n_borders, cells = highs.shape[1], centres.shape[1] + diagonal
    below, sums = np.empty(len(lows), np.int64), np.zeros(len(centres) * cells)
    for row in range(len(support.divisors)):
        points = support.points[support.offsets[row] : support.offsets[row + 1]]
        masses = support.masses[support.offsets[row] : support.offsets[row + 1]]
        deaths, reached = _running(points, masses)
        i = 0
        for place in range(len(lows)):  # One merge counts the points below every border of every codebook.
            while deaths[i] < lows[place]:
                i += 1
            below[order[place]] = i
        for codebook in range(len(centres)):
            done = 0
            for border in range(n_borders):
                i = max(done, below[codebook * n_borders + border])
                sums[codebook * cells + owners[codebook, border]] += reached[i] - reached[done]
                while deaths[i] < highs[codebook, border]:
                    cell, _ = nearest(points[i, 0], deaths[i], centres[codebook], diagonal)
                    sums[codebook * cells + cell] += masses[i]
                    i += 1
                done = i
        _flush(sums, support.divisors[row], out[row, column:], len(sums))


@inlined
def _running(points: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The deaths, ending in one that stops every search, and the mass before each."""
    deaths, reached = np.empty(len(points) + 1), np.zeros(len(points) + 1)
    for i in range(len(points)):
        deaths[i], reached[i + 1] = points[i, 1], reached[i] + masses[i]
    deaths[len(points)] = np.inf
    return deaths, reached
