"""What only a pass over all the input can tell, and every task must agree on."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

# The types of a column of text. Each holds all that the ones before it do.
_TEXT_TYPES = (pa.null(), pa.int64(), pa.float64(), pa.string())


@dataclass
class Survey:
    # For each kept column of text, and for labels of single rows, the narrowest type that holds every cell.
    text_types: dict[str, pa.DataType] = field(default_factory=dict)
    fractions: bool = False  # Whether the label of some row has a fraction.
    # By the id of a file: the steps that each recording has in it, and the recordings that go on after it.
    steps: dict[str, Counter[Any]] = field(default_factory=dict)
    going_on: dict[str, set[Any]] = field(default_factory=dict)
    tile_labels: dict[str, Any] | None = None

    def widen(self, name: str, dtype: pa.DataType) -> None:
        self.text_types[name] = max(self.text_types.get(name, dtype), dtype, key=_TEXT_TYPES.index)

    def update(self, other: "Survey") -> None:
        for name, dtype in other.text_types.items():
            self.widen(name, dtype)
        self.fractions |= other.fractions
        self.steps |= other.steps

    @property
    def mean_label(self) -> bool:
        """Whether the labels of rows are a quantity, so that a tile or a window takes their mean."""
        return self.fractions and self.text_types.get("label") != pa.string()

    def join_recordings(self) -> None:
        """Take an id that stands in several files for one recording, in the order of the files."""
        later: set[Any] = set()
        for file, steps in reversed(self.steps.items()):
            if shared := later.intersection(steps):
                self.going_on[file] = shared
            later.update(steps)
