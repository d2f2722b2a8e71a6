"""``dvrep ingest``."""

import click


@click.command()
def ingest() -> None:
    """Turn scans, tables, series or matrices into a Parquet dataset of clouds."""
