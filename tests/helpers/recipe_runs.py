"""Series whose classes differ in one known way, a recipe for them, and its run."""

import contextlib
import functools

import numpy as np
import pandas as pd

from dvrep import ExpectedPersistence, Recipe, View, Vrep
from dvrep.jobs.epds import Clouds
from dvrep.jobs.options import JobOptions
from dvrep.jobs.recipe_run import RecipeRun
from dvrep.prepare import Stretch
from dvrep.storage.cloud_files import find_files
from dvrep.storage.files import Location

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
    source, out = folder / "clouds.parquet", folder / "out"
    table.to_parquet(source)
    clouds = Clouds(find_files(source), {"keep": ["site"]})
    options = JobOptions(contextlib.nullcontext, print, print)
    RecipeRun(clouds, recipe, Location(out), options, sources=[Location(source)]).execute()
    return out
