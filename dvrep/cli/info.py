"""``dvrep info``: what a path holds."""

import json
from collections.abc import Iterator
from typing import Any

import click

from dvrep.cli.session import storage_option


def _lines(facts: dict[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in facts.items():
        if isinstance(value, dict):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        elif isinstance(value, list):
            more = f", ... ({len(value):,} in all; --json lists them)" * (len(value) > 40)
            yield f"{indent}{name}: {', '.join(map(str, value[: 10 if more else None]))}{more}"
        else:
            yield f"{indent}{name}: " + str(value).replace("\n", f"\n{indent}  ")


@click.command()
@click.argument("path")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@storage_option
def info(path: str, as_json: bool, storage_options: dict[str, Any]) -> None:
    """Describe clouds, EPDs, features, a model or a run."""
    from dvrep.jobs.describe import describe
    from dvrep.storage.files import Location

    facts = describe(Location(path, storage_options))
    click.echo(json.dumps(facts, indent=1) if as_json else "\n".join(_lines(facts)))
