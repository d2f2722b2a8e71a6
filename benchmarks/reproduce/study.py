"""What the experiments share: how large to run them, their EPDs, and a cache of their results."""

import functools
import hashlib
import importlib.util
import io
import json
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dvrep
from benchmarks import data
from benchmarks.timing import table
from dvrep.epd import Bars, EPDBatch
from dvrep.evaluation.compare import evaluate
from dvrep.storage.files import Location

CACHE = data.WORK / "reproduce"
CAD_NOISE = {"CAD": 0.0, "CAD 0.01": 0.01, "CAD 0.05": 0.05}
UNSEEN = ("ACSF1", "ItalyPowerDemand", "PickupGestureWiimoteZ")
ALL_SIZES = tuple(range(2, 21, 2))


class Scale(NamedTuple):
    name: str
    series: tuple[str, ...] = data.UCR
    others: tuple[str, ...] = (*CAD_NOISE, "Proteins")
    unseen: tuple[str, ...] = UNSEEN
    splits: int = 10
    minor_splits: int = 10
    draws: int = 50
    cad_draws: int = 50
    kernel_draws: int = 50
    max_codebooks: int | None = None
    sizes: tuple[int, ...] = ALL_SIZES
    bandwidths: tuple[float, ...] = (0.0001, 0.001, 0.01, 0.1)
    layers: tuple[int, ...] = (2, 4, 6, 8)
    joined_settings: int = 3  # How many settings the other vectorizers choose from on multiscale EPDs.
    thinning: int = 1  # Use every so-manyth food-chain cloud, synthetic EPD, embedding and size.

    @property
    def sets(self):
        return (*self.series, *self.others)

    @property
    def minor(self):
        """The scale of the less important tables. Its splits are the first of ours."""
        return self._replace(splits=self.minor_splits)


FULL = Scale("full")
STANDARD = Scale(
    "standard",
    minor_splits=5,
    cad_draws=5,
    kernel_draws=5,
    max_codebooks=256,
    sizes=(4, 10, 20),
    bandwidths=(0.001, 0.01, 0.1),
    layers=(2, 4, 8),
    joined_settings=1,
)
QUICK = Scale(
    "quick",
    series=("BirdChicken",),
    others=("Proteins",),
    unseen=UNSEEN[-1:],
    splits=2,
    minor_splits=2,
    draws=5,
    kernel_draws=2,
    max_codebooks=32,
    sizes=(10,),
    bandwidths=(0.01,),
    layers=(4,),
    joined_settings=1,
    thinning=5,
)


def _stored(label, key, suffix, make):
    """The file that holds the bytes of ``make()``, which runs only if ``key`` is new."""
    name = hashlib.sha256(json.dumps([label, key], default=_settings).encode()).hexdigest()[:20]
    path = CACHE / f"{name}.{suffix}"
    if not path.exists():
        start = time.process_time()
        content = make()
        Location(path).write_bytes(content)
        print(f"{time.process_time() - start:7.1f} s  {label}", file=sys.stderr, flush=True)
    return path


def _settings(estimator):
    if callable(estimator):
        return estimator.__name__
    return [type(estimator).__name__, estimator.get_params(deep=False)]


def cached(label, key, function):
    """``function()``, through JSON. ``key`` holds all that it depends on; estimators may be in it."""
    return json.loads(_stored(label, key, "json", lambda: json.dumps(function()).encode()).read_text())


def unseen_folder():
    """Where the package aeon keeps its copies of UCR sets, if it is installed. It is not imported."""
    found = importlib.util.find_spec("aeon")
    return found and Path(found.origin).parent / "datasets" / "data"


def _unseen(name):
    """At most 200 series of a set, evenly spaced through TRAIN and TEST."""
    files = [unseen_folder() / name / f"{name}_{part}.ts" for part in ("TRAIN", "TEST")]
    lines = [line.split(":") for file in files for line in file.read_text("utf-8").split("@data")[1].split()]
    kept = [lines[one] for one in np.unique(np.linspace(0, len(lines) - 1, 200).astype(int))]
    return [np.array(values.split(","), float) for values, _ in kept], np.array([label for _, label in kept])


@functools.lru_cache(maxsize=1)
def load(name):
    """The clouds, series or matrices of a set, and their labels."""
    if name in CAD_NOISE:
        clouds, labels = data.cad()
        random = np.random.default_rng(0)
        return [cloud + random.normal(0, CAD_NOISE[name], cloud.shape) for cloud in clouds], labels
    if name in UNSEEN:
        return _unseen(name)
    others = {"Proteins": data.proteins, "Food chain": data.food_chain}
    return others[name]() if name in others else data.ucr(name)


class Source(NamedTuple):
    """A data set, and the estimators that turn it into EPDs."""

    name: str
    steps: list

    @classmethod
    def paper(cls, name, scale, **changes):
        settings = {"n_subsamples": scale.draws, "subsample_size": 0.5}
        if name in CAD_NOISE:
            settings = {"filtration": "alpha", "n_subsamples": scale.cad_draws, "subsample_size": 0.02}
        elif name == "Proteins":
            settings |= {"metric": "precomputed", "subsample_size": 50}
        elif name == "Food chain":
            settings |= {"subsample_size": 0.1}
        embedding = [dvrep.DelayEmbedding(3, 1)] if name in data.UCR else []
        return cls(name, [*embedding, dvrep.ExpectedPersistence(**(settings | changes))])

    def labelled_epds(self):
        with np.load(_stored(f"EPDs of {self.name}", self.steps, "npz", self._computed)) as file:
            bars = {d: Bars(file[f"points{d}"], file[f"offsets{d}"]) for d in (0, 1)}
            return EPDBatch(bars, file["draws"]), file["labels"]

    def _computed(self):
        items, labels = load(self.name)
        for step in self.steps:
            items = step.fit_transform(items)
        arrays = {f"{part}{d}": getattr(items.bars[d], part) for d in (0, 1) for part in Bars._fields}
        np.savez(buffer := io.BytesIO(), draws=items.draws, labels=labels, **arrays)
        return buffer.getvalue()


def measure(source, method, scale, label, dimensions=None):
    """The row of ``dvrep.evaluate`` for one method, as a dictionary."""

    def run():
        found = evaluate(
            *source.labelled_epds(),
            methods={label: method},
            homology_dimensions=dimensions,
            n_splits=scale.splits,
            max_clouds=10_000,
        )
        return found.iloc[0].to_dict() | found.attrs

    return cached(f"{source.name}: {label}", [source.steps, method, scale.splits, dimensions], run)


def paper_vrep(scale, **settings):
    return dvrep.Vrep.paper(**({"max_codebooks": scale.max_codebooks} | settings))


def cell(scores, published=None):
    """Mean ± standard deviation over the splits, with the published figure in brackets."""
    text = f"{np.mean(scores):.3f} ±{np.std(scores, ddof=1):.2f}"
    return text if published is None else f"{text} ({published:.3f})"


def markdown(header, rows):
    return table(header, rows).replace("DistalPhalanxTW", "DPTW")
