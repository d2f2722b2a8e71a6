"""Both kernels against GUDHI on subsamples of the real data, at the paper's sizes."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from persistence_oracles import assert_same_diagram, gudhi_alpha, gudhi_rips
from scipy.spatial.distance import cdist

from dvrep import DelayEmbedding, ExpectedPersistence
from dvrep.filtrations.sampling import draw_positions


def compare(clouds, oracle, **parameters):
    estimator = ExpectedPersistence(**parameters)
    assert len(clouds) >= 3
    for cloud, epd in zip(clouds, estimator.transform(clouds), strict=True):
        rows = draw_positions(
            estimator.checked_settings(), len(cloud), epd.n_subsamples - 1, epd.n_subsamples
        )[0]
        for dimension, expected in enumerate(oracle(cloud, rows)):
            assert_same_diagram(epd.diagrams(dimension)[-1], expected)


def rips_of_points(cloud, rows):
    return gudhi_rips(cdist(cloud[rows], cloud[rows]))


@pytest.mark.parametrize("name", ["Beef", "BirdChicken", "DistalPhalanxTW", "Earthquakes", "ECG200"])
def test_ucr(real_data, name):
    series = np.loadtxt(real_data / "ucr" / name / f"{name}_TRAIN.tsv", max_rows=12)[:, 1:]
    compare(DelayEmbedding().transform(series), rips_of_points, subsample_size=0.5, n_subsamples=3)


def test_food_chain(real_data):
    files = sorted((real_data / "food_chain").glob("*.parquet"))
    clouds = [np.array(pq.read_table(path)["points"][0].as_py()) for path in files[:9]]
    compare(clouds, rips_of_points, subsample_size=200, n_subsamples=3)


def test_proteins(real_data):
    matrices = [1 - np.abs(np.loadtxt(path)) for path in sorted((real_data / "proteins").glob("*.gz"))[:4]]
    compare(
        matrices, lambda m, rows: gudhi_rips(m[np.ix_(rows, rows)]), metric="precomputed", subsample_size=50
    )


def test_cad(real_data):
    """`python -m benchmarks.speed --only alpha` compares all 122 clouds."""
    files = sorted((real_data / "cad").glob("*.parquet"))
    tables = [pd.read_parquet(path) for path in files[:: max(1, len(files) // 4)]]
    clouds = [t[t["cloud_id"] == t["cloud_id"].iloc[len(t) // 2]][["x", "y", "z"]].to_numpy() for t in tables]
    parameters = {"homology_dimensions": (0, 1, 2), "subsample_size": 0.02, "n_subsamples": 2}
    compare(clouds, lambda cloud, rows: gudhi_alpha(cloud[rows]), filtration="alpha", **parameters)
