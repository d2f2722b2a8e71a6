"""The measurements. Each section gives a list of results, after checking its answers in memory."""

import json
import shutil
import sys

import numpy as np
import pandas as pd

import dvrep
from benchmarks.scaling import inputs
from benchmarks.scaling.probe import WORKERS, watch
from benchmarks.scaling.simulation import replay
from dvrep.filtrations.sampling import draw_positions
from dvrep.filtrations.settings import Settings
from dvrep.storage.schemas import epds_from_pandas, features_from_pandas

OUT = inputs.FOLDER / "out"
SAMPLE = 8
SIMULATED_WORKERS = 100


def results_folder(quick):
    return inputs.FOLDER / ("quick" if quick else "results")


def _dvrep(name, command, source, **parameters):
    shutil.rmtree(OUT, ignore_errors=True)
    print(f"{name} ...", file=sys.stderr)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in parameters.items()]
    result = watch("dvrep", command, source, "-o", OUT, "--quiet", *flags)
    stored = sum(file.stat().st_size for file in OUT.rglob("*") if file.is_file())
    return {"name": name, "bytes": stored, **result}


def _sample(count):
    return np.unique(np.linspace(0, count - 1, SAMPLE).astype(int))


def _rows(frame, ids):
    """These clouds' rows, read from only the partitions that hold them."""
    holds = frame[["cloud_id"]].map_partitions(lambda part: part["cloud_id"].isin(ids).any()).compute()
    some = frame.partitions[np.flatnonzero(holds).tolist()]
    return some[some["cloud_id"].isin(ids.tolist())].compute().sort_values("cloud_id")


def _check_epds(ids, clouds, **parameters):
    found = epds_from_pandas(_rows(dvrep.read_epds(OUT), ids))
    for stored, right in zip(found, dvrep.ExpectedPersistence(**parameters).transform(clouds), strict=True):
        for dimension in right.homology_dimensions:
            np.testing.assert_array_equal(stored.points(dimension), right.points(dimension))


def _whole_run(name, source, count, make_clouds, **parameters):
    """``dvrep run``, with what the cost model needs to know of it."""
    result, ids = _dvrep(name, "run", source, **parameters), _sample(count)
    clouds, record = list(make_clouds(ids)), json.loads((OUT / "run.json").read_text())
    right = dvrep.load_model(OUT / "model.npz").transform(dvrep.ExpectedPersistence().transform(clouds))
    np.testing.assert_array_equal(features_from_pandas(_rows(dvrep.read_features(OUT), ids)), right)
    stored = dvrep.read_features(OUT)["cloud_id"].compute()
    np.testing.assert_array_equal(np.sort(stored.to_numpy(np.int64)), np.arange(count))
    parts = len(list(OUT.glob("epds/part-*")))
    return result | {"clouds": count, "points": len(clouds[0]), "width": record["width"], "parts": parts}


def huge(quick):
    count = 4_000_000 if quick else 1_000_000_000
    parameters = {"filtration": "alpha", "n_subsamples": 20 if quick else 100, "subsample_size": 10_000}
    name = f"{count:,} points in {count // inputs.FILE_POINTS:,} files, {parameters['n_subsamples']} draws"
    result = _dvrep(name, "epd", inputs.huge(count), **parameters)
    # The cloud does not fit in memory, so the check picks the drawn rows and takes each draw as a cloud.
    positions = draw_positions(Settings.checked(**parameters), count, 0, parameters["n_subsamples"])
    whole = dvrep.ExpectedPersistence(**parameters | {"n_subsamples": 1})
    draws = whole.transform(list(inputs.rows_of_huge(count, positions)))
    [stored] = epds_from_pandas(dvrep.read_epds(OUT).compute())
    for dimension in stored.homology_dimensions:
        both = stored.points(dimension), np.concatenate([draw.points(dimension) for draw in draws])
        np.testing.assert_array_equal(*(bars[np.lexsort(bars.T)] for bars in both))
    return [result]


def many(quick):
    counts = (300, 3_000) if quick else (100_000, 1_000_000)
    return [_whole_run(f"{count:,} clouds", inputs.many(count), count, inputs.windows) for count in counts]


def simulated(quick):
    """The jobs of ``many`` on sleeping workers: the smaller also on two, as a check of the method."""
    few, most = json.loads((results_folder(quick) / "many.json").read_text())
    return [replay(few, WORKERS), replay(few, SIMULATED_WORKERS), replay(most, SIMULATED_WORKERS)]


def interleaved(quick):
    count = 1_000 if quick else 100_000
    return [_whole_run(f"{count:,} clouds, interleaved", inputs.interleaved(count), count, inputs.windows)]


def skew(quick):
    count, size, files = (20, 200, 45) if quick else (200, 2_000, 450)
    parameters = {"filtration": "alpha", "subsample_size": 0.02}
    name = f"{count} clouds of {size:,} points and one of {1000 * size:,}"
    uneven = _dvrep(name, "epd", inputs.skewed(count, size), **parameters)
    ids = _sample(count)
    clouds = [*inputs.windows(ids, size), np.concatenate(list(inputs.scan(1000 * size)))]
    _check_epds(np.append(ids, count), clouds, **parameters)
    name = f"{files} clouds of 2,000 points in one row group"
    return [uneven, _whole_run(name, inputs.one_file(files), files, inputs.orbits().__getitem__)]


def quadratic(quick):
    count = 300 if quick else 5_000
    name = f"{count:,} clouds, {10 * count:,} codebooks, to Zarr"
    tiles = _dvrep(name, "run", inputs.many(count), preset="paper", format="zarr", homology_dimensions=1)
    ids, model = _sample(count), dvrep.load_model(OUT / "model.npz")
    right = model.transform(
        dvrep.ExpectedPersistence(homology_dimensions=(1,)).transform(list(inputs.windows(ids)))
    )
    # The first and the last rows: a sample from all of them would decode every tile.
    np.testing.assert_array_equal(dvrep.read_feature_blocks(OUT)[ids[[0, -1]]].compute(), right[[0, -1]])
    tiles |= {
        "shape": [count, right.shape[1]],
        "tile_bytes": sum(file.stat().st_size for file in OUT.glob("features/values/*")),
    }
    print("Gram matrix ...", file=sys.stderr)
    gram = {"name": "Their Gram matrix", **watch("benchmarks.scaling.gram", OUT)}
    right = right.astype(np.float64)
    np.testing.assert_allclose(np.load(OUT / "gram.npy")[np.ix_(ids, ids)], right @ right.T, rtol=1e-11)
    return [tiles, gram]


def neighbours(quick):
    """``similar`` for every cloud and ``outliers``, on a recipe's features."""
    count = 2_000 if quick else 100_000
    results = [
        _dvrep(f"`run --recipe points` on {count:,} clouds", "run", inputs.many(count), recipe="points")
    ]
    for name in ("similar", "outliers"):
        print(f"{name} ...", file=sys.stderr)
        found = watch("dvrep", name, OUT, "-o", OUT / f"{name}.parquet", "--quiet")
        results.append({"name": f"`{name}` for all of them", **found})
    ids = np.random.default_rng(0).choice(count, 500, replace=False)
    exact = dvrep.similar(OUT, ids, exact=True)
    found = pd.read_parquet(OUT / "similar.parquet")
    pairs = [set(zip(one["cloud_id"], one["neighbor_id"], strict=True)) for one in (exact, exact[::5], found)]
    results[1] |= {"recall": [len(own & pairs[2]) / len(own) for own in pairs[:2]]}
    results[1] |= {"width": json.loads((OUT / "run.json").read_text())["width"]}
    return results


def calibration(quick):
    """Runs that vary the subsample and the width, for the cost model to tell their costs apart."""
    return [
        _whole_run(
            f"{count:,} clouds of {size} points",
            inputs.many(count, size),
            count,
            lambda ids, size=size: inputs.windows(ids, size),
            max_codebooks=codebooks,
        )
        for full, size, codebooks in ((2_000, 256, 256), (3_000, 128, 2_048))
        for count in [full // 20 if quick else full]
    ]


SECTIONS = {
    one.__name__: one
    for one in (huge, many, simulated, interleaved, skew, quadratic, neighbours, calibration)
}
