import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_reproduction_runs_without_data_and_resumes(tmp_path):
    def run():
        command = [sys.executable, "-m", "benchmarks.reproduce", "--quick", "--only", "synthetic"]
        folders = {"DVREP_WORK": str(tmp_path), "DVREP_DATA": str(tmp_path / "absent")}
        return subprocess.run(
            command, cwd=ROOT, env=os.environ | folders, capture_output=True, text=True, check=True
        )

    first = run()
    [row] = [line.split("|") for line in first.stdout.splitlines() if line.startswith("| Vrep, sampled")]
    assert all(float(cell.split()[0]) > 0.9 for cell in row[2:6])
    stamps = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.json")}
    assert len(stamps) == 4
    assert run().stdout == first.stdout
    assert stamps == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.json")}
