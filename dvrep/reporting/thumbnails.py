"""Small pictures of single clouds."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from dvrep.clouds.distances import Distances
from dvrep.clouds.series import Series
from dvrep.explain.colours import CLASSES, GREYS, MASS
from dvrep.reporting.findings import Drawn
from dvrep.reporting.svg import png, tag

_SIDE = 130
MOST_CHANNELS = 4
_DEPTHS = ("#a9c6e4", "#5f93c9", "#1f4f8f")  # From far to near.


def type_colours(clouds: Iterable[Drawn]) -> dict[str, str]:
    """For the commonest types. The others are grey."""
    counts = Counter(name for one in clouds if one.types is not None for name in one.types.tolist())
    return {name: colour for (name, _), colour in zip(counts.most_common(), CLASSES, strict=False)}


def thumbnail(cloud: Drawn, colours: dict[str, str]) -> str:
    values = cloud.values / (np.abs(cloud.values).max(initial=0) or 1)
    if not values.size:
        marks = ""
    elif cloud.kind is Series:
        marks = _series(values)
    elif cloud.kind is Distances:
        marks = tag(
            "image", href=png(values, MASS), width=_SIDE, height=_SIDE, style="image-rendering:pixelated"
        )
    else:
        marks = _points(values, cloud.types, colours)
    return tag("svg", marks, viewBox=f"0 0 {_SIDE} {_SIDE}", width=_SIDE, role="img", aria_label="One cloud")


def _points(points: np.ndarray, types: np.ndarray | None, colours: dict[str, str]) -> str:
    """Planar points as they are, and others along their two widest directions."""
    points = points - points.mean(axis=0)
    if points.shape[1] > 2:
        points = points @ np.linalg.svd(points, full_matrices=False)[2][:3].T
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    places = _SIDE / 2 + (points[:, :2] - (low + high) / 2) * [1, -1] * (_SIDE - 16) / (
        (high - low).max() or 1
    )
    if types is not None:
        shades = np.array([colours.get(name, GREYS[0]) for name in types.tolist()])
        layers = [GREYS[0], *colours.values()]
    else:
        cuts, layers = np.quantile(points[:, 2], [1 / 3, 2 / 3]), list(_DEPTHS)
        shades = np.array(_DEPTHS)[np.searchsorted(cuts, points[:, 2], side="right")]
    width = float(np.clip(36 / np.sqrt(len(points)), 1.5, 9))
    paths = {shade: "".join(f"M{x:.1f} {y:.1f}h0" for x, y in places[shades == shade]) for shade in layers}
    return "".join(
        tag("path", d=path, stroke=shade, stroke_width=width, stroke_linecap="round")
        for shade, path in paths.items()
        if path
    )


def _series(series: np.ndarray) -> str:
    """The first channels, one above the other, each on its own scale."""
    channels, marks = series.T[:MOST_CHANNELS], []
    band = (_SIDE - 12) / len(channels)
    for number, values in enumerate(channels):
        if len(values) > 4 * _SIDE:  # Keep the extremes of each pixel's steps.
            starts = np.linspace(0, len(values), _SIDE, endpoint=False).astype(int)
            values = np.column_stack(
                [how.reduceat(values, starts) for how in (np.minimum, np.maximum)]
            ).ravel()
        shares = (values.max() - values) / np.ptp(values) if np.ptp(values) else np.full(len(values), 0.5)
        corners = zip(
            np.linspace(5, _SIDE - 5, len(values)), 6 + band * (number + 0.1 + 0.8 * shares), strict=True
        )
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)
        marks.append(tag("polyline", points=points, fill="none", stroke=CLASSES[number], stroke_width=1))
    return "".join(marks)
