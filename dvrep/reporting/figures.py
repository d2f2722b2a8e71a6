"""The report's pictures."""

from collections.abc import Sequence
from html import escape

import numpy as np

from dvrep.explain.colours import BELOW_DIAGONAL, INK, MASS, SIGNED, STRENGTH
from dvrep.explain.groups import Groups
from dvrep.explain.maps import Explanation
from dvrep.explain.plane import FAINTEST, NEARBY, Plane
from dvrep.reporting.study import Dimension, Study
from dvrep.reporting.svg import Chart, tag

_SMALL, _LARGE, _WIDE = 140, 400, 960


def short(text: str, most: int = 24) -> str:
    """Names often differ only at their ends, so the middle goes."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def swatch(name: str, colour: str) -> str:
    return tag(
        "span", tag("i", style=f"background:{colour}") + escape(short(name)), class_="name", title=name
    )


def named(groups: Groups, code: int) -> str:
    return swatch(groups.names[code], groups.colours[code])


def key(stops: Sequence[str], low: str, high: str) -> str:
    ramp = tag("b", style=f"background:linear-gradient(90deg,{','.join(stops)})")
    return tag("p", tag("span", escape(low)) + ramp + tag("span", escape(high)), class_="key")


def embedding(study: Study) -> str:
    low, high = study.points[~study.far].min(axis=0), study.points[~study.far].max(axis=0)
    margin = 0.06 * np.where(high > low, high - low, (high - low).max() or 1)
    chart = Chart(640, 400, *zip(low - margin, high + margin, strict=True))
    radius = 4.5 if len(study.ids) < 300 else 3.2
    # In a random order, so that no group hides the others.
    for row in np.random.default_rng(0).permutation(len(study.ids)).tolist():
        label, colour = study.labels[row], study.groups.colours[study.groups.codes[row]]
        title = study.ids[row] + ("" if label is None else f" ({label})")
        place = study.points[row].clip(low - margin, high + margin)
        chart.dot(place, radius, title, fill=colour, class_="cloud")
        if study.far[row]:
            chart.dot(place, radius + 4, title, fill="none", stroke=INK)
    return chart.render("The clouds by the principal components of their features", study.titles)


def _square(plane: Plane, shares: np.ndarray, stops: Sequence[str], side: int) -> Chart:
    ends = low, high = plane.low, plane.high
    chart = Chart(side, side, ends, ends)
    chart.image(shares.T[::-1], stops)
    chart.path([low, high, high], [low, high, low], fill=BELOW_DIAGONAL)
    chart.path(ends, ends, stroke=INK, stroke_width="0.7")
    return chart


def _panels(plane: Plane, shares: Sequence[np.ndarray], stops: Sequence[str], captions: Sequence[str]) -> str:
    side = _SMALL if len(shares) > 3 else 270
    panels = [
        tag("figcaption", caption) + _square(plane, one, stops, side).render("One group", ("birth", "death"))
        for one, caption in zip(shares, captions, strict=True)
    ]
    return tag("div", "".join(tag("figure", panel) for panel in panels), class_="panels")


def densities(dimension: Dimension, groups: Groups) -> str:
    """Each group's mean EPD, on one logarithmic scale."""
    plane, top = dimension.plane, max(float(dimension.nearby.max()), 1.0)
    logs, floor = np.log10(np.maximum(dimension.nearby, FAINTEST)), float(np.log10(FAINTEST))
    captions = [
        named(groups, code) + tag("small", f"{bars:,.{1 if bars >= 1 else 3}f} bars")
        for code, bars in enumerate(dimension.bars)
    ]
    if not plane.on_a_line:
        shares = np.where(dimension.nearby > FAINTEST, (logs - floor) / (np.log10(top) - floor), np.nan)
        scale = key(MASS, f"{FAINTEST}", f"{top:,.1f} {NEARBY}, on a logarithmic scale")
        return _panels(plane, list(shares), MASS, captions) + scale
    chart = Chart(_WIDE, 230, (plane.low, plane.high), (floor, np.log10(2 * top)))
    for heights, colour in zip(logs, groups.colours, strict=True):
        chart.path(plane.deaths, heights[0], stroke=colour, stroke_width=1.6)
    ticks = [(float(power), f"{10.0**power:g}") for power in range(-2, int(chart.up[1]) + 1)]
    legend = tag("p", "".join(tag("span", caption) for caption in captions), class_="legend")
    return chart.render("Bars by their death, for each group", ("death", NEARBY), ticks) + legend


def contrasts(plane: Plane, values: Sequence[np.ndarray], groups: Groups, codes: Sequence[int]) -> str:
    """Each group against the others: a panel in the plane, or a strip on a line."""
    shares, scale = [(one + 1) / 2 for one in values], key(SIGNED, "fewer bars than the others", "more bars")
    if not plane.on_a_line:
        return _panels(plane, shares, SIGNED, [named(groups, code) for code in codes]) + scale
    chart = Chart(_WIDE - 60, 20 * len(codes), (plane.low, plane.high), (len(codes), 0))
    chart.image(np.concatenate(shares), SIGNED, style="image-rendering:pixelated")
    for row in range(1, len(codes)):
        chart.path(chart.across, (row, row), stroke="white", stroke_width=2)
    ticks = [(row + 0.5, short(groups.names[code])) for row, code in enumerate(codes)]
    return chart.render("Each group against the others, by death", ("death", ""), ticks) + scale


def overall(explained: Explanation, sides: Sequence[str] | None) -> str:
    """The map of all groups, with a ring at its peak. With two ``sides`` it is signed."""
    plane, values, peak = explained.plane, explained.values, explained.peak
    stops, shares = (SIGNED, (values + 1) / 2) if sides else (STRENGTH, values)
    ends = (f"more bars in {sides[0]}", f"more in {sides[1]}") if sides else ("0: alike", "1: fully apart")
    if plane.on_a_line:
        chart = Chart(_LARGE, _LARGE, (plane.low, plane.high), (-1.06 if sides else 0, 1.06))
        heights, titles = np.nan_to_num(values[0]), ("death", "separation")
        for side, colour in ((heights.clip(min=0), SIGNED[-2]), (heights.clip(max=0), SIGNED[1])):
            chart.path([plane.low, *plane.deaths, plane.high], [0, *side, 0], fill=colour)
        chart.path(chart.across, (0, 0), stroke=INK, stroke_width="0.7")
        peak = peak and (peak[1], heights[np.searchsorted(plane.deaths, peak[1])])
    else:
        chart, titles = _square(plane, shares, stops, _LARGE), ("birth", "death")
    if peak:
        chart.dot(peak, 9, "peak", fill="none", stroke="white", stroke_width=3.5)
        chart.dot(peak, 9, "peak", fill="none", stroke=INK, stroke_width=1.3)
    scale = key(stops, *ends) if sides or not plane.on_a_line else ""
    return chart.render(f"Where the groups differ in H{explained.dimension}", titles) + scale
