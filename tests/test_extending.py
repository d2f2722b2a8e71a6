"""Filtrations, vectorizers and kinds of cloud from outside the package, and parameters that come later."""

import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from clouds import long_table, make_clouds, matrix, nested_table, write_files
from sklearn.base import clone
from storage_helpers import command

import dvrep
from dvrep import DvrepError, ExpectedPersistence
from dvrep.cli import stages
from dvrep.clouds.base import KINDS, CloudKind
from dvrep.clouds.points import Points
from dvrep.clouds.series import Series
from dvrep.errors import check_int, check_number
from dvrep.estimators.base import METHODS
from dvrep.extending import Parameter
from dvrep.filtrations.base import FILTRATIONS, Filtration
from dvrep.filtrations.rips import Rips

PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
EXAMPLES = "\n".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))

pytestmark = pytest.mark.usefixtures("own_registries", "small_tasks", "on_threads")


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for one in (stages.run, stages.epd, stages.fit):  # A command reads the declarations once.
        monkeypatch.setattr(one, "params", [flag for flag in one.params if flag not in one._declared])
        monkeypatch.setattr(one, "_declared", {})


@pytest.fixture
def heights():
    class Heights(Filtration):
        """A bar for each point, from its attribute to its first coordinate, both times ``factor``."""

        name = "heights"
        PARAMETERS = {"factor": Parameter(check_number, float, "scales the bars", 1.0)}  # noqa: RUF012

        def attributes(self):
            return ("floor",)

        def diagram(self, points, attributes):
            return {0: self.parameters.factor * np.column_stack([attributes["floor"], points[:, 0]])}


def with_floors(sizes):
    """Each point's floor is 10 below its x, so a bar of another length shows that they came apart."""
    rng = np.random.default_rng(0)
    frames = [pd.DataFrame(rng.integers(-99, 99, (size, 2)) / 4, columns=["x", "y"]) for size in sizes]
    return [frame.assign(floor=frame["x"] - 10) for frame in frames]


def test_the_manuals_examples_are_a_plugin_for_the_command(tmp_path):
    Path("mine.py").write_text(EXAMPLES)
    table = long_table(make_clouds(4))
    write_files(table.append_column("weight", pa.array(np.linspace(0, 1, len(table)))), tmp_path / "clouds")
    [line] = re.findall(r"^DVREP_PLUGINS=mine dvrep (.*)", PAGE, re.MULTILINE)
    path = os.pathsep.join([str(tmp_path), str(Path(dvrep.__file__).parents[1])])
    subprocess.run(
        [sys.executable, "-m", "dvrep", *line.split(), "--workers", "1", "--n-subsamples", "3"],
        env=os.environ | {"DVREP_PLUGINS": "mine", "PYTHONPATH": path},
        check=True,
    )
    with pytest.raises(DvrepError, match=r"needs a newer dvrep or a plugin.*'long-bars'"):
        dvrep.load_model("out/model.npz")
    exec(EXAMPLES, {"__name__": "mine"})
    model = dvrep.load_model("out/model.npz")
    assert (model.share, model.epd_parameters_["padding"]) == (0.2, 0.1)
    epds = ExpectedPersistence(**model.epd_parameters_).transform(dvrep.read_clouds("clouds", keep="weight"))
    np.testing.assert_array_equal(
        model.transform(epds.compute()), matrix(dvrep.read_features("out").compute())
    )
    assert "distances plus weights" in (
        command("report out --workers 1") or Path("out/report.html").read_text()
    )


@pytest.mark.parametrize("layout", ["long", "ordered", "nested"])
def test_attributes_stay_with_their_points(heights, layout, tmp_path):
    frames, options = with_floors([30, 9000, 2, 40]), {}
    estimator = ExpectedPersistence("heights", 0, 3, 8, factor=2)
    expected = estimator.transform([frame.assign(label=1, other=frame.index) for frame in frames])
    bars = np.concatenate([epd.points(0) for epd in expected])
    assert len(bars) == 3 * 26 and set(np.diff(bars).ravel()) == {20}
    table = pd.concat(
        [frame.assign(cloud_id=number, step=frame.index) for number, frame in enumerate(frames)]
    )
    if layout == "ordered":
        table, options = table.sample(frac=1, random_state=0), {"order_by": "step"}
    table = pa.Table.from_pandas(table, preserve_index=False)
    if layout == "nested":
        table = nested_table({number: frame[["x", "y"]] for number, frame in enumerate(frames)})
        table = table.append_column("floor", [[frame["floor"].tolist() for frame in frames]])
    clouds = dvrep.read_clouds(write_files(table, tmp_path / "clouds", 3), keep="floor", **options)
    found = estimator.transform(clouds).compute().sort_values("cloud_id")
    assert "floor" not in found and dvrep.as_epds(found) == expected


def test_missing_or_uneven_attributes_are_named(heights):
    estimator, points = ExpectedPersistence("heights"), np.eye(3)
    short = nested_table({"a": points}).append_column("floor", [[[0.0, 0.0]]])
    for clouds, message in (
        ([points], "cloud 0: it has no 'floor'"),
        ([{"points": points, "floor": [0, 0]}], r"cloud 0: its 'floor' has shape \(2,\)"),
        ([{"points": points, "floor": [5, 5, 5]}], "cloud 0: .* not pairs of a birth and a later death"),
        ([{"points": points, "floor": [0, np.nan, 0]}], "cloud 0: its 'floor' holds nan"),
        (dvrep.as_clouds(short), "no column 'floor'; name it in keep"),
        (dvrep.as_clouds(short, keep="floor"), r"cloud 'a': its 'floor' has shape \(2,\)"),
    ):
        with pytest.raises(DvrepError, match=message):
            estimator.set_params(subsample_size=1.0).transform(clouds).compute()


def test_bars_with_negative_values_are_cleaned_and_sorted():
    class Given(Filtration):
        name = "given"

        def diagram(self, points, attributes):
            return {0: points}

    bars = [[-3, -1], [-2, -2], [-1, 0.5], [1e10, 1e10 + 5], [-5, -4], [-5, -4.5], [1, 2]]
    for threshold, expected in ((None, [[-1, 0.5], [1, 2], [1e10, 1e10 + 5]]), (0.25, [[-1, 0.25]])):
        [epd] = ExpectedPersistence("given", 0, 1, 1.0, threshold=threshold).transform([bars])
        assert epd.points(0).tolist() == [[-5, -4.5], [-5, -4], [-3, -1], *expected]


def test_a_filtrations_own_parameters_work_as_any_other(heights):
    estimator, clouds = ExpectedPersistence("heights", 0, 2, factor=3), with_floors([9, 9])
    assert pickle.loads(pickle.dumps(clone(estimator))).get_params()["factor"] == 3
    assert "factor=3" in repr(estimator) and estimator.factor == 3
    assert "factor" not in clone(estimator).set_params(filtration="rips").fit().get_params()
    model = dvrep.Vrep(2).fit(estimator.transform(clouds))
    with pytest.raises(DvrepError, match=r"factor=2\.0 but the model's with factor=3\.0"):
        model.transform(estimator.set_params(factor=2).transform(clouds))
    for wrong, message in (({"factor": -1}, "factor=-1"),):
        with pytest.raises(DvrepError, match=message):
            clone(estimator).set_params(**wrong).fit()


def test_a_filtration_that_is_not_imported_is_still_compared(heights):
    clouds = with_floors([9, 9])
    two, three = (ExpectedPersistence("heights", 0, 2, factor=factor).transform(clouds) for factor in (2, 3))
    del FILTRATIONS._classes["heights"]
    with pytest.raises(DvrepError, match=r"factor=3\.0 but"):
        dvrep.BettiCurve().fit(two).transform(three)


def test_a_plugin_leaves_the_built_in_flags_alone(tmp_path):
    declared = {"bandwidth": Parameter(check_int, int, "mine", 1)}
    type("Mine", (Filtration,), {"name": "mine", "PARAMETERS": declared})
    declared = {"resolution": Parameter(check_number, float, "mine")}
    type("Area", (dvrep.BettiCurve,), {"_method": "area", "PARAMETERS": declared})
    write_files(long_table(make_clouds(3)), tmp_path / "clouds")
    assert command("run clouds -o out --method image --bandwidth 0.1 --resolution 4") == 0
    assert {"--mine-bandwidth", "--area-resolution"} <= {one.opts[0] for one in stages.run.params}


def test_a_kind_without_parameters_and_a_newer_parameter_of_a_kind(tmp_path, monkeypatch):
    exec(EXAMPLES, {"__name__": "mine"})
    frame = dvrep.as_clouds(nested_table({"a": np.eye(4)}, "image"))
    assert dvrep.as_epds(ExpectedPersistence().transform(frame).compute())[0].points(0).shape == (350, 2)
    for name in "ab":
        write_files(nested_table({name: np.sin(np.arange(30.0))}, "series"), tmp_path / name)
    assert command("epd a -o out") == 0
    embed = Series.embed
    monkeypatch.setitem(Series.PARAMETERS, "stride", Parameter(check_int, int, "new", 1))
    monkeypatch.setattr(Series, "embed", lambda cloud, stride, **rest: embed(cloud, **rest))
    assert command("epd b -o out --append") == 0


def test_a_name_is_not_taken_twice():
    type("Shadow", (Filtration,), {"name": "shadow", "PARAMETERS": {"threshold": Parameter(check_int)}})
    with pytest.raises(DvrepError, match="declares 'threshold'"):
        ExpectedPersistence("shadow").fit()
    with pytest.raises(DvrepError, match="filtration='rips' is taken"):
        type("Other", (Filtration,), {"name": "rips"})
    assert FILTRATIONS["rips"] is Rips


def test_a_new_kind_of_cloud_gets_its_column_and_its_flags(tmp_path):
    class Images(CloudKind):
        name, description, embeds_as = "image", "images", Points
        PARAMETERS = {"stretch": Parameter(check_int, int, "multiplies the values", 1)}  # noqa: RUF012

        @classmethod
        def embed(cls, cloud, stretch):
            return np.column_stack([*np.indices(np.shape(cloud)).reshape(2, -1), stretch * np.ravel(cloud)])

    images = {name: np.random.default_rng(ord(name)).random((4, 5)) for name in "ab"}
    write_files(nested_table(images, "image"), tmp_path / "clouds")
    assert KINDS["image"] is Images and command("epd clouds -o epds --stretch 3") == 0
    expected = ExpectedPersistence().transform([Images.embed(one, 3) for one in images.values()])
    assert dvrep.as_epds(dvrep.read_epds("epds").compute()) == expected
    assert json.loads(Path("epds/_dvrep.json").read_text())["parameters"]["embedding"] == {"stretch": 3}


def test_newer_parameters_leave_older_outputs_up_to_date_and_open_to_appends(tmp_path, monkeypatch, capsys):
    for name in "abcd":
        write_files(long_table(make_clouds(3, prefix=name)), tmp_path / name)
    first = ["run a -o out --method betti", "epd a -o epds", "fit epds -o model.npz --method betti"]
    assert [command(line) for line in first] == [0, 0, 0]
    old = pickle.dumps(dvrep.load_model("model.npz"))

    class Newer(dvrep.BettiCurve):
        PARAMETERS = dvrep.BettiCurve.PARAMETERS | {"threshold": Parameter(check_int, int, "new")}

        def __init__(self, resolution=100, *, threshold=7, homology_dimensions=None, n_jobs=None):
            super().__init__(resolution, homology_dimensions=homology_dimensions, n_jobs=n_jobs)
            self.threshold = threshold

    monkeypatch.setitem(METHODS._classes, "betti", Newer)
    monkeypatch.setattr("dvrep.estimators.curves.BettiCurve", Newer)
    monkeypatch.setattr(Rips, "PARAMETERS", {"newer": Parameter(check_int, int, "new", 5)})
    stages.run.params[:], stages.run._declared = (
        [p for p in stages.run.params if p not in stages.run._declared],
        {},
    )
    assert pickle.loads(old).get_params()["threshold"] == 7
    capsys.readouterr()
    assert [command(line) for line in first] == [0, 0, 0] and capsys.readouterr().err.count("up to date") == 2
    assert command("run b -o out --append") == command("epd b -o epds --append") == 0
    dvrep.write_epds(ExpectedPersistence().transform(dvrep.read_clouds("c")), "out/epds", append=True)
    assert len(dvrep.read_features("out")) == len(dvrep.read_epds("epds")) == 6
    for flag, message in (("--newer 6", "newer=5"), ("--betti-threshold 8", "threshold=7")):
        assert command(f"run d -o out --append {flag}") == 2 and message in capsys.readouterr().err
