import json

import numpy as np
import pytest
from scipy.stats import chisquare

from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings


@pytest.mark.parametrize(
    ("size", "filtration", "n_points", "expected"),
    [
        ("auto", "rips", 101, 50),
        ("auto", "rips", 10_000, 256),
        ("auto", "alpha", 10_000, 2048),
        ("auto", "rips", 1, 1),
        ("auto", "rips", 0, 0),
        (1, "rips", 100, 1),
        (1.0, "rips", 100, 100),
        (500, "rips", 100, 100),
        (0.29, "rips", 100, 29),
        (0.299, "rips", 100, 29),
        (1 / 3, "rips", 300, 100),
        (np.float32(0.02), "rips", 100, 2),
        (0.001, "rips", 100, 1),
        (0.5, "rips", 0, 0),
    ],
)
def test_subsample_size(size, filtration, n_points, expected):
    settings = Settings.checked(subsample_size=size, filtration=filtration)
    assert draw_positions(settings, n_points, 0, 2).shape == (2, expected)
    assert Settings.checked(**json.loads(json.dumps(settings.parameters()))).size(n_points) == expected


def test_the_positions_never_change():
    """Stored EPDs, and runs that resume or append, rely on these."""
    assert draw_positions(Settings(subsample_size=4), 20, 0, 2).tolist() == [[1, 3, 5, 11], [1, 9, 12, 14]]
    assert draw_positions(Settings(subsample_size=3, random_state=7), 10**12, 49, 50).tolist() == [
        [763844828358, 860059241864, 924238095478]
    ]


@pytest.mark.parametrize("n_points", [12, 400])
def test_draws_are_uniform_and_without_replacement(n_points):
    positions = draw_positions(Settings(subsample_size=5), n_points, 0, 5000)
    assert (np.diff(positions) > 0).all()
    assert chisquare(np.bincount(positions.ravel(), minlength=n_points)).pvalue > 1e-4


def test_a_draw_depends_on_its_number_and_the_seed_alone():
    expected = draw_positions(Settings(subsample_size=10), 100, 0, 9)
    other = Settings("alpha", (2,), n_subsamples=7, subsample_size=0.1, threshold=1.0)
    np.testing.assert_array_equal(draw_positions(other, 100, 4, 7), expected[4:7])
    reseeded = draw_positions(Settings(subsample_size=10, random_state=1), 100, 0, 9)
    assert len(np.unique(np.r_[expected, reseeded], axis=0)) == 18
