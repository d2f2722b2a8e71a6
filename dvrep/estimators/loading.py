"""Model files to fitted estimators."""

from typing import Any

from dvrep.errors import DvrepError
from dvrep.estimators.base import METHODS, Vectorizer
from dvrep.storage.files import Location
from dvrep.storage.models import ModelFile


def load_model(path: Any, *, storage_options: dict[str, Any] | None = None) -> Vectorizer:
    """The fitted vectorizer that ``save`` or the command wrote to this path or URL."""
    file = Location(path, storage_options)
    stored = ModelFile.read(file)
    try:
        model = METHODS.named(stored.method)(**stored.arguments)
    except (DvrepError, TypeError) as error:
        raise DvrepError(f"{file} needs a newer dvrep or a plugin, or is damaged: {error}") from None
    return model._fitted(stored.dimensions, stored.epd_parameters, stored.arrays, stored.arguments)
