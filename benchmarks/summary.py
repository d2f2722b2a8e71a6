"""dvrep's lead on each kind of diagram, with the CPU's widest instructions and with AVX2 alone."""

import json
import os
import subprocess
import sys
from functools import partial
from itertools import islice

import geoph
import gudhi
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import planar, rips
from benchmarks.data import ROOT
from benchmarks.histogram import AVX2, instructions
from benchmarks.timing import figure, table

_PEERS = ["GUDHI", "RedZeD"]


def _leads():
    """For each kind of work, the peer's time over dvrep's on each input."""
    loops = [
        rips.race(clouds, size, 50, name == "proteins", _PEERS, 0.3)
        for name, clouds, size in rips.paper_sets()
    ]
    voids = [
        rips.race(clouds, 128, 5, is_matrix, _PEERS, 0.1, top=2)
        for _, clouds, is_matrix in islice(rips.h2_sets(), 6)
    ]
    exact, peer = partial(planar.gudhi_alpha, gudhi.AlphaComplex, "exact"), geoph.ripsPersistenceDiagram2
    alpha = [planar.race("alpha", make, 1000, planar.FAST, exact) for make in planar.SHAPES.values()]
    flat = [planar.race("rips", make, 2000, [peer], peer, 2) for make in planar.SHAPES.values()]
    return {
        **{
            f"Rips H0 and H1 on seven real sets, against {name}": [one[name] / one["dvrep"] for one in loops]
            for name in _PEERS
        },
        "Rips H0 to H2 on 128 points of six real sets, against the faster of the two": [
            min(one[name] for name in _PEERS) / one["dvrep"] for one in voids
        ],
        "Alpha on 1,000 planar points of four shapes, against GUDHI's faster fast mode": [
            min(theirs) / ours for ours, *theirs in alpha
        ],
        "Rips on 2,000 planar points of four shapes, against geoph": [theirs / ours for ours, theirs in flat],
    }


def measure():
    columns = {instructions(): _leads()}
    if "AVX-512" in columns:
        found = subprocess.check_output([sys.executable, "-m", __name__], cwd=ROOT, env=os.environ | AVX2)
        columns["AVX2"] = json.loads(found)

    def cell(leads):
        return f"{figure(np.median(leads))} x ({figure(min(leads))} to {figure(max(leads))})"

    rows = [[work, *(cell(one[work]) for one in columns.values())] for work in columns[instructions()]]
    return table(["dvrep's lead: median and range", *columns], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        print(json.dumps(_leads()))
