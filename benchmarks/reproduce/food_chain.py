"""The experiments on the food-chain clouds: t-SNE, stability and scaling. All use H1."""

import time

import numpy as np
from sklearn.manifold import TSNE
from sklearn.metrics import calinski_harabasz_score

from benchmarks.reproduce import published
from benchmarks.reproduce.study import Source, cached, markdown, paper_vrep
from benchmarks.reproduce.tables import VARIANTS
from dvrep import EPD, Vrep
from dvrep.estimators.curves import Landscape, Silhouette
from dvrep.estimators.image import PersistenceImage

_PERPLEXITIES = (5, 10, 15, 20)
_NOISE = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02)


def _methods(scale):
    methods = {label: paper_vrep(scale, diagonal=diagonal) for label, diagonal in VARIANTS.items()} | {
        "Vrep, our defaults": Vrep(),
        "image": PersistenceImage(10, bandwidth=0.1, weight_power=2),
        "silhouette": Silhouette(weight_power=2),
        "landscape": Landscape(n_layers=4),
    }
    return {label: method.set_params(homology_dimensions=1) for label, method in methods.items()}


def _on_epds(label, scale, key, function):
    """``function(epds, labels)``, cached."""
    source = Source.paper("Food chain", scale)

    def run():
        epds, labels = source.labelled_epds()
        return function(epds[:: scale.thinning], labels[:: scale.thinning])

    return cached(f"Food chain: {label}", [source.steps, scale.thinning, key], run)


def _unsquared_index(points, labels):
    """The Calinski-Harabasz index as the paper prints it, with distances in place of their squares."""
    classes = [points[labels == label] for label in np.unique(labels)]
    between = sum(len(one) * np.linalg.norm(one.mean(axis=0) - points.mean(axis=0)) for one in classes)
    within = sum(np.linalg.norm(one - one.mean(axis=0), axis=1).sum() for one in classes)
    return float(between / (len(classes) - 1) / (within / (len(points) - len(classes))))


def tsne(scale):
    def indices(method, epds, labels):
        features = method.fit_transform(epds)
        maps = [TSNE(perplexity=one, random_state=0).fit_transform(features) for one in _PERPLEXITIES]
        return [[float(calinski_harabasz_score(one, labels)), _unsquared_index(one, labels)] for one in maps]

    rows = []
    for label, method in _methods(scale).items():
        found = _on_epds(f"t-SNE of {label}", scale, method, lambda *given, m=method: indices(m, *given))
        ranges = [f"{max(column):,.0f} (worst {min(column):,.0f})" for column in zip(*found, strict=True)]
        figure = published.CALINSKI_HARABASZ.get(label)
        rows.append([label, *ranges, "-" if figure is None else f"{figure:,}"])
    return markdown(["method", "usual index", "the paper's formula", "published"], rows)


def _changes(vrep, epds):
    """The mean relative L1 change of the features when the points, and so the centres, move by noise."""
    random = np.random.default_rng(0)
    diagrams = [epd.points(1) for epd in epds]
    centres = vrep.fit(epds).codebooks_[1]

    def features(level):
        # Sorting reflects a point that has crossed the diagonal.
        moved = [np.sort(one + random.normal(0, level, one.shape)) for one in (centres, *diagrams)]
        return Vrep(codebooks=moved[0], diagonal=vrep.diagonal, support_size=None).fit_transform(moved[1:])

    before = features(0)
    totals = before.sum(axis=1)
    changes = [
        np.abs(features(level) - before).sum(axis=1)[totals > 0] / totals[totals > 0] for level in _NOISE
    ]
    return [float(one.mean()) for one in changes]


def stability(scale):
    rows = []
    for label, diagonal in VARIANTS.items():
        for size in (4, 10, 20):
            vrep = paper_vrep(scale, codebook_size=size, diagonal=diagonal, homology_dimensions=1)
            found = _on_epds("stability", scale, [vrep, _NOISE], lambda epds, _, v=vrep: _changes(v, epds))
            rows.append([f"{label}, k = {size}", *(f"{one:.3f}" for one in found)])
    return markdown(["noise", *_NOISE], rows)


def _seconds(method, epds):
    start = time.process_time()
    method.fit_transform(epds)
    return time.process_time() - start


def scaling(scale):
    methods = _methods(scale) | {
        label: paper_vrep(scale, diagonal=one, max_codebooks=None) for label, one in VARIANTS.items()
    }
    clouds = 126 // scale.thinning
    series = {
        "clouds": [(clouds * factor, scale.draws // 5) for factor in (1, 2, 4, 8)],
        "draws": [(clouds, scale.draws * fifths // 5) for fifths in (1, 2, 3, 5)],
    }

    def run(epds, _):
        order, found = np.random.default_rng(0).permutation(len(epds)), {}
        for count, draws in {*series["clouds"], *series["draws"]}:
            chosen = [EPD({1: epds[one].diagrams(1)[:draws]}) for one in np.resize(order, count)]
            found[f"{count} x {draws}"] = [
                min(_seconds(one, chosen) for _ in range(3)) for one in methods.values()
            ]
        return found

    found = _on_epds("scaling", scale, [methods, series], run)
    sizes = dict.fromkeys(f"{count} x {draws}" for one in series.values() for count, draws in one)
    rows = [[size, *(f"{1000 * seconds:,.0f}" for seconds in found[size])] for size in sizes]
    return markdown(["clouds x draws", *methods], rows)
