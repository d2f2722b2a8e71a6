"""A dataset of EPDs to a model file."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone

from dvrep.cluster.reading import frame_of
from dvrep.cluster.tasks import release_memory
from dvrep.cluster.training import Summary, training_set
from dvrep.errors import DvrepError, check_dimensions
from dvrep.estimators.base import METHODS, Vectorizer
from dvrep.estimators.loading import load_model
from dvrep.filtrations.settings import completed
from dvrep.jobs.forecast import FeatureSize, check_width
from dvrep.jobs.options import JobOptions
from dvrep.storage.files import Location
from dvrep.storage.models import ModelFile, plain
from dvrep.storage.output import difference
from dvrep.storage.schemas import epd_columns
from dvrep.storage.stored import Dataset


def arguments_of(vectorizer: Vectorizer) -> dict[str, object]:
    """The method and the parameters of an estimator, as a model file records them."""
    arguments = {name: plain(value) for name, value in vectorizer.get_params().items() if name != "n_jobs"}
    return {"method": vectorizer.method_name, "vectorizer": arguments}


def completed_request(parameters: dict[str, Any]) -> dict[str, Any]:
    """The stored parameters of a run or a model, with the defaults of those that were declared since."""
    if "vectorizer" not in parameters:  # A recipe's run.
        return parameters
    defaults = METHODS[parameters["method"]].defaults() if parameters["method"] in METHODS else {}
    arguments = {name: plain(value) for name, value in defaults.items() if name != "n_jobs"}
    epd = parameters["epd"] and completed(parameters["epd"])
    return parameters | {"epd": epd, "vectorizer": arguments | parameters["vectorizer"]}


def check_is_ours(file: Location) -> None:
    """Refuse to replace a file that is not a dvrep model, whole or damaged."""
    if file.exists() and not file.is_file():
        raise DvrepError(f"{file} is a folder, and a model is one file, such as model.npz")
    if file.exists():
        with file.open() as source:
            start = source.read(64)
        if start and b"header.npy" not in start:
            raise DvrepError(f"{file} exists and dvrep did not write it; choose another output")


def fit(epds: Dataset, vectorizer: Vectorizer, summaries: dict[str, Summary]) -> Vectorizer:
    """``summaries`` are those known of the parts, by name. They are used up, to free their memory."""
    parts, dimensions = epds.parts(), vectorizer.homology_dimensions
    wanted = None if dimensions is None else check_dimensions(dimensions)
    known = [summaries.pop(part.name) for part in parts if part.name in summaries]
    training = training_set(frame_of(epds), wanted, known if len(known) == len(parts) else None)
    del known
    release_memory()
    return clone(vectorizer).fit(training)


def run_fit(epds: Dataset, vectorizer: Vectorizer, file: Location, options: JobOptions) -> Vectorizer:
    check_is_ours(file)
    refusal = "Choose another output, or replace it with --overwrite"
    old = (
        completed_request(ModelFile.read(file).parameters())
        if file.exists() and not options.overwrite
        else None
    )
    wanted = completed_request(arguments_of(vectorizer) | {"epd": epds.manifest["parameters"] or None})
    if old and (change := difference({name: old[name] for name in wanted}, wanted)):
        raise DvrepError(f"{file} already holds another model: {change}. {refusal}")
    if options.check_limits:
        rows = sum(part.length for part in epds.parts())
        width = vectorizer.planned_width(
            rows, tuple(epd_columns(epds.schema, vectorizer.homology_dimensions))
        )
        check_width(FeatureSize.of(vectorizer, rows, width, True))
    file.parent.make_folder()
    with options.connect():
        model = fit(epds, vectorizer, {})
    if old is None:
        model.save(file)
        return model
    stored, fitted = ModelFile.read(file), model.model_file()
    # An older model may lack arrays that a fit has now.
    shared = {name: array for name, array in fitted.arrays.items() if name in stored.arrays}
    if old != completed_request(replace(fitted, arrays=shared).parameters()):
        raise DvrepError(f"{file} already holds a model that was fitted on other EPDs. {refusal}")
    return model if len(shared) == len(fitted.arrays) else load_model(file)
