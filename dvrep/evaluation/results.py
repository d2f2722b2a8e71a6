"""The classes of a sample, and the statistics of predictions for them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dvrep.errors import DvrepError
from dvrep.evaluation.splits import Split

# One to test on, one to tune on and one to learn from.
_SMALLEST_CLASS = 3


def codes_of(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each cloud's class and group, numbered in order of appearance."""
    classes = pd.factorize(table["label"])[0]
    grouped = "group" in table
    return classes, pd.factorize(table["group"])[0] if grouped else np.arange(len(classes))


def usable(table: pd.DataFrame, total: int) -> tuple[np.ndarray, list[Any]]:
    """A sample's rows without the classes that sampling left too small, and those. Other tiny ones raise."""
    labels = table["label"]
    sizes = pd.Series(codes_of(table)[1]).groupby(labels, sort=False).nunique()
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
            f"fewer ({counts}); leave those out or merge them. Labels are classes, not quantities{sampled}"
        )
    return np.flatnonzero(~labels.isin(tiny.index)), tiny.index.tolist()


def summary(predicted: Any, classes: np.ndarray, splits: list[Split]) -> dict[str, Any]:
    truths = [classes[split.test] for split in splits]
    hits = [truth == guess for truth, guess in zip(truths, predicted, strict=True)]
    scores = pd.Series([one.mean() for one in hits])
    recalls = pd.Series(np.concatenate(hits)).groupby(np.concatenate(truths)).mean()
    return {
        "accuracy": float(scores.mean()),
        "std": float(scores.std()),
        "balanced_accuracy": float(recalls.mean()),
        "scores": scores.tolist(),
    }


def p_value(differences: np.ndarray, test_size: float) -> float:
    """The two-sided paired t-test, with Nadeau and Bengio's (2003) allowance for overlapping splits."""
    count = len(differences)
    if count < 2:
        return np.nan
    error = np.sqrt((1 / count + test_size / (1 - test_size)) * differences.var(ddof=1))
    if error == 0:
        return float(not differences.any())
    return float(2 * stats.t.sf(abs(differences.mean()) / error, count - 1))


def facts(classes: np.ndarray, splits: list[Split], total: int, left_out: list[Any]) -> dict[str, Any]:
    """The ``attrs`` of a table of results."""
    guesses = [np.bincount(classes[split.train]).argmax() for split in splits]
    return {
        "clouds": len(classes),
        "total_clouds": total,
        "classes": int(classes.max()) + 1,
        "majority_accuracy": summary(guesses, classes, splits)["accuracy"],
        "left_out": left_out,
    }
