import pickle

import gudhi
import numpy as np
import pytest
from gudhi.sklearn.rips_persistence import RipsPersistence
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from vrep_helpers import naive_masses, random_epds

from dvrep import EPD, DvrepError, ExpectedPersistence, Vrep
from dvrep.estimators.inputs import as_batch
from dvrep.vectorize.base import CountingFeaturizer

SETTINGS = [
    {},
    {"support_size": 9, "support_sampling": "random", "max_codebooks": None, "normalize": False},
    {"support_size": 9, "codebooks": "persistence", "weight_power": 1.5, "total_mass": True},
    {"codebook_size": (3, 7), "codebooks": "quantization", "diagonal": True, "support_size": None},
    {"codebooks": "atol", "total_mass": True},
    {"codebooks": np.array([[[0, 0.5], [0.5, 1]], [[0, 0.1], [0, 0.4]]]), "diagonal": True},
]
each_setting = pytest.mark.parametrize("settings", SETTINGS)
EPDS = [*random_epds(0), EPD({0: [[], []], 1: [[], []]})]


def rings_and_blobs(count):
    rng = np.random.default_rng(0)
    clouds = [rng.normal(size=(40, 2)) for _ in range(count)]
    labels = np.arange(count) % 2
    return [
        c / np.hypot(*c.T)[:, None] if ring else c for c, ring in zip(clouds, labels, strict=True)
    ], labels


def test_the_paper_preset():
    changed = {"max_codebooks": None, "support_size": 50, "support_sampling": "random"}
    assert Vrep.paper().get_params() == Vrep().get_params() | changed
    assert Vrep.paper(support_size=7).support_size == 7
    assert Vrep.paper().fit_transform(random_epds(0, count=30)).shape == (30, 2 * 300 * 10)
    assert Vrep().fit_transform(random_epds(0, count=30)).shape == (30, 2 * 256 * 10)


@each_setting
def test_a_row_depends_on_its_epd_alone(settings):
    vrep = Vrep(**settings).fit(EPDS)
    features = vrep.transform(EPDS)
    assert features.dtype == np.float32 and features[:-1].any(axis=1).all() and not features[-1].any()
    for rows in ([6, 5, 4, 3, 2, 1, 0], [2], [4, 4, 1], []):
        np.testing.assert_array_equal(vrep.transform([EPDS[row] for row in rows]), features[rows])
    np.testing.assert_array_equal(vrep.set_params(n_jobs=3).transform(EPDS), features)


@each_setting
def test_clone_and_pickle(settings):
    vrep = Vrep(**settings).fit(EPDS)
    for twin in (clone(vrep).fit(EPDS), pickle.loads(pickle.dumps(vrep))):
        np.testing.assert_array_equal(twin.transform(EPDS), vrep.transform(EPDS))


@each_setting
def test_names_and_planned_width_fit_the_columns(settings):
    vrep = Vrep(**settings)
    planned = vrep.planned_width(6, (0, 1))
    assert vrep.fit_transform(EPDS).shape[1] == len(set(vrep.get_feature_names_out())) == planned


@each_setting
@pytest.mark.parametrize("target", [1, 13, 10_000])
def test_blocks_make_up_the_whole_from_the_codebooks_that_they_need(settings, target):
    whole, batch = Vrep(**settings, codebooks_per_epd=2).fit(EPDS)._featurizer(), as_batch(EPDS, None)
    prepared = pickle.loads(pickle.dumps(whole.block(0, 0).prepare(batch)))
    step = whole.block_width(target)
    blocks = [whole.block(start, start + step) for start in range(0, whole.width, step)]
    np.testing.assert_array_equal(np.hstack([block.features(prepared) for block in blocks]), whole(batch))
    assert all(sum(one.width for one in block.sets) < block.width + 20 for block in blocks)
    np.testing.assert_array_equal(whole.block(1, 9).block(3, 7)(batch), whole(batch)[:, 4:8])
    assert isinstance(whole, CountingFeaturizer) != ("total_mass" in settings)
    if isinstance(whole, CountingFeaturizer):
        counts = np.hstack([block.counts(prepared) for block in blocks])
        divisors = np.repeat(whole.block(0, 0).divisors(prepared), whole.group_widths, axis=1)
        assert counts.dtype == whole.count_dtype and (divisors > 0).all()
        np.testing.assert_array_equal((counts / divisors).astype(np.float32), whole(batch))


@pytest.mark.parametrize(("size", "dtype"), [(255, np.uint8), (256, np.uint16), (None, np.uint32)])
def test_the_count_type_holds_a_full_cell(size, dtype):
    batch = as_batch([np.tile([0, 1.0], (70_000, 1))], None)
    featurizer = Vrep(1, 1, support_size=size, support_sampling="random").fit(batch)._featurizer()
    counts = featurizer.counts(featurizer.prepare(batch))
    assert counts.dtype == dtype and counts.tolist() == [[size or 70_000]]
    featurizer = Vrep(1, 1, support_size=size).fit(batch)._featurizer()
    assert featurizer.counts(featurizer.prepare(batch)).tolist() == [[70_000]]


def test_cells_and_names_say_what_each_column_is():
    vrep = Vrep((2, 3), 1, 1, diagonal=True, total_mass=True, normalize=False).fit(EPDS)
    (row,) = vrep.transform(EPDS[:1])
    for dimension, centres, columns, diagonal in vrep.cells():
        assert (row[columns] * 4).tolist() == naive_masses(
            EPDS[0].points(dimension), [centres], diagonal
        ).tolist()
    assert vrep.get_feature_names_out()[5:].tolist() == [
        *("h1_codebook0_cell0", "h1_codebook0_diagonal"),
        *("h1_codebook1_cell0", "h1_codebook1_cell1", "h1_codebook1_diagonal"),
        *("h0_total_bars", "h0_total_persistence", "h1_total_bars", "h1_total_persistence"),
    ]


def test_totals_count_empty_draws_and_ignore_reduction_and_weights():
    epd = EPD({1: [[[0, 1], [1, 4]], [], [[2, 4]], []]})
    features = Vrep(total_mass=True, support_size=1, weight_power=2).fit_transform([epd])
    assert features[0, -2:].tolist() == [0.75, 1.5]


def test_set_params_takes_effect_at_the_next_fit():
    vrep = Vrep().fit(EPDS)
    features, names, errors = vrep.transform(EPDS), vrep.get_feature_names_out(), vrep.standard_errors(EPDS)
    vrep.set_params(codebook_size=3, diagonal=True, support_size=2, normalize=False, weight_power=1)
    vrep.set_params(total_mass=True, homology_dimensions=[1], random_state=5)
    np.testing.assert_array_equal(vrep.transform(EPDS), features)
    np.testing.assert_array_equal(vrep.get_feature_names_out(), names)
    np.testing.assert_array_equal(vrep.standard_errors(EPDS), errors)
    assert not any(cells.diagonal for cells in vrep.cells())
    assert vrep.fit_transform(EPDS).shape == (7, 60 * 3 + 2)


@pytest.mark.parametrize("state", [None, np.random.RandomState(0), np.random.default_rng(0)])
def test_an_open_seed_is_fixed_by_fit(state):
    vrep = Vrep.paper(support_size=5, random_state=state)
    features = vrep.fit_transform(EPDS)
    np.testing.assert_array_equal(vrep.transform(EPDS), features)
    assert not np.array_equal(vrep.fit_transform(EPDS), features)


def test_scaling_the_bars_leaves_the_features():
    scaled = [EPD({d: [one * 2.0**40 for one in epd.diagrams(d)] for d in (0, 1)}) for epd in EPDS]
    np.testing.assert_array_equal(Vrep().fit_transform(scaled), Vrep().fit_transform(EPDS))


def test_pipeline_and_grid_search():
    clouds, labels = rings_and_blobs(18)
    pipeline = make_pipeline(ExpectedPersistence(n_subsamples=3), Vrep(), KNeighborsClassifier(1))
    grid = {"vrep__codebook_size": [1, (4, 8)]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(clouds[:12], labels[:12])
    assert search.best_params_ == {"vrep__codebook_size": (4, 8)}
    assert search.score(clouds[12:], labels[12:]) == 1


def test_gudhis_diagrams_as_they_come():
    clouds, _ = rings_and_blobs(4)
    trees = [gudhi.RipsComplex(points=cloud).create_simplex_tree(2) for cloud in clouds]
    tagged = [tree.persistence() for tree in trees]
    listed = [[tree.persistence_intervals_in_dimension(d) for d in (0, 1)] for tree in trees]
    assert np.isinf(listed[0][0]).any()
    epds = [EPD({0: [h0[np.isfinite(h0[:, 1])]], 1: [h1]}) for h0, h1 in listed]
    vrep = Vrep(codebooks="uniform").fit(epds)
    expected = vrep.transform(epds)
    for form in (
        tagged,
        listed,
        RipsPersistence((0, 1)).fit_transform(clouds),
        [dict(enumerate(x)) for x in listed],
    ):
        np.testing.assert_array_equal(Vrep(codebooks="uniform").fit_transform(form), expected)
    loops = Vrep(codebooks="uniform", homology_dimensions=[1])
    for form in (tagged, listed, RipsPersistence(1).fit_transform(clouds), [h1.tolist() for _, h1 in listed]):
        np.testing.assert_array_equal(loops.fit_transform(form), expected[:, 400:])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("codebook_size", value) for value in (0, 2.5, "10", None, True, (), (3, 3), (3, 0), [[2, 3]])),
        *(("codebooks", value) for value in ("kmeans", None, 5, [[0, 1]], [[[0, 1]], []], [[[0, np.nan]]])),
        ("codebooks", np.empty((0, 3, 2))),
        ("codebooks_per_epd", 0),
        ("max_codebooks", 0),
        ("diagonal", "no"),
        ("support_size", 0),
        ("support_size", 0.5),
        ("support_sampling", "first"),
        ("homology_dimensions", ()),
        ("normalize", "l1"),
        ("weight_power", -1),
        ("weight_power", np.nan),
        ("total_mass", None),
        ("random_state", -1),
        ("n_jobs", 0),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    vrep = Vrep(**{name: value})
    with pytest.raises(DvrepError, match=name):
        vrep.fit(EPDS)


@pytest.mark.parametrize(
    ("diagrams", "message"),
    [
        ([], "at least one EPD"),
        ([np.array([[0, 1.0]]), np.array([[0, np.nan]])], "cloud 1: row 0"),
        ([np.ones((5, 3))], "ExpectedPersistence first"),
        ([np.array([[0, 1e200]])], "H0 bars reach 1e\\+200"),
        ([np.array([[0, 1e-200]])], "H0 bars reach 1e-200"),
    ],
)
def test_bad_diagrams_are_named(diagrams, message):
    with pytest.raises(DvrepError, match=message):
        Vrep().fit(diagrams)


def test_nothing_works_before_fit():
    vrep = Vrep()
    assert not hasattr(vrep, "codebooks_")
    for call in (vrep.transform, vrep.standard_errors, lambda epds: vrep.distance_bounds(*epds[:2])):
        with pytest.raises(NotFittedError):
            call(EPDS)
