"""Matrices of distances and kernels between EPDs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import psutil

from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_dimensions, check_int, check_number
from dvrep.estimators.base import Vectorizer
from dvrep.estimators.inputs import as_batch, count_threads, in_threads, is_dask_frame
from dvrep.filtrations.settings import check_same_unit
from dvrep.vectorize.bands import Band, Loads, compare_bands, make_band, plan_bands
from dvrep.vectorize.bottleneck import Bottleneck
from dvrep.vectorize.gaussian import WeightedGaussian
from dvrep.vectorize.measures import Metric
from dvrep.vectorize.sliced import SlicedWasserstein
from dvrep.vectorize.transport import PartialTransport, Wasserstein, import_solver


class _Kind(NamedTuple):
    build: Callable[..., Metric]
    options: tuple[str, ...]
    advice: str  # How to make it cheaper.


_FEWER_POINTS = "pass a small support_size, such as 128"
_KINDS = {
    "sliced_wasserstein": _Kind(SlicedWasserstein, ("n_directions",), "lower n_directions"),
    "sliced_wasserstein_kernel": _Kind(
        SlicedWasserstein, ("n_directions", "bandwidth"), "lower n_directions"
    ),
    "weighted_gaussian_kernel": _Kind(WeightedGaussian, ("bandwidth", "weight_power"), "widen bandwidth"),
    "wasserstein": _Kind(Wasserstein, ("order", "support_size"), _FEWER_POINTS),
    "partial_transport": _Kind(PartialTransport, ("order", "support_size"), _FEWER_POINTS),
    "bottleneck": _Kind(Bottleneck, ("support_size",), _FEWER_POINTS),
}


def _check_order(name: str, value: Any) -> float:
    if check_number(name, value) < 1:
        raise DvrepError(f"{name}={value!r} must be at least 1")
    return float(value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "bandwidth": partial(check_number, positive=True),
    "weight_power": check_number,
    "n_directions": partial(check_int, minimum=1),
    "order": _check_order,
    "support_size": partial(check_int, minimum=1),
}


def pairwise(
    X: Any,
    Y: Any = None,
    *,
    metric: str | Vectorizer,
    homology_dimensions: Any = None,
    bandwidth: float | None = None,
    weight_power: float | None = None,
    n_directions: int | None = None,
    order: float | None = None,
    support_size: int | None = None,
    max_cpu_hours: float | None = 4.0,
    n_jobs: int | None = None,
) -> Any:
    """The distance or kernel between each EPD of ``X`` and each of ``Y``.

    An entry depends on its two EPDs alone, and nothing is approximated unless ``support_size`` is given.

    Parameters
    ----------
    X, Y : sequences of EPDs or of plain diagrams, or Dask DataFrames of EPDs
        Without ``Y``, ``X`` against itself, in half the time.
    metric : str or fitted vectorizer
        ``"sliced_wasserstein"``, the distance; ``"sliced_wasserstein_kernel"``, which is
        ``exp(-distance / bandwidth)``; ``"weighted_gaussian_kernel"``; ``"wasserstein"``, between the EPDs
        scaled to mass 1; ``"partial_transport"``, with their own masses and the diagonal;
        ``"bottleneck"``, the longest move of such a transport, in the maximum norm; or a fitted
        vectorizer, for the dot products of its features, with its own dimensions and threads.
    homology_dimensions : sequence of int, optional
        Their distances, or weighted Gaussian kernels, are summed. By default, all that ``X`` holds.
    bandwidth : float
        Needed by the two kernels. In the unit of the diagrams.
    weight_power : float, default 1
        Weighted Gaussian kernel: a point weighs its mass times its persistence to this power.
    n_directions : int, default 10
        Sliced Wasserstein: the lines to project on.
    order : float, default 1
        Transport: the exponent of the cost.
    support_size : int, optional
        Transport: move the mass of an EPD with more distinct points to this many k-means centres first.
    max_cpu_hours : float or None
        Refuse a matrix that is estimated to take longer.
    n_jobs : int, optional
        Threads for EPDs in memory; -1 for all cores.

    Returns
    -------
    ``(len(X), len(Y))`` float64 array. If either is a Dask DataFrame, a lazy ``dask.array`` in the frames'
    row order; planning it reads the EPDs once, so persist or store them first.
    """
    options = {
        "bandwidth": bandwidth,
        "weight_power": weight_power,
        "n_directions": n_directions,
        "order": order,
        "support_size": support_size,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(metric, Vectorizer):
        unused = [*given, *([] if homology_dimensions is None else ["homology_dimensions"])]
        if unused:
            raise DvrepError(
                f"{unused[0]} does not apply when metric is a vectorizer, which has its own settings"
            )
        return metric.gram(X, Y)
    built = _build(metric, given)
    if max_cpu_hours is not None:
        check_number("max_cpu_hours", max_cpu_hours, positive=True)
    dimensions = None if homology_dimensions is None else check_dimensions(homology_dimensions)
    plan = partial(plan_bands, max_cpu_hours=max_cpu_hours, advice=_KINDS[metric].advice)
    count_threads(n_jobs)
    left, dimensions = _epds(X, dimensions)
    right, dimensions = (None, dimensions) if Y is None or Y is X else _epds(Y, dimensions or None)
    if is_dask_frame(X) or is_dask_frame(Y):
        from dvrep.cluster.pairwise import lazy_matrix

        return lazy_matrix(left, right, built, dimensions, plan)
    return _in_memory(left, right, built, plan, n_jobs)


def _epds(X: Any, wanted: tuple[int, ...] | None) -> tuple[Any, tuple[int, ...]]:
    """A Dask DataFrame or a batch, and the dimensions to compare."""
    if is_dask_frame(X):
        from dvrep.cluster.pairwise import frame_dimensions

        return X, frame_dimensions(X, wanted)
    batch = as_batch(X, wanted)
    return batch, batch.homology_dimensions


def _build(name: Any, given: dict[str, Any]) -> Metric:
    if not isinstance(name, str) or name not in _KINDS:
        raise DvrepError(
            f"metric={name!r} must be a fitted vectorizer or one of {', '.join(map(repr, _KINDS))}"
        )
    kind = _KINDS[name]
    for option in given:
        if option not in kind.options:
            raise DvrepError(
                f"{option} does not apply to metric={name!r}, which takes {' and '.join(kind.options)}"
            )
    if "bandwidth" in kind.options and "bandwidth" not in given:
        raise DvrepError(f"metric={name!r} needs a bandwidth, in the unit of the diagrams")
    if "order" in kind.options:
        import_solver()
    return kind.build(**{option: _CHECKS[option](option, value) for option, value in given.items()})


def _in_memory(
    left: EPDBatch, right: EPDBatch | None, metric: Metric, plan: Callable[..., Any], n_jobs: int | None
) -> np.ndarray:
    other = left if right is None else right
    check_same_unit(left.parameters, other.parameters, "those of X")
    if 8 * len(left) * len(other) > psutil.virtual_memory().available:
        raise DvrepError(
            f"a {len(left):,} x {len(other):,} matrix does not fit in the free memory; "
            "pass Dask DataFrames to get it in blocks"
        )
    out = np.empty((len(left), len(other)))
    if out.size == 0:
        return out

    def each(function: Callable[[Any], Any], items: list[Any], description: str) -> list[Any]:
        return in_threads(lambda one: function(items[one.start]), len(items), n_jobs, 1, description)

    def bands(batch: EPDBatch, runs: list[slice]) -> list[Band]:
        return each(lambda run: make_band(metric, batch[run]), runs, "pairwise: measures")

    loads = [None if one is None else Loads.of(one, metric, range(len(one))) for one in (left, right)]
    rows, columns = plan(*loads)
    row_bands = bands(left, rows)
    column_bands = row_bands if right is None else bands(right, columns)

    def fill(place: tuple[int, int]) -> None:
        i, j = place
        on_diagonal = right is None and i == j
        values = out[rows[i], columns[j]] = compare_bands(
            metric, row_bands[i], None if on_diagonal else column_bands[j]
        )
        if right is None:
            out[columns[j], rows[i]] = values.T

    places = [(i, j) for i, j in np.ndindex(len(rows), len(columns)) if right is not None or i <= j]
    each(fill, places, "pairwise: blocks")
    return out
