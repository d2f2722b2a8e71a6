"""EPDs and explanations, over the birth-death plane or H0's line."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.explain.colours import INK, MASS, SIGNED, STRENGTH
from dvrep.explain.inputs import sample_epds
from dvrep.explain.maps import Explanation
from dvrep.explain.plane import FAINTEST, NEARBY, Plane
from dvrep.plot._axes import axes, colour_bar, colour_scale, frame, matplotlib, plain, say_empty

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def epd(
    epds: Any,
    *,
    dimension: int | None = None,
    limits: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The density of an EPD, or the mean of several, on a logarithmic scale.

    H0 is a curve over the deaths. Calls with the same axes and ``limits`` compare such curves.

    Parameters
    ----------
    epds : an EPD or a plain diagram, a sequence of them, or a pandas or Dask DataFrame of EPDs
        A Dask DataFrame is computed now, and at most 1,000 of its clouds are sampled.
    dimension : int, optional
        By default H1, or the lowest if the EPDs have no H1.
    limits : (low, high), optional
        The range of births and deaths. By default it holds every bar.
    """
    measures, _, dimension = sample_epds(epds, dimension)
    plane = Plane.around(measures, dimension, limits)
    nearby, ax = plane.nearby(measures), axes(ax, wide=plane.on_a_line)
    if not nearby.any():
        say_empty(ax, dimension)
    elif plane.on_a_line:
        draw_curve(ax, plane, nearby)
    else:
        scale = matplotlib("colors").LogNorm(FAINTEST, max(nearby.max(), 1.0))
        shown = np.where(nearby >= FAINTEST, nearby, np.nan)
        colour_bar(ax, _image(ax, plane, shown, cmap=colour_scale(MASS), norm=scale), NEARBY)
    return frame(ax, plane, dimension)


def draw_curve(ax: Any, plane: Plane, nearby: np.ndarray, colour: str | None = None) -> None:
    heights = np.maximum(nearby[0], FAINTEST / 2)
    [line] = ax.plot(plane.deaths, heights, color=colour)
    if colour is None:
        ax.fill_between(plane.deaths, FAINTEST / 2, heights, color=line.get_color(), alpha=0.15, linewidth=0)
    top = max(np.max(one.get_ydata()) for one in ax.lines)
    ax.set(yscale="log", ylim=(FAINTEST, 2 * max(top, 1.0)), ylabel=NEARBY)


def explanation(explained: Explanation, *, ax: "Axes | None" = None) -> "Axes":
    """The result of ``dvrep.importance_map`` or ``dvrep.difference_map``, with a ring at its peak.

    Red is positive and blue negative; where the EPDs have no bars it is blank. H0 is a curve.
    """
    if not isinstance(explained, Explanation):
        raise DvrepError(
            f"expected the result of dvrep.importance_map or difference_map, not {type(explained).__name__}"
        )
    plane, values, reach, peak = explained.plane, explained.values, explained.reach, explained.peak
    ax, least = axes(ax, wide=plane.on_a_line), -reach if explained.signed else 0
    if np.isnan(values).all():
        say_empty(ax, explained.dimension)
    elif plane.on_a_line:
        for side, colour in ((values[0].clip(min=0), SIGNED[-2]), (values[0].clip(max=0), SIGNED[1])):
            ax.fill_between(plane.deaths, side, color=colour, linewidth=0)
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set(ylim=(1.1 * least, 1.1 * reach), ylabel=plain(explained.meaning))
        peak = peak and (peak[1], values[0, np.searchsorted(plane.deaths, peak[1])])
    else:
        colours = colour_scale(SIGNED if explained.signed else STRENGTH)
        colour_bar(ax, _image(ax, plane, values, cmap=colours, vmin=least, vmax=reach), explained.meaning)
    if peak:
        ax.scatter(*peak, s=150, facecolors="none", edgecolors="white", linewidths=2.6, zorder=3)
        ax.scatter(*peak, s=150, facecolors="none", edgecolors=INK, linewidths=1, zorder=3)
    frame(ax, plane, explained.dimension)
    if explained.view is not None:
        ax.set_title(plain(f"H{explained.dimension} of {explained.view}"))
    return ax


def _image(ax: Any, plane: Plane, values: np.ndarray, **style: Any) -> Any:
    return ax.imshow(values.T, origin="lower", extent=(plane.low, plane.high) * 2, **style)
