"""A recipe's features for a uniform sample of labelled clouds."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import clone

from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.frames import to_frame
from dvrep.cluster.recipes import RecipeJob
from dvrep.errors import DvrepError, check_int
from dvrep.estimators.inputs import as_list, is_dask_frame
from dvrep.estimators.recipe import Recipe
from dvrep.explain.inputs import as_matrix, with_ids
from dvrep.explain.sample import check_column, fetch, labelled_rows, most_rows, priorities, read_labels
from dvrep.storage.schemas import FEATURES, ID, feature_parameters, feature_width, id_order, to_table


class FeatureSample(NamedTuple):
    features: np.ndarray  # (m, width), in id order.
    table: pd.DataFrame  # A row for each: cloud_id, label and perhaps group.
    total: int  # Clouds that it was drawn from.
    columns: dict[str, slice]  # Of each view.


def sample_features(
    data: Any, recipe: Recipe, labels: Any, groups: Any, max_clouds: Any, seed: int
) -> FeatureSample:
    """``data`` is clouds, or the features of a fitted recipe. Only sampled clouds are transformed."""
    roles = {"label": labels} | ({} if groups is None else {"group": groups})
    for role, given in roles.items():
        check_column(data, given, role)
    auto = isinstance(max_clouds, str) and max_clouds == "auto"
    draw = partial(_draw, None if auto else check_int("max_clouds", max_clouds, 6), seed)
    fitted = recipe.__sklearn_is_fitted__()
    if FEATURES in getattr(data, "columns", ()):
        return _from_features(with_ids(data), recipe, roles, draw)
    if fitted and isinstance(data, np.ndarray) and data.shape[1:] == (recipe.fitted_.width,):
        table = labelled_rows(data, roles, len(data))
        rows = draw(table[ID], recipe)
        return FeatureSample(as_matrix(data)[rows], _taken(table, rows), len(data), recipe.columns_)
    if is_dask_frame(data):
        job = RecipeJob(data, recipe.fitted_.intake if fitted else recipe.intake(data))
        for role, given in roles.items():
            check_column(to_frame(job.clouds.no_rows), given, role)
        return _from_job(job, recipe if fitted else clone(recipe).fit_job(job), roles, draw)
    clouds = as_list(data, "clouds")
    table, recipe = labelled_rows(clouds, roles, len(clouds)), recipe if fitted else clone(recipe).fit(clouds)
    rows = draw(table[ID], recipe)
    features = np.asarray(recipe.transform([clouds[row] for row in rows]))
    return FeatureSample(features, _taken(table, rows), len(clouds), recipe.columns_)


def check_made_by(recipe: Recipe, schema: pa.Schema) -> None:
    """Refuse features whose columns may not be this recipe's."""
    if not recipe.__sklearn_is_fitted__():
        raise DvrepError("these are features, so pass the fitted recipe that made them, or else the clouds")
    model = (feature_parameters(schema) or {}).get("model")
    if feature_width(schema) != recipe.fitted_.width or model not in (
        None,
        recipe.model_file().parameters()["model"],
    ):
        raise DvrepError("another model made these features; pass the recipe that made them")


def _draw(most: int | None, seed: int, ids: pd.Series, recipe: Recipe) -> np.ndarray:
    """The rows whose ids hash lowest, in id order."""
    if not len(ids):
        raise DvrepError("there are no clouds to evaluate")
    rows = np.argsort(priorities(ids, seed), kind="stable")[: most or most_rows(recipe.fitted_.width)]
    return rows[id_order(pa.array(ids.iloc[rows]))]


def _taken(table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return table.iloc[rows].reset_index(drop=True)


def _from_features(frame: Any, recipe: Recipe, roles: dict[str, Any], draw: Any) -> FeatureSample:
    if not is_dask_frame(frame):
        check_made_by(recipe, to_table(frame).schema)
        table = labelled_rows(frame, roles, len(frame))
        rows = draw(table[ID], recipe)
        return FeatureSample(as_matrix(frame.iloc[rows]), _taken(table, rows), len(table), recipe.columns_)
    check_made_by(recipe, frame_schema(frame))
    found = {role: read_labels(frame, column) for role, column in roles.items()}
    ids = found["label"][0]
    table = labelled_rows(ids.to_frame(), {role: one[1] for role, one in found.items()}, len(ids))
    rows = draw(ids, recipe)
    features = np.array(fetch(frame, ids.iloc[rows].tolist(), as_matrix))
    return FeatureSample(features, _taken(table, rows), len(ids), recipe.columns_)


def _from_job(job: RecipeJob, recipe: Recipe, roles: dict[str, Any], draw: Any) -> FeatureSample:
    ids = job.clouds.counts.ids.to_pandas()
    only = draw(ids, recipe)
    found = compute(
        job.batches(job.plan(recipe.fitted_, only), "features", recipe.fitted_.features), "features"
    )
    carried = pa.concat_tables([one.rows for one in found])
    rows, table = job.in_sample_order(carried, only), labelled_rows(to_frame(carried), roles, len(carried))
    features = np.concatenate([one.value for one in found])[rows]
    return FeatureSample(features, _taken(table, rows), len(ids), recipe.columns_)
