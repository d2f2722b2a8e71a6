"""Our own recipes, each beside the other vectorizers on the same EPDs and splits."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.reproduce import published
from benchmarks.reproduce.study import Source, cached, cell, markdown, measure, unseen_folder
from dvrep import DelayEmbedding, ExpectedPersistence, Vrep
from dvrep.estimators.pipelines import multiscale_pipeline, preset_pipeline
from dvrep.evaluation.methods import resolve_methods
from dvrep.evaluation.scoring import Forest, features_of, tune
from dvrep.evaluation.splits import make_splits

RIVALS = ("atol", "image", "silhouette", "landscape")


def _parts(name, pipeline):
    *steps, vrep = (step for _, step in pipeline.steps)
    return Source(name, steps), vrep


def _defaults(name, scale):
    source = Source(name, [DelayEmbedding(), ExpectedPersistence()])
    return {"Vrep": measure(source, Vrep(), scale, "defaults")["scores"]}


def _preset(name, scale):
    source, vrep = _parts(name, preset_pipeline("accurate", series=True))
    methods = {"Vrep": [vrep]} | resolve_methods(RIVALS, 0)
    return {
        label: measure(source, grid, scale, f"accurate preset, {label}")["scores"]
        for label, grid in methods.items()
    }


def _joined(sources, settings, scale):
    """As ``dvrep.evaluate``, where a setting is one vectorizer for each source, side by side."""
    views, labels = zip(*(source.labelled_epds() for source in sources), strict=True)
    classes = pd.factorize(labels[0])[0]

    def options(train):
        for vectorizers in settings:
            blocks = [features_of(one, epds, train) for one, epds in zip(vectorizers, views, strict=True)]
            yield Forest("", np.hstack(blocks), 100, 0)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no training EPD has a point")  # The shortest window, at times.
        return [
            np.mean(
                tune(options(split.train), classes, split, len(settings) > 1).predicted == classes[split.test]
            )
            for split in make_splits(classes, np.arange(len(classes)), scale.splits, 0.2, 0)
        ]


def _multiscale(name, scale, label="Vrep"):
    parts = [_parts(name, pipeline) for _, pipeline in multiscale_pipeline().transformer_list]
    sources, vreps = zip(*parts[:: scale.thinning], strict=True)
    settings = [vreps]
    if label != "Vrep":
        settings = [[one] * len(sources) for one in resolve_methods(label, 0)[label][: scale.joined_settings]]
    key = [sources, settings, scale.splits]
    return {label: cached(f"{name}: multiscale, {label}", key, lambda: _joined(sources, settings, scale))}


def _multiscale_rivals(name, scale):
    found = {"Vrep": _multiscale(name, scale)["Vrep"][: scale.minor_splits]}
    for label in RIVALS:
        found |= _multiscale(name, scale.minor, label)
    return found


def _rows(names, scale, recipes):
    rows = []
    for title, recipe in recipes.items():
        columns = [recipe(name, scale) for name in names]
        for label in columns[0]:
            scores = [column[label] for column in columns]
            rows.append([title, label, *map(cell, scores), cell(np.mean(scores, axis=0))])
    return rows


_RECIPES = {"defaults": _defaults, "accurate": _preset, "multiscale": _multiscale}


def recipes(scale):
    figures = [published.ACCURACY[name][0] for name in scale.series]
    theirs = ["published", "Vrep", *(f"{one:.3f}" for one in [*figures, np.mean(figures)])]
    return markdown(
        ["EPDs", "method", *scale.series, "mean"], [theirs, *_rows(scale.series, scale, _RECIPES)]
    )


def rivals(scale):
    """The other vectorizers on the multiscale recipe's EPDs."""
    rows = _rows(scale.series, scale, {"multiscale": _multiscale_rivals})
    return markdown(["EPDs", "method", *scale.series, "mean"], rows)


def unseen(scale):
    """Sets that had no part in the choice of the recipes."""
    if unseen_folder() is None:
        return None
    return markdown(["EPDs", "method", *scale.unseen, "mean"], _rows(scale.unseen, scale.minor, _RECIPES))
