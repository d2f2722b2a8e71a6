"""The built-in recipe for time series."""

from dvrep._random import stream
from dvrep.estimators.mixed import MixedVrep
from dvrep.estimators.persistence import ExpectedPersistence
from dvrep.estimators.view import View
from dvrep.prepare import Channel, Derivative, Shorten, Smooth, Stretch
from dvrep.recipes.sample import Profile

_LONGEST = 2048
_FAMILIES = ((2, 3, 0, 1.0), (2, 3, 1, 1.0), (2, 3, 2, 1.0))


def series_views(profile: Profile, seed: int) -> dict[str, View]:
    """Sublevel diagrams of each channel and its derivatives, smoothed, whole and in stretches."""
    persistence, views = ExpectedPersistence("sublevel"), {}
    for channel in range(profile.width):
        for width in (0, 0.004, 0.01, 0.025, 0.06):
            for order in (0, 1, 2):
                steps = [Shorten(_LONGEST), Channel(channel), *([Smooth(width)] if width else [])]
                steps += [Derivative()] * order
                for parts in (1, 2, 4, 8, 16):
                    for half in range(2 * parts - 1):
                        stretch = Stretch(half / (2 * parts), (half + 2) / (2 * parts))
                        vectorizer = MixedVrep(_FAMILIES, random_state=int(stream(seed, len(views))) >> 1)
                        name = f"channel{channel}.smooth{width}.derivative{order}.stretch{half}of{parts}"
                        views[name] = View((*steps, stretch), persistence, vectorizer)
    return views
