"""Vrep.mixed() against its definition."""

import numpy as np
import pytest
from clouds import make_clouds, matrix, nested_table, persistence

import dvrep
from dvrep import Vrep
from dvrep.vectorize import mixed

CLOUDS = make_clouds(8)
FAMILIES = ((3, 5, 0, 0.0), (4, 3, 1, 1.0), (2, 3, 2, 0.5), (2, 4, 2, 1.0))


def test_features_are_weighted_counts_in_the_cells_of_each_codebooks_own_metric():
    epds = persistence().transform(list(CLOUDS.values()))
    model = Vrep.mixed(families=FAMILIES, homology_dimensions=1).fit(epds)
    arrays = model.model_file().arrays
    codebooks = [(cells, power) for count, cells, power, _ in FAMILIES for _ in range(count)]
    centres = np.split(arrays["centres_h1"], np.cumsum([cells for cells, _ in codebooks])[:-1])
    for epd, found in zip(epds, model.transform(epds), strict=True):
        bars, expected = epd.points(1), []
        for (cells, power), own, axes in zip(codebooks, centres, arrays["axes_h1"], strict=True):
            gaps = (bars[:, None] - own) @ [[1, -1], [0, 1]] @ axes.T
            masses = (np.diff(bars).ravel() / arrays["frame_h1"][1]) ** power / epd.n_subsamples
            expected.extend(np.bincount(np.square(gaps).sum(axis=2).argmin(axis=1), masses, cells))
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_codebooks_do_not_depend_on_how_the_c_library_rounds(monkeypatch):
    pool = np.c_[np.random.default_rng(0).random((50, 2)).cumsum(axis=1), np.ones(50)]
    given = pool, np.array([0, 50]), np.array(FAMILIES), np.uint64(1)
    axes, exp, bits = mixed._draw(*given)[2], np.exp, mixed.bits
    monkeypatch.setattr(np, "exp", lambda power: exp(power) * (1 + 2.0**-51))
    monkeypatch.setattr(mixed, "bits", lambda key, counter: np.uint64(bits(key, counter)))
    np.testing.assert_array_equal(mixed._draw.py_func(*given)[2], axes)


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_the_unit_of_length_changes_nothing(unit):
    features = [
        Vrep.mixed().fit_transform(persistence().transform([points * scale for points in CLOUDS.values()]))
        for scale in (1, unit)
    ]
    np.testing.assert_array_equal(*features)


@pytest.mark.parametrize("draws", [4, 120])
def test_dask_and_a_stored_model_give_the_same(draws, tmp_path, small_tasks):
    estimator = persistence(n_subsamples=draws)
    epds = estimator.transform(list(CLOUDS.values()))
    model = Vrep.mixed(random_state=3)
    lazy = model.fit_transform(estimator.transform(dvrep.as_clouds(nested_table(CLOUDS))))
    model.save(tmp_path / "model.npz")
    expected = Vrep.mixed(random_state=3).fit_transform(epds)
    np.testing.assert_array_equal(matrix(lazy.compute()), expected)
    np.testing.assert_array_equal(dvrep.load_model(tmp_path / "model.npz").transform(epds), expected)
    assert len(model.get_feature_names_out()) == expected.shape[1] == model.planned_width(8, (0, 1))
