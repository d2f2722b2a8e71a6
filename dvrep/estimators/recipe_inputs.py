"""Telling what kind of clouds a recipe was given in memory, and checking and bounding them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dvrep.clouds.attributes import split_attributes
from dvrep.clouds.base import CloudKind
from dvrep.clouds.distances import Distances
from dvrep.clouds.points import Points
from dvrep.clouds.series import Series
from dvrep.errors import DvrepError, cloud_error
from dvrep.estimators.view import View
from dvrep.prepare.base import CloudList
from dvrep.recipes.engine import Intake

POSITION = ".column "  # Begins the name of a type column that is given by its position.


def guess_kind(items: Sequence[Any], views: Mapping[str, View], typed: bool) -> type[CloudKind]:
    """The kind that some view needs; or else series for flat arrays, and distances for such matrices."""
    for view in views.values():
        kinds = list(view.prepare[0].accepts if view.prepare else ())
        if len(kinds) == 1:
            return kinds[0]
        if (kind := view.persistence.checked_settings().kind) is not Points:
            return kind
    filled = [item for item in items[:100] if not hasattr(item, "__len__") or len(item)]
    if typed or not filled:
        return Points
    try:
        if all(np.ndim(item) == 1 and np.ndim(np.asarray(item)[0]) == 0 for item in filled):
            return Series
        matrices = [Distances.check(item) for item in filled]
    except ValueError:
        return Points
    return Distances if any(one.any() for one in matrices) else Points


def checked_clouds(items: Sequence[Any], intake: Intake) -> CloudList:
    clouds, attributes = [], []
    for position, item in enumerate(items):
        try:
            values, columns = split_attributes(_named(item, intake), intake.columns)
            cloud, own = intake.take(intake.kind.check(values), None, columns)
        except DvrepError as error:
            raise cloud_error(position, error) from None
        if intake.width is None and len(cloud) and intake.kind.width_name:
            intake = replace(intake, width=cloud.shape[1])
        clouds.append(cloud)
        attributes.append(own)
    return CloudList(intake.kind, clouds, attributes)


def _named(item: Any, intake: Intake) -> Any:
    """A pair of points and types, or an array with the types in a column, as a dictionary."""
    name = intake.type_column
    if name is None:
        return item
    if name.startswith(POSITION):
        table, column = np.asarray(item), int(name.removeprefix(POSITION))
        if table.ndim != 2 or not -table.shape[1] <= column < table.shape[1]:
            raise DvrepError(f"it has shape {table.shape}, so it has no column {column} of types")
        return {"values": np.delete(table, column, axis=1), name: table[:, column]}
    return {"values": item[0], name: item[1]} if isinstance(item, tuple) and len(item) == 2 else item
