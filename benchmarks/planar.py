"""Alpha and Rips on points in the plane, beside GUDHI's fast mode and geoph."""

from functools import partial

import geoph
import gudhi
import numpy as np

from benchmarks.timing import difference, figure, lasting, least_time, table
from dvrep import ExpectedPersistence

N_CLOUDS = 10  # Different clouds, so that the CPU cannot learn the branches of one.


def _noisy_circle(rng, n):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.c_[np.cos(angles), np.sin(angles)] + 0.05 * rng.normal(size=(n, 2))


def _orbit(rng, n):
    """An orbit of the linked twist map."""
    points, (x, y) = [], rng.random(2)
    for _ in range(n):
        x = (x + 4.1 * y * (1 - y)) % 1
        y = (y + 4.1 * x * (1 - x)) % 1
        points.append((x, y))
    return np.array(points)


SHAPES = {
    "uniform": lambda rng, n: rng.random((n, 2)),
    "Gaussian": lambda rng, n: rng.normal(size=(n, 2)),
    "orbit": _orbit,
    "noisy circle": _noisy_circle,
}
WITH_TIES = {"ties: integer grid": lambda rng, n: rng.integers(0, 2 * n**0.5, (n, 2)) * 1.0}


def gudhi_alpha(complex_type, precision, points):
    tree = complex_type(points=points, precision=precision).create_simplex_tree()
    tree.compute_persistence(homology_coeff_field=2)
    return [np.sqrt(tree.persistence_intervals_in_dimension(d)) for d in (0, 1)]


FAST = [partial(gudhi_alpha, kind, "fast") for kind in (gudhi.AlphaComplex, gudhi.DelaunayCechComplex)]


def race(filtration, make, size, peers, oracle, peer_clouds=N_CLOUDS):
    """Seconds for one diagram by dvrep and by each peer, taking turns. Raises if ``oracle`` disagrees."""
    rng = np.random.default_rng(size)
    clouds = [make(rng, size) for _ in range(N_CLOUDS)]
    ours = partial(ExpectedPersistence(filtration, (0, 1), 1, size).transform, clouds)
    clouds = clouds[:peer_clouds]
    for epd, cloud in zip(ours(), clouds, strict=False):
        if any(difference(epd.points(d), lasting(bars)) > 1e-9 for d, bars in enumerate(oracle(cloud))):
            raise AssertionError(f"dvrep and its peer disagree on the {filtration} bars of {size} points")
    calls = [(ours, N_CLOUDS), *((lambda peer=peer: list(map(peer, clouds)), len(clouds)) for peer in peers)]
    return np.min([[least_time(call, 0.1)[0] / count for call, count in calls] for _ in range(3)], axis=0)


def measure_alpha():
    rows = []
    for name, make in (SHAPES | WITH_TIES).items():
        seconds = race("alpha", make, 1000, FAST, partial(gudhi_alpha, gudhi.AlphaComplex, "exact"))
        rows.append([name, *map(figure, 1e3 * seconds), *(f"{x:.1f}" for x in seconds[1:] / seconds[0])])
    names = ("`AlphaComplex`", "`DelaunayCechComplex`")
    return table(["1,000 points", *(f"{x}, ms" for x in ("dvrep", *names)), *(f"x {x}" for x in names)], rows)


def measure_rips():
    sizes, peer, rows = (1000, 2000, 4000), geoph.ripsPersistenceDiagram2, []
    for name, make in SHAPES.items():
        # geoph takes seconds on one large circle.
        times = (race("rips", make, n, [peer], peer, 1 if "circle" in name else N_CLOUDS) for n in sizes)
        rows.append([name, *(f"{figure(1e3 * ours)} ms, {theirs / ours:.1f} x" for ours, theirs in times)])
    return table(["input", *(f"{size:,} points" for size in sizes)], rows)
