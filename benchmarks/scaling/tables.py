"""The tables of docs/sizing.md, and the cost model, from the sections' results."""

import numpy as np
from dask.utils import format_bytes as in_bytes
from dask.utils import format_time as in_seconds
from scipy.optimize import nnls

from benchmarks.scaling.probe import WORKERS
from benchmarks.timing import table
from dvrep.filtrations.settings import Settings

PREDICTED_WORKERS = 100
_FITTED = ("many", "interleaved", "skew", "calibration")


def _runs(results):
    header = ("job", "seconds", "worker MiB", "client MiB", "tasks", "each worker busy", "share of the draws")
    rows = []
    for one in results:
        draws = [worker.get("persistence", 0) for worker in one["workers"]]
        rows.append(
            (
                one["name"],
                *(f"{one[name]:,.0f}" for name in ("seconds", "worker_mib", "client_mib")),
                f"{sum(one['tasks'].values()):,}",
                ", ".join(f"{sum(worker.values()) / one['span']:.0%}" for worker in one["workers"]),
                ", ".join(f"{own / sum(draws):.0%}" for own in draws) if sum(draws) else "",
            )
        )
    return table(header, rows)


def many(results):
    few, most = results["many"]
    time, worker, client = (most[name] / few[name] for name in ("seconds", "worker_mib", "client_mib"))
    return (
        f"{_runs([few, most, *results['interleaved']])}\n\nTen times the clouds take {time:.1f} times the "
        f"time, {worker:.2f} times the memory of a worker and {client:.2f} times that of the client."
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
    """The whole runs, and the coefficients with the least squared relative error on them."""
    runs = [run for name in _FITTED for run in results[name] if "width" in run]
    terms = np.array([_terms(run, WORKERS) / run["seconds"] for run in runs])
    scale = terms.max(axis=0)
    return runs, nnls(terms / scale, np.ones(len(runs)))[0] / scale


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


def prediction(results):
    runs, coefficients = _fitted(results)
    large, columns = results["many"][-1], []
    each_task = large["scheduler_cpu"] / sum(large["tasks"].values())
    for job in results["million"]:
        like = next(run for run in runs if run["points"] == job["points"])
        others = sum(n for kind, n in large["tasks"].items() if kind not in job["kinds"]) / large["parts"]
        tasks = job["tasks"] + others * job["parts"]
        work = _terms(job | {"width": large["width"]}, PREDICTED_WORKERS) @ coefficients
        serial = job["plan_seconds"] + job["graph_seconds"]
        columns.append(
            {
                "": f"{job['clouds']:,} clouds of {job['points']:,} points",
                "measured: planning": f"{job['plan_seconds']:.1f} s",
                "measured: building and submitting the graph of the EPDs": f"{job['graph_seconds']:.1f} s",
                "measured: tasks in that graph": f"{job['tasks']:,}",
                "measured: memory of client and scheduler together": f"{job['mib']:,.0f} MiB",
                "predicted: tasks in the whole job": f"{round(tasks, -2):,.0f}",
                "predicted: the scheduler's CPU time, at most": in_seconds(tasks * each_task),
                f"predicted: the model's time on {PREDICTED_WORKERS} workers": in_seconds(work),
                "predicted: output": in_bytes(like["bytes"] / like["clouds"] * job["clouds"]),
                "**predicted: the whole job**": f"{in_seconds(serial + work)} to "
                + in_seconds(serial + work + tasks * each_task),
            }
        )
    header, *rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    return table(header, rows)


# Each marker of the page: the sections that it needs, and what fills it.
TABLES = {
    "huge": (("huge",), lambda results: _runs(results["huge"])),
    "many": (("many", "interleaved"), many),
    "skew": (("skew",), lambda results: _runs(results["skew"])),
    "quadratic": (("quadratic",), quadratic),
    "neighbours": (("neighbours",), neighbours),
    "model": (_FITTED, model),
    "prediction": ((*_FITTED, "million"), prediction),
}
