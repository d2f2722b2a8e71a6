"""Ingest ten times the data, and compare time and peak memory: ``python -m benchmarks.ingest``."""

import json
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.data import ROOT, WORK

PAGE = ROOT / "docs" / "ingest.md"
UNIT = 20_000  # The points of one cloud.
SMALL = 100  # Clouds.


def _cloud():
    return np.random.default_rng(0).normal(size=(UNIT, 3))


def _ply_header(points):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {points}\n{axes}end_header\n".encode()


def one_csv(folder, clouds):
    rows = "".join(f"@,{x:.5f},{y:.5f},{z:.5f}\n" for x, y, z in _cloud())
    with open(folder / "clouds.csv", "w") as file:
        file.write("cloud_id,x,y,z\n")
        file.writelines(rows.replace("@", str(cloud)) for cloud in range(clouds))


def one_ply(folder, clouds):
    with open(folder / "scan.ply", "wb") as file:
        file.write(_ply_header(clouds * UNIT))
        file.writelines([_cloud().astype("<f4").tobytes()] * clouds)


def many_plys(folder, clouds):
    content = _ply_header(UNIT) + _cloud().astype("<f4").tobytes()
    for cloud in range(clouds):
        (folder / f"{cloud}.ply").write_bytes(content)


CASES = {
    "One CSV file with an id column": one_csv,
    "One binary PLY file": one_ply,
    "A PLY file a cloud": many_plys,
}


def _peak_bytes():
    """Of this program alone. On Linux, getrusage would count the parent's memory from before the exec."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _child(source, output):
    import dask

    from dvrep import ingest

    with dask.config.set(scheduler="sync"):
        warm_up = Path(output).with_name("warm.xyz")
        warm_up.write_text("1.5 2 3\n")
        ingest(warm_up, f"{output}-warm")
        start = time.perf_counter()
        summary = ingest(source, output)
    print(json.dumps([summary.points, time.perf_counter() - start, _peak_bytes()]))


def _run(write, clouds):
    """Seconds and peak bytes, in a fresh process."""
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as scratch:
        source = Path(scratch) / "in"
        source.mkdir()
        write(source, clouds)
        command = [sys.executable, "-m", "benchmarks.ingest", str(source), f"{scratch}/out"]
        points, seconds, peak = json.loads(subprocess.check_output(command, cwd=ROOT))
    if points != clouds * UNIT:
        raise AssertionError(f"{points} points were written, of {clouds * UNIT}")
    return seconds, peak


def measure():
    few, many = (f"{clouds * UNIT // 10**6} million points" for clouds in (SMALL, 10 * SMALL))
    lines = [f"| input | {few} | {many} | time | memory |", "|---|---|---|---|---|"]
    for name, write in CASES.items():
        small, large = _run(write, SMALL), _run(write, 10 * SMALL)
        cells = [f"{seconds:.2f} s, {peak / 1e6:.0f} MB" for seconds, peak in (small, large)]
        ratios = [f"x {after / before:.1f}" for before, after in zip(small, large, strict=True)]
        lines.append(f"| {' | '.join([name, *cells, *ratios])} |")
    machine = f"{platform.system()} on {platform.machine()}, {psutil.cpu_count()} cores"
    return "\n".join([*lines, "", f"Measured on {machine}, with Python {platform.python_version()}."])


def main():
    table = measure()
    print(table)
    marked = r"(?s)(?<=<!-- ingest -->\n).*(?=<!-- /ingest -->)"
    PAGE.write_text(re.sub(marked, lambda _: table + "\n", PAGE.read_text()))


if __name__ == "__main__":
    _child(*sys.argv[1:]) if sys.argv[1:] else main()
