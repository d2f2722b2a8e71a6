"""EPDs as weighted points, and the interface of the distances and kernels between them."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Measure:
    """One dimension of one EPD: point ``i`` has mass ``counts[i] / draws``."""

    points: np.ndarray
    draws: int
    counts: np.ndarray

    def __sizeof__(self) -> int:
        """Dask places tasks and spills to disk by this."""
        return self.points.nbytes + self.counts.nbytes

    @cached_property
    def key(self) -> tuple[int, int, bytes]:
        """An order that follows from the content, so that a sum can run alike for (a, b) and (b, a)."""
        digest = hashlib.sha256(np.ascontiguousarray(self.points).tobytes())
        digest.update(self.counts.tobytes())
        return len(self.points), self.draws, digest.digest()


class Metric(ABC):
    """A distance or kernel. Its value depends on the two measures alone, bit for bit, in either order."""

    def measure(self, points: np.ndarray, draws: int) -> Measure:
        """What :meth:`block` needs of an EPD, made once for each. Unless overridden, all counts are 1."""
        return Measure(points, draws, np.broadcast_to(1.0, len(points)))

    @abstractmethod
    def seconds(self, points: np.ndarray) -> float:
        """The rough CPU time to compare two EPDs like this one. DvrepError if it cannot be compared."""

    @abstractmethod
    def block(self, left: Sequence[Measure], right: Sequence[Measure], triangle: bool) -> np.ndarray:
        """``(len(left), len(right))`` values; with ``triangle``, zeros below the diagonal."""

    def finish(self, total: np.ndarray) -> np.ndarray:
        """The result, from the sum of the blocks of all dimensions."""
        return total
