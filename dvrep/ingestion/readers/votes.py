"""The one label of a tile or a window whose rows each have their own."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from dvrep.ingestion.readers.extras import Text, distinct
from dvrep.ingestion.readers.reading import Reading


@dataclass
class Votes:
    """The labels of some rows: how many have each class, or the sum and the range of a quantity."""

    classes: Counter[Any] = field(default_factory=Counter)
    count: int = 0
    total: float = 0.0
    low: float = np.inf
    high: float = -np.inf

    def update(self, other: "Votes") -> None:
        self.classes.update(other.classes)
        self.count, self.total = self.count + other.count, self.total + other.total
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)

    def result(self) -> Any:
        """The mean, or the commonest class; of several such, the first. None if no row has a label."""
        if self.count:
            # Rounding must not move a label that is constant.
            return min(max(self.total / self.count, self.low), self.high)
        return self.classes.most_common(1)[0][0] if self.classes else None


class RowLabels:
    """A column of labels, ready to be counted over any of its rows."""

    def __init__(self, labels: pa.Array, reading: Reading) -> None:
        self._numbers = None
        if reading.survey is not None and reading.survey.mean_label:
            is_text = labels.type == pa.string()
            numbers = Text(labels, reading.label_dialect).typed(pa.float64()) if is_text else labels
            self._numbers = numbers.cast(pa.float64(), safe=False).to_numpy(False)
        else:
            self._classes, self._codes = distinct(labels)

    def votes(self, rows: slice) -> Votes:
        if self._numbers is not None:
            own = self._numbers[rows]
            own = own[~np.isnan(own)]
            if not len(own):
                return Votes()
            return Votes(Counter(), len(own), float(own.sum()), float(own.min()), float(own.max()))
        codes, firsts, counts = np.unique(self._codes[rows], return_index=True, return_counts=True)
        classes = {self._classes[codes[at]]: int(counts[at]) for at in np.argsort(firsts)}
        classes.pop(None, None)
        return Votes(Counter(classes))
