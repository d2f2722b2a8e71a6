"""From files to a recipe's run, and from its stored features to a held-out score and a predictor.

The predictor takes the recipe's place as the run's model. ``training.json`` holds the score, and counts only
while it names that model and the features as they are.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from dvrep._progress import only_slow_steps
from dvrep.answers.held_out import LABEL, Labelled, hold_out, related
from dvrep.answers.sources import ELEMENT, Sources, has_elements
from dvrep.clouds.points import Points
from dvrep.cluster.feature_rows import FeatureRows
from dvrep.cluster.heads import train_on_rows
from dvrep.errors import DvrepError
from dvrep.estimators.loading import load_model
from dvrep.estimators.predictors import Classifier, Regressor
from dvrep.estimators.recipe import AUTO, Recipe
from dvrep.evaluation.stored import recipe_of
from dvrep.jobs.epds import Clouds
from dvrep.jobs.options import JobOptions
from dvrep.jobs.recipe_run import RecipeRun
from dvrep.jobs.run_folder import HELD_OUT, REPORT, TRAINING, is_our_page, training_files
from dvrep.recipes.distances import training_reference
from dvrep.storage.datasets import Record, check_header, make_header
from dvrep.storage.files import Location, json_bytes
from dvrep.storage.lock import locked
from dvrep.storage.models import MODEL, ModelFile
from dvrep.storage.output import version_of
from dvrep.storage.tables import table_bytes


class Request(NamedTuple):
    task: str | None  # None goes by the labels.
    groups: str | None
    reading: Record  # The options for the files.


def read_training(folder: Location) -> Record | None:
    """The record of ``dvrep train``, if it is about the folder's model and features."""
    record = (folder / TRAINING).read_json()
    if not isinstance(record, dict) or record.get("format") != "dvrep.training":
        return None
    check_header(record, folder / TRAINING)
    now = ModelFile.read(folder / MODEL).parameters()["model"], version_of(folder / "features")
    return record if (record["model"], record["features"]) == now else None


@contextmanager
def _asked_by(flags: dict[str, str | None], reading: Record) -> Iterator[None]:
    """Columns are read as kept ones, but an error must name the flag that the user gave."""
    try:
        yield
    except DvrepError as error:
        text, kept = str(error), reading.get("keep", ())
        for flag, name in flags.items():
            if name and name not in kept:
                text = text.replace(f"--keep {name} ", f"{flag} {name} ")
                text = text if kept else text.replace("--keep needs", f"{flag} {name} needs")
                text = (
                    text.replace("set keep (--keep)", f"check {flag}") if f" {name!r} among" in text else text
                )
        if text == str(error):
            raise
        raise DvrepError(text) from None


def train_on_files(
    places: Sequence[Location], folder: Location, recipe: Recipe, request: Request, options: JobOptions
) -> tuple[Record, Record]:
    """Do what is left to do. Gives the records of the run and of the training."""
    if folder.is_file():
        raise DvrepError(f"{folder} is a file, and the output must be a folder")
    training_files(folder, refuse_others=True)
    sources, reading = Sources(places, folder / "clouds", [folder], options, labelled=True), request.reading
    columns = [*recipe.attribute_columns(), *filter(None, [request.groups])]
    sources.check_made_alike(reading)
    with _asked_by({"--groups": request.groups, "--type-column": recipe.type_column}, reading):
        planned = sources.plan(reading, columns)
        clouds = sources.clouds(planned, reading, columns)
    if recipe.type_column is None and recipe.views in (AUTO, Points.name) and has_elements(clouds):
        options.say(f"Each atom's type is its {ELEMENT}")
        recipe = clone(recipe).set_params(type_column=ELEMENT)
        clouds = Clouds(clouds.files, clouds.reader | {"keep": [*clouds.reader.get("keep", ()), ELEMENT]})
    if LABEL not in clouds.schema.names:
        raise DvrepError(
            "these clouds have no labels. Put the files in a folder for each class, or give --labels FILE or "
            "--label-column COLUMN. Without labels, dvrep run --recipe auto prepares for similar and outliers"
        )
    named = places if isinstance(planned, Clouds) else [folder / "clouds"]
    run = RecipeRun(clouds, recipe, folder, options, sources=named, unread=sources.skipped).execute()
    if run is None:
        raise DvrepError(f"{folder} has a job that is unfinished")
    return run, _train(folder, request, sources.making(clouds, reading), options)


def _train(folder: Location, request: Request, making: Record, options: JobOptions) -> Record:
    with locked(folder) as lock:
        old, recipe, stored = read_training(folder), recipe_of(folder), load_model(folder)
        assert recipe is not None
        if old and request.task in (None, old["task"]) and old["parameters"]["groups"] == request.groups:
            return old
        earlier = {Classifier: "classify", Regressor: "regress"}.get(type(stored))
        if earlier and request.task not in (None, earlier):
            raise DvrepError(
                f"{folder} holds a {stored.method_name}; choose another output, or add --overwrite"
            )
        with options.connect(), only_slow_steps():
            rows, seed = FeatureRows.stored(folder), recipe.fitted_.intake.seed
            labelled = Labelled.of(rows.table, LABEL, request.task or earlier)
            score, held = hold_out(
                rows, labelled, request.groups, making.get("options", {}), seed, options.say
            )
            options.say(f"Fitting on all {len(labelled.positions):,} labelled clouds")
            head, chosen, landmarks = train_on_rows(rows, np.sort(labelled.positions), labelled.labels, seed)
        groups = related(rows, labelled, request.groups, making.get("options", {}))
        reference = training_reference(landmarks, None if groups is None else groups[chosen])
        kind = Classifier if labelled.task == "classify" else Regressor
        file = kind.of_parts(recipe, head, labelled.labels.classes, reference, making).model_file()
        record = {
            **make_header("training", {"groups": request.groups}),
            "model": file.parameters()["model"],
            "features": version_of(folder / "features"),
            "clouds": len(labelled.positions),
            "unlabelled": len(rows.table) - len(labelled.positions),
            **score,
        }
        lock.remove([*training_files(folder), *[folder / REPORT] * is_our_page(folder / REPORT)])
        lock.write(folder / HELD_OUT, table_bytes(held, folder / HELD_OUT))
        lock.write(folder / MODEL, file.to_bytes())
        lock.write(folder / TRAINING, json_bytes(record))
    return record
