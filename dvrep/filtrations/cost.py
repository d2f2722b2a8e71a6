"""Which engine computes a diagram, and what that will cost, known before it is computed.

The constants were fitted on one core of an AMD EPYC to Gaussian and uniform clouds. The cloud's shape moves
the true cost by a factor of a few, and further for H2 and above.
"""

import math

import numpy as np

from dvrep._random import stream, uniforms
from dvrep.errors import DvrepError
from dvrep.filtrations.rips.batch import MOST_POINTS
from dvrep.filtrations.settings import Settings

_MOST_SECONDS = 60.0
_MOST_BYTES = 4 * 2**30
# GUDHI's k-d tree beats a full matrix from this many points, up to this many coordinates, if the threshold
# keeps less than this share of the edges.
_SPARSE_POINTS, _SPARSE_COORDINATES, _SPARSE_SHARE = 600, 8, 0.015
_SAMPLED_EDGES = 2000


def uses_rips_kernel(settings: Settings, size: int) -> bool:
    """Whether dvrep's own Rips kernel is asked for and applies. H0 is the same over every field."""
    top = settings.homology_dimensions[-1]
    applies = top == 0 or (top == 1 and settings.coefficient_field == 2)
    return settings.backend == "auto" and applies and size <= MOST_POINTS


def uses_alpha_kernel(settings: Settings, n_coordinates: int) -> bool:
    """Whether dvrep's own alpha kernel is asked for and applies."""
    return settings.backend == "auto" and settings.coefficient_field == 2 and n_coordinates <= 3


def sparse_rips_is_faster(cloud: np.ndarray, rows: np.ndarray, settings: Settings) -> bool:
    """Whether the threshold leaves this subsample so few edges that GUDHI wins, judged by a sample."""
    if settings.threshold is None or settings.metric != "euclidean":
        return False
    if len(rows) < _SPARSE_POINTS or cloud.shape[1] > _SPARSE_COORDINATES:
        return False
    ends = cloud[rows[(uniforms(stream(0), 2 * _SAMPLED_EDGES) * len(rows)).astype(np.int64)]]
    lengths = np.linalg.norm(ends[::2] - ends[1::2], axis=1)
    return bool(np.mean(lengths <= settings.threshold) < _SPARSE_SHARE)


def _estimate(settings: Settings, size: int, n_coordinates: int) -> tuple[float, float]:
    """Seconds and bytes for one draw."""
    if settings.filtration == "alpha":
        if uses_alpha_kernel(settings, n_coordinates):
            return 5e-5 + 5e-6 * size, 2e3 * size
        growth = size * 6.0 ** (min(n_coordinates, size, 50) - 3)
        return 2e-4 + (4e-4 if settings.backend == "gudhi" else 6e-5) * growth, 4e3 * growth
    pairs, width = float(size) ** 2, 0 if settings.metric == "precomputed" else n_coordinates
    if uses_rips_kernel(settings, size):
        # An edge costs more as the matrix outgrows one cache after another.
        seconds = 5e-6 + pairs * (3e-9 + 1.5e-8 * pairs / (pairs + 1e6) + 2e-10 * width)
        if settings.metric not in ("euclidean", "precomputed"):
            seconds += 6e-5 + pairs * (3e-9 + 5e-10 * width)
        return seconds, 16 * pairs
    # GUDHI lists the simplices of each dimension up to the top one.
    top = settings.homology_dimensions[-1]
    simplices = float(min(math.comb(size, min(top + 1, size // 2, 100)), 10**100))
    seconds = (
        2e-4 + pairs * ((1e-7 if top == 0 else 1.5e-7 + 3e-10 * size) + 5e-10 * width) + 2e-8 * simplices
    )
    return seconds, 24 * pairs + 8 * simplices


def seconds_per_draw(settings: Settings, size: int, n_coordinates: int) -> float:
    """Rough seconds of one core for the diagrams of one subsample of ``size`` points."""
    return _estimate(settings, size, n_coordinates)[0]


def bytes_per_draw(settings: Settings, size: int, n_coordinates: int) -> float:
    """Rough peak memory for the diagrams of one subsample of ``size`` points."""
    return _estimate(settings, size, n_coordinates)[1]


def check_limits(settings: Settings, size: int, n_coordinates: int) -> None:
    """Refuse a subsample whose diagram would take over a minute or over 4 GiB, unless the limits are off."""
    if not settings.check_limits or _within_limits(settings, size, n_coordinates):
        return
    most = 0
    for bit in reversed(range(int(size).bit_length())):
        if _within_limits(settings, most + (1 << bit), n_coordinates):
            most += 1 << bit
    seconds, memory = _estimate(settings, size, n_coordinates)
    top, rips = settings.homology_dimensions[-1], settings.filtration == "rips"
    fixes = [f"Lower subsample_size to {most:,} or less"]
    if rips and top > 1:
        fixes.append(f"drop {top} from homology_dimensions")
    if rips and settings.metric == "euclidean" and n_coordinates <= 3:
        fixes.append("use filtration='alpha'")
    raise DvrepError(
        f"H{top} of the {settings.filtration} filtration on {size:,} points would take about "
        f"{_rounded(seconds)} s and {_rounded(memory / 2**30)} GiB for each draw"
        f"{' (less if the threshold is small)' if rips and settings.threshold else ''}; the limits are "
        f"{_MOST_SECONDS:.0f} s and {_MOST_BYTES >> 30} GiB. {', '.join(fixes)}, "
        "or override with check_limits=False (--no-check-limits)"
    )


def _within_limits(settings: Settings, size: int, n_coordinates: int) -> bool:
    seconds, memory = _estimate(settings, size, n_coordinates)
    return seconds <= _MOST_SECONDS and memory <= _MOST_BYTES


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
