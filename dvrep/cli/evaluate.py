"""``dvrep evaluate``: which vectorizer, or which view of a recipe, tells the classes apart best."""

import json
import math
from collections import Counter
from typing import Any

import click

from dvrep.cli.flags import FORMS
from dvrep.cli.options import list_option
from dvrep.cli.session import cluster_options, connect

# Below this, a method's difference from the best is marked as more than the splits' noise.
_SIGNIFICANT = 0.05


@click.command(short_help="Compare vectorizers or views by their accuracy on held-out clouds.")
@click.argument("epds")
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="vrep, image, silhouette, landscape, betti, euler or atol; or vrep_kernel, "
    "sliced_wasserstein_kernel or weighted_gaussian_kernel. Repeat it.  [default: all but the kernels]",
)
@click.option("--label-column", default="label", show_default=True, metavar="COLUMN", help="The classes.")
@click.option("--groups", metavar="COLUMN", help="Keep clouds that share this column's value on one side.")
@list_option("--homology-dimensions", FORMS["integers"], "Such as 1 or 0,1.", "all that the EPDs hold")
@click.option("--n-splits", default=10, show_default=True, help="Independent stratified splits.")
@click.option("--test-size", default=0.2, show_default=True, help="The share that a split holds out.")
@click.option("--n-trees", default=100, show_default=True, help="Trees in a forest.")
@click.option("--max-clouds", type=int, help="Sample this many clouds.  [default: 1,000, or 400 MB]")
@click.option("--random-state", default=0, show_default=True, help="Seeds everything that is random.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each split's score and setting.")
@cluster_options
def evaluate(epds: str, as_json: bool, **options: Any) -> None:
    """Compare vectorizers on EPDS, the output of `dvrep epd` or of `dvrep run`.

    Each method is fitted and tuned on a split's training clouds alone. A random forest, or an SVM for a
    kernel, then predicts the labels of the others.

    For the output of `dvrep run --recipe`, it tells what each view is worth: its accuracy alone, and the
    accuracy that is lost without it.
    """
    from dvrep.cluster.reading import read_epds, read_features
    from dvrep.errors import DvrepError
    from dvrep.evaluation.compare import evaluate as compare
    from dvrep.evaluation.stored import recipe_of
    from dvrep.storage.files import Location

    recipe = recipe_of(Location(epds, options["storage_options"]))
    if recipe and (options["methods"] or options["homology_dimensions"] is not None):
        raise DvrepError(
            f"{epds} is a recipe's run, which has no EPDs for --method or --homology-dimensions to apply to; "
            "leave them out to compare its views"
        )
    frame = (read_features if recipe else read_epds)(epds, storage_options=options["storage_options"])
    same = ("groups", "homology_dimensions", "n_splits", "test_size", "n_trees", "random_state")
    settings: dict[str, Any] = {name: options[name] for name in same} | {
        "labels": options["label_column"],
        "methods": list(options["methods"]) or None,
        "max_clouds": "auto" if options["max_clouds"] is None else options["max_clouds"],
    }
    with connect(options):
        table = compare(frame, **settings | ({"methods": recipe} if recipe else {}))
    if as_json:
        click.echo(_as_json(table, settings, "views" if recipe else "methods"))
    else:
        click.echo(
            _as_text(table, settings, _view_lines(table) if recipe else _method_lines(table, settings))
        )


def _as_json(table: Any, settings: dict[str, Any], key: str) -> str:
    rows = [
        {
            name: None if isinstance(value, float) and math.isnan(value) else value
            for name, value in row.items()
        }
        for row in table.reset_index().to_dict("records")
    ]
    return json.dumps({**table.attrs, "parameters": settings, key: rows}, indent=2, default=str)


def _as_text(table: Any, settings: dict[str, Any], results: list[str]) -> str:
    facts = table.attrs
    sampled = f", sampled from {facts['total_clouds']:,}" if facts["clouds"] < facts["total_clouds"] else ""
    whole = "" if settings["groups"] is None else f", keeping each {settings['groups']} whole"
    lines = [
        f"{facts['clouds']:,} clouds in {facts['classes']} classes{sampled}. "
        f"Splits: {settings['n_splits']}, each holding out {settings['test_size']:.0%}{whole}.",
        "",
        *results,
    ]
    if facts["left_out"]:
        rare = ", ".join(map(repr, facts["left_out"][:5]))
        lines.append(f"Classes left out as too rare in the sample: {len(facts['left_out'])}, such as {rare}.")
    return "\n".join(lines).rstrip()


def _method_lines(table: Any, settings: dict[str, Any]) -> list[str]:
    width = max(map(len, ["majority class", *table.index]))
    lines = [f"{'method':{width}}  accuracy    std  balanced   CPU s  most often chosen"]
    for name, row in table.sort_values("accuracy", ascending=False, kind="stable").iterrows():
        mark = "*" if row["p_value"] < _SIGNIFICANT else " "
        spread = "-" if math.isnan(row["std"]) else f"{row['std']:.3f}"
        lines.append(
            f"{name:{width}}  {row['accuracy']:8.3f}{mark} {spread:>5}  {row['balanced_accuracy']:8.3f}  "
            f"{row['cpu_seconds']:6.1f}  {Counter(row['chosen']).most_common(1)[0][0]}"
        )
    lines += [f"{'majority class':{width}}  {table.attrs['majority_accuracy']:8.3f}", ""]
    if (table["p_value"] < _SIGNIFICANT).any():
        lines.append(f"* Behind the best by more than the splits' noise (p < {_SIGNIFICANT}).")
    elif len(table) > 1 and settings["n_splits"] > 1:
        lines.append(f"No method is behind the best by more than the splits' noise (p < {_SIGNIFICANT}).")
    return lines


def _view_lines(table: Any) -> list[str]:
    width = max(map(len, ["majority class", *table.index]))
    lines = [f"{'view':{width}}  accuracy    std  balanced  loss without  views  columns"]
    ranked = table.iloc[1:].sort_values("accuracy", ascending=False, kind="stable")
    for name, row in [*table.iloc[:1].iterrows(), *ranked.iterrows()]:
        mark = "*" if row["p_value"] < _SIGNIFICANT else " "
        spread, loss = ("-" if math.isnan(row[one]) else f"{row[one]:z.3f}" for one in ("std", "loss"))
        lines.append(
            f"{name:{width}}  {row['accuracy']:8.3f}  {spread:>5}  {row['balanced_accuracy']:8.3f}  "
            f"{loss:>12}{mark} {row['views']:5,}  {row['columns']:7,}"
        )
    lines += [f"{'majority class':{width}}  {table.attrs['majority_accuracy']:8.3f}", ""]
    lines.append(
        "A view's accuracy is that of its features alone. Its loss is small if others tell the same."
    )
    if (table["p_value"] < _SIGNIFICANT).any():
        lines.append(f"* More than the splits' noise (p < {_SIGNIFICANT}).")
    return lines
