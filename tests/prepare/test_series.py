"""Each series step against a plain twin, and the built-in recipe on series of every shape."""

import pickle

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import dvrep
from dvrep.prepare import (
    Absolute,
    Channel,
    Combine,
    Derivative,
    Embed,
    Filter,
    Resample,
    Shorten,
    Smooth,
    Standardize,
    Stretch,
)
from dvrep.prepare.base import STEPS, SeriesBatch

RANDOM = np.random.default_rng(0)
SERIES = [RANDOM.normal(size=(size, 3)) * [1, 1e3, 1e-3] for size in (0, 1, 2, 3, 100, 100, 0, 7, 257)]
SERIES.append(np.full((20, 3), 0.1))


def filtered(series, weights, spacing):
    offsets = np.arange(len(weights)) * spacing - spacing * (len(weights) - 1) // 2
    rows = np.clip(np.arange(len(series))[:, None] + offsets, 0, len(series) - 1)
    return np.einsum("twc,w->tc", series[rows], weights)


def lagged(series, lag):
    return series[lag:] - series[:-lag]


def standardized(series):
    return (series - series.mean(0)) / series.std(0) if np.ptp(series, axis=0).all() else 0 * series


def shortened(series, length):
    count = min(len(series), length)
    return np.array([run.mean(0) for run in np.split(series, np.arange(1, count) * len(series) // count)])


def resampled(series, length):
    times = np.linspace(0, len(series) - 1, length)
    return np.column_stack([np.interp(times, np.arange(len(series)), one) for one in series.T])


TWINS = {
    Absolute(): np.abs,
    Channel(1): lambda x: x[:, 1:2],
    Combine((2, 0), (1, -0.5)): lambda x: x[:, 2:] - 0.5 * x[:, :1],
    Derivative(): lambda x: np.diff(x, axis=0),
    Derivative(2, 3): lambda x: lagged(lagged(x, 3), 3),
    Derivative(lag=0.1): lambda x: lagged(x, max(round(0.1 * len(x)), 1)),
    Filter([-1]): np.negative,
    Filter([1, -2, 0.5], 4): lambda x: filtered(x, [1, -2, 0.5], 4),
    Filter([1, -3], 3): lambda x: filtered(x, [1, -3], 3),
    Filter([1, 2, 3, 4], 1000): lambda x: filtered(x, [1, 2, 3, 4], 1000),
    Resample(12): lambda x: resampled(x, 12),
    Shorten(30): lambda x: shortened(x, 30),
    Smooth(0.03): lambda x: gaussian_filter1d(x, 0.03 * len(x), axis=0, mode="nearest", truncate=3),
    Smooth(1): lambda x: gaussian_filter1d(x, len(x), axis=0, mode="nearest", truncate=3),
    Standardize(): standardized,
    Stretch(0.29, 0.75): lambda x: x[29 * len(x) // 100 : -(-3 * len(x) // 4)],
}


@pytest.mark.parametrize("step", TWINS, ids=repr)
def test_a_step_equals_its_twin(step):
    for found, series in zip(step(SeriesBatch.of(SERIES)).arrays(), SERIES, strict=True):
        if len(series):
            np.testing.assert_allclose(found, TWINS[step](series), rtol=1e-9, atol=1e-12, strict=True)
        else:
            assert not len(found)


@pytest.mark.parametrize("step", TWINS, ids=repr)
def test_a_result_depends_on_its_own_series_alone(step):
    part = Stretch(0.1, 0.9)  # It leaves gaps between the series of a batch.
    for found, series in zip(step(part(SeriesBatch.of(SERIES))).arrays(), SERIES, strict=True):
        [cut] = part(SeriesBatch.of([series])).arrays()
        [alone] = step(SeriesBatch.of([cut])).arrays()
        assert found.tobytes() == alone.tobytes()


@pytest.mark.parametrize("step", TWINS, ids=repr)
def test_a_step_is_plain_data(step):
    data = step.to_data()
    assert STEPS.named(data.pop("step"))(**data) == step == pickle.loads(pickle.dumps(step))


def test_embed_gives_no_points_for_a_short_series():
    for found, series in zip(Embed(2, 3)(SeriesBatch.of(SERIES)).clouds, SERIES, strict=True):
        assert found.shape == (max(len(series) - 3, 0), 6)
        if len(found):
            np.testing.assert_array_equal(found, dvrep.DelayEmbedding(2, 3).transform([series])[0])


@pytest.mark.parametrize(
    ("step", "arguments", "named"),
    [
        (Filter, ([],), "weights"),
        (Filter, ("12",), "weights"),
        (Filter, ([1, np.nan],), "weights"),
        (Filter, ([1], 0), "spacing"),
        (Filter, ([1], 1 << 70), "spacing"),
        (Combine, ([0], [1, 2]), "channels"),
        (Combine, ([-1], [1]), "channels"),
        (Resample, (1,), "length"),
        (Smooth, (2,), "width"),
        (Stretch, (0.5, 0.5), "start"),
        (Derivative, (1, 0), "lag"),
    ],
)
def test_a_bad_argument_is_named(step, arguments, named):
    with pytest.raises(dvrep.DvrepError, match=named):
        step(*arguments)


@pytest.mark.parametrize("step", [Channel(3), Combine((0, 3), (1, 1))], ids=repr)
def test_a_missing_channel_is_named(step):
    with pytest.raises(dvrep.DvrepError, match="no channel 3"):
        step(SeriesBatch.of(SERIES))


@pytest.mark.parametrize(
    ("size", "channels"), [(2, 1), (3, 1), (24, 1), (500, 1), (50_000, 1), (60, 2), (9000, 5), (300, 150)]
)
def test_the_recipe_suits_any_shape(size, channels):
    random = np.random.default_rng(0)
    series = [random.normal(size=(size + extra * size // 8, channels)) for extra in range(4)]
    recipe = dvrep.Recipe("series").fit(series)
    series += [np.ones((size, channels)), series[0][:1]]
    features = recipe.transform(series)
    assert np.isfinite(features).all()
    assert features.shape[1] <= (23_000 if channels == 1 else 50_000)
    assert len(recipe.views_) <= 2200
    np.testing.assert_array_equal(recipe.transform(series[1:2]), features[1:2])


@pytest.mark.parametrize("channels", [2, 7, 130])
def test_the_recipe_uses_every_channel(channels):
    random = np.random.default_rng(0)
    series = list(random.normal(size=(3, 140, channels)))
    changed = np.repeat(series[:1], channels, axis=0)
    changed[np.arange(channels), :, np.arange(channels)] = random.normal(size=(channels, 140))
    features = dvrep.Recipe("series").fit(series).transform([series[0], *changed])
    assert (features[1:] != features[0]).any(axis=1).all()


def test_the_recipe_does_not_depend_on_the_units_of_channels():
    series = np.random.default_rng(0).normal(size=(6, 50, 2))
    plain, scaled = (
        dvrep.Recipe("series").fit_transform(list(series * by)) for by in (1, [2.0**20, 2.0**-20])
    )
    np.testing.assert_array_equal(plain, scaled)
