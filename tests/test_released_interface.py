"""Programs and pickles made with a released dvrep keep working. fixtures/pin.py wrote the samples."""

import gzip
import importlib
import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import dvrep

FIXTURES = Path(__file__).parent / "fixtures"
RELEASE = FIXTURES / "release-0.1"
PIN = runpy.run_path(str(FIXTURES / "pin.py"))
PINNED = json.loads((RELEASE / "interface.json").read_text())

# scikit-learn warns of every estimator that another version of it pickled.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def load(name):
    return pickle.loads(gzip.decompress((RELEASE / f"{name}.pickle.gz").read_bytes()))


def test_every_signature_and_flag_takes_what_it_took():
    now = PIN["interface"]()
    assert sorted(PINNED.keys() - now.keys()) == []
    for name, old in PINNED.items():
        new = now[name]
        if isinstance(old, dict):  # A flag may gain choices, and become one that can be repeated.
            assert set(old["choices"]) <= set(new["choices"]), name
            assert old["multiple"] <= new["multiple"], name
            free = {"choices": None, "multiple": None}
            assert old | free == new | free, name
            continue
        positional = [one for one in old if one[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional and all(one in new for one in old), name
        assert all(one[2] is not None or one[1].startswith("VAR") for one in new if one not in old), name


@pytest.mark.parametrize(
    "path", ["dvrep.estimators.base.Vectorizer", "dvrep.vectorize.base.Featurizer", "dvrep.cli.main"]
)
def test_import_paths_that_the_manual_gave(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(importlib.import_module(module), name))


def test_a_vectorizer_written_for_the_release(tmp_path, own_registries):
    example = runpy.run_path(str(RELEASE / "own_vectorizer.py"))
    model = example["LongBars"]().fit(example["epds"])
    assert model.get_feature_names_out().tolist() == ["h0_long_bars", "h1_long_bars"]
    dvrep.write_epds(example["epds"], tmp_path / "epds")
    lazy = model.transform(dvrep.read_epds(tmp_path / "epds")).compute()
    np.testing.assert_array_equal(np.stack(lazy["features"].to_numpy()), model.transform(example["epds"]))


def test_results_are_the_same_bit_for_bit():
    with np.load(RELEASE / "results.npz") as expected:
        for name, found in PIN["results"]().items():
            np.testing.assert_array_equal(found, expected[name], name, strict=True)


def test_a_pickled_pipeline_transforms_refits_and_saves(tmp_path):
    pipeline, expected = load("pipeline")
    clouds = PIN["clouds"]()
    np.testing.assert_array_equal(pipeline.transform(clouds), expected, strict=True)
    np.testing.assert_array_equal(clone(pipeline).fit_transform(clouds), expected)
    pipeline[-1].save(tmp_path / "model.npz")
    model = dvrep.load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.transform(pipeline[0].transform(clouds)), expected)


def test_a_pickled_multiscale_pipeline():
    pipeline, expected = load("multiscale")
    np.testing.assert_array_equal(pipeline.transform(PIN["series"]()[:1]), expected, strict=True)


def test_pickled_epds_and_other_vectorizers():
    epds, one = load("epds")
    assert epds == dvrep.ExpectedPersistence(n_subsamples=3).transform(PIN["clouds"]()) and epds[1] == one
    for vectorizer, expected in load("vectorizers"):
        np.testing.assert_allclose(vectorizer.transform(epds), expected, rtol=1e-6)
    with pytest.raises(dvrep.DvrepError, match="not comparable"):
        load("pipeline")[0][-1].transform([one])


def test_pickles_of_what_functions_return():
    found = load("returned")
    np.testing.assert_array_equal(found["cloud"].values, PIN["clouds"]()[0])
    assert (found["cloud"].id, found["summary"].clouds, found["summary"].points) == ("cloud", 1, 30)
    again = dvrep.difference_map(load("epds")[0], [0, 1] * 4, 0, dimension=0)
    assert found["explanation"].peak == again.peak
    assert dvrep.plot.explanation(found["explanation"]).lines
