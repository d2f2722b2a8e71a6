import numpy as np
import pytest
from sklearn.cluster import KMeans
from vrep_helpers import diagram, random_epds

from dvrep import EPD, DvrepError, Vrep
from dvrep.estimators.inputs import as_batch
from dvrep.vectorize.base import TrainingSet
from dvrep.vectorize.codebooks import KINDS, CodebookPlan, make_codebooks
from dvrep.vectorize.kmeans import kmeans, pooled_support


def as_set(points):
    return set(map(tuple, points.tolist()))


def distortion(points, centres):
    return np.square(points[:, None] - centres).sum(axis=2).min(axis=1).sum()


@pytest.mark.parametrize("kind", ["support", "persistence"])
@pytest.mark.parametrize("step", [None, 1.0])
def test_each_epd_offers_codebooks_of_distinct_points_of_its_whole_support(kind, step):
    epds = random_epds(0, step=step)
    vrep = Vrep.paper(codebook_size=6, codebooks_per_epd=3, codebooks=kind, support_size=2).fit(epds)
    for dimension, codebooks in vrep.codebooks_.items():
        assert codebooks.shape == (18, 6, 2)
        for index, centres in enumerate(codebooks):
            assert len(as_set(centres)) == 6
            assert as_set(centres) <= as_set(epds[index // 3].points(dimension))


@pytest.mark.parametrize(("kind", "weights"), [("support", [2, 1, 1]), ("persistence", [2, 2, 6])])
def test_centres_are_drawn_in_turn_by_weight(kind, weights):
    epd = EPD({1: [[[0, 1], [1, 3]], [[0, 1], [2, 8]]]})
    births = (
        Vrep.paper(codebook_size=2, codebooks_per_epd=5000, codebooks=kind).fit([epd]).codebooks_[1][..., 0]
    )
    shares = np.array(weights) / sum(weights)
    expected = shares[:, None] * shares / (1 - shares[:, None]) * (1 - np.eye(3))
    found = np.bincount((births @ [3, 1]).astype(int), minlength=9).reshape(3, 3) / 5000
    np.testing.assert_allclose(found, expected, atol=0.025)


def test_the_cap_keeps_a_uniform_subset_of_the_offers():
    epds, kept = random_epds(1, count=4), np.zeros(20)
    for seed in range(150):
        offers = Vrep(3, 5, None, homology_dimensions=[1], random_state=seed).fit(epds).codebooks_[1].tolist()
        capped = Vrep(3, 5, 8, homology_dimensions=[1], random_state=seed).fit(epds).codebooks_[1].tolist()
        places = [offers.index(centres) for centres in capped]
        assert places == sorted(set(places)) and len(places) == 8
        kept[places] += 1
    np.testing.assert_allclose(kept / 150, 0.4, atol=0.15)


def test_fitting_visits_only_the_epds_whose_offers_are_kept():
    training, visited = TrainingSet.of(as_batch(random_epds(2, count=50), (1,))), []

    def collect(function, ranks):
        visited.append(len(ranks))
        return training.collect(function, ranks)

    make_codebooks(
        TrainingSet(training.counts, training.boxes, collect), CodebookPlan("support", (3,), 10, 4, 0)
    )
    assert len(visited) == 1 and visited[0] <= 4


def test_an_epd_without_points_offers_nothing():
    epds = [*random_epds(3, count=2), EPD({0: [[[0, 1]]], 1: [[]]})]
    assert {d: len(some) for d, some in Vrep().fit(epds).codebooks_.items()} == {0: 30, 1: 20}


@pytest.mark.parametrize("kind", ["support", "persistence", "quantization", "atol"])
def test_three_points_in_sixteen_cells(kind):
    bars = np.array([[0, 1], [0, 2], [1, 5], [1, 5.0]])
    features = Vrep(16, codebooks=kind).fit_transform([bars]).reshape(-1, 16)
    assert len(features) == (1 if kind == "atol" else 10)
    assert (np.sort(features[:, :3]) == [0.25, 0.25, 0.5]).all() and not features[:, 3:].any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("diagonal", [False, True])
def test_one_cell_holds_everything(kind, diagonal):
    vrep = Vrep(1, codebooks=kind, diagonal=diagonal)
    assert (vrep.fit_transform(random_epds(4)) == 1).all()
    assert vrep.codebooks_[1].shape[1:] == (1 - diagonal, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_dimension_without_training_points_has_no_columns(kind):
    vrep = Vrep(codebooks=kind)
    with pytest.warns(UserWarning, match="no training EPD has a point in H1"):
        vrep.fit([EPD({0: [[[0, 1], [0, 2]]], 1: [[]]})])
    assert vrep.codebooks_[1].shape == (0, 10, 2)
    assert vrep.transform(random_epds(5)).shape == (6, 10 * len(vrep.codebooks_[0]))
    with pytest.raises(DvrepError, match="no training EPD has a point in H0 or H1"):
        vrep.fit([EPD({0: [[]], 1: [[]]})])


def test_uniform_centres_fill_the_box_above_the_diagonal():
    epds = [EPD({0: [[[0, 2]]], 1: [[[0, 0.001]]]}), EPD({0: [[[0, 4]]], 1: [[[0.999, 1]]]})]
    codebooks = Vrep.paper(codebooks="uniform", codebooks_per_epd=200).fit(epds).codebooks_
    line, triangle = codebooks[0].reshape(-1, 2), codebooks[1].reshape(-1, 2)
    assert (line[:, 0] == 0).all() and ((line[:, 1] >= 2) & (line[:, 1] <= 4)).all()
    assert ((triangle[:, 0] >= 0) & (triangle[:, 0] < triangle[:, 1]) & (triangle[:, 1] <= 1)).all()
    np.testing.assert_allclose([*triangle.mean(axis=0), line[:, 1].mean()], [1 / 3, 2 / 3, 3], atol=0.03)


def test_quantized_centres_follow_the_online_rule_from_pooled_points():
    epds = random_epds(6, count=2, draws=8)
    pool = np.vstack([epd.points(1) for epd in epds])
    vrep = Vrep(2, 3, codebooks="quantization", homology_dimensions=[1]).fit(epds)
    starts = np.array([(a, b) for a in pool for b in pool])  # Whichever pair it started from, try it too.
    for rank, epd in enumerate(epds):
        centres = starts.copy()
        for step in range(4):
            batch = np.vstack(epd.diagrams(1)[2 * step : 2 * step + 2])
            squares = np.square(batch[:, None, None] - centres).sum(axis=3)
            inside = (squares.argmin(axis=2)[..., None] == [0, 1]) & (
                squares < np.diff(batch)[..., None] ** 2 / 2
            )
            pulls = np.einsum("psc,pscx->scx", inside, batch[:, None, None] - centres)
            centres += pulls / inside.sum(axis=0).clip(1)[..., None] / (step + 1)
        for fitted in vrep.codebooks_[1][3 * rank : 3 * rank + 3]:
            assert np.abs(centres - fitted).max(axis=(1, 2)).min() < 1e-12


def test_atol_is_one_codebook_of_the_pooled_cluster_means():
    rng = np.random.default_rng(7)
    epds = [np.add(mode, rng.normal(0, 0.05, (30, 2))) for mode in ([0, 2], [1, 5], [4, 6])]
    (centres,) = Vrep(3, codebooks="atol").fit(epds).codebooks_[0]
    np.testing.assert_allclose(sorted(centres.tolist()), [points.mean(axis=0) for points in epds])


def test_kmeans_is_as_good_as_scikit_learns():
    points = diagram(np.random.default_rng(8), 2000)
    theirs = KMeans(10, n_init=3, random_state=0).fit(points).inertia_
    assert distortion(points, kmeans(points, 10, 0)) < 1.05 * theirs


def test_the_pooled_support_is_a_bounded_uniform_sample():
    epds = [np.array([[rank, 1000 + i] for i in range(size)]) for rank, size in enumerate([900, 0, 100])]
    training = TrainingSet.of(as_batch(epds, None))
    assert as_set(pooled_support(training, 0, 0, 1000)) == as_set(epds[0]) | as_set(epds[2])
    sample = pooled_support(training, 0, 0, 300)
    assert len(as_set(sample)) == 300 and 15 < (sample[:, 0] == 2).sum() < 45


@pytest.mark.parametrize("kind", KINDS)
def test_each_of_several_sizes_gets_the_codebooks_it_would_get_alone(kind):
    epds = random_epds(9)
    parts = [
        Vrep(size, 2, 7, kind, homology_dimensions=[dimension]).fit_transform(epds)
        for dimension in (0, 1)
        for size in (5, 2)
    ]
    np.testing.assert_array_equal(Vrep([5, 2], 2, 7, kind).fit_transform(epds), np.hstack(parts))


def test_given_codebooks_are_copied_and_serve_each_dimension():
    given = np.array([[[0, 1], [0.5, 2]]])
    vrep = Vrep(codebooks=given, diagonal=True).fit([EPD({0: [[]], 1: [[]]})])
    given += 1
    assert {d: one.tolist() for d, one in vrep.codebooks_.items()} == dict.fromkeys(
        (0, 1), (given - 1).tolist()
    )
    assert vrep.transform([EPD({0: [[[0, 1]]], 1: [[[3, 3.1]]]})]).tolist() == [[1, 0, 0, 0, 0, 1]]
