"""``dvrep evaluate``: which vectorizer, or which view of a recipe, predicts the labels best."""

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


@click.command(short_help="Compare vectorizers or views by their scores on held-out clouds.")
@click.argument("epds")
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="vrep, image, silhouette, landscape, betti, euler or atol; or vrep_kernel, "
    "sliced_wasserstein_kernel or weighted_gaussian_kernel. Repeat it.  [default: all but the kernels]",
)
@click.option("--label-column", default="label", show_default=True, metavar="COLUMN", help="What to predict.")
@click.option(
    "--task",
    type=click.Choice(["classify", "regress"]),
    help="Whether the labels are classes or a quantity.  [default: by the labels]",
)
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
    kernel, then predicts the labels of the others. Classes are scored by accuracy, and a quantity by R2.

    For the output of `dvrep run --recipe`, it tells what each view is worth: its score alone, and how
    much is lost without it.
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
    same = ("task", "groups", "homology_dimensions", "n_splits", "test_size", "n_trees", "random_state")
    settings: dict[str, Any] = {name: options[name] for name in same} | {
        "labels": options["label_column"],
        "methods": list(options["methods"]) or None,
        "max_clouds": "auto" if options["max_clouds"] is None else options["max_clouds"],
    }
    with connect(options):
        table = compare(frame, **settings | ({"methods": recipe} if recipe else {}))
    settings["task"] = "regress" if "r2" in table else "classify"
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
    what = f"in {facts['classes']} classes" if "classes" in facts else "with a quantity to predict"
    lines = [
        f"{facts['clouds']:,} clouds {what}{sampled}. "
        f"Splits: {settings['n_splits']}, each holding out {settings['test_size']:.0%}{whole}.",
        "",
        *results,
    ]
    if facts.get("left_out"):
        rare = ", ".join(map(repr, facts["left_out"][:5]))
        lines.append(f"Classes left out as too rare in the sample: {len(facts['left_out'])}, such as {rare}.")
    return "\n".join(lines).rstrip()


class _Scores:
    """The columns of a table that depend on the task, as text."""

    def __init__(self, table: Any) -> None:
        self.regress, facts = "r2" in table, table.attrs
        self.main, self.name = ("r2", "R2") if self.regress else ("accuracy", "accuracy")
        self.heading = f"{self.name:>8}    std  {'MAE' if self.regress else 'balanced':>8}"
        baseline = "training mean" if self.regress else "majority class"
        self.width = max(map(len, [baseline, *table.index]))
        self.baseline = f"{baseline:{self.width}}  " + (
            f"{facts['baseline_r2']:z8.3f}  {'':5}  {facts['baseline_mae']:8.3g}"
            if self.regress
            else f"{facts['majority_accuracy']:8.3f}"
        )

    def of(self, name: str, row: Any, mark: str = " ") -> str:
        spread = "-" if math.isnan(row["std"]) else f"{row['std']:.3f}"
        last = f"{row['mae']:8.3g}" if self.regress else f"{row['balanced_accuracy']:8.3f}"
        return f"{name:{self.width}}  {row[self.main]:z8.3f}{mark} {spread:>5}  {last}"


def _mark(row: Any) -> str:
    return "*" if row["p_value"] < _SIGNIFICANT else " "


def _method_lines(table: Any, settings: dict[str, Any]) -> list[str]:
    scores = _Scores(table)
    lines = [f"{'method':{scores.width}}  {scores.heading}   CPU s  most often chosen"]
    for name, row in table.sort_values(scores.main, ascending=False, kind="stable").iterrows():
        chosen = Counter(row["chosen"]).most_common(1)[0][0]
        lines.append(f"{scores.of(name, row, _mark(row))}  {row['cpu_seconds']:6.1f}  {chosen}")
    lines += [scores.baseline, ""]
    if (table["p_value"] < _SIGNIFICANT).any():
        lines.append(f"* Behind the best by more than the splits' noise (p < {_SIGNIFICANT}).")
    elif len(table) > 1 and settings["n_splits"] > 1:
        lines.append(f"No method is behind the best by more than the splits' noise (p < {_SIGNIFICANT}).")
    return lines


def _view_lines(table: Any) -> list[str]:
    scores = _Scores(table)
    lines = [f"{'view':{scores.width}}  {scores.heading}  loss without  views  columns"]
    ranked = table.iloc[1:].sort_values(scores.main, ascending=False, kind="stable")
    for name, row in [*table.iloc[:1].iterrows(), *ranked.iterrows()]:
        loss = "-" if math.isnan(row["loss"]) else f"{row['loss']:z.3f}"
        lines.append(f"{scores.of(name, row)}  {loss:>12}{_mark(row)} {row['views']:5,}  {row['columns']:7,}")
    lines += [scores.baseline, ""]
    lines.append(
        f"A view's {scores.name} is that of its features alone. Its loss is small if others tell the same."
    )
    if (table["p_value"] < _SIGNIFICANT).any():
        lines.append(f"* More than the splits' noise (p < {_SIGNIFICANT}).")
    return lines
