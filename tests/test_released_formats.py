"""What a released dvrep stored still opens whole, means the same, and can be added to."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from clouds import long_table, matrix, write_files
from commands import call

import dvrep
from dvrep.answers.scores import in_words
from dvrep.cli import main
from dvrep.storage.datasets import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"
IDS = ["a/1", "a/2", "b/1", "b/2"]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="v{}".format)
def sample(request):
    return FIXTURES / f"v{request.param}"


@pytest.fixture
def expected(sample):
    with np.load(sample / "expected.npz") as arrays:
        return dict(arrays)


def test_epds_open_and_the_same_clouds_give_them_again(sample, expected):
    stored = dvrep.read_epds(sample / "run").compute()
    assert (stored["cloud_id"].tolist(), stored["label"].tolist()) == (IDS, list("aabb"))
    persistence = dvrep.ExpectedPersistence(**dvrep.load_model(sample / "run/model.npz").epd_parameters_)
    for frame in (stored, persistence.transform(dvrep.read_clouds(sample / "clouds")).compute()):
        for dimension in (0, 1):
            points = np.concatenate([epd.points(dimension) for epd in dvrep.as_epds(frame)])
            np.testing.assert_allclose(points, expected[f"h{dimension}"], rtol=1e-12)


@pytest.mark.parametrize("folder", ["run", "zarr"])
def test_features_open(sample, expected, folder):
    frame = dvrep.read_features(sample / folder).compute()
    assert frame["cloud_id"].tolist() == IDS
    np.testing.assert_array_equal(matrix(frame), expected["vrep"], strict=True)


def test_models_give_the_same_features(sample, expected):
    epds = dvrep.read_epds(sample / "run").compute()
    for method in expected.keys() - {"h0", "h1"}:
        model = dvrep.load_model(sample / f"models/{method}.npz")
        np.testing.assert_allclose(model.transform(epds), expected[method], rtol=1e-6, err_msg=method)


def test_a_run_takes_new_clouds(sample, expected, tmp_path, on_threads):
    out = shutil.copytree(sample / "run", tmp_path / "out")
    new = write_files(
        long_table({"c/1": np.random.default_rng(1).uniform(size=(30, 3))}).drop_columns("z"),
        tmp_path / "new",
    )
    result = CliRunner().invoke(main, ["run", str(new), "-o", str(out), "--append"], catch_exceptions=False)
    assert "5 clouds" in result.stdout, result.output
    np.testing.assert_array_equal(matrix(dvrep.read_features(out).compute())[:4], expected["vrep"])


@pytest.mark.parametrize("name", ["series", "classifier", "regressor"])
def test_stored_recipes_and_predictors_give_the_same_answers(name):
    maker, folder = runpy.run_path(str(FIXTURES / "make_recipes.py")), FIXTURES / "v1-recipes"
    found = maker["answers"](dvrep.load_model(folder / f"{name}.npz"), maker["inputs"]()[name])
    with np.load(folder / "expected.npz") as expected:
        np.testing.assert_allclose(found, expected[name], rtol=1e-5, atol=1e-6)


def test_a_trained_model_still_scales_new_files_and_gives_the_same_answers(tmp_path, monkeypatch, on_threads):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(FIXTURES / "v1-trained", Path("out"))
    runpy.run_path(str(FIXTURES / "make_trained.py"))["write_outlines"](Path("new"), range(100, 104))
    call("predict new --model out -o found.csv")
    pd.testing.assert_frame_equal(pd.read_csv("found.csv"), pd.read_csv(folder / "expected.csv"), rtol=1e-5)
    assert in_words(json.loads((folder / "training.json").read_text()))[0].startswith("Accuracy: 1.000 on 10")
