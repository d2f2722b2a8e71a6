"""Diagrams in the forms that other tools return."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from dvrep.clouds.checks import shape_of
from dvrep.epd import EPD, never_dies
from dvrep.errors import cloud_error

_HIGHEST_DIMENSION = 16  # Larger numbers in a third column are no homology dimensions.


def by_dimension(items: list[Any], wanted: tuple[int, ...] | None) -> list[Any]:
    """Each item as an ``EPD``, or as a mapping from homology dimension to a diagram that is yet unchecked."""
    if any(map(_is_tagged, items)):
        return _from_tagged(items, wanted)
    if (triples := _as_triples(items)) is not None:
        held = wanted or sorted({int(d) for one in triples for d in np.unique(one[:, 2])})
        return [{d: one[one[:, 2] == d, :2] for d in held} for one in triples]
    named, doubts = [], []
    for item in items:
        if isinstance(item, np.ndarray) and item.dtype == object and item.ndim == 1:
            item = list(item)  # A list of diagrams that NumPy has saved and loaded.
        if isinstance(item, Mapping) and "dgms" in item:  # ripser.py, which counts from H0.
            item = dict(enumerate(item["dgms"]))
        elif isinstance(item, list | tuple) and any(map(_has_points, item)):  # Dionysus, likewise.
            item = dict(enumerate(map(_pairs, item)))
        elif not isinstance(item, EPD | Mapping):
            item, doubt = _from_unnamed(_pairs(item) if _has_points(item) else item, wanted)
            doubts += [doubt] * bool(doubt)
        named.append(item)
    if doubts:
        warnings.warn(
            f"unnamed diagrams are taken as {doubts[0]}; pass dictionaries such as {{0: h0, 1: h1}}",
            stacklevel=4,
        )
    return named


def _is_tagged(item: Any) -> bool:
    """Whether this is a list of ``(dimension, (birth, death))``, as ``SimplexTree.persistence`` gives."""
    first = item[0] if isinstance(item, list) and item else None
    return (
        isinstance(first, tuple)
        and len(first) == 2
        and isinstance(first[0], Integral)
        and np.ndim(first[1]) == 1
    )


def _from_tagged(items: list[Any], wanted: tuple[int, ...] | None) -> list[Any]:
    for position, item in enumerate(items):
        if not (_is_tagged(item) or (isinstance(item, list) and not item)):
            raise cloud_error(position, "expected a list of (dimension, (birth, death)), as the others are")
    held = wanted or sorted({dimension for item in items for dimension, _ in item})
    return [{d: [bar for dimension, bar in item if dimension == d] for d in held} for item in items]


def _as_triples(items: list[Any]) -> list[np.ndarray] | None:
    """Rows of (birth, death, dimension), as giotto-tda gives, if all items are such."""
    triples = []
    for item in items:
        shape = () if isinstance(item, EPD | Mapping) else shape_of(item)
        if shape[1:] != (3,) and shape != (0,):
            return None
        rows = np.asarray(item).reshape(-1, 3)
        if rows.dtype.kind not in "fiu":
            return None
        if (rows[:, 1] < rows[:, 0]).any() or not np.isin(rows[:, 2], range(_HIGHEST_DIMENSION)).all():
            return None
        triples.append(rows)
    # giotto-tda gives a cloud without bars a row of padding for each dimension.
    padding = any(len(np.unique(one[:, 2])) == len(one) > 0 for one in triples)
    return triples if any((one[:, 1] > one[:, 0]).any() for one in triples) or padding else None


def _has_points(diagram: Any) -> bool:
    """Whether this is a sequence of objects with a ``birth`` and a ``death``."""
    if isinstance(diagram, np.ndarray) and diagram.dtype != object:
        return False
    return (
        hasattr(diagram, "__len__") and np.iterable(diagram) and hasattr(next(iter(diagram), None), "birth")
    )


def _pairs(diagram: Any) -> Any:
    if _has_points(diagram):
        return [(point.birth, point.death) for point in diagram]
    return list(diagram) if np.iterable(diagram) else diagram


def _from_unnamed(item: Any, wanted: tuple[int, ...] | None) -> tuple[dict[int, Any], str]:
    """A diagram, or a list of them, by dimension; and the guess in words, if the dimensions are in doubt.

    They are the wanted ones if their number fits, as in GUDHI, and else count from H0, as in ripser.py.
    """
    several = (
        isinstance(item, list | tuple)
        and bool(item)
        and (len(shape_of(item[0])) == 2 or (hasattr(item[0], "__len__") and not len(item[0])))
    )
    diagrams = [one if len(shape_of(one)) == 2 else _pairs(one) for one in item] if several else [item]
    if not wanted or wanted == tuple(range(len(diagrams))):
        return dict(enumerate(diagrams)), ""
    may_be_h0 = _may_be_h0(diagrams[0], several)
    if len(wanted) != len(diagrams):
        doubtful = len(diagrams) > 1 and any(shape_of(diagrams[0])[:1]) and not may_be_h0
        return dict(enumerate(diagrams)), "H0, H1 and so on, but the first does not look like H0" * doubtful
    names = ", ".join(f"H{dimension}" for dimension in wanted)
    doubt = f"{names}, since there are {len(diagrams)} for each cloud, but the first may be H0"
    return dict(zip(wanted, diagrams, strict=True)), doubt * may_be_h0


def _may_be_h0(diagram: Any, in_list: bool) -> bool:
    """H0 has a bar from the earliest birth that never dies. Without it, H0 of points is born at 0."""
    bars = np.asarray(diagram) if shape_of(diagram)[1:] == (2,) else np.empty((0, 2))
    if not len(bars) or bars.dtype.kind not in "fiu":
        return False
    births, endless = bars[:, 0], never_dies(bars[:, 1].astype(np.float64))
    if in_list:
        return bool(not births.any() or (births[endless] == births.min()).any())
    return bool(endless.any() and not births.any())
