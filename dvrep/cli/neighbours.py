"""``dvrep similar`` and ``dvrep outliers``: answers that need no labels."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from dvrep.cli.session import Options, cluster_options, connect, flags, say

if TYPE_CHECKING:
    import pandas as pd

    from dvrep.storage.files import Location

_MOST_SHOWN = 20
_FEW_BYTES = 256 << 20  # Threads search features of this size sooner than workers can start.
_output_options = flags(
    click.option("-o", "--output", metavar="FILE", help="Write all rows to this .csv or .parquet file."),
    click.option("--overwrite", is_flag=True, help="Replace the file if it holds something else."),
    cluster_options,
)


@contextlib.contextmanager
def _features(out: str, options: Options) -> Iterator["Location"]:
    """The folder, once the arguments are checked and a cluster is there, if one is needed."""
    import dask

    from dvrep._progress import only_slow_steps
    from dvrep.errors import DvrepError
    from dvrep.storage.files import Location
    from dvrep.storage.schemas import feature_width
    from dvrep.storage.stored import Dataset
    from dvrep.storage.tables import check_table_file

    folder = Location(out, options["storage_options"])
    if options["output"]:
        check_table_file(Location(options["output"], options["storage_options"]))
    try:
        dataset = Dataset.open(folder, "features")
    except DvrepError as error:
        raise DvrepError(f"{error}. Give the output of dvrep train, or of dvrep run --recipe auto") from None
    size = 4 * feature_width(dataset.schema) * sum(part["rows"] for part in dataset.manifest["parts"])
    asked = any(options[name] for name in ("workers", "memory_limit", "scheduler"))
    needed = asked or size > _FEW_BYTES or dask.config.get("scheduler-address", None)
    with connect(options) if needed else contextlib.nullcontext(), only_slow_steps():
        yield folder


def _give(frame: "pd.DataFrame", shown: int, options: Options) -> None:
    from dvrep.storage.files import Location
    from dvrep.storage.schemas import to_table
    from dvrep.storage.tables import write_table

    if options["output"]:
        file = Location(options["output"], options["storage_options"])
        write_table(to_table(frame), file, options["overwrite"])
        click.echo(f"{file}: {len(frame):,} rows")
        return
    click.echo(frame.head(shown).to_string(index=False, float_format="{:.3f}".format))
    if len(frame) > shown:
        click.echo(f"These are {shown:,} of {len(frame):,} rows; -o FILE.csv writes them all")


@click.command(short_help="The clouds most like some clouds, or like each.")
@click.argument("out")
@click.argument("ids", nargs=-1, metavar="[ID]...")
@click.option(
    "-k", "--count", type=click.IntRange(1), default=5, show_default=True, help="Neighbours of each cloud."
)
@click.option("--exact", is_flag=True, help="Never compare by sketches, however many clouds there are.")
@_output_options
def similar(out: str, ids: tuple[str, ...], count: int, exact: bool, **options: Any) -> None:
    """Find the nearest clouds to those with these ids, or to every cloud.

    OUT is the output of train or run. The distance is between standardized features: 0 for a copy, and about
    1.4 for unrelated clouds.
    """
    from dvrep.answers import neighbours

    with _features(out, options) as folder:
        frame = neighbours.similar(folder, list(ids) or None, count, exact=exact)
    if not frame.attrs["exact"]:
        say(options, "With so many clouds, the search compared sketches of their features; --exact does not")
    _give(frame, len(frame) if ids else _MOST_SHOWN, options)


@click.command(short_help="The clouds least like all others.")
@click.argument("out")
@_output_options
def outliers(out: str, **options: Any) -> None:
    """Rank the clouds by how unlike the others they are.

    OUT is the output of train or run. A cloud's remoteness is its distance to the nearest others, as a
    multiple of what is usual.
    """
    from dvrep.answers import neighbours

    with _features(out, options) as folder:
        frame = neighbours.outliers(folder)
    count = int(frame["outlier"].sum())
    click.echo(
        f"Outliers: {count:,} of {len(frame):,} clouds, with a remoteness over {frame.attrs['limit']:.2f}"
    )
    _give(frame, _MOST_SHOWN, options)
