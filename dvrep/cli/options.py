"""The flags that stand for the parameters of the reader and the estimators.

Each defaults to "not given", so that a preset or a stored model can fill it in.
"""

from typing import Any

import click

from dvrep.cli.session import flags
from dvrep.estimators.methods import METHODS
from dvrep.presets import PRESETS

# What --max-codebooks none gives, since None means that a flag was not given.
NO_LIMIT = "none"


class _Parsed(click.ParamType):
    def __init__(self, name: str, expected: str, parse: Any) -> None:
        self.name, self._expected, self._parse = name, expected, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value.strip()) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"{value!r} is not {self._expected}", param, ctx)


def _number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _integers(text: str) -> tuple[int, ...]:
    return tuple(int(item) for item in text.replace(",", " ").split() or [""])


_NUMBER = _Parsed("number", "a count or a fraction", _number)
_SIZE = _Parsed("size", "a count, a fraction or auto", lambda text: text if text == "auto" else _number(text))
_LIMIT = _Parsed(
    "n|none", "a count or none", lambda text: NO_LIMIT if text.lower() in ("none", "all") else int(text)
)
_INTEGERS = _Parsed("n,...", "integers with commas, such as 0,1", _integers)


def _joined(
    context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]
) -> tuple[Any, ...] | None:
    """A list flag may be repeated, or hold commas."""
    return (
        tuple(item for value in values for item in (value.split(",") if isinstance(value, str) else value))
        or None
    )


def _option(name: str, kind: Any, text: str, default: Any = None, **more: Any) -> Any:
    return click.option(
        name, type=kind, help=text if default is None else f"{text}  [default: {default}]", **more
    )


def _list(name: str, kind: Any, text: str, default: Any = None, **more: Any) -> Any:
    return _option(name, kind, text, default, multiple=True, callback=_joined, **more)


def _switch(name: str, text: str, default: str) -> Any:
    return click.option(f"--{name}/--no-{name}", default=None, help=f"{text}  [default: {default}]")


READER = ("id_column", "coordinates", "keep", "order_by")
reader_options = flags(
    _option("--id-column", str, "The column that names the cloud.", "cloud_id", metavar="COLUMN"),
    _list(
        "--coordinates",
        str,
        "The coordinates, or the one list column.",
        "x,y,z or x0,x1,...",
        metavar="COLUMNS",
    ),
    _list("--keep", str, "Columns that travel to the features, as label does.", metavar="COLUMNS"),
    _option("--order-by", str, "The column that orders a cloud's points.", "storage order", metavar="COLUMN"),
)

EMBEDDING = ("dimension", "delay", "center")
PERSISTENCE = (
    "filtration", "homology_dimensions", "n_subsamples", "subsample_size", "metric", "threshold",
    "min_persistence", "coefficient_field", "backend", "random_state",
)  # fmt: skip
epd_options = flags(
    _option("--dimension", int, "Series: values in each point of the delay embedding.", 3),
    _option("--delay", _NUMBER, "Series: steps between those values, or a fraction of the duration.", 1),
    _switch("center", "Series: subtract each point's own mean.", "no"),
    _option("--filtration", click.Choice(["rips", "alpha"]), "The complex.", "rips"),
    _option("--n-subsamples", int, "Draws from each cloud.", 50),
    _option(
        "--subsample-size", _SIZE, "Points in a draw: a count, a fraction such as 0.02, or auto.", "auto"
    ),
    _option("--metric", str, "A SciPy metric, for Rips.", "euclidean", metavar="NAME"),
    _option("--threshold", float, "Where the filtration stops."),
    _option("--min-persistence", float, "Drop shorter bars.", 0),
    _option("--coefficient-field", int, "A prime.", 2),
    _option("--backend", click.Choice(["auto", "gudhi"]), "Who computes the diagrams.", "auto"),
)

VECTORIZER = (
    "codebook_size", "codebooks_per_epd", "max_codebooks", "codebooks", "diagonal", "support_size",
    "support_sampling", "normalize", "weight_power", "total_mass", "resolution", "bandwidth", "n_layers",
    "n_centres",
)  # fmt: skip
vectorizer_options = flags(
    _option("--method", click.Choice(list(METHODS)), "The vectorizer.", "vrep"),
    _list(
        "--codebook-size", _INTEGERS, "Vrep, ATOL: cells in a codebook; Vrep takes several.", "10 for Vrep"
    ),
    _option("--codebooks-per-epd", int, "Vrep: codebooks that each EPD offers.", 10),
    _option("--max-codebooks", _LIMIT, "Vrep: codebooks kept for each dimension.", 256),
    _option(
        "--codebooks",
        str,
        "Vrep: support, persistence, uniform, quantization, atol, or a .npy file.",
        "support",
        metavar="KIND",
    ),
    _switch("diagonal", "Vrep, quantization: a cell for the diagonal.", "no for Vrep"),
    _option("--support-size", _LIMIT, "Vrep: points that an EPD is cut to.", 512),
    _option(
        "--support-sampling", click.Choice(["stratified", "random"]), "Vrep: how it is cut.", "stratified"
    ),
    _switch("normalize", "Vrep: make each codebook's cells sum to 1.", "yes"),
    _option("--weight-power", float, "Vrep, image, silhouette: weigh by persistence to this power."),
    _switch("total-mass", "Vrep: add the expected number of bars and total persistence.", "no"),
    _option("--resolution", int, "Image and curves: grid points along an axis."),
    _option("--bandwidth", float, "Image: the Gaussian's width, as a fraction of the side."),
    _option("--n-layers", int, "Landscape: layers.", 5),
    _option("--n-centres", int, "Quantization: points for each EPD.", 10),
)

common_options = flags(
    _option("--preset", click.Choice(list(PRESETS)), "Named settings, which other flags override."),
    _list("--homology-dimensions", _INTEGERS, "Such as 1 or 0,1,2.", "0,1; for fit, all that the EPDs hold"),
    _option("--random-state", int, "The seed.", 0),
)

overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace what dvrep wrote there for another job."
)
limits_option = click.option(
    "--check-limits/--no-check-limits",
    default=True,
    help="Refuse a job past the limits on time, memory and disk.",
)
output_options = flags(
    overwrite_option,
    click.option("--append", is_flag=True, help="Add the files that the output has not seen."),
    click.option("--dry-run", is_flag=True, help="Print the plan and stop."),
    limits_option,
)
on_error_option = click.option(
    "--on-error",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    help="With skip, bad clouds are listed beside the output and the job goes on.  [default: raise]",
)
format_option = _option(
    "--format", click.Choice(["parquet", "zarr"]), "Zarr stores wide features in tiles.", "parquet"
)
