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


def tell_odd(odd: dict[str, int]) -> None:
    if odd:
        hint = ". --min-points N sets small clouds aside" * any("too small" in name for name in odd)
        click.echo("Of those, " + "; ".join(f"{count:,} {name}" for name, count in odd.items()) + hint)


def tell_skipped(count: int, file: object, options: dict[str, Any] | None = None) -> None:
    """``options`` tell whether small clouds were set aside too."""
    if count:
        what = "small or bad" if not options or options["min_points"] or options["window"] else "bad"
        click.echo(
            f"Skipped {count:,} {what} cloud{'s' * (count > 1)}; {file} gives the reason for each", err=True
        )


@click.command(cls=DeclaredCommand, groups=("persistence", "embedding", "vectorizer"))
@_CLOUDS
@_output("OUT", "The folder for epds/, features/, model.npz and run.json.")
@click.option(
    "--recipe",
    metavar="NAME",
    help="Take many views of each cloud: auto, points, series, distances, or a TOML file.",
)
@click.option("--type-column", metavar="COLUMN", help="Recipe: each point's type, such as an element.")
@click.option(
    "--keep-epds", multiple=True, metavar="VIEW", help="Recipe: store this view's EPDs too. Repeat it."
)
@click.option("--model", metavar="MODEL", help="Use this stored model, and its EPD settings, and fit none.")
@common_options
@reader_options
@format_option
@on_error_option
@output_options
@cluster_options
def run(clouds: tuple[str, ...], output: str, **options: Any) -> None:
    """Parquet clouds to a model and features.

    CLOUDS is a file, folder, pattern or URL. --recipe auto gives the best features. Without it, the run takes
    one view of each cloud, and stores its EPDs. If it is stopped, the same command resumes it.
    """
    from dvrep.cli import from_flags
    from dvrep.errors import DvrepError
    from dvrep.estimators.base import Vectorizer
    from dvrep.estimators.loading import load_model
    from dvrep.jobs.run import Run
    from dvrep.jobs.run_folder import SKIPPED, whole_record
    from dvrep.storage.files import Location
    from dvrep.storage.models import MODEL, ModelFile, model_place

    folder = Location(output, options["storage_options"])
    earlier = whole_record(folder) if options["append"] else None
    place = model_place(Location(options["model"], options["storage_options"])) if options["model"] else None
    if place is None and earlier and ((folder / MODEL).exists() or earlier["parameters"]["model"]):
        place = folder / MODEL
    model, making = (load_model(place), ModelFile.read(place).making) if place else (None, None)
    before = earlier["parameters"] if earlier else {}
    tiled = (options["format"] or before.get("format")) == "zarr"
    if options["recipe"] or (model is not None and not isinstance(model, Vectorizer)):
        record = from_flags.recipe_run(clouds, folder, options, model, making, before, tiled).execute()
    elif options["type_column"] or options["keep_epds"]:
        raise DvrepError("--type-column and --keep-epds are for a recipe; add --recipe auto")
    else:
        vectorizer = from_flags.vectorizer(options, model)
        stored = model and (model.epd_parameters_ or before.get("epd"))
        epds = from_flags.epd_stage(clouds, folder / "epds", options, stored or None)
        sources = [Location(one, options["storage_options"]) for one in clouds]
        job_options = from_flags.job_options(options)
        record = Run(epds, vectorizer, folder, tiled, job_options, sources=sources, making=making).execute()
    if record:
        click.echo(f"{folder / 'features'}: {record['clouds']:,} clouds, {record['width']:,} features each")
        tell_odd(record.get("odd") or {})
        tell_skipped(record["skipped"], folder / SKIPPED, options)


@click.command(cls=DeclaredCommand, groups=("persistence", "embedding"))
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
    from dvrep.jobs.epds import odd_clouds
    from dvrep.jobs.stage import run_stage
    from dvrep.storage.datasets import read_manifest
    from dvrep.storage.files import Location
    from dvrep.storage.publish import SKIPPED

    folder = Location(output, options["storage_options"])
    earlier = read_manifest(folder, "epds") if options["append"] else None
    stage = from_flags.epd_stage(clouds, folder, options, earlier["parameters"] if earlier else None)
    if manifest := run_stage(stage, from_flags.job_options(options)):
        click.echo(f"{folder}: the EPDs of {_count(manifest):,} clouds")
        tell_odd(odd_clouds(manifest))
        tell_skipped(len(manifest["skipped"]), folder / SKIPPED, options)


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
    from dvrep.errors import DvrepError
    from dvrep.estimators.base import Vectorizer
    from dvrep.estimators.loading import load_model
    from dvrep.jobs.features import FeatureStage
    from dvrep.jobs.stage import run_stage
    from dvrep.storage.datasets import read_manifest
    from dvrep.storage.files import Location
    from dvrep.storage.stored import Dataset

    storage, job_options = options["storage_options"], from_flags.job_options(options)
    folder, model = Location(output, storage), load_model(options["model"], storage_options=storage)
    if not isinstance(model, Vectorizer):
        raise DvrepError(
            f"the model is a {model.method_name}, which takes clouds and not EPDs; use dvrep run --model"
        )
    earlier = read_manifest(folder, "features") if options["append"] else None
    tiled = options["format"] == "zarr" or (options["format"] is None and "tiles" in (earlier or {}))
    stage = FeatureStage(Dataset.open(Location(epds, storage), "epds"), model, folder, tiled, job_options)
    if manifest := run_stage(stage, job_options):
        click.echo(f"{folder}: {_count(manifest):,} clouds, {stage.size().width:,} features each")
