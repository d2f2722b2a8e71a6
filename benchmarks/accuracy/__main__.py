"""Measure the accuracy of the built-in recipes, and rewrite the tables of docs/accuracy.md."""

import argparse
import importlib
import time

from benchmarks import data
from benchmarks.timing import rewrite

PAGE = data.ROOT / "docs" / "accuracy.md"
# Each name, and the module and function that give its table, or several tables by their markers.
SECTIONS = {
    "orbit5k": ("points", "measure_orbit5k"),
    "shapes": ("points", "measure_shapes"),
    "cells": ("points", "measure_cells"),
    "molecules": ("points", "measure_molecules"),
    "mixed": ("mixed", "measure"),
    "series": ("series", "measure"),
    "orbit100k": ("orbits100k", "measure"),
}
WITHOUT_DATA = ("orbit5k", "orbit100k")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, nargs="+", action="extend", help="keep the other tables")
    names = parser.parse_args().only or list(SECTIONS)
    if not data.DATA.is_dir() and set(names) - set(WITHOUT_DATA):
        parser.error(f"no data in {data.DATA}; set DVREP_DATA, or pass --only {' '.join(WITHOUT_DATA)}")
    for name in names:
        start = time.perf_counter()
        module, function = SECTIONS[name]
        found = getattr(importlib.import_module(f"benchmarks.accuracy.{module}"), function)()
        for marker, text in (found if isinstance(found, dict) else {name: found}).items():
            print(f"## {marker} ({time.perf_counter() - start:.0f} s)\n\n{text}\n", flush=True)
            if f"<!-- {marker} -->" in PAGE.read_text("utf-8"):
                rewrite(PAGE, marker, text)


if __name__ == "__main__":
    main()
