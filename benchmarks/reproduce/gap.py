"""Where could the published accuracy of Vrep come from? Some rows here look at test clouds on purpose."""

import numpy as np
from sklearn.frozen import FrozenEstimator

from benchmarks.reproduce import published
from benchmarks.reproduce.study import ALL_SIZES, Source, cached, markdown, measure, paper_vrep
from benchmarks.reproduce.tables import vrep_row
from dvrep.evaluation.compare import evaluate


def _with_test_codebooks(source, vrep, scale):
    def run():
        epds, labels = source.labelled_epds()
        frozen = {"leaky": FrozenEstimator(vrep.fit(epds))}
        return evaluate(epds, labels, methods=frozen, n_splits=scale.splits)["accuracy"].item()

    return cached(f"{source.name}: codebooks from all clouds", [source.steps, vrep, scale.splits], run)


def _column(name, scale):
    tuned = np.mean(vrep_row(name, scale)["scores"][: scale.minor_splits])
    source, scale = Source.paper(name, scale), scale.minor

    def fixed(**settings):
        return measure(source, paper_vrep(scale, **settings), scale, "fixed setting")

    # (dimension, codebook size, split)
    sizes = ALL_SIZES[:: scale.thinning]
    grid = np.array(
        [[fixed(codebook_size=k, homology_dimensions=d)["scores"] for k in sizes] for d in (0, 1)]
    )
    return {
        "always the commonest class": fixed()["majority_accuracy"],
        "k = 10, H0 and H1": fixed()["accuracy"],
        "the same, all codebooks": fixed(max_codebooks=None)["accuracy"],
        "the same, codebooks from test clouds too": _with_test_codebooks(source, paper_vrep(scale), scale),
        "the same, 512 stratified points": fixed(support_size=512, support_sampling="stratified")["accuracy"],
        "H0, mean over k": grid[0].mean(),
        "H1, mean over k": grid[1].mean(),
        "k and dimension by inner cross-validation": tuned,
        "k and dimension by mean test score": grid.mean(axis=2).max(),
        "k and dimension by each split's test score": grid.max(axis=(0, 1)).mean(),
        "**published**": published.ACCURACY[name][0],
    }


def gap(scale):
    columns = [_column(name, scale) for name in scale.series]
    rows = []
    for label in columns[0]:
        values = [column[label] for column in columns]
        rows.append([label, *(f"{value:.3f}" for value in [*values, np.mean(values)])])
    return markdown(["Vrep", *scale.series, "mean"], rows)
