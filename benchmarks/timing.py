"""How the speed benchmarks time a call, compare answers and print a table."""

import time

import numpy as np


def least_time(function, budget=0.3):
    """The least CPU seconds of a call, repeated until ``budget`` seconds are spent, and its result."""
    times = []
    while sum(times) < budget:
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


def lasting(bars):
    """A peer's diagram under dvrep's rules: no bar that never dies, and none of rounding noise."""
    bars = np.asarray(bars, np.float64).reshape(-1, 2)
    return bars[np.isfinite(bars[:, 1]) & (bars[:, 1] - bars[:, 0] > 1e-9 * bars[:, 1])]


def difference(ours, theirs):
    """The largest relative difference between two diagrams' sorted births, deaths and midpoints.

    It is infinite if their numbers of bars differ.
    """
    if ours.shape != theirs.shape:
        return np.inf
    ours, theirs = (np.sort(np.c_[bars, bars.mean(axis=1)], axis=0) for bars in (ours, theirs))
    return float(np.max(np.abs(ours - theirs) / np.where(theirs > 0, theirs, 1), initial=0))


def figure(value):
    """Three digits, or all of them before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(header, rows):
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rewrite(page, name, text):
    """Replace what lies between ``<!-- name -->`` and ``<!-- /name -->`` in a page of the docs."""
    before, start, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition(f"<!-- /{name} -->")
    if not end:
        raise SystemExit(f"{page} needs the markers <!-- {name} --> and <!-- /{name} -->")
    page.write_text(f"{before}{start}{text.strip()}\n{end}{after}", "utf-8")
