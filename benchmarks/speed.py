"""Measure dvrep beside its peers, check that the answers agree, and rewrite docs/performance.md."""

import argparse
import importlib
import os
import platform
import re
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.timing import rewrite

PAGE = data.ROOT / "docs" / "performance.md"
# Each marker of the page, and the module and function that fill it.
SECTIONS = {
    "summary": ("summary", "measure"),
    "rips": ("rips", "measure_paper"),
    "awkward": ("rips", "measure_awkward"),
    "h2": ("rips", "measure_h2"),
    "limit": ("rips", "measure_limit"),
    "alpha": ("alpha", "measure"),
    "planar-alpha": ("planar", "measure_alpha"),
    "planar-rips": ("planar", "measure_rips"),
    "histogram": ("histogram", "measure"),
    "job": ("job", "measure"),
    "recipes": ("recipe_job", "measure"),
    "startup": ("startup", "measure"),
}
WITHOUT_DATA = ("awkward", "planar-alpha", "planar-rips", "startup")
PACKAGES = ("numpy", "numba", "scipy", "dask", "gudhi", "redzed-tda", "ripser", "giotto-ph", "geoph")


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    details = cpuinfo.read_text() if cpuinfo.exists() else ""
    model = re.search(r"model name\s*: (.*)", details)
    vectors = " with AVX-512" if "avx512f" in details else " with AVX2" if "avx2" in details else ""
    return (
        f"Measured on {model[1] if model else platform.machine()}{vectors}, {os.cpu_count()} logical cores, "
        f"{platform.system()}, Python {platform.python_version()}, "
        + ", ".join(f"{package} {version(package)}" for package in PACKAGES)
        + "."
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, nargs="+", action="extend", help="keep the other tables")
    names = parser.parse_args().only or list(SECTIONS)
    if not data.DATA.is_dir() and set(names) - set(WITHOUT_DATA):
        parser.error(f"no data in {data.DATA}; set DVREP_DATA, or pass --only {' '.join(WITHOUT_DATA)}")
    try:
        description = machine()
    except PackageNotFoundError as error:
        parser.error(f'{error.name} is not installed; run: pip install ".[benchmark]"')
    for name in names:
        start = time.perf_counter()
        module, function = SECTIONS[name]
        measure = getattr(importlib.import_module(f"benchmarks.{module}"), function)
        with threadpool_limits(1):
            text = measure()
        rewrite(PAGE, name, text)
        rewrite(PAGE, "machine", description)
        print(f"## {name} ({time.perf_counter() - start:.0f} s)\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
