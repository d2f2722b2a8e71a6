"""Series whose classes differ in one known way, a recipe for them, and its run."""

import functools
import json

import numpy as np
import pandas as pd

import dvrep
from dvrep import ExpectedPersistence, Recipe, View, Vrep
from dvrep.prepare import Stretch
from dvrep.storage.datasets import make_header

PLANTED_BAR = (-8.0, -3.0)
_FAMILIES = ((4, 4, 0, 0.0), (6, 3, 1, 1.0), (6, 3, 2, 1.0))


@functools.cache
def planted_series():
    """All values are negative. The second half of the class "dip" has one more valley: ``PLANTED_BAR``."""
    rng, labels = np.random.default_rng(0), np.tile(["dip", "flat"], 15)
    knots = [[-2, -9, -1, -4, -2, -10, -3, -8 if label == "dip" else -2, -1] for label in labels]
    steps = np.linspace(0, 8, 65)
    return [np.interp(steps, range(9), own + rng.normal(0, 0.08, 9)) for own in knots], labels


def halves():
    sublevel, vectorizer = ExpectedPersistence("sublevel"), Vrep.mixed(families=_FAMILIES)
    return Recipe(
        {
            "half.first": View(Stretch(0, 0.5), sublevel, vectorizer, count=True),
            "half.second": View(Stretch(0.5, 1), sublevel, vectorizer, count=True),
        }
    )


def series_table():
    """With the ids 000, 001, ..., and a site for each pair."""
    series, labels = planted_series()
    columns = {"label": labels, "site": np.arange(30) // 2, "series": [one.tolist() for one in series]}
    return pd.DataFrame({"cloud_id": [f"{number:03d}" for number in range(30)], **columns})


def recipe_run(folder, table, recipe):
    """The output of ``dvrep run --recipe``, whose input is ``folder / "clouds.parquet"``."""
    source, out, reader = folder / "clouds.parquet", folder / "out", {"keep": ["site"]}
    table.to_parquet(source)
    clouds = dvrep.read_clouds(source, **reader)
    dvrep.write_features(recipe.fit_transform(clouds), out / "features")
    recipe.save(out / "model.npz")
    odd, manifest = recipe.summary(clouds), out / "features" / "_dvrep.json"
    count = odd.pop("clouds")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"reader": reader, "odd": odd}))
    parameters = {"method": "recipe", "recipe": recipe.request(), "format": "parquet"}
    record = make_header("run", parameters | {"model": recipe.model_file().parameters()["model"]})
    record |= {"status": "finished", "clouds": count, "width": recipe.fitted_.width, "skipped": 0, "odd": odd}
    record |= {"seconds": {"plan": 0.1, "fit": 0.2, "transform": 0.3}, "sources": [str(source)]}
    (out / "run.json").write_text(json.dumps(record))
    return out
