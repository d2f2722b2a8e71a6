"""The vectorizers by name, as ``--method`` and model files spell them."""

import importlib
from typing import TYPE_CHECKING, Any

from dvrep.errors import DvrepError, check_choice

if TYPE_CHECKING:  # The command lists the names without importing scikit-learn.
    from dvrep.estimators.base import Vectorizer

METHODS = {
    "vrep": "vrep.Vrep",
    "image": "image.PersistenceImage",
    "silhouette": "curves.Silhouette",
    "landscape": "curves.Landscape",
    "betti": "curves.BettiCurve",
    "euler": "curves.EulerCurve",
    "atol": "atol.Atol",
    "quantization": "quantization.EPDQuantizer",
}


def vectorizer_class(method: str) -> "type[Vectorizer]":
    module, _, name = METHODS[check_choice("method", method, METHODS)].partition(".")
    return getattr(importlib.import_module(f"dvrep.estimators.{module}"), name)


def load_model(path: Any, *, storage_options: dict[str, Any] | None = None) -> "Vectorizer":
    """The fitted vectorizer that ``save`` or the command wrote to this path or URL."""
    from dvrep.storage.files import Location
    from dvrep.storage.models import ModelFile

    file = Location(path, storage_options)
    stored = ModelFile.read(file)
    try:
        model = vectorizer_class(stored.method)(**stored.arguments)
    except (DvrepError, TypeError) as error:
        raise DvrepError(f"{file} needs a newer dvrep, or is damaged: {error}") from None
    return model._fitted(stored.dimensions, stored.epd_parameters, stored.arrays)
