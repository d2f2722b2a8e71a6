"""Sublevel diagrams of series equal those of GUDHI's cubical complex, exactly."""

import gudhi
import numpy as np
import pytest
from clouds import nested_table, write_files

import dvrep
from dvrep import ExpectedPersistence
from dvrep.storage.schemas import epds_from_pandas

SHAPES = {
    "noise": lambda random, size: random.normal(size=size),
    "ties": lambda random, size: random.integers(-2, 3, size).astype(float),
    "plateaus": lambda random, size: np.repeat(random.integers(0, 6, size), random.integers(1, 5, size)) / 7,
    "negative": lambda random, size: -1e6 - np.abs(random.normal(size=size).cumsum()),
    "rising": lambda random, size: np.sort(random.normal(size=size)),
    "falling": lambda random, size: -np.sort(random.normal(size=size)),
    "fading": lambda random, size: (-0.99) ** np.arange(size),
    "swelling": lambda random, size: (-1.01) ** np.arange(size),
    "constant": lambda random, size: np.full(size, -3.0),
}


def make_series(shape):
    random = np.random.default_rng(0)
    return [SHAPES[shape](random, size) for size in [*range(2, 12)] * 4 + [64, 257, 1000]]


def assert_like_gudhi(epds, series):
    for epd, values in zip(epds, series, strict=True):
        cubes = gudhi.CubicalComplex(top_dimensional_cells=values)
        cubes.compute_persistence()
        bars = np.minimum(cubes.persistence_intervals_in_dimension(0), values.max())
        assert sorted(epd.points(0).tolist()) == sorted(bars[bars[:, 0] < bars[:, 1]].tolist())


@pytest.mark.parametrize("shape", SHAPES)
def test_in_memory(shape):
    series = make_series(shape)
    assert_like_gudhi(ExpectedPersistence("sublevel").transform(series), series)


def test_on_dask(tmp_path):
    series = [one for shape in SHAPES for one in make_series(shape)[::3]]
    table = nested_table({f"c{at:03}": one for at, one in enumerate(series)}, "series")
    frame = dvrep.read_clouds(write_files(table, tmp_path / "series", 3))
    found = ExpectedPersistence("sublevel").transform(frame).compute(scheduler="sync")
    assert_like_gudhi(epds_from_pandas(found.sort_values("cloud_id")), series)


def test_in_a_recipe():
    series = [one for shape in SHAPES for one in make_series(shape)]
    recipe = dvrep.Recipe({"whole": dvrep.View((), ExpectedPersistence("sublevel"))}).fit(series)
    assert_like_gudhi(recipe.epds(series, "whole"), series)


def test_several_channels_are_refused():
    with pytest.raises(dvrep.DvrepError, match="2 channels"):
        ExpectedPersistence("sublevel").transform([np.ones((10, 2))])
