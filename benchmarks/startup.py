"""What a new process pays before its first features, with an empty cache of kernels and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import table
from dvrep._compiling import NOTICE

_REPEATS = 2
_PROGRAM = """
import numpy as np
import dvrep

clouds = np.random.default_rng(0).random((20, 100, 3))
{}
"""
_IN_PYTHON = {
    "Python: Rips, then Vrep": "dvrep.Vrep().fit_transform(dvrep.ExpectedPersistence().transform(clouds))",
    "Python: the points recipe": "dvrep.Recipe('points').fit_transform(list(clouds))",
}
_COMMANDS = {"`dvrep run`": [], "`dvrep run --recipe auto`": ["--recipe", "auto"]}


def _python(arguments, cache):
    """The wall seconds of a new interpreter, and whether it said that it compiles."""
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, *(output if word == "OUT" else word for word in arguments)]
        # Python's own bytecode is kept, as after an install. Without it the ratio would flatter.
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        start = time.perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
    if done.returncode:
        raise AssertionError(f"{command} failed:\n{done.stderr}")
    return seconds, NOTICE in done.stderr


def _stored(cache):
    return set(Path(cache).rglob("*.dvrep-kernel"))


def _cold_and_warm(arguments):
    cold, warm = [], []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(_python(arguments, cache)[0])
            stored = _stored(cache)
            warm.append(_python(arguments, cache)[0])
            if not stored or _stored(cache) != stored:
                raise AssertionError(f"the first process should compile and the second not: {arguments}")
    return min(cold), min(warm)


def measure():
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        clouds = pd.DataFrame(np.random.default_rng(0).random((2000, 3)), columns=list("xyz"))
        clouds.assign(cloud_id=clouds.index // 100).to_parquet(f"{folder}/clouds.parquet")
        run = ["-m", "dvrep", "run", f"{folder}/clouds.parquet", "-o", "OUT", "--workers", "2"]
        cases = {name: ["-c", _PROGRAM.format(line)] for name, line in _IN_PYTHON.items()}
        cases |= {name: run + flags for name, flags in _COMMANDS.items()}
        rows = []
        for name, arguments in cases.items():
            cold, warm = _cold_and_warm(arguments)
            rows.append([name, f"{cold:.1f}", f"{warm:.1f}", f"{cold / warm:.1f} x"])
        everything = _python(["-m", "dvrep", "compile"], cache)[0]
        if any(_python(cases[name], cache)[1] for name in _COMMANDS):
            raise AssertionError("a run should compile nothing after dvrep compile")
        shows_help = min(_python(["-m", "dvrep", "--help"], cache)[0] for _ in range(3))
    return table(
        ["the first features of 20 small clouds", "empty cache, s", "full cache, s", "ratio"], rows
    ) + (
        f"\n\nWall time of the whole process, the least of {_REPEATS} runs; the command has two workers. "
        f"`dvrep compile` takes {everything:.0f} s, and `dvrep --help` {shows_help:.2f} s."
    )
