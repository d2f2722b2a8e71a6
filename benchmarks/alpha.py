"""Alpha on a 2% subsample of every CAD cloud, beside GUDHI and checked against its exact mode."""

from functools import partial

import gudhi
import numpy as np
from scipy.spatial import Delaunay

from benchmarks import data
from benchmarks.timing import difference, figure, lasting, least_time, table
from dvrep import ExpectedPersistence
from dvrep.filtrations.sampling import draw_positions


def _gudhi(subsamples, complex_type, **options):
    diagrams = []
    for points in subsamples:
        tree = complex_type(points=points, **options).create_simplex_tree()
        tree.compute_persistence(homology_coeff_field=2)
        diagrams.append([lasting(np.sqrt(tree.persistence_intervals_in_dimension(d))) for d in range(3)])
    return diagrams


def _triangulate(subsamples):
    for points in subsamples:
        Delaunay(points)


def measure():
    clouds = data.cad()[0]
    usual, with_voids = (
        ExpectedPersistence("alpha", dimensions, 1, 0.02) for dimensions in ((0, 1), (0, 1, 2))
    )
    usual.transform(clouds[:1])  # Compiles, or loads the cache.
    subsamples = [cloud[draw_positions(usual.checked_settings(), len(cloud), 0, 1)[0]] for cloud in clouds]
    exact = "`AlphaComplex`, exact"
    calls = {
        "dvrep, H0 and H1": partial(usual.transform, clouds),
        "dvrep, H0 to H2": partial(with_voids.transform, clouds),
        "`AlphaComplex`, defaults": partial(_gudhi, subsamples, gudhi.AlphaComplex),
        exact: partial(_gudhi, subsamples, gudhi.AlphaComplex, precision="exact"),
        "`DelaunayCechComplex`, defaults": partial(_gudhi, subsamples, gudhi.DelaunayCechComplex),
        "SciPy's `Delaunay` alone": partial(_triangulate, subsamples),
    }
    results = {name: least_time(call, 1.0) for name, call in calls.items()}
    worst = max(
        difference(epd.points(dimension), expected[dimension])
        for name in list(calls)[:2]
        for epd, expected in zip(results[name][1], results[exact][1], strict=True)
        for dimension in epd.homology_dimensions
    )
    if worst > 1e-9:
        raise AssertionError(f"dvrep differs from GUDHI's exact mode by {worst:g}")
    n_points, ours = sum(map(len, subsamples)), results["dvrep, H0 and H1"][0]
    rows = [
        [name, figure(1e3 * seconds / len(clouds)), figure(1e6 * seconds / n_points), f"{seconds / ours:.1f}"]
        for name, (seconds, _) in results.items()
    ]
    return table(["", "ms a draw", "µs a point", "x dvrep's time"], rows) + (
        f"\n\nOn all {len(clouds)} clouds ({n_points // len(clouds):,} points a draw on average) dvrep has "
        "the exact mode's number of bars in H0, H1 and H2.\n"
        f"The largest relative difference of a value is {worst:.0e}."
    )
