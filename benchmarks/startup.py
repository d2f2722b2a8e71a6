"""What a new process pays before its first result: imports, and compiling or loading the kernels."""

import json
import os
import subprocess
import sys
import tempfile
import time

from benchmarks.timing import table

_FIRST_CALLS = """
import json, time
from numba.core import event
import numpy as np
from dvrep import ExpectedPersistence, Vrep

clouds = np.random.default_rng(0).random((20, 100, 3))
results = {}

def first(name, call):
    start = time.process_time()
    with event.install_recorder("numba:compile") as compiled:
        result = call(clouds)
    results[name] = time.process_time() - start, len(compiled.buffer)
    return result

epds = first("Rips, with drawing", ExpectedPersistence().transform)
first("alpha, after Rips", ExpectedPersistence("alpha").transform)
first("Vrep, after both", lambda _: Vrep().fit_transform(epds))
print(json.dumps(results))
"""


def _python(*arguments, **environment):
    """Wall seconds and output of a new interpreter."""
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], env=os.environ | environment)
    return time.perf_counter() - start, output


def measure():
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (json.loads(_python("-c", _FIRST_CALLS, NUMBA_CACHE_DIR=cache)[1]) for _ in range(2))
    if not all(events for _, events in cold.values()) or any(events for _, events in warm.values()):
        raise AssertionError(f"the first process should compile and the second should not: {cold}, {warm}")
    rows = [[name, f"{cold[name][0]:.1f}", f"{warm[name][0]:.2f}"] for name in cold]
    shows_help = min(_python("-m", "dvrep", "--help")[0] for _ in range(3))
    imports = min(_python("-c", "from dvrep import ExpectedPersistence, Vrep")[0] for _ in range(3))
    return table(["first call on 20 small clouds", "empty cache, s", "later processes, s"], rows) + (
        f"\n\nThe second process compiled nothing. `dvrep --help` takes {shows_help:.2f} s, and "
        f"starting Python and importing the estimators {imports:.1f} s."
    )
