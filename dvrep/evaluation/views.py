"""What each view of a recipe is worth: its score alone, and the loss without it.

Inner products add over columns, so one Gram matrix for each group of views gives every model's kernel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import share, share_all, task
from dvrep.evaluation.results import p_value, score_columns, summary
from dvrep.evaluation.scoring import Ridge, tune
from dvrep.evaluation.splits import Split, without_test
from dvrep.recipes.head import Scaling

ALL = "all views"
_MOST_GROUPS = 24
_COLUMNS = 4096  # Converted to float64 at a time.
_GAMMA = 0.25  # The Gaussian kernel is exp(-gamma * mean squared difference).
_RADIAL_PENALTIES, _LINEAR_PENALTIES = (0.03, 0.001, 1.0), (0.1, 0.003, 3.0)


def view_groups(names: Sequence[str]) -> dict[str, list[str]]:
    """At most ``_MOST_GROUPS`` named groups, by the longest dotted prefix that gives so few.

    If no prefix divides the views into so few, neighbouring groups are joined.
    """
    groups = [list(names)]
    for depth in range(1, 2 + max(name.count(".") for name in names)):
        finer: dict[tuple[str, ...], list[str]] = {}
        for name in names:
            finer.setdefault(tuple(name.split(".")[:depth]), []).append(name)
        if len(finer) <= _MOST_GROUPS:
            groups = list(finer.values())
        elif len(groups) == 1:
            listed, step = list(finer.values()), -(-len(finer) // _MOST_GROUPS)
            runs = [listed[at : at + step] for at in range(0, len(listed), step)]
            return {
                " to ".join(dict.fromkeys([_title(run[0]), _title(run[-1])])): [n for one in run for n in one]
                for run in runs
            }
    return {_title(group): group for group in groups}


def _title(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    levels = [set(level) for level in zip(*(name.split(".") for name in names), strict=False)]
    shared = next((at for at, level in enumerate(levels) if len(level) > 1), len(levels))
    return ".".join([*names[0].split(".")[:shared], "*"])


def standardized(features: np.ndarray) -> np.ndarray:
    """The columns that vary, as the head of a ``Classifier`` scales them."""
    return Scaling.of(features).roots(features)


def view_worth(
    features: np.ndarray,
    columns: dict[str, slice],
    targets: np.ndarray,
    splits: list[Split],
    test_size: float,
) -> pd.DataFrame:
    """The table that ``evaluate`` gives for a recipe. ``columns`` has each view's slice of ``features``."""
    groups, positions = view_groups(list(columns)), np.arange(features.shape[1])
    held = [np.concatenate([positions[columns[name]] for name in names]) for names in groups.values()]
    grams = [_gram(features, own) for own in held]
    whole, problem = share(sum(grams)), share((targets, splits))
    tasks = [task("evaluate", _predictions, problem, whole)]
    for gram in share_all(grams):
        tasks += [task("evaluate", _predictions, problem, *matrices) for matrices in ([gram], [whole, gram])]
    together, *others = (summary(one, targets, splits) for one in compute(tasks, "Evaluating"))

    rows: list[dict[str, Any]] = [together | {"views": len(columns), "columns": len(positions)}]
    for names, own, alone, without in zip(groups.values(), held, others[::2], others[1::2], strict=True):
        losses = np.subtract(together["scores"], without["scores"])
        worth = {"loss": losses.mean(), "p_value": p_value(losses, test_size, targets)}
        rows.append(alone | worth | {"views": len(names), "columns": len(own)})
    table = pd.DataFrame(rows, index=pd.Index([ALL, *groups], name="view"))
    return table[["views", "columns", *score_columns(targets), "loss", "p_value", "scores"]]


def _gram(features: np.ndarray, columns: np.ndarray) -> np.ndarray:
    gram = np.zeros((len(features),) * 2)
    for start in range(0, len(columns), _COLUMNS):
        block = standardized(features[:, columns[start : start + _COLUMNS]]).astype(np.float64)
        gram += block @ block.T
    return gram


def _predictions(
    problem: tuple[np.ndarray, list[Split]], gram: np.ndarray, less: np.ndarray | float = 0.0
) -> list[np.ndarray]:
    """For each split, the targets predicted for its test clouds from the Gram matrix ``gram - less``."""
    (targets, splits), linear = problem, gram - less
    linear /= max(linear.diagonal().mean(), 1.0)  # About the number of columns.
    radial = np.exp(-_GAMMA * (linear.diagonal()[:, None] + linear.diagonal() - 2 * linear))
    linear += 1  # An intercept.
    radial += 1
    options = [Ridge("radial", radial, penalty) for penalty in _RADIAL_PENALTIES]
    options += [Ridge("linear", linear, penalty) for penalty in _LINEAR_PENALTIES]
    return [tune(options, without_test(targets, split), split, several=True).predicted for split in splits]
