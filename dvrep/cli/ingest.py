"""``dvrep ingest``: files as people have them to a Parquet dataset of clouds."""

import contextlib
import os
from typing import Any

import click

from dvrep.cli.session import cluster_options, connect, flags

_CLUSTER = ("workers", "memory_limit", "scheduler", "tls_ca_file", "tls_cert", "tls_key", "quiet")
# Threads finish this many tasks sooner than worker processes can start.
_FEW_TASKS = 4


def _column(context: click.Context, parameter: click.Parameter, value: str | None) -> str | bool | None:
    return False if value == "none" else value


def _columns(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> Any:
    if len(values) > 1:
        return list(values)
    return _column(context, parameter, values[0]) if values else None


# Every flag here is a keyword of Ingest, so any command that reads files can take them all.
reading_options = flags(
    click.option(
        "--kind",
        type=click.Choice(["points", "series", "distances", "correlations"]),  # Importing KINDS loads NumPy.
        help="What the files hold.  [default: series for .ts and .arff, else points]",
    ),
    click.option(
        "--labels", metavar="FILE", help="A table of names and labels.  [default: a column, or class folders]"
    ),
    click.option("--coordinates", metavar="COLUMNS", help="Names, or positions from 1: x,y,z or 2-4 or all."),
    click.option(
        "--id-column",
        metavar="COLUMN",
        multiple=True,
        callback=_columns,
        help="Tells a table's clouds apart; or none. Repeat it for several.",
    ),
    click.option("--label-column", metavar="COLUMN", callback=_column, help="Holds the labels; or none."),
    click.option(
        "--keep",
        metavar="COLUMN",
        multiple=True,
        callback=lambda context, parameter, values: list(values) or None,
        help="Store this column too, of clouds, of points or of --labels. Repeatable.",
    ),
    click.option(
        "--shared-ids",
        type=click.Choice(["merge", "separate"]),
        help="Whether an id in several tables is one cloud.  [default: merge Parquet, refuse the rest]",
    ),
    click.option("--format", metavar="EXTENSION", help="Read every file as this format, such as csv or ply."),
    click.option(
        "--dataset", metavar="NAME", help="The array to read in HDF5 or MATLAB files, or a pattern of names."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet to read in Excel files, or its position from 1."),
    click.option("--delimiter", metavar="MARK", help="A mark, tab or space.  [default: detected]"),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Of text without a byte-order mark, such as cp1252."),
    click.option(
        "--header/--no-header", default=None, help="Whether tables name their columns.  [default: detected]"
    ),
    click.option(
        "--comments/--no-comments",
        default=None,
        help="Whether lines that start with #, % or // are comments.  [default: detected]",
    ),
    click.option(
        "--skip-rows", type=int, default=0, metavar="N", help="Lines to pass over at the top of each table."
    ),
    click.option(
        "--drop-missing", is_flag=True, help="Leave out points and time steps with a missing value."
    ),
    click.option(
        "--series-in",
        type=click.Choice(["rows", "columns"]),
        help="Whether each row is a series, or time runs down the columns.  [default: detected]",
    ),
    click.option("--window", type=int, metavar="STEPS", help="Cut each series into windows of this length."),
    click.option(
        "--stride", type=int, metavar="STEPS", help="From one window to the next.  [default: --window]"
    ),
    click.option("--tile", type=float, metavar="SIZE", help="Cut each scan into square tiles of this side."),
    click.option(
        "--overlap", type=float, metavar="WIDTH", help="What neighbouring tiles share.  [default: 0]"
    ),
    click.option(
        "--sample-surface", type=int, metavar="N", help="N points on each mesh's faces, uniform by area."
    ),
    click.option("--random-state", type=int, default=0, metavar="SEED", help="The seed of --sample-surface."),
    click.option("--center", is_flag=True, help="Move each cloud's centroid to the origin."),
    click.option("--scale", is_flag=True, help="Put each cloud's farthest point 1 from its centroid."),
)


@click.command(short_help="Scans, tables, series or matrices to Parquet clouds.")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", required=True, metavar="CLOUDS", help="The folder of the dataset to write.")
@reading_options
@click.option(
    "--on-error",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    help="With skip, bad files and clouds are listed in CLOUDS/_skipped.csv and the job goes on.",
)
@click.option(
    "--overwrite", is_flag=True, help="Replace a dataset made from other files or with other flags."
)
@cluster_options
def ingest(sources: tuple[str, ...], output: str, **options: Any) -> None:
    """Turn scans, tables, series or matrices into a Parquet dataset of clouds.

    A SOURCE is a file, a folder, a zip file or a glob pattern, by path or URL. The formats are PLY, OFF,
    OBJ, STL, glTF, GLB, PCD, LAS, LAZ, KITTI's .bin, XYZ, PDB, PTS, TXT, CSV, TSV, Excel, NPY, NPZ, HDF5,
    MATLAB, Parquet, Feather, .ts and .arff; text may be gzipped.
    """
    from dvrep._progress import SHOWN
    from dvrep.ingestion.job import Ingest

    cluster = {name: options.pop(name) for name in _CLUSTER}
    plan = Ingest(sources, output, **options)
    asked = (
        any(cluster[name] for name in ("workers", "memory_limit", "scheduler"))
        or "DASK_SCHEDULER_ADDRESS" in os.environ
    )
    needed = not plan.output.finished and (asked or len(plan.batches) > _FEW_TASKS)
    SHOWN.set(not cluster["quiet"])
    with connect(cluster) if needed else contextlib.nullcontext():
        summary = plan.run()
    click.echo(f"{output}: {summary}")
