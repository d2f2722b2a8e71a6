"""``dvrep.evaluate``: the score of each method over repeated splits of the same EPDs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from dvrep._random import resolve_seed
from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import share
from dvrep.epd import EPDBatch
from dvrep.errors import DvrepError, check_choice, check_dimensions, check_int, check_number
from dvrep.estimators.recipe import Recipe
from dvrep.evaluation.features import sample_features
from dvrep.evaluation.methods import Job, resolve_methods, tasks_of
from dvrep.evaluation.results import (
    facts,
    groups_of,
    p_value,
    score_columns,
    summary,
    targets_of,
    task_of,
    usable,
)
from dvrep.evaluation.splits import make_splits
from dvrep.evaluation.tasks import TASKS
from dvrep.evaluation.views import view_worth
from dvrep.explain.sample import uniform_sample

_DISTINCT_BARS = 8


def evaluate(
    epds: Any,
    labels: Any = "label",
    *,
    methods: Any = None,
    task: str | None = None,
    groups: Any = None,
    homology_dimensions: Any = None,
    n_splits: int = 10,
    test_size: float = 0.2,
    n_trees: int = 100,
    max_clouds: int | str = "auto",
    random_state: Any = 0,
) -> pd.DataFrame:
    """Compare vectorizers, or the views of a recipe, by how well they predict the labels of held-out clouds.

    On each split, each of a method's settings is fitted on the training clouds, and 3-fold
    cross-validation among those picks one. A random forest, or an SVM for a kernel, then predicts the
    test clouds. All methods get the same splits. The work runs on the caller's Dask client, if any.

    Parameters
    ----------
    epds : sequence of EPD or of plain diagrams, or a pandas or Dask DataFrame of EPDs
        With a recipe: clouds, in a list or a Dask DataFrame. With a fitted one, also its features, as a
        DataFrame or an array ``(m, width)``.
    labels : str or array
        The class or the number to predict for each cloud, or the column that holds it.
    methods : str, list, dict or Recipe, optional
        Any of "vrep", "image", "silhouette", "landscape", "betti", "euler" and "atol" (by default all),
        and "vrep_kernel", "sliced_wasserstein_kernel" and "weighted_gaussian_kernel". A dict maps
        names of your own to a vectorizer, or to a list of vectorizers to choose from. A recipe's views
        are scored by kernel ridge regression; if it is not fitted, a copy is fitted without the labels.
    task : {"classify", "regress"}, optional
        By default numbers are a quantity to regress on, unless each value is on 3 clouds or more, or they
        are a few repeated whole numbers. Anything else is classes.
    groups : str or array, optional
        Clouds with the same value stay on one side of every split and fold, as rows with the same id do.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_splits : int
        Independent stratified splits.
    test_size : float
        The share of clouds, or of groups, that a split holds out.
    n_trees : int
        Trees in a forest. Those that only rank settings have a quarter as many.
    max_clouds : int or "auto"
        Use a uniform sample of this many clouds. "auto" stops at 1,000 clouds or 400 MB.
    random_state : int or None
        Seeds the sample, the splits, the forests and the named methods.

    Returns
    -------
    pandas.DataFrame
        A row for each method, in the order given: ``accuracy`` and ``std`` over the splits (NaN for one
        split); ``balanced_accuracy``, the classes' mean recall; ``p_value`` of its difference from the
        best method; ``cpu_seconds`` over all splits; and for each split, ``scores`` and the ``chosen``
        setting. ``attrs`` holds ``clouds`` used, ``total_clouds``, ``classes``, ``majority_accuracy``
        and ``left_out``, the classes of which a sample held too few.

        For a recipe, the row "all views" is followed by one for each view, or for each group of views with
        a common prefix if there are over 24. ``accuracy``, ``std``, ``balanced_accuracy`` and ``scores`` are
        those of the row's ``views`` and ``columns`` alone. ``loss`` is the accuracy that is lost without
        them, and ``p_value`` is that of the loss.

        A regression has ``r2``, ``mae`` and ``rmse`` in the place of the accuracies. Its ``attrs`` hold the
        numbers of clouds, and ``baseline_r2``, ``baseline_mae`` and ``baseline_rmse``, which are those of
        always predicting the training clouds' mean.
    """
    seed = resolve_seed(random_state)
    n_splits, n_trees = check_int("n_splits", n_splits, 1), check_int("n_trees", n_trees, 1)
    if check_number("test_size", test_size, positive=True) > 0.5:
        raise DvrepError(f"test_size={test_size!r} must be a share of the clouds, above 0 and at most 0.5")
    if task is not None:
        check_choice("task", task, TASKS)
    elif _is_categorical(epds, labels):
        task = "classify"
    if isinstance(methods, Recipe):
        if homology_dimensions is not None:
            raise DvrepError("homology_dimensions does not apply to a recipe, whose views have their own")
        found = sample_features(epds, methods, labels, groups, max_clouds, seed)
        rows, left_out, targets, members = _problem(found.table, found.total, task)
        splits = make_splits(targets, members, n_splits, test_size, seed)
        features = found.features[rows] if left_out else found.features
        table = view_worth(features, found.columns, targets, splits, test_size)
        table.attrs = facts(targets, splits, found.total, left_out)
        return table
    resolved = resolve_methods(methods, seed)
    dimensions = None if homology_dimensions is None else check_dimensions(homology_dimensions)
    sample = uniform_sample(epds, labels, groups, dimensions, max_clouds, seed)
    rows, left_out, targets, members = _problem(sample.table, sample.total, task)
    sample = sample.take(rows)
    splits = make_splits(targets, members, n_splits, test_size, seed)
    _warn_of_copies(sample.epds, members)

    job = Job(sample.epds, share(sample.epds), targets, splits, n_trees, seed)
    outcomes = compute([one for method in resolved.values() for one in tasks_of(method, job)], "Evaluating")

    results = []
    for start in range(0, len(outcomes), n_splits):
        predicted, chosen, seconds = zip(*outcomes[start : start + n_splits], strict=True)
        results.append(
            summary(predicted, targets, splits) | {"cpu_seconds": sum(seconds), "chosen": [*chosen]}
        )
    table, columns = (
        pd.DataFrame(results, index=pd.Index(list(resolved), name="method")),
        score_columns(targets),
    )
    best = table["scores"].iloc[table[columns[0]].argmax()]
    table["p_value"] = [p_value(np.subtract(best, scores), test_size, targets) for scores in table["scores"]]
    table = table[[*columns, "p_value", "cpu_seconds", "scores", "chosen"]]
    table.attrs = facts(targets, splits, sample.total, left_out)
    return table


def _warn_of_copies(epds: EPDBatch, groups: np.ndarray) -> None:
    """One cloud under two ids leaks too. EPDs of only a few distinct bars may agree by chance."""
    first: dict[int, int] = {}
    copies = 0
    for epd, group in zip(epds, groups.tolist(), strict=True):
        points = np.concatenate([np.empty((0, 2)), *map(epd.points, epds.bars)])
        if first.setdefault(hash(points.tobytes()), group) != group:
            copies += len(np.unique(points[:, 1])) >= _DISTINCT_BARS
    if copies:
        warnings.warn(
            f"{copies:,} of {len(epds):,} EPDs are exact copies of others, which inflates the scores; leave "
            "them out, or keep them together with groups (--groups)",
            stacklevel=3,
        )


def _is_categorical(data: Any, labels: Any) -> bool:
    if isinstance(labels, str) and labels in getattr(data, "columns", ()):
        labels = data[labels]
    return isinstance(getattr(labels, "dtype", None), pd.CategoricalDtype)


def _problem(
    table: pd.DataFrame, total: int, task: str | None
) -> tuple[np.ndarray, list[Any], np.ndarray, np.ndarray]:
    """The rows of a sample to use, the classes left out, and the target and the group of each row used."""
    task = task or task_of(table, total)
    rows, left_out = usable(table, total) if task == "classify" else (np.arange(len(table)), [])
    return rows, left_out, targets_of(table.iloc[rows], task), groups_of(table.iloc[rows])
