"""Five vectorizers on the same EPDs, each with the built-in head."""

import numpy as np
import pandas as pd

import dvrep
from benchmarks.accuracy import points, series
from benchmarks.data import DATA
from benchmarks.timing import table
from dvrep.estimators.predictors import fit_head

VECTORIZERS = {
    "`Vrep.mixed()`": dvrep.Vrep.mixed,
    "`Vrep()`": dvrep.Vrep,
    "`PersistenceImage()`": dvrep.PersistenceImage,
    "`Silhouette()`": dvrep.Silhouette,
    "`Atol()`": dvrep.Atol,
}


def _error(train, train_targets, test, test_targets):
    return np.abs(fit_head(train, train_targets[:, None], False, 0)(test)[:, 0] - test_targets).mean()


def _scores(epds, labels, splits, score=points.head_accuracy):
    """Each vectorizer's mean over the splits."""

    def one(make, train, test):
        features = np.asarray(make(n_jobs=-1).fit(points.pick(epds, train)).transform(epds), np.float32)
        return score(features[train], labels[train], features[test], labels[test])

    return [np.mean([one(make, *split) for split in splits]) for make in VECTORIZERS.values()]


def _alpha(clouds):
    dimensions = tuple(range(clouds[0].shape[1]))
    return dvrep.ExpectedPersistence("alpha", dimensions, 1, 1.0, n_jobs=-1).transform(clouds)


def _on_series(name):
    (train, train_labels), (test, test_labels) = series.part(name, "TRAIN"), series.part(name, "TEST")
    epds = dvrep.ExpectedPersistence("sublevel").transform([*train, *test])
    split = np.split(np.arange(len(epds)), [len(train)])
    return _scores(epds, np.concatenate([train_labels, test_labels]), [split])


def measure():
    orbits, rates = points.orbits(300)
    tasks = {
        "orbits": (orbits, rates, points.stratified(rates, 2)),
        "shapes": points.shapes(),
        "cells": points.cells(),
    }
    columns = {name: _scores(_alpha(clouds), *rest) for name, (clouds, *rest) in tasks.items()}
    names = pd.read_csv(DATA / "series" / "published.csv")["set"]
    columns["24 UCR sets"] = np.mean([_on_series(name) for name in names], axis=0)
    columns["mean"] = np.mean(list(columns.values()), axis=0)
    molecules, *rest = points.molecules()
    errors = _scores(_alpha([one["values"] for one in molecules]), *rest, _error)
    rows = [
        [name, *(f"{column[at]:.3f}" for column in columns.values()), f"{errors[at]:.1f}"]
        for at, name in enumerate(VECTORIZERS)
    ]
    return table(["vectorizer", *columns, "molecules, error"], rows)
