"""The distance matrix of one subsample."""

import numpy as np

from dvrep.errors import DvrepError


def distances(cloud: np.ndarray, rows: np.ndarray, metric: str) -> np.ndarray:
    """``(n, n)`` distances among ``rows`` of a checked cloud.

    Metrics that depend on the data, such as ``"mahalanobis"``, see these rows only.
    """
    if metric == "precomputed":
        return cloud[np.ix_(rows, rows)]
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
