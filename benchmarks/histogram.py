"""Vrep's histogram against batched ``cdist`` + ``argmin`` + ``bincount``, on one core.

Run it as ``python -m benchmarks.histogram``. Our side is the whole of ``Vrep.transform``, with support
reduction and the allocation of the result. The baseline is handed the reduced points for nothing, uses
squared distances, and runs at the best of several batch sizes. Its time is the least of two runs, and ours
of six, because one slow page-in can double a run as short as ours. A CPU with AVX-512 is measured again
with AVX2 alone.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import data
from dvrep import DelayEmbedding, ExpectedPersistence, Vrep
from dvrep._jit import kernel
from dvrep._simd import cpu_features

BATCHES = (8, 32, 128, 512, 2048)  # Codebooks in one call of cdist.
CASES = (("paper", Vrep.paper, 1), ("paper", Vrep.paper, 0), ("default", Vrep, 1), ("default", Vrep, 0))
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"}


def baseline(supports, codebooks, batch):
    n_codebooks, size, _ = codebooks.shape
    out = np.zeros((len(supports), n_codebooks * size), np.float32)
    firsts = np.arange(batch) * size
    for row, points in enumerate(supports):
        for start in range(0, n_codebooks if len(points) else 0, batch):
            some = codebooks[start : start + batch]
            distances = cdist(points, some.reshape(-1, 2), "sqeuclidean").reshape(len(points), -1, size)
            cells = distances.argmin(axis=2) + firsts[: len(some)]
            counts = np.bincount(cells.ravel(), minlength=len(some) * size)
            out[row, start * size : (start + batch) * size] = counts / len(points)
    return out


def timed(function, *args):
    """CPU seconds of one call, and its result."""
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result


def least_time(repeats, function, *args):
    return min(timed(function, *args)[0] for _ in range(repeats))


@kernel
def _chain(steps, value):
    for _ in range(steps):
        value = value * value + 1
    return value


def cycles_a_second():
    """The clock as it runs now, from a chain of integer multiplications and additions: 4 cycles on x86-64."""
    steps = 50_000_000
    return 4 * steps / least_time(4, _chain, steps, 3)


def compare(vrep, epds, dimension):
    """Our seconds, the baseline's, its batch size, and the distances left after merging equal points."""
    codebooks = vrep.codebooks_[dimension]
    support = vrep._featurizer().prepare(epds)[dimension]
    cuts = support.offsets[1:-1]
    supports = [
        np.repeat(points, masses.astype(int), axis=0)
        for points, masses in zip(np.split(support.points, cuts), np.split(support.masses, cuts), strict=True)
    ]
    batch = min(BATCHES, key=lambda batch: least_time(2, baseline, supports[::60], codebooks, batch))
    features, ours, theirs = vrep.transform(epds), [], []
    for _ in range(2):  # In turns, so that both sides meet the same machine.
        ours.append(least_time(3, vrep.transform, epds))
        seconds, expected = timed(baseline, supports, codebooks, batch)
        theirs.append(seconds)
    if not np.array_equal(features, expected):
        raise AssertionError(f"Vrep and the baseline disagree on H{dimension} with {vrep}")
    centres = codebooks.size // 2
    return min(ours), min(theirs), batch, len(support.points) * centres


def rows():
    """A line of the table for each case, with the instructions that Numba uses in this process."""
    series, _ = data.ucr("DistalPhalanxTW")
    clouds = DelayEmbedding(dimension=3, delay=1).fit_transform(series)
    epds = ExpectedPersistence(n_subsamples=50, subsample_size=0.5).fit_transform(clouds)
    clock = cycles_a_second()
    for name, make, dimension in CASES:
        vrep = make(homology_dimensions=(dimension,)).fit(epds)
        ours, theirs, batch, distances = compare(vrep, epds, dimension)
        rate = f"{distances / ours / clock:.2f}" if dimension else "sorts instead"
        yield (
            f"| {name}, H{dimension} | {instructions()} | {len(vrep.codebooks_[dimension]):,} "
            f"| {ours * 1e3:.0f} ms | {theirs * 1e3:,.0f} ms (batches of {batch}) "
            f"| {theirs / ours:.1f} x | {rate} |"
        )


def instructions():
    features = cpu_features()
    return "AVX-512" if "+avx512f" in features else "AVX2" if "+avx2" in features else platform.machine()


def rows_with_avx2():
    """From a process in which Numba compiles for AVX2. The baseline keeps all that the CPU has."""
    program = "from benchmarks.histogram import rows; print(*rows(), sep='\\n')"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | AVX2 | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, env=environment, cwd=data.ROOT, text=True).splitlines()


def measure():
    lines = [
        "| DPTW | dvrep uses | codebooks | dvrep | `cdist` + `argmin` + `bincount` | ratio "
        "| distances a cycle |",
        "|---|---|--:|--:|--:|--:|--:|",
        *rows(),
        *(rows_with_avx2() if instructions() == "AVX-512" else ()),
    ]
    clock = cycles_a_second()
    note = (
        f"Least CPU time, without compilation, at a measured {clock / 1e9:.1f} GHz. Both give the same bits."
    )
    return "\n".join([*lines, "", note])


if __name__ == "__main__":
    print(measure())
