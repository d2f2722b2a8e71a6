"""The tables of docs/sizing.md, and the cost model, from the sections' results."""

import numpy as np
from dask.utils import format_bytes as in_bytes
from scipy.optimize import nnls

from benchmarks.scaling.probe import WORKERS
from benchmarks.timing import table
from dvrep.filtrations.settings import Settings

_PROCESSES = ("worker", "client", "scheduler")
_FITTED = ("many", "interleaved", "skew", "calibration")


def _runs(results):
    memory = [f"{name} MiB" for name in _PROCESSES]
    header = ("job", "seconds", *memory, "tasks", "each worker busy", "share of the draws")
    rows = []
    for one in results:
        draws = [worker.get("persistence", 0) for worker in one["workers"]]
        rows.append(
            (
                one["name"],
                f"{one['seconds']:,.0f}",
                *(f"{one[f'{name}_mib']:,.0f}" for name in _PROCESSES),
                f"{sum(one['tasks'].values()):,}",
                ", ".join(f"{sum(worker.values()) / one['span']:.0%}" for worker in one["workers"]),
                ", ".join(f"{own / sum(draws):.0%}" for own in draws) if sum(draws) else "",
            )
        )
    return table(header, rows)


def many(results):
    few, most = results["many"]
    time = most["seconds"] / few["seconds"]
    worker, client, scheduler = (most[f"{name}_mib"] / few[f"{name}_mib"] for name in _PROCESSES)
    return (
        f"{_runs([few, most, *results['interleaved']])}\n\nTen times the clouds take {time:.1f} times the "
        f"time. Memory grows {worker:.2f} times for a worker, {client:.2f} times for the client and "
        f"{scheduler:.2f} times for the scheduler."
    )


def quadratic(results):
    tiles = results["quadratic"][0]
    rows, width = tiles["shape"]
    return (
        f"{_runs(results['quadratic'])}\n\nThe {rows:,} x {width:,} features take "
        f"{in_bytes(tiles['tile_bytes'])} as tiles, against {in_bytes(4 * rows * width)} as float32."
    )


def neighbours(results):
    similar = results["neighbours"][1]
    five, nearest = similar["recall"]
    return (
        f"{_runs(results['neighbours'])}\n\nEach cloud has {similar['width']:,} features. "
        f"For 500 random clouds, the five neighbours found by sketches include the true nearest in "
        f"{nearest:.0%} of cases, and {five:.0%} of the true five."
    )


def _terms(run, workers):
    settings = Settings.checked()
    size = settings.size(run["points"])
    each = [settings.n_subsamples * size, settings.n_subsamples * size**2, run["width"]]
    return np.array([1, *(run["clouds"] * term / workers for term in each)])


def _fitted(results):
    """The whole runs, and the coefficients. Each stage's are fitted to the time in its own tasks."""
    runs = [run for name in _FITTED for run in results[name] if "width" in run]
    terms = np.array([_terms(run, 1) for run in runs])
    busy = np.array([sum(sum(worker.values()) for worker in run["workers"]) for run in runs])
    features = np.array([sum(worker["write"] for worker in run["workers"]) for run in runs])

    def rates(columns, seconds):
        """Those with the least squared relative error."""
        relative = columns / seconds[:, None]
        return nnls(relative / relative.max(axis=0), np.ones(len(runs)))[0] / relative.max(axis=0)

    start = np.median([run["seconds"] for run in runs] - busy / WORKERS)
    return runs, np.r_[start, rates(terms[:, 1:3], busy - features), rates(terms[:, 3:], features)]


def model(results):
    runs, coefficients = _fitted(results)
    start, *rates = coefficients
    formula = "seconds = {:.1f} + m * ({:.3g} * n * s + {:.3g} * n * s^2 + {:.3g} * w) / (1e9 * workers)"
    rows = [
        (
            run["name"],
            str(Settings.checked().size(run["points"])),
            f"{run['width']:,}",
            f"{run['seconds']:.1f}",
            f"{_terms(run, WORKERS) @ coefficients:.1f}",
        )
        for run in runs
    ]
    fit = table(("job", "s", "w", "measured seconds", "model's seconds"), rows)
    return f"```text\n{formula.format(start, *(1e9 * rate for rate in rates))}\n```\n\n{fit}"


def simulated(results):
    (few, most), coefficients, rows = results["many"], _fitted(results)[1], []
    for run, played in zip((few, few, most), results["simulated"], strict=True):
        workers = played["workers"]
        rows.append(
            (
                f"{run['name']}, {workers} workers",
                f"{run['seconds']:.0f}" if workers == WORKERS else "",
                f"{played['seconds']:.0f}",
                f"{_terms(run, workers) @ coefficients:.0f}",
                f"{played['alone']:.0f}",
                f"{played['cpu']:.0f}",
            )
        )
    header = ("job", "real", "simulated", "the model", "the client alone", "CPU of scheduler and client")
    return table(header, rows)


# Each marker of the page: the sections that it needs, and what fills it.
TABLES = {
    "huge": (("huge",), lambda results: _runs(results["huge"])),
    "many": (("many", "interleaved"), many),
    "skew": (("skew",), lambda results: _runs(results["skew"])),
    "quadratic": (("quadratic",), quadratic),
    "neighbours": (("neighbours",), neighbours),
    "model": (_FITTED, model),
    "simulated": ((*_FITTED, "simulated"), simulated),
}
