"""The paper's tables of classification accuracy."""

import numpy as np

from benchmarks.reproduce import published
from benchmarks.reproduce.study import ALL_SIZES, CAD_NOISE, Source, cell, markdown, measure, paper_vrep
from dvrep.estimators.curves import BettiCurve, EulerCurve, Landscape, Silhouette
from dvrep.estimators.image import PersistenceImage
from dvrep.evaluation.methods import Linear

VARIANTS = {"Vrep": False, "Vrep_d": True}
CODEBOOKS = ("support", "persistence", "uniform")


def vrep_grid(scale, diagonal, codebooks="support", dimensions=(0, 1)):
    return [
        paper_vrep(scale, codebook_size=size, codebooks=codebooks, diagonal=diagonal, homology_dimensions=d)
        for d in dimensions
        for size in scale.sizes
    ]


def vrep_row(name, scale, diagonal=False, codebooks="support"):
    label = f"{'Vrep_d' if diagonal else 'Vrep'}, {codebooks}"
    return measure(Source.paper(name, scale), vrep_grid(scale, diagonal, codebooks), scale, label)


def _plain_and_expected(name, scale, label, method, dimensions=None, **changes):
    """Results on the whole cloud's one diagram, which the paper leaves out for CAD, and on its EPD."""
    plain = Source.paper(name, scale, n_subsamples=1, subsample_size=1.0)
    return [
        None if name in CAD_NOISE else measure(plain, method, scale, f"{label}, PD", dimensions),
        measure(Source.paper(name, scale, **changes), method, scale, f"{label}, EPD", dimensions),
    ]


def _both(labels):
    return [f"{label}, {kind}" for label in labels for kind in ("PD", "EPD")]


def _table(header, results, figures, scale):
    rows = [
        [name]
        + [
            cell(one["scores"], figure) if one else "-"
            for one, figure in zip(row, figures[name], strict=True)
        ]
        for name, row in results.items()
    ]
    scores = np.mean([[one["scores"] for one in results[name]] for name in scale.series], axis=0)
    means = np.mean([figures[name] for name in scale.series], axis=0)
    rows.insert(len(scale.series), ["**UCR mean**", *map(cell, scores, means)])
    return markdown(["set", *header], rows)


def accuracy(scale):
    grids = {
        "image": [
            PersistenceImage(10, bandwidth=bandwidth, weight_power=2, homology_dimensions=d)
            for d in (0, 1)
            for bandwidth in scale.bandwidths
        ],
        "silhouette": [Silhouette(weight_power=2, homology_dimensions=d) for d in (0, 1)],
        "landscape": [Landscape(n_layers=n, homology_dimensions=d) for d in (0, 1) for n in scale.layers],
    }
    results = {}
    for name in scale.sets:
        results[name] = [vrep_row(name, scale, diagonal) for diagonal in VARIANTS.values()]
        for label, grid in grids.items():
            results[name] += _plain_and_expected(name, scale, label, grid)
    return _table([*VARIANTS, *_both(grids)], results, published.ACCURACY, scale)


def ablation(scale):
    def result(name, diagonal, kind):
        # The support columns are those of the accuracy table.
        row = vrep_row(name, scale if kind == "support" else scale.minor, diagonal, kind)
        return {"scores": row["scores"][: scale.minor_splits]}

    results = {
        name: [result(name, diagonal, kind) for diagonal in VARIANTS.values() for kind in CODEBOOKS]
        for name in scale.sets
    }
    header = [f"{variant}, {kind}" for variant in VARIANTS for kind in CODEBOOKS]
    return _table(header, results, published.ABLATION, scale)


def curves(scale):
    results = {
        name: _plain_and_expected(name, scale, "Betti", BettiCurve(homology_dimensions=1))
        + _plain_and_expected(name, scale, "Euler", EulerCurve())
        for name in scale.sets
    }
    return _table(_both(["Betti", "Euler"]), results, published.CURVES, scale)


def kernels(scale):
    scale = scale.minor
    others = {"PWGK": "weighted_gaussian_kernel", "SWK": "sliced_wasserstein_kernel"}
    header, tables, seconds = [*VARIANTS, *_both(others)], [], []
    for d, figures in enumerate([published.KERNELS_H0, published.KERNELS_H1]):
        results = {}
        for name in scale.sets:
            source = Source.paper(name, scale, n_subsamples=scale.kernel_draws)
            results[name] = [
                measure(source, Linear(vrep_grid(scale, diagonal, dimensions=[d])), scale, f"{label}, SVM", d)
                for label, diagonal in VARIANTS.items()
            ]
            for label, kernel in others.items():
                results[name] += _plain_and_expected(
                    name, scale, label, kernel, d, n_subsamples=scale.kernel_draws
                )
        tables.append(_table([f"H{d}: {header[0]}", *header[1:]], results, figures, scale))
        spent = np.sum([[one["cpu_seconds"] for one in results[name]] for name in scale.series], axis=0)
        seconds.append([f"H{d}", *(f"{one:.0f}" for one in spent)])
    return "\n\n".join([*tables, markdown(["CPU seconds, UCR sets", *header], seconds)])


def sensitivity(scale):
    """Accuracy at each fixed codebook size, on the last of the UCR sets, with H0 and H1."""
    source, sizes, rows = Source.paper(scale.series[-1], scale), ALL_SIZES[:: 3 * scale.thinning], []
    for variant, diagonal in VARIANTS.items():
        for kind in CODEBOOKS:
            vreps = [paper_vrep(scale, codebook_size=k, codebooks=kind, diagonal=diagonal) for k in sizes]
            found = [measure(source, vrep, scale.minor, "sensitivity") for vrep in vreps]
            rows.append([f"{variant}, {kind}", *(cell(one["scores"]) for one in found)])
    return markdown([source.name, *(f"k = {size}" for size in sizes)], rows)
