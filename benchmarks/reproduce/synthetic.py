"""Do distances between features rank pairs of EPDs as the Wasserstein distance W1 does?

The paper describes its three families in words; the numbers in them are ours.
"""

import time
from functools import partial

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from benchmarks.reproduce import published
from benchmarks.reproduce.study import cached, markdown
from dvrep import Vrep
from dvrep.estimators.curves import Landscape, Silhouette
from dvrep.estimators.image import PersistenceImage
from dvrep.estimators.pairwise import pairwise

_EPDS, _POINTS = 80, 120


def _coarse_shift(theta, noise, width):
    centres = np.repeat([[0.15, 0.45], [0.2 + 0.5 * theta, 0.8 + 0.5 * theta]], _POINTS // 2, axis=0)
    return centres + width * noise


def _small_shift(theta, noise):
    return np.array([0.3, 0.7]) + 0.06 * theta + 0.02 * noise


def _rotation(theta, noise):
    cos, sin = np.cos(theta * np.pi / 2), np.sin(theta * np.pi / 2)
    return np.array([0.3, 0.8]) + (noise * [0.08, 0.015]) @ np.array([[cos, sin], [-sin, cos]])


# Each family, and the place of its figures in the paper's table.
_FAMILIES = {
    "coarse shift, narrow": (partial(_coarse_shift, width=0.03), 0),
    "coarse shift, wide": (partial(_coarse_shift, width=0.1), 0),
    "within-cell shift": (_small_shift, 1),
    "change of shape": (_rotation, 2),
}


def _methods():
    kinds = {"sampled": "support", "quantized": "quantization", "ATOL centres": "atol"}
    vreps = {
        f"{variant}, {label}": Vrep.paper(codebooks=kind, diagonal=diagonal, support_size=None)
        for label, kind in kinds.items()
        for variant, diagonal in (("Vrep", False), ("Vrep_d", True))
    }
    return vreps | {
        "image": PersistenceImage(10, bandwidth=0.1, weight_power=2),
        "silhouette": Silhouette(weight_power=2),
        "landscape": Landscape(n_layers=4),
    }


def _correlations(family, count):
    random = np.random.default_rng(0)
    clouds = [family(theta, random.normal(size=(_POINTS, 2))) for theta in np.linspace(0, 1, count)]
    diagrams = [{1: np.sort(points, axis=1)} for points in clouds]
    transport = squareform(pairwise(diagrams, metric="wasserstein"), checks=False)
    found = {}
    for label, method in _methods().items():
        distances = pdist(method.fit_transform(diagrams), "cityblock")
        start = time.process_time()
        method.fit(diagrams)  # Again, now that its kernels are loaded.
        seconds = time.process_time() - start
        found[label] = (
            stats.spearmanr(transport, distances)[0],
            stats.kendalltau(transport, distances)[0],
            seconds,
        )
    return found


def synthetic(scale):
    count = _EPDS // scale.thinning
    columns = [
        cached(name, [count, _methods()], partial(_correlations, family, count))
        for name, (family, _) in _FAMILIES.items()
    ]
    rows = []
    for label, figures in published.CORRELATIONS.items():
        found = [column[label] for column in columns]
        cells = [
            f"{rho:.3f} / {tau:.3f} ({figures[place][0]:.3f} / {figures[place][1]:.3f})"
            for (rho, tau, _), (_, place) in zip(found, _FAMILIES.values(), strict=True)
        ]
        rows.append([label, *cells, f"{1000 * np.mean([seconds for *_, seconds in found]):.0f}"])
    return markdown(["method", *_FAMILIES, "fit, ms"], rows)
