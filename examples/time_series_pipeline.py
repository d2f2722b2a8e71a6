"""Classify time series by their shape, in an ordinary scikit-learn pipeline.

A tone with one overtone traces a loop in delay space, and two unrelated tones fill a torus. Pitch and
phase vary from one series to the next, so a forest on the raw values has little to go on.

    python examples/time_series_pipeline.py
"""

import argparse

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline

from dvrep import DelayEmbedding, ExpectedPersistence, Vrep

RATIOS = {"harmonic": 2.0, "dissonant": 3**0.5}


def make_series(count):
    """``(count, 300)`` noisy sums of two tones, and their labels."""
    rng = np.random.default_rng(0)
    labels = np.resize(list(RATIOS), count)
    angles = rng.uniform(0.27, 0.33, (count, 1)) * np.arange(300)
    phases = rng.uniform(0, 2 * np.pi, (2, count, 1))
    ratios = np.array([[RATIOS[label]] for label in labels])
    series = np.sin(angles + phases[0]) + 0.6 * np.sin(ratios * angles + phases[1])
    return series + rng.normal(0, 0.1, series.shape), labels


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=120, help="how many to generate")
    series, labels = make_series(parser.parse_args(arguments).series)
    train, test, train_labels, test_labels = train_test_split(series, labels, stratify=labels, random_state=0)

    pipeline = make_pipeline(
        DelayEmbedding(dimension=3),
        ExpectedPersistence(n_subsamples=10, subsample_size=100),
        Vrep(max_codebooks=32),
        RandomForestClassifier(random_state=0),
    )
    search = GridSearchCV(pipeline, {"delayembedding__delay": [1, 5]}, cv=3).fit(train, train_labels)
    raw = RandomForestClassifier(random_state=0).fit(train, train_labels)

    print(f"Chosen on the training series: {search.best_params_}")
    print(f"Held-out accuracy on Vrep features: {search.score(test, test_labels):.2f}")
    print(f"Held-out accuracy on raw values: {raw.score(test, test_labels):.2f}")


if __name__ == "__main__":
    main()
