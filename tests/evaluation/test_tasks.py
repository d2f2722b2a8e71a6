"""Telling classes from a quantity."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dvrep.evaluation.tasks import guess_task

RNG = np.random.default_rng(0)
CLASSES = {
    "text": ["a", "b", "1.5"],
    "booleans": [True, False, None],
    "categories": pd.Series([0.5, 1.5, 2.5], dtype="category"),
    "codes": [0, 1, 2] * 3,
    "codes as floats": np.array([-1.0, 1.0, 4.0, np.nan] * 3),
    "codes as text": pa.array(["1", "2", "3.0"] * 3),
    "even codes": np.arange(600) % 60,
    "uneven codes": np.repeat(np.arange(1, 41), RNG.integers(8, 90, 40)),
    "names with digits": ["1_1", "1_2", "2_1", "2_2"],
}
QUANTITIES = {
    "fractions": [0.5, 1.5] * 9,
    "fractions as text": ["-1.25", "3e2", " 7"],
    "unrepeated": range(10),
    "ages": RNG.integers(18, 90, 1000),
    "counts": RNG.geometric(0.1, 5000),
}


@pytest.mark.parametrize("name", [*CLASSES, *QUANTITIES])
def test_the_task_of_labels(name):
    assert guess_task((CLASSES | QUANTITIES)[name]) == ("classify" if name in CLASSES else "regress")
