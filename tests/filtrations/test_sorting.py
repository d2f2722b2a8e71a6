import numba
import numpy as np
import pytest

from dvrep.filtrations.sorting import sort, sort_space

KEYS = {
    "uniform": lambda rng, n: rng.integers(0, 2**63, n),
    "ties": lambda rng, n: rng.integers(0, 5, n),
    "equal": lambda rng, n: np.full(n, 7),
    "descending": lambda rng, n: np.arange(n)[::-1].copy(),
    "one outlier": lambda rng, n: np.r_[2**63 - 1, rng.integers(0, 1000, n)][:n],
    "every magnitude": lambda rng, n: rng.integers(0, 2**63, n) >> rng.integers(0, 63, n),
    "crowded buckets": lambda rng, n: (np.arange(n) // 17 << 40) + rng.integers(0, 99, n),
}


@numba.njit
def sort_with_guard(keys, items):
    needed = len(sort_space(len(keys)))
    space = np.empty(needed + 1, np.int64)
    space[needed] = -5
    sort(keys, items, len(keys), space[:needed])
    return space[needed]


@pytest.mark.parametrize("kind", KEYS)
def test_equals_numpys_stable_sort(kind):
    rng = np.random.default_rng(0)
    for n in [*range(40), 255, 256, 4096, 100_000]:
        original = KEYS[kind](rng, n)
        keys, items = original.copy(), np.arange(n)
        assert sort_with_guard(keys, items) == -5
        np.testing.assert_array_equal(items, np.argsort(original, kind="stable"))
        np.testing.assert_array_equal(keys, original[items])
