"""The views of a recipe: which one a model relies on, and its EPDs for a sample of clouds."""

from typing import Any

import numpy as np
import pandas as pd

from dvrep.errors import DvrepError
from dvrep.estimators.inputs import as_list, is_dask_frame
from dvrep.estimators.recipe import Recipe
from dvrep.explain.sample import choose
from dvrep.storage.schemas import epd_table


def heaviest(recipe: Recipe, weights: np.ndarray, view: str | None, dimension: int | None) -> tuple[str, int]:
    """The view and the dimension whose cells have the most weight, among those that the arguments allow."""
    if view is not None:
        recipe.one_view(view)  # Refuses an unknown name.
    totals: dict[tuple[str, int], float] = {}
    for name in recipe.views_ if view is None else [view]:
        vectorizer, own = recipe.views_[name].vectorizer, np.abs(weights[recipe.columns_[name]])
        has_cells = hasattr(vectorizer, "cells") and vectorizer.__sklearn_is_fitted__()
        for cells in vectorizer.cells() if has_cells else ():
            if dimension in (None, cells.dimension):
                key = name, cells.dimension
                totals[key] = totals.get(key, 0.0) + own[cells.columns.start : cells.columns.stop].sum()
    if not totals:
        which = "no view has" if view is None else f"the view {view!r} has no"
        raise DvrepError(
            f"{which} codebooks{'' if dimension is None else f' in H{dimension}'}; that takes a Vrep, and "
            "training clouds with bars there. Use dvrep.difference_map on recipe.epds(clouds, view)"
        )
    # Of the best view, not the best pair: a view's weight may be spread over its dimensions.
    by_dimension = pd.Series(totals)
    view = by_dimension.groupby(level=0, sort=False).sum().idxmax()
    return str(view), int(by_dimension[view].idxmax())


def sampled_epds(recipe: Recipe, clouds: Any, view: str) -> Any:
    """One view's EPDs for a bounded sample of a list or a Dask DataFrame. No others are computed."""
    if not is_dask_frame(clouds):
        clouds = as_list(clouds, "clouds")
        rows = choose(pd.Series(range(len(clouds))), np.zeros(len(clouds), np.int64))
        return recipe.epds([clouds[row] for row in rows], view)
    from dvrep.cluster.recipes import RecipeJob

    job = RecipeJob(clouds, recipe.fitted_.intake)
    ids = job.clouds.counts.ids.to_pandas()
    plan = job.plan(recipe.fitted_, choose(ids, np.zeros(len(ids), np.int64)))
    return job.frame(plan, "persistence", recipe.one_view(view), epd_table)
