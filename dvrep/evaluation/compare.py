"""``dvrep.evaluate``: the accuracy of each method over repeated splits of the same EPDs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dvrep._random import resolve_seed
from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import share
from dvrep.errors import DvrepError, check_dimensions, check_int, check_number
from dvrep.evaluation.methods import Job, resolve_methods, tasks_of
from dvrep.evaluation.splits import Split, make_splits
from dvrep.explain.sample import Sample, uniform_sample

# One to test on, one to tune on and one to learn from.
_SMALLEST_CLASS = 3


def evaluate(
    epds: Any,
    labels: Any = "label",
    *,
    methods: Any = None,
    groups: Any = None,
    homology_dimensions: Any = None,
    n_splits: int = 10,
    test_size: float = 0.2,
    n_trees: int = 100,
    max_clouds: int | str = "auto",
    random_state: Any = 0,
) -> pd.DataFrame:
    """Compare vectorizers by the accuracy of a classifier on clouds that were held out.

    On each split, each of a method's settings is fitted on the training clouds, and 3-fold
    cross-validation among those picks one. A random forest, or an SVM for a kernel, then predicts the
    test clouds. All methods get the same splits. The work runs on the caller's Dask client, if any.

    Parameters
    ----------
    epds : sequence of EPD or of plain diagrams, or a pandas or Dask DataFrame of EPDs
    labels : str or array
        The class of each cloud, or the column that holds it.
    methods : str, list or dict, optional
        Any of "vrep", "image", "silhouette", "landscape", "betti", "euler" and "atol" (by default all),
        and "vrep_kernel", "sliced_wasserstein_kernel" and "weighted_gaussian_kernel". A dict maps
        names of your own to a vectorizer, or to a list of vectorizers to choose from.
    groups : str or array, optional
        Clouds with the same value stay on one side of every split and fold.
    homology_dimensions : sequence of int, optional
        By default, all that the EPDs hold.
    n_splits : int
        Independent stratified splits.
    test_size : float
        The share of clouds, or of groups, that a split holds out.
    n_trees : int
        Trees in a forest. Those that only rank settings have a quarter as many.
    max_clouds : int or "auto"
        Use a uniform sample of this many clouds. "auto" stops at 1,000 clouds or 400 MB of EPDs.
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
    """
    seed = resolve_seed(random_state)
    resolved = resolve_methods(methods, seed)
    n_splits, n_trees = check_int("n_splits", n_splits, 1), check_int("n_trees", n_trees, 1)
    if check_number("test_size", test_size, positive=True) > 0.5:
        raise DvrepError(f"test_size={test_size!r} must be a share of the clouds, above 0 and at most 0.5")
    dimensions = None if homology_dimensions is None else check_dimensions(homology_dimensions)
    sample, left_out = _usable(uniform_sample(epds, labels, groups, dimensions, max_clouds, seed))
    classes, members = _codes(sample)
    splits = make_splits(classes, members, n_splits, test_size, seed)

    job = Job(sample.epds, share(sample.epds), classes, splits, n_trees, seed)
    outcomes = compute([one for method in resolved.values() for one in tasks_of(method, job)], "Evaluating")

    rows = []
    for start in range(0, len(outcomes), n_splits):
        predicted, chosen, seconds = zip(*outcomes[start : start + n_splits], strict=True)
        rows.append(_summary(predicted, classes, splits) | {"cpu_seconds": sum(seconds), "chosen": [*chosen]})
    table = pd.DataFrame(rows, index=pd.Index(list(resolved), name="method"))
    best = table["scores"].iloc[table["accuracy"].argmax()]
    table["p_value"] = [_p_value(np.subtract(best, scores), test_size) for scores in table["scores"]]
    table = table[["accuracy", "std", "balanced_accuracy", "p_value", "cpu_seconds", "scores", "chosen"]]
    guesses = [np.bincount(classes[split.train]).argmax() for split in splits]
    table.attrs = {
        "clouds": len(classes),
        "total_clouds": sample.total,
        "classes": int(classes.max()) + 1,
        "majority_accuracy": _summary(guesses, classes, splits)["accuracy"],
        "left_out": left_out,
    }
    return table


def _codes(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Each cloud's class and group, numbered in order of appearance."""
    classes = pd.factorize(sample.table["label"])[0]
    grouped = "group" in sample.table
    return classes, pd.factorize(sample.table["group"])[0] if grouped else np.arange(len(classes))


def _usable(sample: Sample) -> tuple[Sample, list[Any]]:
    """The sample without the classes that sampling left too small, and those. Other tiny classes raise."""
    labels = sample.table["label"]
    sizes = pd.Series(_codes(sample)[1]).groupby(labels, sort=False).nunique()
    if len(sizes) < 2:
        which = "every" if len(labels) == sample.total else "every sampled"
        raise DvrepError(f"{which} cloud has the label {labels[0]!r}; a comparison needs two classes or more")
    tiny = sizes[sizes < _SMALLEST_CLASS]
    if len(tiny) and (len(labels) == sample.total or len(sizes) - len(tiny) < 2):
        unit = "groups" if "group" in sample.table else "clouds"
        counts = ", ".join(f"{label!r} has {size}" for label, size in tiny.head(5).items())
        sampled = (
            f". This is a sample of {len(labels):,}: see max_clouds" if len(labels) < sample.total else ""
        )
        raise DvrepError(
            f"each class needs at least {_SMALLEST_CLASS} {unit}, and {len(tiny):,} of {len(sizes):,} have "
            f"fewer ({counts}); leave those out or merge them. Labels are classes, not quantities{sampled}"
        )
    return sample.take(np.flatnonzero(~labels.isin(tiny.index))), tiny.index.tolist()


def _summary(predicted: Any, classes: np.ndarray, splits: list[Split]) -> dict[str, Any]:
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


def _p_value(differences: np.ndarray, test_size: float) -> float:
    """The two-sided paired t-test, with Nadeau and Bengio's (2003) allowance for overlapping splits."""
    count = len(differences)
    if count < 2:
        return np.nan
    error = np.sqrt((1 / count + test_size / (1 - test_size)) * differences.var(ddof=1))
    if error == 0:
        return float(not differences.any())
    return float(2 * stats.t.sf(abs(differences.mean()) / error, count - 1))
