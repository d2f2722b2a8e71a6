"""Rows of many numbers as points of a plane."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

_MOST_COLUMNS = 8192


def at_most(count: int, most: int = _MOST_COLUMNS) -> np.ndarray:
    """``range(count)``, or a random ``most`` of it. Evenly spaced columns could all be one kind of cell."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def principal_plane(matrix: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """``(m, 2)`` first two principal components, zero where there are fewer, and a title for each."""
    centred = matrix - matrix.mean(axis=0, dtype=np.float64)
    points, shares, scale = np.zeros((len(matrix), 2)), np.zeros(2), np.abs(centred).max(initial=0)
    if scale > 0:
        centred /= scale
        left, sizes, _ = randomized_svd(centred, min(2, *matrix.shape), n_iter=7, random_state=0)
        sizes[sizes < 1e-9 * sizes[0]] = 0
        points[:, : len(sizes)] = left * sizes * scale
        shares[: len(sizes)] = sizes**2 / np.vdot(centred, centred)
    return points, [f"component {n} ({share:.0%} of the variance)" for n, share in enumerate(shares, 1)]
