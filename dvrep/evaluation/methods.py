"""The methods that can be compared, the settings that each may choose from, and their tasks."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from dvrep.cluster.tasks import task
from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_choice
from dvrep.estimators.base import METHODS
from dvrep.estimators.pairwise import pairwise
from dvrep.estimators.recipe import Recipe
from dvrep.evaluation.scoring import Machine, Outcome, describe, features_of, forests, machines, tune
from dvrep.evaluation.splits import Split, is_quantity, without_test
from dvrep.presets import PRESETS

# Each method's defaults come first, so they win ties.
GRIDS: dict[str, list[dict[str, Any]]] = {
    "vrep": [{}, PRESETS["accurate"]["vrep"], {"codebooks": "persistence", "weight_power": 1.0}],
    "image": [{}, {"weight_power": 0.0, "bandwidth": 0.01}, {"weight_power": 2.0}],
    "silhouette": [{}, {"weight_power": 0.0}, {"weight_power": 2.0}],
    "landscape": [{}, {"n_layers": 2}, {"n_layers": 12}],
    "betti": [{}],
    "euler": [{}],
    "atol": [{}, {"codebook_size": 8}, {"codebook_size": 64}],
}
KERNELS = ("vrep_kernel", "sliced_wasserstein_kernel", "weighted_gaussian_kernel")
# Multiples of the training clouds' median distance, and of the spread of their points.
_SLICED_BANDWIDTHS, _GAUSSIAN_BANDWIDTHS = (1.0, 0.25, 4.0), (0.5, 0.125, 2.0)


class Linear(NamedTuple):
    """Vectorizers that are compared through the inner products of their features."""

    vectorizers: Sequence[Any]


class Job(NamedTuple):
    """What the tasks of all methods share."""

    epds: EPDBatch
    shared: Delayed  # The same EPDs, in the graph.
    targets: np.ndarray
    splits: list[Split]
    n_trees: int
    seed: int


def resolve_methods(methods: Any, seed: int) -> dict[str, Any]:
    """For each name: a list of vectorizers, a ``Linear``, or the name of a kernel between EPDs."""
    if not isinstance(methods, Mapping):
        listed = list(GRIDS) if methods is None else methods
        listed = listed if isinstance(listed, list | tuple) else [listed]
        methods = {one if isinstance(one, str) else describe(one): one for one in listed}
    if not methods:
        raise DvrepError("methods is empty; name at least one, such as 'vrep'")
    return {name: _resolve(name, method, seed) for name, method in methods.items()}


def _resolve(name: str, method: Any, seed: int) -> Any:
    if isinstance(method, str):
        check_choice("method", method, [*GRIDS, *KERNELS])
        if method in GRIDS:
            return [_seeded(METHODS.named(method)(**settings), seed) for settings in GRIDS[method]]
        return Linear(_resolve(name, "vrep", seed)) if method == "vrep_kernel" else method
    if isinstance(method, Linear):
        return method
    vectorizers = list(method) if isinstance(method, list | tuple) else [method]
    if any(isinstance(one, Recipe) for one in vectorizers):
        raise DvrepError("a recipe takes clouds, not EPDs, so it is evaluated by itself: pass methods=recipe")
    if not vectorizers or any(isinstance(one, type) or not hasattr(one, "transform") for one in vectorizers):
        raise DvrepError(
            f"methods[{name!r}] is {method!r}; it must be a method's name, a vectorizer such as Vrep(), "
            "or a list of vectorizers to choose from"
        )
    return vectorizers


def _seeded(vectorizer: Any, seed: int) -> Any:
    return vectorizer.set_params(random_state=seed) if hasattr(vectorizer, "random_state") else vectorizer


def tasks_of(method: Any, job: Job) -> list[Delayed]:
    """One task for each split, which gives its ``Outcome``. No task is told a test cloud's target."""
    # Clouds are compared in pairs, each pair on its own, so all splits can read one matrix.
    matrices: dict[float | None, Delayed] = {}
    unit = _spread(job.epds, job.splits[0].train) if method == "weighted_gaussian_kernel" else 1.0
    tasks = []
    for split in job.splits:
        known = without_test(job.targets, split)
        if isinstance(method, str):
            sliced = method == "sliced_wasserstein_kernel"
            bandwidths: Sequence[float | None] = (
                [None] if sliced else _gaussian_bandwidths(_spread(job.epds, split.train), unit)
            )
            for bandwidth in bandwidths:
                if bandwidth not in matrices:
                    matrices[bandwidth] = task("pairwise", _matrix, job.shared, bandwidth)
            score = partial(_score_pairs, known, split, bandwidths, len(job.splits))
            tasks.append(task("evaluate", score, *(matrices[bandwidth] for bandwidth in bandwidths)))
        else:
            score = partial(_score_vectors, method, known, split, job.n_trees, job.seed)
            tasks.append(task("evaluate", score, job.shared))
    return tasks


def _score_vectors(
    method: Any, targets: np.ndarray, split: Split, n_trees: int, seed: int, epds: EPDBatch
) -> Outcome:
    if not isinstance(method, Linear):
        return tune(forests(method, epds, split.train, n_trees, seed), targets, split, len(method) > 1)

    def options() -> Iterator[Machine]:
        for vectorizer in method.vectorizers:
            features = features_of(vectorizer, epds, split.train).astype(np.float64)
            yield from machines(
                describe(vectorizer), features @ features.T, split.train, is_quantity(targets)
            )

    return tune(options(), targets, split, several=True)


def _spread(epds: EPDBatch, train: np.ndarray) -> float:
    spreads = [
        points.std(axis=0).max()
        for position in train.tolist()
        for dimension in epds.bars
        if len(points := epds[position].points(dimension))
    ]
    return float(np.median([one for one in spreads if one > 0] or [1.0]))


def _gaussian_bandwidths(spread: float, unit: float) -> list[float]:
    """``unit`` times powers of two, so that splits mostly agree on them and share their matrices."""
    return [float(unit * 2.0 ** np.round(np.log2(spread / unit)) * factor) for factor in _GAUSSIAN_BANDWIDTHS]


def _matrix(epds: EPDBatch, bandwidth: float | None) -> tuple[np.ndarray, float]:
    """Weighted Gaussian kernels, or sliced Wasserstein distances for ``None``; and their CPU time."""
    start = time.thread_time()
    metric = "sliced_wasserstein" if bandwidth is None else "weighted_gaussian_kernel"
    return pairwise(epds, metric=metric, bandwidth=bandwidth), time.thread_time() - start


def _score_pairs(
    targets: np.ndarray,
    split: Split,
    bandwidths: Sequence[float | None],
    n_splits: int,
    *matrices: tuple[np.ndarray, float],
) -> Outcome:
    def options() -> Iterator[Machine]:
        for bandwidth, (matrix, _) in zip(bandwidths, matrices, strict=True):
            if bandwidth is not None:
                yield from machines(f"bandwidth={bandwidth:g}", matrix, split.train, is_quantity(targets))
                continue
            distances = matrix[np.ix_(split.train, split.train)]
            median = np.median(distances[distances > 0]) if distances.any() else 1.0
            for width in median * np.array(_SLICED_BANDWIDTHS):
                yield from machines(
                    f"bandwidth={width:.3g}", np.exp(-matrix / width), split.train, is_quantity(targets)
                )

    outcome = tune(options(), targets, split, several=True)
    return outcome._replace(seconds=outcome.seconds + sum(seconds for _, seconds in matrices) / n_splits)
