"""Model files to fitted estimators."""

from typing import Any

from dvrep.errors import DvrepError
from dvrep.estimators.base import METHODS
from dvrep.estimators.predictors import Classifier, Regressor
from dvrep.estimators.recipe import Recipe
from dvrep.storage.files import Location
from dvrep.storage.models import ModelFile, model_place


def load_model(path: Any, *, storage_options: dict[str, Any] | None = None) -> Any:
    """The vectorizer, recipe, classifier or regressor in a model file, or in the output of run or train."""
    file = model_place(Location(path, storage_options))
    stored = ModelFile.read(file)
    try:
        for kind in (Recipe, Classifier, Regressor):
            if stored.method == kind.method_name:
                return kind.from_file(stored)
        model = METHODS.named(stored.method)(**stored.arguments)
    except (DvrepError, TypeError, KeyError) as error:
        raise DvrepError(f"{file} needs a newer dvrep or a plugin, or is damaged: {error}") from None
    return model._fitted(stored.dimensions, stored.epd_parameters, stored.arrays, stored.arguments)
