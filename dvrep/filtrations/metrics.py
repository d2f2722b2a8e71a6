"""SciPy's metrics: their names, the points that they suit, and the distances within a subsample."""

from typing import Any

import numpy as np

from dvrep.errors import DvrepError, check_choice

# SciPy's metrics under one spelling each, so that equal metrics compare equal in stored parameters.
METRICS = (
    "euclidean", "precomputed", "braycurtis", "canberra", "chebyshev", "cityblock", "correlation", "cosine",
    "dice", "hamming", "jaccard", "jensenshannon", "mahalanobis", "minkowski", "rogerstanimoto", "russellrao",
    "seuclidean", "sokalsneath", "sqeuclidean", "yule",
)  # fmt: skip
_SPELLINGS = {"l2": "euclidean", "l1": "cityblock", "manhattan": "cityblock"}


def check_metric(name: str, value: Any) -> str:
    return check_choice(name, _SPELLINGS.get(value, value) if isinstance(value, str) else value, METRICS)


def check_metric_is_defined(points: np.ndarray, metric: str, first_row: int) -> None:
    """The faults that one point shows. ``distances`` finds those that take a pair or a subsample."""
    if metric == "cosine":
        bad, reason = ~points.any(axis=1), "is all zeros"
    elif metric == "correlation":
        bad, reason = (points == points[:, :1]).all(axis=1), "is constant"
    elif metric == "jensenshannon":
        bad, reason = (points < 0).any(axis=1) | ~points.any(axis=1), "is all zeros or has a negative value"
    else:
        return
    if bad.any():
        raise DvrepError(
            f"row {first_row + int(bad.argmax())} {reason}, so metric={metric!r} is undefined for it"
        )


def distances(cloud: np.ndarray, rows: np.ndarray, metric: str) -> np.ndarray:
    """``(n, n)`` distances among ``rows`` of checked points.

    Metrics that depend on the data, such as ``"mahalanobis"``, see these rows only.
    """
    from scipy.spatial.distance import pdist, squareform

    try:
        with np.errstate(all="ignore"):
            lengths = pdist(cloud[rows], metric)
    except ValueError as error:  # A covariance matrix with no inverse.
        raise DvrepError(
            f"metric={metric!r} is undefined on a subsample of {len(rows)} points: {error}"
        ) from None
    bad = ~(np.isfinite(lengths) & (lengths >= 0))
    if bad.any():
        first, second = (cloud[rows[ends[bad.argmax()]]] for ends in np.triu_indices(len(rows), 1))
        raise DvrepError(
            f"metric={metric!r} gives the distance {lengths[bad.argmax()]:g} between its points "
            f"{np.array2string(first, threshold=8)} and {np.array2string(second, threshold=8)}; "
            "choose a metric that is defined for them"
        )
    return squareform(lengths)
