"""``dvrep report``: one HTML page about a run."""

from typing import Any

import click

from dvrep.cli.session import cluster_options, connect


@click.command(short_help="Write an HTML page about a finished run.")
@click.argument("out")
@click.option(
    "--label-column", metavar="COLUMN", help="What to group the clouds by.  [default: label, if there is one]"
)
@cluster_options
def report(out: str, label_column: str | None, **options: Any) -> None:
    """Write one HTML page about a finished run.

    OUT is the output of `dvrep run`, and the page is OUT/report.html. It shows the parameters, timings and
    skipped clouds, and from a sample of the clouds their EPDs by class, an embedding of their features, and
    which bars tell the classes apart. For a recipe it also shows what each view is worth. The EPDs are then
    those of the most telling view, for which the sampled clouds are read from the run's input again.
    """
    from dvrep.reporting import write_report
    from dvrep.storage.files import Location

    folder = Location(out, options["storage_options"])
    click.echo(write_report(folder, label_column, lambda: connect(options), options["storage_options"]))
