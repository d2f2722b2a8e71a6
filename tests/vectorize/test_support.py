import numpy as np
import pytest
from vrep_helpers import diagram, random_epds

from dvrep import EPD, DvrepError, Vrep
from dvrep.estimators.inputs import as_batch
from dvrep.vectorize.support import Reduction


def reduced(epd, dimension, size, stratified=True, power=0.0, seed=0):
    """The kept points, each as often as it was kept."""
    support = Reduction(size, stratified, power, True, seed)(as_batch([epd], None), dimension)
    assert len(np.unique(support.points, axis=0)) == len(support.points)
    return sorted(np.repeat(support.points, support.masses.astype(int), axis=0).tolist())


def naive_stratified(points, size):
    points, strips, path = points.tolist(), round(size**0.5), []
    by_birth = sorted(range(len(points)), key=lambda i: points[i][0])
    for strip in range(strips):
        members = by_birth[strip * len(points) // strips : (strip + 1) * len(points) // strips]
        path += sorted(members, key=lambda i: (points[i][1] - points[i][0], i), reverse=strip % 2 == 1)
    return sorted(points[path[int((i + 0.5) / size * len(path))]] for i in range(size))


@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.parametrize("size", [1, 2, 50, 128])
def test_stratified_points_are_evenly_spaced_along_the_path(size, step):
    (epd,) = random_epds(size, count=1, size=100, step=step)
    assert reduced(epd, 1, size) == naive_stratified(epd.points(1), size)


def test_equal_births_are_stratified_by_death_alone():
    bars = [[0, death] for death in range(1, 101)]
    assert reduced(EPD({0: [bars[1::2], bars[::2]]}), 0, 5) == [[0, death] for death in (11, 31, 51, 71, 91)]


@pytest.mark.parametrize("stratified", [False, True])
def test_a_small_epd_is_kept_whole(stratified):
    (epd,) = random_epds(0, count=1, step=1.0)
    for size in (None, len(epd.points(1)), 1000):
        assert reduced(epd, 1, size, stratified) == sorted(epd.points(1).tolist())


def test_the_random_sample_is_uniform_and_without_replacement():
    epd = EPD({1: [[[i, 20] for i in range(10)]]})
    samples = np.array([reduced(epd, 1, 3, False, seed=seed) for seed in range(600)])[..., 0].astype(int)
    assert (np.diff(samples) > 0).all()
    np.testing.assert_allclose(np.bincount(samples.ravel()) / 600, 0.3, atol=0.07)


@pytest.mark.parametrize(("stratified", "tolerance"), [(True, 1), (False, 30)])
def test_weighted_points_are_kept_in_proportion_to_their_mass(stratified, tolerance):
    epd = EPD({1: [[[i, i + 1] for i in range(900)] + [[0, 900]]]})  # The long bar is half of the mass.
    assert abs(reduced(epd, 1, 200, stratified, power=1.0).count([0, 900]) - 100) <= tolerance


@pytest.mark.parametrize("sampling", ["stratified", "random"])
@pytest.mark.parametrize("power", [0, 2])
def test_reduction_keeps_the_total_mass(power, sampling):
    epds = random_epds(2)
    vrep = Vrep(4, 1, support_size=7, support_sampling=sampling, normalize=False, weight_power=power)
    sums = vrep.fit_transform(epds).reshape(6, 2, 6, 4).sum(axis=3)
    expected = [[(np.diff(epd.points(d)) ** power).sum() / 4 for d in (0, 1)] for epd in epds]
    np.testing.assert_allclose(sums, np.repeat(expected, 6).reshape(6, 2, 6), rtol=1e-6)


def test_stratified_is_nearer_to_the_whole_epd_than_random():
    rng = np.random.default_rng(3)
    epds = [diagram(rng, 3000) for _ in range(5)]
    whole = Vrep(support_size=None).fit_transform(epds)
    errors = [
        np.abs(Vrep(support_sampling=s).fit_transform(epds) - whole).mean() for s in ("stratified", "random")
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("length", [1e-9, 1e9])
def test_weights_beyond_float64_are_refused(length):
    with pytest.raises(DvrepError, match="weight_power=40"):
        Vrep(weight_power=40).fit_transform([np.array([[0, length]])])


def test_features_beyond_float32_are_refused():
    with pytest.raises(DvrepError, match="too large for a float32"):
        Vrep(weight_power=5, normalize=False).fit_transform([np.array([[0, 1e9]])])


@pytest.mark.parametrize("births", [0, 1])
@pytest.mark.parametrize("power", [0, 0.5])
@pytest.mark.parametrize("long", [3, 100, 300, 2000])
def test_the_longest_bars_are_kept_exactly_and_far_ones_keep_their_mass(long, power, births):
    rng = np.random.default_rng(0)
    lengths = np.r_[rng.uniform(0.001, 0.05, 20_000), rng.uniform(4, 5, long), rng.uniform(40, 50, 5)]
    starts = births * rng.random(len(lengths))
    bars = np.column_stack([starts, starts + lengths])
    vrep = Vrep(codebooks=[[[0, 0], [0, 5], [0, 45]]], normalize=False, weight_power=power).fit([bars])
    right = [(one**power).sum() for one in np.split(lengths, [20_000, -5])]
    np.testing.assert_allclose(vrep.transform([bars])[0], right, rtol=1e-6)
    support = vrep.fitted_model().featurizer.reduction(as_batch([bars], None), 0)
    assert len(support.points) <= 512
    assert {*map(tuple, bars[np.argsort(lengths)[-128:]])} <= {*map(tuple, support.points)}


@pytest.mark.parametrize("size", [2, 3, 8, 33, 199])
def test_any_size_counts_every_bar_once(size):
    rng = np.random.default_rng(size)
    for lengths in (np.ones(200), 3.0 ** np.arange(-100, 100), rng.lognormal(0, 4, 200)):
        bars = np.column_stack([starts := lengths * rng.random(200), starts + lengths])
        support = Reduction(size, True, 0.0, False, 0, max(1, size // 4))(as_batch([bars], None), 0)
        assert len(support.points) <= size and support.masses.sum() == 200
        assert (support.masses % 1 == 0).all() and np.diff(support.points).max() == np.diff(bars).max()


def test_default_features_tell_a_gap_of_3_from_one_of_30():
    short = np.random.default_rng(0).uniform(0.001, 0.05, 20_000)
    epds = [np.column_stack([np.zeros(20_001), np.r_[short, gap]]) for gap in (3, 30)]
    features = Vrep(normalize=False).fit_transform(epds)
    assert np.abs(features[0] - features[1]).max() == 1
