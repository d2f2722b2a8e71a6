"""A dataset of EPDs to a model file."""

from sklearn.base import clone

from dvrep.cluster.reading import Dataset
from dvrep.cluster.training import Summary
from dvrep.errors import DvrepError
from dvrep.estimators.base import Vectorizer
from dvrep.jobs.options import FeatureSize, JobOptions, check_width
from dvrep.storage.files import Location
from dvrep.storage.models import ModelFile, plain
from dvrep.storage.output import difference
from dvrep.storage.schemas import epd_columns


def arguments_of(vectorizer: Vectorizer) -> dict[str, object]:
    """The method and the parameters of an estimator, as a model file records them."""
    arguments = {name: plain(value) for name, value in vectorizer.get_params().items() if name != "n_jobs"}
    return {"method": vectorizer._method, "vectorizer": arguments}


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
    parts = epds.parts()
    known = [summaries[part.name] for part in parts if part.name in summaries]
    return clone(vectorizer)._fit(epds.frame(parts), known if len(known) == len(parts) else None)


def run_fit(epds: Dataset, vectorizer: Vectorizer, file: Location, policy: JobOptions) -> Vectorizer:
    check_is_ours(file)
    refusal = "Choose another output, or replace it with --overwrite"
    old = ModelFile.read(file).parameters() if file.exists() and not policy.overwrite else None
    wanted = arguments_of(vectorizer) | {"epd": epds.manifest["parameters"] or None}
    if old and (change := difference({name: old[name] for name in wanted}, wanted)):
        raise DvrepError(f"{file} already holds another model: {change}. {refusal}")
    if policy.check_limits:
        rows = sum(part.length for part in epds.parts())
        width = vectorizer._planned_width(
            rows, tuple(epd_columns(epds.schema, vectorizer.homology_dimensions))
        )
        check_width(FeatureSize.of(vectorizer, rows, width, True))
    file.parent.make_folder()
    with policy.connect():
        model = fit(epds, vectorizer, {})
    if old is None:
        model.save(file)
    elif old != model._file().parameters():
        raise DvrepError(f"{file} already holds a model that was fitted on other EPDs. {refusal}")
    return model
