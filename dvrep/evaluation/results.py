"""The targets of a sample, and the statistics of predictions for them.

Targets are ``(m,)``: integer codes of classes, or the floats of a quantity.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dvrep.errors import DvrepError, cloud_error
from dvrep.evaluation.splits import Split, is_quantity
from dvrep.evaluation.tasks import as_quantities, guess_task
from dvrep.storage.schemas import ID

# One to test on, one to tune on and one to learn from.
_SMALLEST_CLASS = 3
# The share of a sample that may be in smaller classes than that, for numbers to count as classes.
_MOST_RARE = 0.05


def groups_of(table: pd.DataFrame) -> np.ndarray:
    """Each row's group, numbered in order of appearance. Rows that share an id or a group are in one."""
    ids = pd.factorize(table[ID])[0]
    if "group" not in table:
        return ids
    groups = len(ids) + pd.factorize(table["group"])[0]
    links = coo_array((np.ones(len(ids)), (ids, groups)), shape=(2 * len(ids),) * 2)
    return pd.factorize(connected_components(links, directed=False)[1][ids])[0]


def task_of(table: pd.DataFrame, total: int) -> str:
    """As ``guess_task``, but numbers that are all repeated often enough are classes."""
    sizes = pd.Series(groups_of(table)).groupby(table["label"], sort=False).transform("nunique")
    repeated = (sizes < _SMALLEST_CLASS).mean() <= (_MOST_RARE if len(table) < total else 0)
    return "classify" if repeated else guess_task(table["label"])


def targets_of(table: pd.DataFrame, task: str) -> np.ndarray:
    if task == "classify":
        return pd.factorize(table["label"])[0]
    values = as_quantities(table["label"])
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise cloud_error(
            table[ID].tolist()[row],
            f"its label is {table['label'].iloc[row]!r}, and a regression needs a finite number",
        )
    if not np.ptp(values):
        raise DvrepError(f"every label is {values[0]:g}; a regression needs labels that differ")
    return values


def usable(table: pd.DataFrame, total: int) -> tuple[np.ndarray, list[Any]]:
    """A sample's rows without the classes that sampling left too small, and those. Other tiny ones raise."""
    labels = table["label"]
    sizes = pd.Series(groups_of(table)).groupby(labels, sort=False).nunique()
    if len(sizes) < 2:
        which = "every" if len(labels) == total else "every sampled"
        raise DvrepError(f"{which} cloud has the label {labels[0]!r}; a comparison needs two classes or more")
    tiny = sizes[sizes < _SMALLEST_CLASS]
    if len(tiny) and (len(labels) == total or len(sizes) - len(tiny) < 2):
        unit = "groups" if "group" in table else "clouds"
        counts = ", ".join(f"{label!r} has {size}" for label, size in tiny.head(5).items())
        sampled = f". This is a sample of {len(labels):,}: see max_clouds" if len(labels) < total else ""
        raise DvrepError(
            f"each class needs at least {_SMALLEST_CLASS} {unit}, and {len(tiny):,} of {len(sizes):,} have "
            f"fewer ({counts}); leave those out or merge them, or pass task='regress' (--task regress) if "
            f"the labels are a quantity{sampled}"
        )
    return np.flatnonzero(~labels.isin(tiny.index)), tiny.index.tolist()


def score_columns(targets: np.ndarray) -> list[str]:
    """What ``summary`` gives besides ``scores``. The first is their mean."""
    return ["r2", "std", "mae", "rmse"] if is_quantity(targets) else ["accuracy", "std", "balanced_accuracy"]


def summary(predicted: Any, targets: np.ndarray, splits: list[Split]) -> dict[str, Any]:
    truths = [targets[split.test] for split in splits]
    pairs = list(zip(truths, predicted, strict=True))
    if is_quantity(targets):
        # Against the variance of all clouds, since that of a few test clouds, or of one group, may be 0.
        scores = pd.Series([1 - np.square(truth - guess).mean() / targets.var() for truth, guess in pairs])
        errors = np.concatenate([truth - guess for truth, guess in pairs])
        others = [np.abs(errors).mean(), np.sqrt(np.square(errors).mean())]
    else:
        hits = [truth == guess for truth, guess in pairs]
        scores = pd.Series([one.mean() for one in hits])
        others = [pd.Series(np.concatenate(hits)).groupby(np.concatenate(truths)).mean().mean()]
    values = map(float, [scores.mean(), scores.std(), *others])
    return dict(zip(score_columns(targets), values, strict=True)) | {"scores": scores.tolist()}


def p_value(differences: np.ndarray, test_size: float, targets: np.ndarray | None = None) -> float:
    """The two-sided paired t-test, with Nadeau and Bengio's (2003) allowance for overlapping splits.

    A few splits may agree by chance. Accuracies on ``n`` clouds that differ by ``d`` disagree on at least
    ``d * n`` of them, so the variance is taken to be at least ``d / n``, as in McNemar's test.
    """
    count, mean = len(differences), abs(differences.mean())
    if count < 2:
        return np.nan
    if mean < 1e-12:
        return 1.0
    variance = differences.var(ddof=1)
    if targets is not None and not is_quantity(targets):
        variance = max(variance, mean / (len(targets) * test_size))
    if variance < 1e-24:
        return 0.5 ** (count - 1)  # The sign test.
    error = np.sqrt((1 / count + test_size / (1 - test_size)) * variance)
    return float(2 * stats.t.sf(mean / error, count - 1))


def facts(targets: np.ndarray, splits: list[Split], total: int, left_out: list[Any]) -> dict[str, Any]:
    """The ``attrs`` of a table of results."""
    counts = {"clouds": len(targets), "total_clouds": total}
    if is_quantity(targets):
        baseline = summary([targets[split.train].mean() for split in splits], targets, splits)
        return counts | {f"baseline_{name}": baseline[name] for name in ("r2", "mae", "rmse")}
    guesses = [np.bincount(targets[split.train]).argmax() for split in splits]
    return counts | {
        "classes": int(targets.max()) + 1,
        "majority_accuracy": summary(guesses, targets, splits)["accuracy"],
        "left_out": left_out,
    }
