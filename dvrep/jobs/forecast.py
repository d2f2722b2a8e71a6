"""The size and time that a job is expected to take, and the limits past which it is refused."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import psutil
from dask.utils import format_bytes, format_time

from dvrep.cluster.client import current_client
from dvrep.cluster.plan import Plan
from dvrep.errors import DvrepError
from dvrep.jobs.options import JobOptions
from dvrep.storage.files import Location

if TYPE_CHECKING:  # Workers import this module, and have no use for scikit-learn.
    from dvrep.estimators.base import Vectorizer

# A Parquet row is made and read whole, and takes about ten times its size on the way.
_WIDEST_ROW = 8_000_000
_OVERRIDE = "or override with --no-check-limits"


class FeatureSize(NamedTuple):
    rows: int
    width: int
    tiled: bool
    bytes: float
    seconds: float

    @classmethod
    def of(cls, vectorizer: "Vectorizer", rows: int, width: int, tiled: bool) -> "FeatureSize":
        # Unweighted histograms take few values, which both formats store in a byte or two each.
        support = getattr(vectorizer, "support_size", None)
        counted = 1.2 if getattr(vectorizer, "support_sampling", None) == "random" else 1.8
        each = counted if support and not getattr(vectorizer, "weight_power", 0) else 4
        return cls(rows, width, tiled, rows * width * each, rows * width * (2e-8 + 2e-10 * (support or 2000)))


def announce(options: JobOptions, folder: Location, plan: Plan | None, features: FeatureSize | None) -> None:
    """Print the plan, and refuse it if it is past a limit."""
    lines, size, seconds = [], 0.0, 0.0
    if plan is not None and plan.n_clouds:
        largest = plan.sizes.max()
        smallest = plan.sizes.min(where=plan.planned, initial=largest)
        sizes = sorted({plan.settings.size(int(one)) for one in (smallest, largest)})
        dimensions = ", ".join(f"H{dimension}" for dimension in plan.settings.homology_dimensions)
        lines += [
            ("clouds", f"{plan.n_clouds:,}, with {int(plan.sizes.sum()):,} points"),
            (
                "diagrams",
                f"{plan.n_clouds * plan.settings.n_subsamples:,} ({plan.settings.filtration}, {dimensions}), "
                f"on subsamples of {' to '.join(f'{one:,}' for one in sizes)} points",
            ),
        ]
        if plan.embedding:
            lines.append(
                ("embedding", ", ".join(f"{name}={value}" for name, value in plan.embedding.items()))
            )
        # Diagrams are written once, and read to fit and to vectorize.
        size, seconds = plan.output_bytes * 0.6, plan.seconds + plan.output_bytes * 6e-9
    if features is not None:
        lines += [("clouds", f"{features.rows:,}")] * (plan is None)
        lines.append(("feature width", f"{features.width:,}"))
        size, seconds = size + features.bytes, seconds + features.seconds
    mostly_features = features is not None and features.bytes > size / 2
    fix = (
        "--max-codebooks (or another method's --resolution)"
        if mostly_features
        else "--n-subsamples or --subsample-size"
    )
    show_plan(options, folder, lines, size, seconds, fix)
    if options.check_limits and features is not None:
        check_width(features)


def show_plan(
    options: JobOptions, folder: Location, lines: list[tuple[str, str]], size: float, seconds: float, fix: str
) -> None:
    """Print these facts, the bytes and the time. ``fix`` names what to lower for a smaller output."""
    client = current_client()
    cores = (sum(client.nthreads().values()) if client else 0) or options.cores
    lines += [
        ("output size", f"about {format_bytes(int(size))}"),
        ("time", f"roughly {_roughly(seconds / cores)} on {cores} core{'s' * (cores > 1)}"),
    ]
    options.show("\n".join(["Plan", *(f"  {name:<14} {value}" for name, value in lines)]))
    if options.check_limits:
        _check_disk(folder, size, fix)


def _check_disk(folder: Location, size: float, fix: str) -> None:
    if not folder.is_local:
        return
    path = Path(folder.path)
    free = shutil.disk_usage(next(one for one in (path, *path.parents) if one.exists())).free
    # What an earlier try staged will be kept or cleared. An old result stays until the new one is whole.
    if size > free and size > free + sum(file.stat().st_size for file in path.rglob("*.staged")):
        raise DvrepError(
            f"the output would take about {format_bytes(int(size))}, and the disk of {folder} has "
            f"{format_bytes(free)} free. Lower {fix}, make room, write elsewhere, {_OVERRIDE}"
        )


def check_width(features: FeatureSize) -> None:
    # A column has a centre of 16 bytes, and the client holds the model about four times as it sends it.
    needed, free = 64 * features.width, psutil.virtual_memory().available
    if needed > free:
        raise DvrepError(
            f"a model of {features.width:,} features needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(free)} is free. Lower --max-codebooks, {_OVERRIDE}"
        )
    if features.width > _WIDEST_ROW and not features.tiled:
        raise DvrepError(
            f"rows of {features.width:,} features are past the {_WIDEST_ROW:,} that a worker's memory allows "
            f"in Parquet. Lower --max-codebooks, use --format zarr, {_OVERRIDE}"
        )


def _roughly(seconds: float) -> str:
    return format_time(round(float(f"{max(seconds, 1):.2g}"))).replace(".00", "")
