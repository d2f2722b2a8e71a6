"""Rips beside the peers, on the paper's data and on awkward inputs."""

from functools import partial

import gph
import numpy as np
import redzed_tda
import ripser
from gudhi.sklearn.rips_persistence import RipsPersistence
from scipy.spatial.distance import cdist, pdist, squareform

from benchmarks import data
from benchmarks.histogram import cycles_a_second
from benchmarks.timing import difference, figure, lasting, least_time, table
from dvrep import DelayEmbedding, ExpectedPersistence
from dvrep.filtrations.sampling import draw_positions


def _gudhi(subsamples, is_matrix, top):
    kind = "full distance matrix" if is_matrix else "point cloud"
    return RipsPersistence(list(range(top + 1)), input_type=kind, homology_coeff_field=2).fit_transform(
        subsamples
    )


def _redzed(subsamples, is_matrix, top):
    return [
        redzed_tda.rips(s if is_matrix else redzed_tda.pairwise_distances(s), maxdim=top) for s in subsamples
    ]


def _ripser(subsamples, is_matrix, top):
    matrices = (s if is_matrix else cdist(s, s) for s in subsamples)
    return [ripser.ripser(matrix, maxdim=top, distance_matrix=True)["dgms"] for matrix in matrices]


def _giotto(subsamples, is_matrix, top):
    matrices = (s if is_matrix else cdist(s, s) for s in subsamples)
    return [gph.ripser_parallel(matrix, maxdim=top, metric="precomputed")["dgms"] for matrix in matrices]


PEERS = {"GUDHI": _gudhi, "RedZeD": _redzed, "ripser": _ripser, "giotto-ph": _giotto}


def _agree(ours, theirs, peer):
    if peer == "GUDHI":
        return difference(ours, theirs) <= 1e-9
    # The others round to float32, which makes and erases short bars. So compare lengths, longest first.
    lengths = np.zeros((2, max(len(ours), len(theirs))))
    for row, bars in zip(lengths, (ours, theirs), strict=True):
        row[: len(bars)] = -np.sort(bars[:, 0] - bars[:, 1])
    return np.allclose(*lengths, rtol=0, atol=1e-6 * ours.max(initial=0))


def race(clouds, size, draws, is_matrix, peers, budget, top=1):
    """Seconds for one diagram by each contestant. Raises if any answer differs from dvrep's."""
    metric = "precomputed" if is_matrix else "euclidean"
    dimensions = tuple(range(top + 1))
    estimator = ExpectedPersistence("rips", dimensions, draws, size, metric=metric)
    estimator.transform(clouds[:1])  # Compiles, or loads the cache.
    seconds = {}
    seconds["dvrep"], epds = least_time(partial(estimator.transform, clouds), budget)
    ours = [one for epd in epds for one in zip(*map(epd.diagrams, dimensions), strict=True)]
    subsamples = [
        cloud[np.ix_(rows, rows)] if is_matrix else cloud[rows]
        for cloud in clouds
        for rows in draw_positions(estimator.checked_settings(), len(cloud), 0, draws)
    ]
    for peer in peers:
        seconds[peer], theirs = least_time(partial(PEERS[peer], subsamples, is_matrix, top), budget)
        for draw, (mine, other) in enumerate(zip(ours, theirs, strict=True)):
            if not all(_agree(mine[d], lasting(other[d]), peer) for d in dimensions):
                raise AssertionError(f"dvrep and {peer} disagree on subsample {draw} of {size} points")
    return {name: total / len(subsamples) for name, total in seconds.items()}


def paper_sets():
    """Each set's name, some clouds from all over it, and the paper's subsample size."""
    sets = {name: (DelayEmbedding().transform(data.ucr(name)[0]), None) for name in data.UCR}
    sets |= {"food_chain": (data.food_chain()[0], 200), "proteins": (data.proteins()[0], 50)}
    for name, (clouds, size) in sets.items():
        size = size or len(clouds[0]) // 2
        chosen = np.linspace(0, len(clouds) - 1, 4 if size > 100 else 14).astype(int)
        yield name, [clouds[index] for index in chosen], size


def measure_paper():
    rows = []
    for name, clouds, size in paper_sets():
        seconds = race(clouds, size, 50, name == "proteins", PEERS, 0.3)
        over = [seconds[peer] / seconds["dvrep"] for peer in ("GUDHI", "RedZeD")]
        rows.append([name, size, *(figure(1e6 * s) for s in seconds.values()), *(f"{x:.1f}" for x in over)])
    return table(
        ["data", "points", *(f"{name}, µs" for name in ("dvrep", *PEERS)), "x GUDHI", "x RedZeD"], rows
    )


def measure_limit():
    """The time for each pair of points, beside the first two steps of any algorithm that sorts all edges."""
    rows, clock = [], cycles_a_second()
    for name, clouds, size in paper_sets():
        if name == "proteins":
            continue
        both, alone = (ExpectedPersistence("rips", dimensions, 50, size) for dimensions in ((0, 1), 0))
        subsamples = [
            c[drawn] for c in clouds for drawn in draw_positions(both.checked_settings(), len(c), 0, 50)
        ]
        calls = (
            partial(both.transform, clouds),
            partial(alone.transform, clouds),
            partial(_sort_all_edges, subsamples),
        )
        seconds = [least_time(call)[0] / (len(subsamples) * size * (size - 1) / 2) for call in calls]
        rows.append([name, f"{clock * seconds[0]:.0f}", *(f"{1e9 * s:.1f}" for s in seconds)])
    return table(
        ["data", "H0 and H1, cycles", "H0 and H1, ns", "H0 alone, ns", "`pdist` + `argsort`, ns"], rows
    )


def _sort_all_edges(subsamples):
    for points in subsamples:
        pdist(points).argsort()


def _spiky_series(rng, n):
    series = rng.normal(size=n + 2) + 1e5 * rng.normal(size=n + 2) * (rng.random(n + 2) < 0.03)
    return DelayEmbedding().transform([series])[0]


def _noisy_circle(rng, n):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.c_[np.cos(angles), np.sin(angles)] + 0.05 * rng.normal(size=(n, 2))


def _correlations(rng, n):
    signals = rng.normal(size=(n, 5)) @ rng.normal(size=(5, 100)) + rng.normal(size=(n, 100))
    return squareform(squareform(1 - np.abs(np.corrcoef(signals)), checks=False))


SIZES = (30, 100, 300, 1000)
AWKWARD = {
    "Gaussian, 3 coordinates": lambda rng, n: rng.normal(size=(n, 3)),
    "Gaussian, 50 coordinates": lambda rng, n: rng.normal(size=(n, 50)),
    "outliers: Cauchy": lambda rng, n: rng.standard_cauchy((n, 3)),
    "series with spikes": _spiky_series,
    "one long bar: noisy circle": _noisy_circle,
    "ties: integer grid": lambda rng, n: rng.integers(0, 10, (n, 3)) * 1.0,
    "ties: 16 bits": lambda rng, n: rng.integers(0, 2, (n, 16)) * 1.0,
    "matrix: 1 - abs(correlation)": _correlations,
    "matrix: uniform, not a metric": lambda rng, n: squareform(rng.random(n * (n - 1) // 2)),
}


def measure_awkward():
    """A peer that is slow and ten times behind the best sits out the larger sizes."""
    rows, least = [], np.inf
    for name, make in AWKWARD.items():
        peers, cells = list(PEERS), []
        for size in SIZES:
            if (
                "not a metric" in name and size > 300
            ):  # The quickest peer would outlast all other cases together.
                cells.append("not run")
                continue
            draws = 50 if size < 100 else 1000 // size
            cloud = make(np.random.default_rng(size), 2 * size)
            seconds = race([cloud], size, draws, name.startswith("matrix"), peers, 0.05)
            best = min(peers, key=seconds.get)
            ratio = seconds[best] / seconds["dvrep"]
            least = min(least, ratio)
            cells.append(f"{figure(1e3 * seconds['dvrep'])} ms, {ratio:.1f} x {best}")
            peers = [peer for peer in peers if seconds[peer] < max(0.02, 10 * seconds[best])]
        rows.append([name, *cells])
    return (
        table(["input", *(f"{size:,} points" for size in SIZES)], rows)
        + f"\n\nThe least lead is **{least:.1f} x**."
    )


H2_SIZES = (64, 128, 200)


def _sphere(rng, n):
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def h2_sets():
    """Each set's name, three clouds or one, and whether they are matrices."""
    real = {
        name: DelayEmbedding().transform(data.ucr(name)[0]) for name in ("Beef", "BirdChicken", "Earthquakes")
    }
    real |= {"food_chain": data.food_chain()[0], "cad": data.cad()[0], "proteins": data.proteins()[0]}
    for name, clouds in real.items():
        yield name, [clouds[i] for i in np.linspace(0, len(clouds) - 1, 3).astype(int)], name == "proteins"
    made = {"one long bar: sphere": _sphere, "uniform, 20 coordinates": lambda rng, n: rng.random((n, 20))}
    for name, make in (made | AWKWARD).items():
        yield name, [make(np.random.default_rng(0), 400)], name.startswith("matrix")


def measure_h2():
    """H0 to H2. We skip a peer at larger sizes once it takes 0.1 s and five times as long as the other."""
    rows, ratios = [], []
    for name, clouds, is_matrix in h2_sets():
        peers, cells = ["GUDHI", "RedZeD"], []
        for size in H2_SIZES:
            draws = 1 if "not a metric" in name and size > 64 else 640 // size
            seconds = race(clouds, size, draws, is_matrix, peers, 0.1, top=2)
            best = min(peers, key=seconds.get)
            ratios.append(seconds[best] / seconds["dvrep"])
            cells.append(f"{figure(1e3 * seconds['dvrep'])} ms, {ratios[-1]:.1f} x {best}")
            peers = [peer for peer in peers if seconds[peer] < max(0.1, 5 * seconds[best])]
        rows.append([name, *cells])
    return (
        table(["input", *(f"{size} points" for size in H2_SIZES)], rows)
        + f"\n\nThe median lead is **{np.median(ratios):.1f} x**, and the least **{min(ratios):.1f} x**."
    )
