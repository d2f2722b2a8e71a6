"""The built-in recipe for time series: sublevel diagrams of many signals that are made from each series.

Some columns tell when things happen: the series, its slope and its bend, in a ladder of stretches.
The others tell what happens at any time: whole responses to seeded filters, in a ladder of scales.
The head weighs all columns alike, so a view's number of codebooks is its weight.
"""

import functools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dvrep._random import stream, uniforms
from dvrep.estimators.mixed import MixedVrep
from dvrep.estimators.persistence import ExpectedPersistence
from dvrep.estimators.view import View
from dvrep.prepare import (
    Absolute,
    Channel,
    Combine,
    Derivative,
    Filter,
    Resample,
    Shorten,
    Smooth,
    Standardize,
    Stretch,
)
from dvrep.prepare.base import Step
from dvrep.recipes.sample import Profile

_STREAM = 150
_LONGEST = 2048  # Steps. A longer series is averaged down to this.
_SHORTEST = 8  # Steps of a stretch.
_SMOOTHINGS = (0, 0.004, 0.01, 0.025)
_ORDERS = ("value", "slope", "bend")
# The parts that a stretch is one of, the number of such stretches, and the codebooks of each.
_LADDER = ((1, 1, 40), (2, 3, 16), (4, 7, 8), (10, 13, 6))
_MOST_SCALES, _FILTERS, _TAPS = 12, 10, 9
_FILTER_CODEBOOKS = 3900  # Of all scales together.
_BLUR = 0.5  # Spacings. Without it, noise would give a wide filter most of its bars.
_SPACING = 5  # Wider filters work on a coarser copy of the series, which is cheaper.
_FEW = 16  # Codebooks.
_POWERS = (1, 0, 1, 2, 1, 0, 1, 0, 2, 1, 0)  # Powers of persistence, which small views take in turn.
_MOST_REPEATS = 3  # Channels that get each signal and each scale.
_MOST_BUNDLES = 128

_Steps = tuple[Step, ...]
_Plan = Iterator[tuple[str, _Steps, int]]  # Each view's name, steps and number of codebooks.


def series_views(profile: Profile, seed: int) -> dict[str, View]:
    """The views for series of this length and number of channels, with shared steps side by side."""
    persistence, seeds = ExpectedPersistence("sublevel"), stream(seed, _STREAM)
    views: dict[str, View] = {}
    for name, steps, codebooks in _plan(profile, seed):
        families = _families(codebooks if profile.width == 1 else max(codebooks // 2, 2), len(views))
        vectorizer = MixedVrep(families, random_state=(int(seeds) >> 2) + len(views))
        views[name] = View(steps, persistence, vectorizer)
    return views


def _families(codebooks: int, position: int) -> tuple[tuple[int, int, int, float], ...]:
    """Codebooks of three cells: half weigh bars by persistence, a fifth by its square, and the rest count."""
    if codebooks <= _FEW:  # Each family costs a pass over the bars, so small views take the powers in turn.
        return ((codebooks, 3, _POWERS[position % len(_POWERS)], 0.5),)
    weighed, squared = (codebooks + 1) // 2, round(codebooks / 5)
    counts = (codebooks - weighed - squared, weighed, squared)
    return tuple((count, 3, power, 0.5) for power, count in enumerate(counts) if count)


def _plan(profile: Profile, seed: int) -> _Plan:
    """Signals and scales are dealt out to the channels, so their number is bounded."""
    size, width, shorten = int(np.clip(profile.size, 2, _LONGEST)), profile.width, Shorten(_LONGEST)
    # Half a step apart at least, or they would all give the same for a short series.
    smoothings = [max(share, level * 0.5 / size) for level, share in enumerate(_SMOOTHINGS)]
    signals = [(order, level) for level in range(len(smoothings)) for order in range(len(_ORDERS))]
    scales, repeats = _scales(size), min(width, _MOST_REPEATS)
    per_filter = min(round(_FILTER_CODEBOOKS / (2.5 * sum(count for _, count in scales))), _FEW)
    bundles = np.array_split(np.arange(width), min(width, _MOST_BUNDLES))

    def share_of(count: int, bundle: int, first: int) -> list[int]:
        """Which of ``count`` items go to this bundle of channels, if ``first`` were handed out before."""
        turns = range(count * repeats)
        return [turn // repeats for turn in turns if (first * repeats + turn) % len(bundles) == bundle]

    for number, channels in enumerate(bundles):
        prefix, source = f"channel{channels[0]}." if width > 1 else "", (shorten, *_bundled(channels))
        if width > repeats:
            yield f"{prefix}outline.value", source, 12
            yield f"{prefix}outline.slope", (*source, Derivative()), 12
        for at in share_of(len(signals), number, 0):
            order, level = signals[at]
            steps = (*source, Smooth(smoothings[level])) if level else source
            steps += (Derivative(order),) if order else ()
            steps += (Filter((-1,)),) if at % 2 else ()  # Cells then part bars by their peaks.
            yield from _stretches(f"{prefix}{_ORDERS[order]}.smooth{level}", steps, size)
        for at in share_of(len(scales), number, len(signals)):
            key = stream(seed, _STREAM, 0, number, at)
            yield from _filters(f"{prefix}filters.scale{at}", source, size, *scales[at], per_filter, key)
    for at, (spacing, count) in enumerate(scales if width > 1 else ()):
        key = stream(seed, _STREAM, 1, at)
        first, second = np.argsort(uniforms(stream(seed, _STREAM, 2, at), width))[:2].tolist()
        source = (shorten, Standardize(), Combine((first, second), (1, -1)))
        yield from _filters(f"differences.scale{at}", source, size, spacing, count // 2, per_filter, key)
    if profile.size > 2 * _LONGEST:  # Averaging hides fast changes, so zoom in on the middle too.
        for at, steps_seen in enumerate(np.geomspace(_LONGEST, profile.size, 4)[:-1]):
            half = steps_seen / profile.size / 2
            middle = (Stretch(0.5 - half, 0.5 + half), shorten)
            for number, channels in enumerate(np.array_split(np.arange(width), min(width, _MOST_REPEATS))):
                key, source = stream(seed, _STREAM, 3, at, number), (*middle, *_bundled(channels))
                yield from _filters(
                    f"detail.zoom{at}.channel{channels[0]}", source, size, 1, _FILTERS, per_filter, key
                )


def _bundled(channels: np.ndarray) -> _Steps:
    if len(channels) == 1:
        return (Channel(int(channels[0])),)
    return Standardize(), Combine(tuple(channels.tolist()), (1,) * len(channels))


def _stretches(name: str, steps: _Steps, size: int) -> _Plan:
    for parts, count, codebooks in _LADDER:
        if parts == 1:
            yield f"{name}.whole", steps, codebooks
        elif size >= _SHORTEST * parts:
            for at in range(count):
                yield f"{name}.stretch{at}of{parts}", (*steps, _stretch(at, parts, count)), codebooks


@functools.cache
def _stretch(at: int, parts: int, count: int) -> Stretch:
    start = at * (parts - 1) / (count - 1)
    return Stretch(start / parts, (start + 1) / parts)


def _scales(size: int) -> list[tuple[float, int]]:
    """The steps between a filter's taps, up to what spans the series, and how many filters have each."""
    widest = max(size / (_TAPS - 1), 1)
    spacings = np.geomspace(1, widest, min(round(2 * np.log2(widest)) + 1, _MOST_SCALES)).tolist()
    counts = Counter(round(one) if one < _SPACING + 0.5 else one for one in spacings)
    return [(spacing, count * _FILTERS) for spacing, count in counts.items()]


def _filters(
    name: str, source: _Steps, size: int, spacing: float, count: int, codebooks: int, key: np.uint64
) -> _Plan:
    """Each response as it is, and standardized; every other one also without its sign.

    The weights are like MiniRocket's: three of 2 and six of -1, or their negatives.
    """
    steps: _Steps = (*source, Smooth(_BLUR * spacing / size))
    if spacing > _SPACING:
        steps += (Resample(round(size * _SPACING / spacing)),)
    orders = np.argsort(uniforms(key, count * _TAPS).reshape(count, _TAPS), axis=1)
    standardize, absolute = Standardize(), Absolute()
    for at, weights in enumerate(np.where(orders < _TAPS // 3, 2.0, -1.0)):
        response = (*steps, Filter(-weights if at % 4 < 2 else weights, min(int(spacing), _SPACING)))
        yield f"{name}.filter{at}.plain", response, codebooks
        yield f"{name}.filter{at}.shape", (*response, standardize), codebooks
        if at % 2:
            yield f"{name}.filter{at}.size", (*response, standardize, absolute), codebooks
