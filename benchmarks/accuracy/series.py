"""The built-in series recipe: its accuracy on UCR sets, and its CPU time against aeon's MiniRocket."""

import time

import numpy as np
import pandas as pd

import dvrep
from benchmarks.data import DATA, UCR, ucr
from benchmarks.timing import table
from dvrep.evaluation.splits import make_splits

PAPER = (0.500, 0.963, 0.776, 0.825, 0.850)  # Zhang and Ting's Vrep, in the order of UCR.
TIMED = (
    "SonyAIBORobotSurface1",
    "SyntheticControl",
    "MiddlePhalanxOutlineCorrect",
    "ArrowHead",
    "CricketX",
    "Fish",
    "Computers",
)


def part(name, which):
    rows = np.loadtxt(DATA / "series" / f"{name}_{which}.tsv.gz")
    return rows[:, 1:], rows[:, 0].astype(int)


def _accuracy(train, train_labels, test, test_labels):
    return dvrep.Classifier("series").fit(list(train), train_labels).score(list(test), test_labels)


def _archive():
    """On the archive's own split."""
    published = pd.read_csv(DATA / "series" / "published.csv", index_col="set")
    scores = published[["MiniROCKET", "HC2"]].copy()
    scores.insert(0, "dvrep", [_accuracy(*part(name, "TRAIN"), *part(name, "TEST")) for name in scores.index])
    scores.loc["**mean**"] = scores.mean()
    rows = [[name, *(f"{one:.3f}" for one in row)] for name, row in scores.iterrows()]
    return table(["set", "dvrep", "MiniRocket, published", "HC2, published"], rows)


def _paper():
    """On the ten stratified 80/20 splits of TRAIN and TEST pooled that ``benchmarks.reproduce`` uses."""
    scores = []
    for name in UCR:
        series, labels = ucr(name)
        series, classes = np.array(series), pd.factorize(labels)[0]
        splits = make_splits(classes, np.arange(len(classes)), 10, 0.2, 0)
        scores.append(
            [
                _accuracy(series[one.train], labels[one.train], series[one.test], labels[one.test])
                for one in splits
            ]
        )
    rows = [
        [name, f"{np.mean(own):.3f} ±{np.std(own, ddof=1):.2f}", f"{published:.3f}"]
        for name, own, published in zip(
            [*UCR, "**mean**"], [*scores, np.mean(scores, axis=0)], [*PAPER, np.mean(PAPER)], strict=True
        )
    ]
    return table(["set", "dvrep", "the paper's Vrep"], rows)


def _milliseconds(model, series):
    """CPU time a series to fit and to transform: the least of four runs, so never the one that compiles."""
    runs = []
    for _ in range(4):
        start = time.process_time()
        model.fit(series)
        fitted = time.process_time()
        model.transform(series)
        runs.append([fitted - start, time.process_time() - fitted])
    return 1000 * np.min(runs, axis=0) / len(series)


def _speed():
    """Of the features alone, on one thread, for the series of each TRAIN file."""
    try:
        from aeon.transformations.collection.convolution_based import MiniRocket
    except ImportError:
        return "Not measured: `pip install aeon` for MiniRocket."
    rows = []
    for name in TIMED:
        series = part(name, "TRAIN")[0]
        ours = _milliseconds(dvrep.Recipe("series", n_jobs=1), list(series))
        theirs = _milliseconds(MiniRocket(n_jobs=1, random_state=0), series[:, None])
        ratios = [f"{ours[1] / theirs[1]:.1f}", f"{ours.sum() / theirs.sum():.1f}"]
        rows.append([name, *series.shape, *(f"{one:.2f}" for one in (*ours, *theirs)), *ratios])
    times = [f"{who} {what}, ms" for who in ("dvrep", "MiniRocket") for what in ("fit", "transform")]
    return table(["set", "series", "steps", *times, "ratio, transform", "ratio, both"], rows)


def measure() -> dict[str, str]:
    """Markdown tables by name."""
    return {"ucr": _archive(), "paper": _paper(), "series-speed": _speed()}
