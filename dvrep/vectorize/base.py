"""What a vectorizer is fitted on (``TrainingSet``), and what fitting gives (``Featurizer``)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dvrep.epd import EPD, EPDBatch, Parameters

T = TypeVar("T")


class Box(NamedTuple):
    """The least and greatest (birth, death, persistence) of some points; +inf and -inf for none."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> "Box":
        columns = (points[:, 0], points[:, 1], points[:, 1] - points[:, 0])
        low = [column.min(initial=np.inf) for column in columns]
        return cls(np.array(low), np.array([column.max(initial=-np.inf) for column in columns]))

    @classmethod
    def union(cls, boxes: Iterable["Box"]) -> "Box":
        lows, highs = zip(*boxes, strict=True)
        return cls(np.min(lows, axis=0), np.max(highs, axis=0))


@dataclass(frozen=True)
class TrainingSet:
    """A summary of the training EPDs, and access to them, whether they are in memory or on a cluster.

    A cloud is named by its rank: its place in id order, or its position in a list.
    ``collect(function, ranks)`` gives ``[function(epd, rank) for rank in ranks]``, computed where
    the EPDs lie. So ``function`` must pickle, and its results should be small.
    """

    counts: dict[int, np.ndarray]  # For each dimension, the number of points of each EPD, by rank.
    boxes: dict[int, Box]
    collect: Callable[[Callable[[EPD, int], Any], Sequence[int]], list[Any]]
    parameters: Parameters | None = None  # Those that made the EPDs.
    batch: EPDBatch | None = None  # The EPDs themselves, if they are in memory.

    @classmethod
    def of(cls, batch: EPDBatch) -> "TrainingSet":
        return cls(
            {dimension: np.diff(batch.pooled(dimension).offsets) for dimension in batch.bars},
            {dimension: Box.around(bars.points) for dimension, bars in batch.bars.items()},
            lambda function, ranks: [function(batch[int(rank)], int(rank)) for rank in ranks],
            batch.parameters,
            batch,
        )


class Featurizer(ABC):
    """A fitted map from EPDs to rows of ``width`` features. It pickles, and holds only arrays.

    A row depends on its own EPD alone, bit for bit, never on the rest of its batch.
    """

    width: int

    def prepare(self, batch: EPDBatch) -> Any:
        """The work that all blocks of columns share."""
        return batch

    @abstractmethod
    def features(self, prepared: Any) -> np.ndarray:
        """``(m, width)`` float32, all finite."""

    def block_width(self, target: int) -> int:
        """The width nearest ``target`` that :meth:`block` can cut at multiples of."""
        return self.width

    def block(self, start: int, stop: int) -> "Featurizer":
        """The map to these columns alone, holding no more than they need. It reads our ``prepare``."""
        return self

    def __call__(self, batch: EPDBatch) -> np.ndarray:
        return self.features(self.prepare(batch))


class CountingFeaturizer(Featurizer):
    """A featurizer whose values are ``float32(count / divisor)``, so counts store them without loss.

    The columns fall into consecutive groups of ``group_widths``; a row has one divisor a group.
    """

    group_widths: tuple[int, ...]
    count_dtype: np.dtype

    @abstractmethod
    def counts(self, prepared: Any) -> np.ndarray:
        """``(m, width)`` of ``count_dtype``, the smallest unsigned type that holds any count."""

    @abstractmethod
    def divisors(self, prepared: Any) -> np.ndarray:
        """``(m, len(group_widths))`` float64, all positive."""
