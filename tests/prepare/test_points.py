import numpy as np
import pytest
from scipy.spatial.distance import cdist

from dvrep import Recipe
from dvrep.clouds.distances import Distances
from dvrep.clouds.points import Points
from dvrep.errors import DvrepError
from dvrep.estimators.points_recipe import points_views
from dvrep.prepare import AtMost, ByDensity, Center, Densest, First, OfType, Scale, Shell
from dvrep.prepare.base import TYPE, CloudList
from dvrep.recipes.sample import Profile


def cloud_of(size, width):
    return np.random.default_rng(size + width).normal(size=(size, width))


def applied(steps, cloud, kind=Points, **attributes):
    batch = CloudList(kind, [cloud], [{"row": np.arange(len(cloud))} | attributes])
    for step in steps:
        batch = step(batch)
    return batch.clouds[0], batch.attributes[0]["row"]


def test_centring_and_scaling():
    cloud = cloud_of(50, 3) + 7
    centred, matrix = cloud - cloud.mean(axis=0), cdist(cloud, cloud)
    np.testing.assert_allclose(applied([Center()], cloud)[0], centred, atol=1e-12)
    np.testing.assert_allclose(applied([Scale()], cloud)[0], cloud / np.linalg.norm(centred, axis=1).max())
    np.testing.assert_allclose(applied([Scale()], matrix, Distances)[0], matrix / matrix.max())


@pytest.mark.parametrize("width", [1, 2, 3, 40])
@pytest.mark.parametrize("size", [1, 5, 33, 700])
def test_density_and_shells_rank_as_scipy_does(size, width):
    cloud = cloud_of(size, width)
    matrix = cdist(cloud, cloud)
    dense = np.argsort(np.square(np.sort(matrix)[:, :11]).sum(axis=1))[: round(0.7 * size)]
    outer = np.argsort(np.linalg.norm(cloud - cloud.mean(axis=0), axis=1))[round(0.5 * size) :]
    cases = [([Densest(0.7)], np.sort(dense)), ([ByDensity(), First(0.7)], dense)]
    for steps, rows in [*cases, ([Shell(0.5, 1)], np.sort(outer))]:
        np.testing.assert_array_equal(applied(steps, cloud)[0], cloud[rows])
        np.testing.assert_array_equal(applied(steps, matrix, Distances)[0], matrix[np.ix_(rows, rows)])


def test_repeated_points_are_the_densest():
    cloud = np.concatenate([cloud_of(100, 2), np.full((100, 2), 0.5)])
    assert applied([Densest(0.5)], cloud)[1].tolist() == list(range(100, 200))


def test_a_bounded_sample_is_spread_and_keeps_small_clouds():
    rows = applied([AtMost(200)], cloud_of(1000, 2))[1]
    assert len(rows) == 200 and (np.diff(rows) > 0).all() and 400 < rows.mean() < 600
    assert applied([AtMost(200)], cloud_of(9, 2))[1].tolist() == list(range(9))


def test_types():
    types = np.array(list("CHHNOC"))
    assert applied([OfType(["C", "N"])], cloud_of(6, 3), **{TYPE: types})[1].tolist() == [0, 3, 5]
    with pytest.raises(DvrepError, match="type_column"):
        applied([OfType("C")], cloud_of(6, 3))


@pytest.mark.parametrize(
    "step", [Center(), Scale(), Densest(0.5), ByDensity(), First(0.5), AtMost(3), Shell(0, 1)]
)
def test_an_empty_cloud_stays_empty(step):
    assert applied([step], np.empty((0, 2)))[0].shape == (0, 2)


def test_the_views_are_bounded_and_suit_the_clouds():
    assert list(points_views(Profile(4, 5, 3, {"H": 1.0, "C": 1.0}), 0)) == ["whole", "type.H", "type.C"]
    views = points_views(Profile(8192, 8192, 3, {str(name): 1.0 for name in range(500)}), 0)
    widths = [one.vectorizer._planned_width(1, one.persistence.homology_dimensions) for one in views.values()]
    assert len(views) == 14 + 16 + 10 and sum(widths) < 12_500  # Without types, by type and by pair.


@pytest.mark.parametrize("width", [1, 2, 3, 100])
def test_the_recipe_takes_clouds_of_unequal_sizes(width):
    clouds = [cloud_of(size, width) for size in (1, 3, 70, 90, 300)]
    assert np.isfinite(Recipe("points").fit_transform(clouds)).all()
    assert np.isfinite(Recipe("distances").fit_transform([cdist(one, one) for one in clouds])).all()
