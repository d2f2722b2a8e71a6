"""The package as it is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import dask.dataframe
import psutil
from clouds import long_table, make_clouds, persistence

import dvrep


def test_kernels_run_with_nowhere_to_cache_them(tmp_path):
    """A file where a folder should be stops even root, as a read-only install stops others."""
    shutil.copytree(
        Path(dvrep.__file__).parent, tmp_path / "dvrep", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in ("dvrep/__pycache__", "home"):
        (tmp_path / blocked).touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    }
    code = "from dvrep import _random as r; print(r.__file__, len(r.uniforms(r.stream(0), 3)))"
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert result.stdout == f"{tmp_path / 'dvrep/_random.py'} 3\n", result.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_library_starts_no_process_and_changes_no_setting():
    before = repr(dask.config.config), dict(os.environ), psutil.Process().children()
    epds = persistence().transform(dvrep.as_clouds(long_table(make_clouds(3))))
    assert len(dvrep.Vrep().fit_transform(epds).compute()) == 3
    assert (repr(dask.config.config), dict(os.environ), psutil.Process().children()) == before
