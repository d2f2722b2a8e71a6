"""``dvrep run``, and its stages ``epd``, ``fit`` and ``transform``."""

from typing import Any

import click

from dvrep.cli.flags import DeclaredCommand
from dvrep.cli.options import (
    common_options,
    format_option,
    limits_option,
    on_error_option,
    output_options,
    overwrite_option,
    reader_options,
)
from dvrep.cli.session import cluster_options

_CLOUDS = click.argument("clouds", nargs=-1, required=True, metavar="CLOUDS...")


def _output(metavar: str, text: str) -> Any:
    return click.option("-o", "--output", required=True, metavar=metavar, help=text)


def _count(manifest: dict[str, Any]) -> int:
    return sum(part["rows"] for part in manifest["parts"])


def _tell_skipped(count: int, file: object) -> None:
    if count:
        click.echo(
            f"Skipped {count:,} bad cloud{'s' * (count > 1)}; {file} gives the reason for each", err=True
        )


@click.command(cls=DeclaredCommand, groups=("embedding", "persistence", "vectorizer"))
@_CLOUDS
@_output("OUT", "The folder for epds/, features/, model.npz and run.json.")
@click.option("--model", metavar="MODEL", help="Use this stored model, and its EPD settings, and fit none.")
@common_options
@reader_options
@format_option
@on_error_option
@output_options
@cluster_options
def run(clouds: tuple[str, ...], output: str, **options: Any) -> None:
    """Parquet clouds to EPDs, a model and features.

    CLOUDS is a file, folder, pattern or URL. If the run is stopped, the same command resumes it.
    """
    from dvrep.cli import from_flags
    from dvrep.estimators.loading import load_model
    from dvrep.jobs.run import SKIPPED, Run, whole_record
    from dvrep.storage.files import Location
    from dvrep.storage.models import MODEL

    folder, model = Location(output, options["storage_options"]), None
    earlier = whole_record(folder) if options["append"] else None
    if options["model"]:
        model = load_model(options["model"], storage_options=options["storage_options"])
    elif earlier and ((folder / MODEL).exists() or earlier["parameters"]["model"]):
        model = load_model(folder / MODEL)
    vectorizer = from_flags.vectorizer(options, model)
    stored = model and (model.epd_parameters_ or (earlier and earlier["parameters"]["epd"]))
    epds = from_flags.epd_stage(clouds, folder / "epds", options, stored or None)
    tiled = (options["format"] or (earlier and earlier["parameters"]["format"])) == "zarr"
    if record := Run(epds, vectorizer, folder, tiled, from_flags.job_options(options)).execute():
        click.echo(f"{folder / 'features'}: {record['clouds']:,} clouds, {record['width']:,} features each")
        _tell_skipped(record["skipped"], folder / SKIPPED)


@click.command(cls=DeclaredCommand, groups=("embedding", "persistence"))
@_CLOUDS
@_output("EPDS", "The folder of the dataset to write.")
@common_options
@reader_options
@on_error_option
@output_options
@cluster_options
def epd(clouds: tuple[str, ...], output: str, **options: Any) -> None:
    """Parquet clouds to expected persistence diagrams."""
    from dvrep.cli import from_flags
    from dvrep.jobs.stage import run_stage
    from dvrep.storage.datasets import read_manifest
    from dvrep.storage.files import Location
    from dvrep.storage.publish import SKIPPED

    folder = Location(output, options["storage_options"])
    earlier = read_manifest(folder, "epds") if options["append"] else None
    stage = from_flags.epd_stage(clouds, folder, options, earlier["parameters"] if earlier else None)
    if manifest := run_stage(stage, from_flags.job_options(options)):
        click.echo(f"{folder}: the EPDs of {_count(manifest):,} clouds")
        _tell_skipped(len(manifest["skipped"]), folder / SKIPPED)


@click.command(cls=DeclaredCommand, groups=("vectorizer",))
@click.argument("epds")
@_output("MODEL", "The model file to write, such as model.npz.")
@common_options
@overwrite_option
@limits_option
@cluster_options
def fit(epds: str, output: str, **options: Any) -> None:
    """Fit a vectorizer on stored EPDs."""
    from dvrep.cli import from_flags
    from dvrep.jobs.models import run_fit
    from dvrep.storage.files import Location
    from dvrep.storage.stored import Dataset

    vectorizer, storage = from_flags.vectorizer(options, own_dimensions=True), options["storage_options"]
    dataset = Dataset.open(Location(epds, storage), "epds")
    model = run_fit(dataset, vectorizer, Location(output, storage), from_flags.job_options(options))
    click.echo(f"{output}: a {model.method_name} model of {model.fitted_model().featurizer.width:,} features")


@click.command()
@click.argument("epds")
@click.option("--model", required=True, metavar="MODEL", help="The file that fit or run wrote.")
@_output("FEATURES", "The folder of the dataset to write.")
@format_option
@output_options
@cluster_options
def transform(epds: str, output: str, **options: Any) -> None:
    """Stored EPDs to features, with a stored model."""
    from dvrep.cli import from_flags
    from dvrep.estimators.loading import load_model
    from dvrep.jobs.features import FeatureStage
    from dvrep.jobs.stage import run_stage
    from dvrep.storage.datasets import read_manifest
    from dvrep.storage.files import Location
    from dvrep.storage.stored import Dataset

    storage, job_options = options["storage_options"], from_flags.job_options(options)
    folder, model = Location(output, storage), load_model(options["model"], storage_options=storage)
    earlier = read_manifest(folder, "features") if options["append"] else None
    tiled = options["format"] == "zarr" or (options["format"] is None and "tiles" in (earlier or {}))
    stage = FeatureStage(Dataset.open(Location(epds, storage), "epds"), model, folder, tiled, job_options)
    if manifest := run_stage(stage, job_options):
        click.echo(f"{folder}: {_count(manifest):,} clouds, {stage.size().width:,} features each")
