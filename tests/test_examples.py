"""Everything in examples/, at small size."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call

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


@pytest.fixture
def journey(run, tmp_path, monkeypatch, on_threads):
    """Runs the lines of a shell example in this process. Gives what they printed, and the predictions."""
    monkeypatch.chdir(tmp_path)

    def journey(name):
        script = (EXAMPLES / f"{name}.sh").read_text().replace("\\\n", "")
        run("sample_data.py", re.search(r'sample_data.py" (\w+)', script)[1])
        printed = "".join(map(call, re.findall(r"^dvrep (.*)", script, re.MULTILINE)))
        page = Path("model/report.html").read_text()
        assert "is beyond chance" in printed and page.count('aria-label="One cloud"') > 10
        return printed, pd.read_csv("predictions.csv")

    return journey


def test_meshes(journey):
    printed, found = journey("meshes")
    assert ("some_" + found["prediction"]).tolist() == found["cloud_id"].tolist() and len(found) == 3
    assert len(re.findall(r"ring/0 +\d +ring/\d", printed)) == 3


def test_cells(journey):
    printed, found = journey("cells")
    assert "by patient (10 in all)" in printed
    assert found[["patient", "prediction"]].to_numpy().tolist() == [
        [f"P{number}", ("excluded", "infiltrated")[number % 2]] for number in range(10, 14)
    ]


def test_scan(journey):
    printed, found = journey("scan")
    assert "strips of tiles" in printed and len(found) == 8
    assert ((found["prediction"] == "forest") == (found["tile_y"] < 40)).all()


def test_recording(journey):
    printed, found = journey("recording")
    whole = found[found["start"] % 192 <= 128]
    assert "stretches of time" in printed and len(whole) == 9
    assert whole["prediction"].tolist() == [("run", "rest", "walk")[start // 192] for start in whole["start"]]


def test_molecules(journey):
    printed, found = journey("molecules")
    energy = runpy.run_path(str(EXAMPLES / "sample_data.py"))["energy"]
    truth = [energy(one.columns["element"], one.values) for one in dvrep.read_file("candidates.xyz")]
    assert "type is its element" in printed and "Mean absolute error" in printed
    np.testing.assert_allclose(found["prediction"], truth, rtol=0.15)
