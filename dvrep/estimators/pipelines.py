"""Ready-made scikit-learn pipelines, from clouds or series to features."""

import itertools
from typing import Any

from sklearn.pipeline import FeatureUnion, Pipeline

from dvrep._random import resolve_seed, stream
from dvrep.errors import check_choice, check_flag
from dvrep.estimators.embedding import DelayEmbedding
from dvrep.estimators.persistence import ExpectedPersistence
from dvrep.estimators.vrep import Vrep
from dvrep.presets import PRESETS

# The share of a series, in per cent, that one point spans; and (subsample_size, n_subsamples).
_WINDOWS = (1, 4, 12, 30)
_SUBSAMPLES = ((16, 200), (48, 75))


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
    """Features of time series in memory, from 16 embeddings side by side: the most accurate recipe.

    It joins the "accurate" pipeline for windows of 1, 4, 12 and 30% of a series, each plain and centred,
    each with subsamples of 16 and of 48 points. Series may differ in length and have several channels.
    ``transform`` gives ``(m, 4096)`` float32, less 128 columns for each embedding that has no loops.

    Parameters
    ----------
    random_state : int or None
        Seeds the subsamples and the codebooks.
    n_jobs : int, optional
        Threads; -1 for all cores.
    """
    seed, parts = resolve_seed(random_state), []
    views = itertools.product(_WINDOWS, (False, True), _SUBSAMPLES)
    for number, (window, center, (size, draws)) in enumerate(views):
        own_seed = int(stream(seed, number)) >> 1
        part = preset_pipeline("accurate", series=True, random_state=own_seed, n_jobs=n_jobs)
        part.set_params(
            embedding__delay=window / 100 / (part["embedding"].dimension - 1),
            embedding__center=center,
            persistence__subsample_size=size,
            persistence__n_subsamples=draws,
            vrep__codebook_size=8,
            vrep__max_codebooks=16,
        )
        parts.append((f"window{window}_{'centred' if center else 'plain'}_size{size}", part))
    return FeatureUnion(parts)
