"""One codebook's Voronoi cells over an EPD."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from dvrep.errors import DvrepError, check_int
from dvrep.estimators.inputs import is_dask_frame
from dvrep.explain.codebooks import Codebook, codebooks_of
from dvrep.explain.colours import CLASSES, INK, MASS
from dvrep.explain.inputs import as_epds, measure_of
from dvrep.explain.plane import Measure, Plane
from dvrep.plot._axes import axes, colour_bar, colour_scale, frame, matplotlib
from dvrep.plot._diagrams import draw_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODES, _NODES_ON_A_LINE = 400, 20_000


def codebook(
    vrep: Any,
    epd: Any,
    index: int = 0,
    *,
    dimension: int | None = None,
    limits: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The cells of one codebook, shaded by the features that it gives this EPD, under the EPD's points.

    The diagonal's cell, if there is one, is bounded by parabolas. Where all bars are born together, as in H0
    of points, the cells are intervals.

    Parameters
    ----------
    vrep : fitted Vrep or ``Vrep.mixed()``
    epd : one EPD, or a pandas DataFrame of one
    index : int
        The codebook's place among those of its dimension, as in ``vrep.cells()``.
    dimension, limits
        As for :func:`epd`.
    """
    codebooks, dimension = codebooks_of(vrep, dimension)
    if check_int("index", index, 0) >= len(codebooks):
        raise DvrepError(f"index={index} must be below {len(codebooks):,}, the codebooks in H{dimension}")
    chosen = codebooks[index]
    centres, columns = chosen.centres, chosen.columns
    if is_dask_frame(epd) or len(batch := as_epds(epd, vrep.homology_dimensions_)) != 1:
        raise DvrepError("epd must be one EPD in memory, such as epds[0], or frame.head(1) of a DataFrame")
    masses, measure = vrep.transform(batch)[0, columns.start : columns.stop], measure_of(batch[0], dimension)
    plane = Plane.around([measure, Measure(centres, np.zeros(len(centres)))], dimension, limits)
    shades = matplotlib("cm").ScalarMappable(
        matplotlib("colors").Normalize(0, masses.max() or 1), colour_scale(MASS[:4])
    )
    ax, colours = axes(ax, wide=plane.on_a_line), shades.to_rgba(masses)
    marks = {"marker": "D", "s": 24, "color": CLASSES[1], "edgecolors": INK, "linewidths": 0.6, "zorder": 3}
    if plane.on_a_line:
        draw_curve(ax, plane, plane.nearby([measure]), INK)
        _draw_intervals(ax, plane, chosen, colours)
        ax.scatter(centres[:, 1], np.full(len(centres), 0.04), transform=ax.get_xaxis_transform(), **marks)
    else:
        _draw_cells(ax, plane, chosen, colours)
        faint = float(np.clip(30 / np.sqrt(len(measure.points) + 1), 0.1, 1))
        ax.scatter(*measure.points.T, s=3, color=INK, alpha=faint, linewidths=0, zorder=2.1, rasterized=True)
        ax.scatter(*centres.T, **marks)
    colour_bar(
        ax, shades, "mass in the cell" + f", by persistence to the power {chosen.power}" * bool(chosen.power)
    )
    frame(ax, plane, dimension).set_title(f"H{dimension}, codebook {index}")
    return ax


def _draw_intervals(ax: Any, plane: Plane, chosen: Codebook, colours: np.ndarray) -> None:
    deaths = np.linspace(plane.low, plane.high, _NODES_ON_A_LINE)
    cells = chosen.cells_of(np.column_stack([np.full_like(deaths, plane.birth), deaths]))
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(cells)) + 1), len(cells) - 1]):
        ax.axvspan(
            *deaths[[start, stop]], facecolor=colours[cells[start]], edgecolor=INK, linewidth=0.6, zorder=0
        )


def _draw_cells(ax: Any, plane: Plane, chosen: Codebook, colours: np.ndarray) -> None:
    """A cell is where its distance less the least of the others is negative: a contour of that margin."""
    nodes = np.linspace(plane.low, plane.high, _NODES)
    births, deaths = np.meshgrid(nodes, nodes)
    places, centres = chosen.placed(np.dstack([births, deaths])), chosen.placed(chosen.centres)

    def distance(cell: int) -> np.ndarray:
        if cell == len(centres):
            return np.abs(deaths - births) / np.sqrt(2)
        return np.hypot(places[..., 0] - centres[cell, 0], places[..., 1] - centres[cell, 1])

    # A repeated centre's later cells are empty.
    cells = [*np.unique(centres, axis=0, return_index=True)[1], *[len(centres)] * chosen.diagonal]
    if len(cells) == 1:
        ax.axvspan(plane.low, plane.high, color=colours[cells[0]], zorder=0)
        return
    least, second = np.full((2, _NODES, _NODES), np.inf)
    for own in map(distance, cells):
        least, second = np.minimum(least, own), np.minimum(second, np.maximum(least, own))
    for cell in cells:
        own = distance(cell)
        margin = own - np.where(own == least, second, least)
        if margin.min() < 0:
            drawn = ax.contourf(nodes, nodes, margin, [2 * margin.min(), 0], colors=[colours[cell]])
            drawn.set(edgecolor=INK, linewidth=0.6, antialiased=True, gid=f"cell{cell}")
