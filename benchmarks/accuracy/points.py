"""The points recipe on orbits, shapes, cells and molecules."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, StratifiedShuffleSplit

import dvrep
from benchmarks.data import DATA
from benchmarks.timing import table
from dvrep.estimators.predictors import fit_head
from dvrep.recipes.labels import Labels

RATES = (2.5, 3.5, 4.0, 4.1, 4.3)


def orbits(per_class, seed=0):
    """Orbits of the linked twist map, 1,000 points each, and the number of each one's rate."""
    labels = np.tile(np.arange(len(RATES)), per_class)
    rates, clouds = np.array(RATES)[labels], np.empty((len(labels), 1000, 2))
    x, y = np.random.default_rng(seed).random((2, len(labels)))
    for step in range(clouds.shape[1]):
        clouds[:, step, 0], clouds[:, step, 1] = x, y
        x = (x + rates * y * (1 - y)) % 1
        y = (y + rates * x * (1 - x)) % 1
    return list(clouds), labels


def _clouds(name, ids, coordinates):
    """The clouds of a long table, the table, and the rows of each cloud."""
    frame = pd.read_parquet(DATA / f"{name}.parquet")
    rows = [own for _, own in sorted(frame.groupby(ids).indices.items())]
    points = frame[list(coordinates)].to_numpy(np.float64)
    return [points[own] for own in rows], frame.iloc[[own[0] for own in rows]], frame, rows


def stratified(labels, count):
    return list(StratifiedShuffleSplit(count, test_size=0.3, random_state=0).split(labels, labels))


def orbit5k():
    """Clouds, labels and splits, like the three below."""
    clouds, labels = orbits(1000)
    return clouds, labels, stratified(labels, 5)


def shapes():
    clouds, firsts, *_ = _clouds("shapes", "cloud_id", "xyz")
    labels = firsts["label"].to_numpy(str)
    return clouds, labels, stratified(labels, 4)


def cells():
    clouds, firsts, *_ = _clouds("cells", ["region", "cell_type"], "xy")
    kept = np.flatnonzero([len(cloud) >= 100 for cloud in clouds])
    labels, tumours = (firsts[column].to_numpy(str)[kept] for column in ("cell_type", "tumour"))
    return [clouds[at] for at in kept], labels, list(GroupKFold(4).split(labels, labels, tumours))


def molecules():
    clouds, firsts, frame, rows = _clouds("molecules", "cloud_id", "xyz")
    elements, order = frame["element"].to_numpy(str), np.random.default_rng(0).permutation(len(clouds))
    typed = [{"values": cloud, "element": elements[own]} for cloud, own in zip(clouds, rows, strict=True)]
    return typed, firsts["energy"].to_numpy(), [(order[:2000], order[2000:4000])]


def pick(items, rows):
    return [items[at] for at in rows]


def head_accuracy(train, train_labels, test, test_labels):
    labels = Labels.of(train_labels, True)
    head = fit_head(train, labels.targets(train_labels), True, 0)
    return np.mean(labels.classes[head(test).argmax(axis=1)] == test_labels)


def _accuracy_table(task, scores, recipe):
    row = [
        task,
        f"{np.mean(scores):.4f}",
        ", ".join(f"{score:.3f}" for score in scores),
        len(recipe.views_),
        f"{recipe.fitted_.width:,}",
    ]
    return table(["task", "mean accuracy", "each split", "views", "columns"], [row])


def measure_orbit5k():
    clouds, labels, splits = orbit5k()
    recipe = dvrep.Recipe("points", n_jobs=-1).fit(orbits(100, seed=1)[0])
    features = recipe.transform(clouds)
    scores = [head_accuracy(features[a], labels[a], features[b], labels[b]) for a, b in splits]
    return _accuracy_table("ORBIT5K, five 70/30 splits", scores, recipe) + (
        "\n\nThe recipe sees no labels and is fitted once, on other orbits. The head is fitted on each split."
    )


def _measure_classifier(task, clouds, labels, splits):
    model, scores = dvrep.Classifier("points", n_jobs=-1), []
    for train, test in splits:
        scores.append(model.fit(pick(clouds, train), labels[train]).score(pick(clouds, test), labels[test]))
    return _accuracy_table(task, scores, model.recipe_)


def measure_shapes():
    return _measure_classifier("shapes, four 70/30 splits", *shapes())


def measure_cells():
    return _measure_classifier("cells, four folds by tumour", *cells())


def measure_molecules():
    clouds, energies, [(train, test)] = molecules()
    model = dvrep.Regressor("points", type_column="element", n_jobs=-1)
    predicted = model.fit(pick(clouds, train), energies[train]).predict(pick(clouds, test))
    row = [
        "molecules, 2,000 to train and 2,000 to test",
        f"{np.abs(predicted - energies[test]).mean():.2f}",
        len(model.recipe_.views_),
        f"{model.recipe_.fitted_.width:,}",
    ]
    return table(["task", "mean absolute error, kcal/mol", "views", "columns"], [row])
