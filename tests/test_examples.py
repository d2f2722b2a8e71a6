"""Everything in examples/, at small size."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import dvrep

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(capsys):
    def run(name, *arguments):
        runpy.run_path(str(EXAMPLES / name))["main"]([str(argument) for argument in arguments])
        return capsys.readouterr().out

    return run


def test_the_notebook_runs_twice(client, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((EXAMPLES / "classify_and_explain.ipynb").read_text())
    cells, names = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"], {}
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    for cell in cells:
        for _ in range(2):
            exec("".join(cell["source"]), names)
            plt.close("all")
    assert names["client"] is client
    assert names["accuracy"] >= 0.9
    assert names["importance"].peak[1] == pytest.approx(0.7, abs=0.1)
    assert names["difference"].peak[1] == pytest.approx(0.7, abs=0.1)
    assert set(names["nearest"]["label"]) == {"faulty"}


def test_time_series_pipeline(run):
    printed = run("time_series_pipeline.py", "--series", 24)
    assert float(re.search(r"Vrep features: (\S+)", printed)[1]) > 0.8


def test_batch_job_fits_once_and_adds_only_new_days(run, cluster, tmp_path):
    arguments = ["batch_job.py", tmp_path, "--scheduler", cluster.scheduler_address, "--clouds-per-class", 1]
    assert "Fitted" in run(*arguments, "--days", 1)
    assert run(*arguments, "--days", 2).splitlines() == [
        "Vectorized day 1",
        f"{tmp_path}/features holds 18 clouds",
    ]
    stored = dvrep.read_features(tmp_path / "features").compute().set_index("cloud_id")
    cloud = dvrep.datasets.food_chain(1, 400, random_state=1)[0][4]
    epds = dvrep.ExpectedPersistence(n_subsamples=20, subsample_size=100).transform([cloud])
    expected = dvrep.load_model(tmp_path / "model.npz").transform(epds)[0]
    np.testing.assert_array_equal(np.float32(stored["features"]["day1/4"]), expected)


def test_huge_cloud(run, cluster, tmp_path):
    small = ["--points", 100_000, "--n-subsamples", 4]
    printed = run("huge_cloud.py", tmp_path, "--scheduler", cluster.scheduler_address, *small)
    assert "loops: 2.00" in printed and "voids: 1.00" in printed
