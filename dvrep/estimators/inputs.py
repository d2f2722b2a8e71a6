"""Telling what a caller passed, and running a batch function over it in threads."""

import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np

from dvrep._progress import progress_bar
from dvrep.epd import EPD, EPDBatch, origin_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.filtrations.settings import check_same_unit

T = TypeVar("T")


def _is_frame(X: Any, module: str) -> bool:
    # A caller who holds such a frame has imported its module; nobody else pays for the import.
    return isinstance(X, getattr(sys.modules.get(module), "DataFrame", ()))


def is_dask_frame(X: Any) -> bool:
    return _is_frame(X, "dask.dataframe")


def as_list(X: Any, what: str) -> list[Any]:
    """The items of a list, tuple, array, Series or generator, or of a DataFrame's only column."""
    if _is_frame(X, "pandas") and X.shape[1] == 1 and X.dtypes.iloc[0].kind == "O":
        X = X.iloc[:, 0]
    if isinstance(X, str | bytes | Mapping) or _is_frame(X, "pandas") or not np.iterable(X):
        raise DvrepError(
            f"expected a list of {what} or a Dask DataFrame, not {type(X).__name__}; "
            "dvrep.read_clouds opens a path and dvrep.as_clouds takes a table"
        )
    return list(X)


def as_epds(X: Any) -> Sequence[EPD]:
    """The rows of a pandas frame of EPDs, or diagrams from another tool, as a sequence of ``EPD``.

    For a Dask DataFrame, choose the rows that fit in memory and ``compute()`` them first.
    """
    if is_dask_frame(X):
        raise DvrepError(
            "as_epds brings EPDs into memory, so it takes a computed frame: call compute() first"
        )
    return as_batch(X, None)


def as_batch(X: Any, dimensions: tuple[int, ...] | None) -> EPDBatch:
    """EPDs in memory as one batch that holds just ``dimensions``, or all of theirs for ``None``."""
    if _is_frame(X, "pandas") and not (X.shape[1] == 1 and X.dtypes.iloc[0] == np.dtype(object)):
        from dvrep.storage.schemas import epds_from_pandas

        X = epds_from_pandas(X)
    if isinstance(X, EPDBatch):
        missing = sorted(set(dimensions or ()) - set(X.bars))
        if missing:
            raise DvrepError(f"these EPDs hold homology dimensions {tuple(X.bars)}, not {missing[0]}")
        return EPDBatch({d: X.bars[d] for d in dimensions or X.bars}, X.draws, X.parameters)
    items = as_list(X, "EPDs")
    if any(_is_tagged(item) for item in items):
        items = _group_tagged(items, dimensions)
    epds, parameters = [], None
    for position, item in enumerate(items):
        try:
            epds.append(item if isinstance(item, EPD) else _from_plain(item, dimensions))
            check_same_unit(parameters, origin_of(epds[-1]), "the ones before it")
        except DvrepError as error:
            raise cloud_error(position, error) from None
        parameters = parameters or origin_of(epds[-1])
    held = sorted({dimension for epd in epds for dimension in epd.homology_dimensions})
    return EPDBatch.from_epds(epds, dimensions or held, parameters)


def _is_tagged(item: Any) -> bool:
    """Whether this is a list of ``(dimension, (birth, death))``, as ``SimplexTree.persistence`` gives."""
    first = item[0] if isinstance(item, list) and item else None
    return (
        isinstance(first, tuple)
        and len(first) == 2
        and isinstance(first[0], Integral)
        and np.ndim(first[1]) == 1
    )


def _group_tagged(items: list[Any], dimensions: tuple[int, ...] | None) -> list[Any]:
    for position, item in enumerate(items):
        if not (_is_tagged(item) or (isinstance(item, list) and not item)):
            raise cloud_error(position, "expected a list of (dimension, (birth, death)), as the others are")
    held = dimensions or sorted({dimension for item in items for dimension, _ in item})
    return [{d: [bar for dimension, bar in item if dimension == d] for d in held} for item in items]


def _from_plain(item: Any, dimensions: tuple[int, ...] | None) -> EPD:
    """An EPD of one draw from a diagram, a list of one for each dimension, or a dict of them.

    Unnamed diagrams are the wanted dimensions if their number fits, and else count from H0.
    """
    if not isinstance(item, Mapping):
        several = isinstance(item, list | tuple) and item and (np.ndim(item[0]) == 2 or np.size(item[0]) == 0)
        diagrams = list(item) if several else [item]
        names = dimensions if dimensions and len(dimensions) == len(diagrams) else range(len(diagrams))
        item = dict(zip(names, diagrams, strict=True))
    return EPD({dimension: [diagram] for dimension, diagram in item.items()})


def count_threads(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise DvrepError(f"n_jobs={n_jobs!r} must be None, a number of threads, or -1 for all cores")
    return int(joblib.effective_n_jobs(n_jobs))


def in_threads(
    function: Callable[[slice], T], count: int, n_jobs: int | None, most: int, description: str = "working"
) -> list[T]:
    """Call ``function`` on consecutive slices of ``range(count)``, of at most ``most`` items each."""
    threads = count_threads(n_jobs)
    step = most if threads == 1 else max(1, min(most, count // (4 * threads)))
    slices = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    pending = map(function, slices)
    if threads > 1:
        parallel = joblib.Parallel(threads, backend="threading", return_as="generator")
        pending = parallel(map(joblib.delayed(function), slices))
    results = []
    with progress_bar(len(slices), description, "step") as bar:
        for result in pending:
            results.append(result)
            bar.update()
    return results
