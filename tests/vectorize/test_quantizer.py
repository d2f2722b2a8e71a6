import pickle

import numpy as np
import pytest
from sklearn.base import clone
from vrep_helpers import naive_cell, random_epds

from dvrep import EPD, DvrepError
from dvrep.estimators.quantization import EPDQuantizer


def test_it_finds_the_loops_and_leaves_the_noise_to_the_diagonal():
    rng = np.random.default_rng(0)

    def draw(number):
        births = rng.random(30)
        loops = np.array([[1, 6], [3, 5]])[: 1 + number % 2]
        return np.vstack([np.column_stack([births, births + 0.01]), loops + rng.normal(0, 0.02, loops.shape)])

    (row,) = EPDQuantizer(2).fit_transform([EPD({1: [draw(number) for number in range(40)]})])
    np.testing.assert_allclose(row.reshape(2, 3), [[1, 6, 1], [3, 5, 0.5]], atol=0.02)


@pytest.mark.parametrize("diagonal", [False, True])
def test_each_centre_is_the_mean_of_its_cell_and_carries_its_mass(diagonal):
    epds = random_epds(1)
    rows = EPDQuantizer(4, diagonal=diagonal).fit_transform(epds).reshape(6, 2, 4, 3)
    for epd, row in zip(epds, rows, strict=True):
        for dimension, triples in enumerate(row):
            points = epd.points(dimension)
            cells = np.array([naive_cell(point, triples[:, :2].tolist(), diagonal) for point in points])
            expected = [[*points[cells == cell].mean(axis=0), (cells == cell).sum() / 4] for cell in range(4)]
            np.testing.assert_allclose(triples, expected, rtol=1e-6)
            assert (np.diff(triples[:, 1] - triples[:, 0]) <= 0).all()


def test_few_points_are_kept_exactly_and_padded_with_zeros():
    epds = [EPD({1: [[[0, 1], [1, 4]], [[0, 1]]]}), EPD({1: [[]]})]
    quantizer = EPDQuantizer(3)
    assert quantizer.fit_transform(epds).tolist() == [[1, 4, 0.5, 0, 1, 1, 0, 0, 0], [0] * 9]
    assert quantizer.get_feature_names_out()[2:4].tolist() == ["h1_centre0_mass", "h1_centre1_birth"]


def test_a_row_depends_on_its_epd_alone():
    epds = random_epds(2)
    quantizer = EPDQuantizer(n_jobs=2).fit(epds)
    expected = quantizer.transform(epds)
    for twin in (
        clone(quantizer).fit(epds[:1]),
        pickle.loads(pickle.dumps(quantizer)).set_params(n_centres=2),
    ):
        np.testing.assert_array_equal(twin.transform(epds[:2:-1]), expected[:2:-1])


@pytest.mark.parametrize(("name", "value"), [("n_centres", 0), ("diagonal", "no"), ("random_state", "x")])
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(DvrepError, match=name):
        EPDQuantizer(**{name: value}).fit(random_epds(3))
