"""Large jobs on two workers of 1 GiB each. It needs Linux and 35 GB of disk, and rewrites docs/sizing.md."""

import argparse
import json
import os
import platform
import re
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np

import dvrep
from benchmarks.data import ROOT
from benchmarks.scaling import inputs
from benchmarks.scaling.sections import OUT, SECTIONS, results_folder
from benchmarks.scaling.tables import TABLES
from benchmarks.timing import rewrite

PAGE = ROOT / "docs" / "sizing.md"


def machine():
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {os.cpu_count()} cores ({found[1] if found else platform.machine()}) and a local disk, "
        f"with Python {platform.python_version()} and Dask {version('dask')}."
    )


def compile_kernels():
    """Fill Numba's disk cache, so that no measured job compiles."""
    clouds = list(inputs.windows(np.arange(4), 600))
    for filtration in ("rips", "alpha"):
        epds = dvrep.ExpectedPersistence(filtration=filtration).transform(clouds)
    for vrep in (dvrep.Vrep(), dvrep.Vrep.paper()):
        vrep.fit_transform(epds)
    dvrep.Recipe().fit_transform(clouds)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument(
        "--only", choices=SECTIONS, nargs="*", action="extend", help="keep the others' results"
    )
    parser.add_argument("--quick", action="store_true", help="a small trial; only prints its tables")
    options = parser.parse_args()
    folder = results_folder(options.quick)
    folder.mkdir(parents=True, exist_ok=True)
    names = SECTIONS if options.only is None else options.only
    if names:
        compile_kernels()
    for name in names:
        (folder / f"{name}.json").write_text(json.dumps(SECTIONS[name](options.quick), indent=1))
        shutil.rmtree(OUT, ignore_errors=True)
    results = {file.stem: json.loads(file.read_text()) for file in folder.glob("*.json")}
    tables = {name: make(results) for name, (needs, make) in TABLES.items() if results.keys() >= set(needs)}
    for name, table in {"machine": machine(), **tables}.items():
        print(f"\n{table}")
        if not options.quick:
            rewrite(PAGE, name, table)


if __name__ == "__main__":
    main()
