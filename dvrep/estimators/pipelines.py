"""Ready-made scikit-learn pipelines, from clouds or series to features."""

import itertools
import math
from typing import Any, Self

import numpy as np
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from dvrep._random import resolve_seed, stream
from dvrep.clouds.series import Series
from dvrep.errors import DvrepError, check_choice, check_flag
from dvrep.estimators.embedding import DelayEmbedding
from dvrep.estimators.inputs import as_list, is_dask_frame
from dvrep.estimators.outputs import labelled_as
from dvrep.estimators.persistence import ExpectedPersistence
from dvrep.estimators.vrep import Vrep
from dvrep.presets import PRESETS

_WINDOWS = (1, 4, 12, 30)  # The share of a series, in per cent, that one point spans.
_DRAWS = {16: 200, 48: 75}  # For each subsample size.
_HALVES = {"first": 0.0, "middle": 0.25, "last": 0.5}
_VIEWS_OF_A_HALF = ((4, True, 16), (30, False, 16), (30, True, 16))  # Window, center, subsample size.


class _InMemory(FeatureUnion):
    def fit(self, X: Any, y: Any = None, **params: Any) -> Any:
        return super().fit(_listed(X), y, **params)

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        return super().fit_transform(_listed(X), y, **params)

    def transform(self, X: Any, **params: Any) -> Any:
        return super().transform(_listed(X), **params)


def _listed(X: Any) -> list[Any]:
    """The series as a list, which each embedding can pass over again."""
    if is_dask_frame(X):
        raise DvrepError(
            "multiscale_pipeline takes series in memory. For a Dask DataFrame, use dvrep.Recipe or "
            "dvrep.Classifier"
        )
    return labelled_as(X, Series.from_memory(as_list(X, "series")))


class _Half(FunctionTransformer):
    """It gives series, which have no columns to name or to put in a DataFrame."""

    def set_output(self, *, transform: str | None = None) -> Self:
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.array(["series"], dtype=object)


def preset_pipeline(
    name: str, *, series: bool = False, random_state: Any = 0, n_jobs: int | None = None
) -> Pipeline:
    """The estimators of ``dvrep run --preset NAME``, as steps "embedding", "persistence" and "vrep".

    Parameters
    ----------
    name : {"accurate", "paper"}
    series : bool
        Take time series, and so start with the embedding. Otherwise it takes point clouds.
    random_state : int or None
        Seeds the subsamples and the codebooks.
    n_jobs : int, optional
        Threads for data in memory; -1 for all cores.
    """
    preset = PRESETS[check_choice("name", name, PRESETS)]
    common = {"random_state": random_state, "n_jobs": n_jobs}
    steps = [
        ("embedding", DelayEmbedding(**preset["embedding"])),
        ("persistence", ExpectedPersistence(**preset["persistence"], **common)),
        ("vrep", Vrep(**preset["vrep"], **common)),
    ]
    return Pipeline(steps if check_flag("series", series) else steps[1:])


def multiscale_pipeline(*, random_state: Any = 0, n_jobs: int | None = None) -> FeatureUnion:
    """Features of time series in memory, from 25 embeddings side by side. ``Recipe`` is better and faster.

    Sixteen take the whole series: windows of 1, 4, 12 and 30% of it, each plain and centred, each with
    subsamples of 16 and of 48 points. Nine take its first, middle or last half, since a diagram does not
    tell when something happened. Series may differ in length and have several channels.
    ``transform`` gives ``(m, 6000)`` float32. An embedding with no loops, as the shortest windows of short
    series are, gives a warning and 120 columns fewer.

    Parameters
    ----------
    random_state : int or None
        Seeds the subsamples and the codebooks.
    n_jobs : int, optional
        Threads; -1 for all cores.
    """
    views = [("whole", *view) for view in itertools.product(_WINDOWS, (False, True), _DRAWS)]
    views += [(half, *view) for half in _HALVES for view in _VIEWS_OF_A_HALF]
    seed, parts = resolve_seed(random_state), []
    for number, (stretch, window, center, size) in enumerate(views):
        own_seed = int(stream(seed, number)) >> 1
        part = preset_pipeline("accurate", series=True, random_state=own_seed, n_jobs=n_jobs)
        part.set_params(
            embedding__delay=window / 100 / (part["embedding"].dimension - 1),
            embedding__center=center,
            persistence__subsample_size=size,
            persistence__n_subsamples=_DRAWS[size],
            vrep__codebook_size=3,
            vrep__max_codebooks=40,
        )
        if stretch in _HALVES:
            part.steps.insert(0, ("half", _Half(_half, kw_args={"start": _HALVES[stretch]})))
        parts.append((f"{stretch}_window{window}_{'centred' if center else 'plain'}_size{size}", part))
    return _InMemory(parts)


def _half(X: Any, start: float) -> list[np.ndarray]:
    """Half of each series, from ``start`` of its length."""
    series = [np.asarray(one) for one in as_list(X, "series")]
    return labelled_as(
        X, [one[int(start * len(one)) : math.ceil((start + 0.5) * len(one))] for one in series]
    )
