"""Labels as a few named and coloured groups."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dvrep.explain.colours import CLASSES, GREYS, ORDERED
from dvrep.storage.files import natural_key

_RANGES = len(ORDERED)


class Groups(NamedTuple):
    """The first ``labelled`` groups have labels; one more may follow, of the clouds that have none."""

    names: list[str]
    colours: list[str]
    codes: np.ndarray  # Each cloud's group.
    labelled: int
    are_ranges: bool = False


def group(labels: Sequence[Any]) -> Groups:
    """A group for each class, with the smallest of many pooled; or five ranges of a measured quantity.

    ``None`` is a missing label.
    """
    known = np.array([label is not None for label in labels], bool)
    present = [label for label in labels if label is not None]
    quantity = _as_quantity(present)
    names, colours, found = _by_class(present) if quantity is None else _by_range(quantity)
    codes, labelled = np.full(len(labels), len(names)), len(names)
    codes[known] = found
    if not known.all():
        names.append("no label" if labelled else "all clouds")
        colours.append(GREYS[1] if labelled else CLASSES[0])
    return Groups(names, colours, codes, labelled, quantity is not None)


def _as_quantity(labels: list[Any]) -> np.ndarray | None:
    """Labels that measure something: many distinct numbers, with fractions or with few repeats.

    Text counts only if it has both, so that codes such as 007 stay names.
    """
    distinct = {str(label) for label in labels}
    if len(distinct) <= len(CLASSES):
        return None
    try:
        values = np.array([float(label) for label in labels])
    except (TypeError, ValueError):
        return None
    if not np.isfinite(values).all():
        return None
    fractions, few_repeats = bool((values % 1).any()), 2 * len(distinct) > len(labels)
    is_number = isinstance(labels[0], Real)
    return values if (fractions or few_repeats if is_number else fractions and few_repeats) else None


def _by_range(values: np.ndarray) -> tuple[list[str], list[str], np.ndarray]:
    cuts = np.quantile(values, np.arange(1, _RANGES) / _RANGES, method="lower")
    used, codes = np.unique(np.searchsorted(cuts, values), return_inverse=True)
    ends = [(values[codes == code].min(), values[codes == code].max()) for code in range(len(used))]
    lows = [low for low, _ in ends]
    digits = next(n for n in range(4, 18) if len({f"{low:.{n}g}" for low in lows}) == len(lows))
    names = [" to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in pair)) for pair in ends]
    return names, [ORDERED[index] for index in used], codes


def _by_class(labels: list[Any]) -> tuple[list[str], list[str], np.ndarray]:
    texts = [str(label) for label in labels]
    sizes = Counter(texts)
    try:
        names = sorted(sizes, key=lambda name: (float(name), name))
    except ValueError:
        names = sorted(sizes, key=natural_key)
    pooled = len(names) > len(CLASSES)
    largest = set(sorted(names, key=lambda name: -sizes[name])[: len(CLASSES) - pooled])
    shown = {name: code for code, name in enumerate(name for name in names if name in largest)}
    return (
        [*shown] + [f"{len(names) - len(shown):,} other classes"] * pooled,
        [*CLASSES[: len(shown)]] + [GREYS[0]] * pooled,
        np.array([shown.get(text, len(shown)) for text in texts], np.int64),
    )
