"""From new files and a trained model to a table of predictions.

The work is a dataset like any other, so it can be resumed. For an output that is one file, the dataset lies
in a hidden folder beside it, which is removed once the file is written.
"""

import contextlib
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from dask.delayed import Delayed

from dvrep.answers.sources import Sources
from dvrep.cluster.recipes import Outcome, RecipeJob
from dvrep.cluster.storage_check import check_shared
from dvrep.cluster.writing import Target, write_parts
from dvrep.errors import DvrepError
from dvrep.estimators.loading import load_model
from dvrep.estimators.predictors import Classifier, Regressor
from dvrep.estimators.recipe_inputs import POSITION
from dvrep.jobs.epds import Clouds, nothing_left
from dvrep.jobs.making import FIXED, spelt
from dvrep.jobs.options import JobOptions
from dvrep.jobs.run_folder import read_record
from dvrep.prepare.base import CloudList
from dvrep.recipes.predictions import Predictions
from dvrep.storage.datasets import Record
from dvrep.storage.files import Location
from dvrep.storage.lock import locked
from dvrep.storage.output import Output
from dvrep.storage.publish import SKIPPED, write_skipped
from dvrep.storage.schemas import FAR, ID, PREDICTION
from dvrep.storage.staging import PartWriter
from dvrep.storage.stored import Dataset
from dvrep.storage.tables import check_table_file, first_columns, write_table

Predictor = Classifier | Regressor


class Predicted(NamedTuple):
    table: pa.Table
    odd: dict[str, int]
    skipped: int
    skipped_file: Location

    @property
    def far(self) -> int:
        return int(self.table[FAR].to_numpy().sum())


def load_predictor(place: Location) -> Predictor:
    record = read_record(place)
    if record is not None and record.get("status") != "finished":
        raise DvrepError(f"{place} is unfinished; run the command that was writing it again to complete it")
    model = load_model(place)
    if not isinstance(model, Classifier | Regressor):
        raise DvrepError(
            f"{place} holds a {model.method_name}, which gives features and no predictions. Make a model "
            "with dvrep train, or finish that command if it was stopped"
        )
    if (model.recipe_.fitted_.intake.type_column or "").startswith(POSITION):
        raise DvrepError(
            f"{place} takes its types from a position in arrays; fit it with a type_column's name"
        )
    return model


def predict(
    places: Sequence[Location],
    model: Predictor,
    output: Location,
    given: Record,
    options: JobOptions,
    stored: Location,
) -> Predicted:
    """``given`` are the user's reading options, and the model is ``stored`` there.

    An ``output`` without an extension is a Parquet dataset.
    """
    is_file = "." in output.name.lstrip(".")
    work = output.parent / f".{output.name}.dvrep-work"
    skipped_file = (
        output.parent / f"{output.name.rpartition('.')[0]}.skipped.csv" if is_file else output / SKIPPED
    )
    if any(_lies_in(one, output) for one in places):
        raise DvrepError(f"{output} is the input, or holds it; write the predictions elsewhere")
    if is_file:
        _check_is_free(output, options.overwrite)
    run = stored.parent if stored.is_file() and read_record(stored.parent) else stored
    ours = [output, skipped_file, *[run] * (not any(_lies_in(one, run) for one in places))]
    with locked(work) as lock:
        sources = Sources(places, work / "clouds", ours, replace(options, overwrite=True))
        clouds = _new_clouds(sources, model, given, options)
        parameters = {"model": model.model_file().parameters()["model"]}
        folder = work / "predictions" if is_file else output
        dataset = Output(
            folder, "predictions", parameters, sources.stamps(clouds), overwrite=is_file or options.overwrite
        )
        with dataset.locked():
            if not dataset.finished:
                with options.connect():
                    check_shared(dataset.lock.lease, [clouds.files[0].place, clouds.files[-1].place])
                    _write(dataset, clouds, model, sources.skipped, "coordinates" in given, options)
        manifest = dataset.kept or {}
        table = pa.concat_tables([part.table() for part in Dataset.of(folder, manifest).parts()])
        if is_file:
            write_table(table, output, options.overwrite)
            write_skipped(lock, skipped_file, manifest["skipped"])
    with contextlib.suppress(OSError):
        work.fs.rm(work.path, recursive=True)
    return Predicted(table, manifest["odd"], len(manifest["skipped"]), skipped_file)


def _lies_in(place: Location, folder: Location) -> bool:
    return f"{place.path}/".startswith(f"{folder.path.rstrip('/')}/")


def _check_is_free(file: Location, overwrite: bool) -> None:
    """Refuse now what would be refused after all the work."""
    check_table_file(file)
    if not overwrite and first_columns(file)[:2] not in ([], [ID, PREDICTION]):
        raise DvrepError(f"{file} exists and holds no predictions; choose another name, or add --overwrite")


def _new_clouds(sources: Sources, model: Predictor, given: Record, options: JobOptions) -> Clouds:
    intake, refusal = model.recipe_.fitted_.intake, None
    kind = (
        {}
        if sources.are_datasets or "kind" in model.making_.get("options", {})
        else {"kind": intake.kind.name}
    )
    channels = intake.names or model.making_.get("channels")
    tries = [kind | one for one in sources.like(model.making_, given, channels)]
    for chosen in (one for at, one in enumerate(tries) if one not in tries[:at]):
        try:
            planned = sources.plan(chosen, intake.columns)
        except DvrepError as error:
            refusal = error
            continue
        if taken := _taken(chosen, given):
            options.say(f"Reading the files as the model's were read: {taken}")
        order = model.making_.get("options", {}).get("order_by")
        if order and "order_by" not in chosen and not sources.are_datasets:
            warnings.warn(
                f"the model's rows were sorted by {order}, and these are taken as they are stored",
                stacklevel=2,
            )
        return sources.clouds(planned, chosen, intake.columns)
    taken = _taken(
        {name: one for name, one in tries[-1].items() if name in (*FIXED, "id_column", "coordinates")}, given
    )
    if intake.type_column:
        taken = f"{taken} and " * bool(taken) + f"each point's type in the column {intake.type_column}"
    raise DvrepError(f"{refusal}. The model asks for {taken}" if taken else str(refusal))


def _taken(chosen: Record, given: Record) -> str:
    return " ".join(
        spelt(name, value) for name, value in sorted(chosen.items()) if name not in (*given, "kind")
    )


def _write(
    output: Output,
    clouds: Clouds,
    model: Predictor,
    unread: list[list[str]],
    renamed: bool,
    options: JobOptions,
) -> None:
    """With ``renamed``, the user has said which columns stand for the model's channels."""
    scores, table = model.functions(probabilities=True, flags=True, leave=(), answers_first=True)
    intake = scores.recipe.intake
    if renamed and set(clouds.names or ()) != set(intake.names or ()):
        intake = replace(intake, names=None)
    job = RecipeJob(clouds.frame, intake, skip=options.skip)
    plan = job.plan(scores.recipe)
    nothing = table(job.clouds.no_rows, scores(CloudList(intake.kind, [], [])))

    def write(writer: PartWriter, parts: list[int]) -> dict[tuple[int, ...], Delayed]:
        write_part = partial(_write_part, writer, table, Target(nothing.schema, None))
        return job.writing(plan, "predict", scores.with_odd, write_part, parts)

    records = write_parts(output, plan.digest(), plan.n_parts, write, options.say)
    skipped = [*unread, *([str(cloud), reason] for cloud, reason in job.clouds.rejected)]
    if not any(record["rows"] for record in records):
        output.give_up()
        raise nothing_left([*skipped, *(pair for record in records for pair in record["skipped"])])
    odd = sum((Counter(record.pop("odd", {})) for record in records), Counter[str]())
    output.finish(records, skipped, odd=dict(sorted(odd.items())))


def _write_part(writer: PartWriter, table: Predictions, target: Target, index: int, outcome: Outcome) -> Any:
    scored, odd = outcome.value
    return writer.write(index, target.fit(table(outcome.rows, scored)), outcome.skipped, odd=odd)
