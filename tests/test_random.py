import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare, kstest

from dvrep import DvrepError
from dvrep._random import bits, choose, resolve_seed, stream, uniforms


def test_bits_are_splitmix64():
    """Its first outputs from state 0."""
    expected = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert [bits(np.uint64(0), counter) for counter in range(3)] == expected


def test_each_seed_and_path_names_its_own_stream():
    paths = [(), (0,), (1,), (0, 0), (0, 1), (1, 0)]
    assert len({stream(seed, *path) for seed in (0, 1, 2**63 - 1) for path in paths}) == 18


def test_uniforms():
    values = uniforms(stream(0), 20_000)
    assert kstest(values, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.03
    np.testing.assert_array_equal(uniforms(stream(0), 5), values[:5])


@pytest.mark.parametrize(("population", "count"), [(7, 3), (33, 2)], ids=["direct table", "hashed table"])
def test_every_subset_is_equally_likely(population, count):
    seen = Counter(tuple(choose(stream(0, draw), population, count).tolist()) for draw in range(10_000))
    assert set(seen) == set(itertools.combinations(range(population), count))
    assert chisquare(list(seen.values())).pvalue > 1e-4


@pytest.mark.parametrize(("population", "count"), [(0, 0), (0, 3), (5, 0), (5, 5), (5, 9), (10**15, 1000)])
def test_choose_at_the_extremes(population, count):
    chosen = choose(stream(1), population, count).tolist()
    assert len(chosen) == min(population, count)
    assert chosen == sorted(set(chosen))
    assert all(0 <= position < population for position in chosen)


def test_resolve_seed():
    assert resolve_seed(np.int32(5)) == 5
    assert len({resolve_seed(None) for _ in range(5)}) > 1
    for generator in (np.random.default_rng, np.random.RandomState):
        assert resolve_seed(generator(1)) == resolve_seed(generator(1)) != resolve_seed(generator(2))


@pytest.mark.parametrize("seed", [-1, 1.5, "0", True, 2**63])
def test_bad_seeds(seed):
    with pytest.raises(DvrepError, match="random_state"):
        resolve_seed(seed)
