"""The built-in recipes for point clouds and for distance matrices."""

import itertools

from dvrep._random import stream
from dvrep.estimators.mixed import MixedVrep
from dvrep.estimators.persistence import ExpectedPersistence
from dvrep.estimators.view import View
from dvrep.prepare import Densest, OfType, Shell
from dvrep.recipes.sample import Profile


def points_views(profile: Profile, seed: int) -> dict[str, View]:
    return _views(profile, seed, alpha=profile.width <= 3)


def distances_views(profile: Profile, seed: int) -> dict[str, View]:
    return _views(profile, seed, alpha=False)


def _views(profile: Profile, seed: int, alpha: bool) -> dict[str, View]:
    filtration, most = ("alpha", 2048) if alpha else ("rips", 256)
    dimensions = (0, 1, 2) if alpha and profile.width == 3 else (0, 1)
    whole = ExpectedPersistence(filtration, dimensions, 1, most, random_state=seed)
    parts = {"whole": ((), whole)}
    parts["eighth"] = (
        (),
        ExpectedPersistence(filtration, dimensions, 8, max(profile.size // 8, 4), random_state=seed),
    )
    parts["small"] = (), ExpectedPersistence("rips", (0, 1), 50, 32, random_state=seed)
    parts |= {f"densest{share}": ((Densest(share / 100),), whole) for share in (90, 70, 40)}
    parts |= {
        f"shell{a}to{b}": ((Shell(a / 100, b / 100),), whole) for a, b in ((0, 50), (50, 100), (75, 100))
    }
    common = list(profile.types)[:6]
    for types in [*itertools.combinations(common, 1), *itertools.combinations(common, 2)]:
        parts["type_" + "+".join(types)] = (OfType(types),), whole
    return {
        name: View(steps, persistence, MixedVrep(random_state=int(stream(seed, number)) >> 1), count=True)
        for number, (name, (steps, persistence)) in enumerate(parts.items())
    }
