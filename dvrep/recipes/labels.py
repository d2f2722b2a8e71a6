"""Labels as the head's targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from dvrep.errors import DvrepError, cloud_error
from dvrep.storage.schemas import ID

_MOST_CLASSES = 2000


def checked_labels(labels: Any, names: Sequence[Any], classes: bool) -> np.ndarray:
    """A label for each of the clouds with these names: an array of text or of numbers, never of objects."""
    if isinstance(labels, str) or labels is None:
        raise DvrepError("clouds in a list have no columns; pass one label for each cloud")
    values = np.asarray(labels, dtype=object)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape != (len(names),):
        raise DvrepError(f"there are {len(names):,} clouds, but the labels have shape {values.shape}")
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    for name, value in zip(names, listed, strict=True):
        if not isinstance(value, str | Real) or value != value or value in (np.inf, -np.inf):
            raise cloud_error(
                name, f"its label is {value!r}; give it text or a finite number, or leave it out"
            )
        if classes and isinstance(value, str) != isinstance(listed[0], str):
            raise cloud_error(
                name, f"its label is {value!r} and the first is {listed[0]!r}; use text or numbers alone"
            )
    if classes:
        return np.array(listed)
    for name, value in zip(names, listed, strict=True):
        try:
            if not np.isfinite(float(value)):
                raise ValueError
        except ValueError:
            raise cloud_error(
                name, f"its label {value!r} is no number; for classes, use Classifier"
            ) from None
    return np.array([float(value) for value in listed])


@dataclass(frozen=True)
class Labels:
    """The sorted classes, or ``None`` for a regression; and the column of a table that holds the labels."""

    classes: np.ndarray | None
    column: str = ""

    @classmethod
    def of(cls, values: np.ndarray, classes: bool, column: str = "") -> "Labels":
        if not classes:
            return cls(None, column)
        found = np.unique(values)
        if len(found) < 2:
            raise DvrepError(f"a classifier needs two classes or more, and the labels are {found.tolist()}")
        if len(found) > _MOST_CLASSES or (found.dtype.kind == "f" and len(found) > 50 and (found % 1).any()):
            raise DvrepError(f"there are {len(found):,} different labels; for a quantity, use Regressor")
        return cls(found, column)

    def targets(self, values: np.ndarray) -> np.ndarray:
        return (
            values[:, None] if self.classes is None else (values[:, None] == self.classes).astype(np.float64)
        )

    def __call__(self, rows: pa.Table) -> np.ndarray:
        values = checked_labels(rows[self.column].to_pylist(), rows[ID].to_pylist(), self.classes is not None)
        return self.targets(values if len(values) or self.classes is None else self.classes[:0])
