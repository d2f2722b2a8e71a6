"""Which points each draw takes."""

import numpy as np

from dvrep._jit import scalar_kernel
from dvrep._random import bits, choose, stream
from dvrep.filtrations.settings import Settings

# Keeps these draws apart from the other uses of the same random_state.
_STREAM = int.from_bytes(b"draws")


def draw_positions(settings: Settings, n_points: int, start: int, stop: int) -> np.ndarray:
    """``(stop - start, size)`` int64 positions of draws ``start`` to ``stop``, each row ascending.

    A row depends only on ``random_state``, the draw's number, ``n_points`` and the subsample's size.
    Time and memory do not grow with ``n_points``.
    """
    positions = np.empty((stop - start, settings.size(n_points)), np.int64)
    _draw(stream(settings.random_state, _STREAM, n_points), int(n_points), int(start), positions)
    return positions


@scalar_kernel
def _draw(key: np.uint64, n_points: int, start: int, positions: np.ndarray) -> None:
    count, size = positions.shape
    for row in range(count):
        chosen = choose(bits(key, start + row), n_points, size)
        for column in range(size):
            positions[row, column] = chosen[column]
