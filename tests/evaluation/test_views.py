import json

import dask
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from recipe_runs import halves, planted_series, recipe_run, series_table
from sklearn.kernel_ridge import KernelRidge

import dvrep
from dvrep import DvrepError, evaluate
from dvrep.cli import main
from dvrep.evaluation.scoring import Ridge
from dvrep.evaluation.splits import make_splits
from dvrep.evaluation.views import view_groups, view_worth


def test_the_view_with_the_planted_valley_is_worth_everything():
    table = evaluate(*planted_series(), methods=(recipe := halves()))
    assert table.index.tolist() == ["all views", "half.first", "half.second"]
    assert table["columns"].tolist() == [106, 53, 53] and table["views"].tolist() == [2, 1, 1]
    together, first, second = (row for _, row in table.iterrows())
    assert together["accuracy"] > 0.9 and second["accuracy"] > 0.95 and first["accuracy"] < 0.75
    assert first["loss"] <= 0 and second["loss"] == pytest.approx(together["accuracy"] - first["accuracy"])
    assert second["p_value"] < 0.05 and table.attrs["majority_accuracy"] == 0.5
    assert not hasattr(recipe, "views_")


def test_clouds_and_features_give_the_same_table_in_memory_and_on_dask(client, small_tasks):
    (series, labels), options = planted_series(), {"n_splits": 3, "max_clouds": 20}
    clouds = dvrep.as_clouds(series_table().assign(cloud_id=range(30)), keep="site").repartition(
        npartitions=3
    )
    recipe, sites = halves().fit(series), np.arange(30) // 2
    expected = evaluate(series, labels, groups=sites, methods=halves(), **options)
    assert (expected.attrs["clouds"], expected.attrs["total_clouds"]) == (20, 30)
    features = recipe.transform(clouds)
    found = [evaluate(recipe.transform(series), labels, groups=sites, methods=recipe, **options)]
    for data, method in ((clouds, halves()), (features, recipe), (features.compute()[::-1], recipe)):
        found.append(evaluate(data, groups="site", methods=method, **options))
    for table in found:
        pd.testing.assert_frame_equal(table, expected)


def test_groups_keep_near_copies_from_inflating_the_scores():
    rng = np.random.default_rng(0)
    features = np.repeat(rng.random((40, 60)), 4, axis=0) + rng.normal(0, 0.01, (160, 60))
    classes, columns = np.arange(160) // 4 % 2, {"noise": slice(0, 60), "empty": slice(60, 60)}
    leaky, honest = (
        view_worth(features, columns, classes, make_splits(classes, groups, 5, 0.2, 0), 0.2)["accuracy"]
        for groups in (np.arange(160), np.arange(160) // 4)
    )
    assert leaky["noise"] > 0.9 and honest["noise"] < 0.7 and honest["empty"] == 0.5


def test_ridge_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    rows, classes, train, test = rng.normal(size=(90, 8)), np.arange(90) % 3, np.arange(40), np.arange(40, 90)
    targets = np.eye(3)[classes[train]]
    model = KernelRidge(alpha=5).fit(rows[train], targets - targets.mean(axis=0))
    expected = (model.predict(rows[test]) + targets.mean(axis=0)).argmax(axis=1)
    np.testing.assert_array_equal(Ridge("", rows @ rows.T, 5).predict(classes, train, test, True), expected)


def test_many_views_are_grouped_by_prefix():
    assert view_groups(["whole", "densest.70"]) == {"whole": ["whole"], "densest.70": ["densest.70"]}
    names = ["whole", *(f"{a}.{b}.part{c}" for a in ("value", "slope") for b in "xy" for c in range(9))]
    groups = view_groups(names)
    assert list(groups) == ["whole", "value.x.*", "value.y.*", "slope.x.*", "slope.y.*"]
    assert [name for group in groups.values() for name in group] == names
    joined = view_groups([f"series.channel{n}.{part}" for n in range(49) for part in "ab"])
    assert [len(group) for group in joined.values()] == [6] * 16 + [2]
    assert list(joined)[::16] == ["series.channel0.* to series.channel2.*", "series.channel48.*"]


def test_refusals():
    clouds, (series, labels) = dvrep.as_clouds(series_table()), planted_series()
    features = halves().fit_transform(clouds)
    for data, options, message in [
        (features, {"methods": halves()}, "pass the fitted recipe"),
        (features, {"methods": halves().fit(series[:9])}, "another model"),
        (clouds, {"methods": halves(), "groups": "site"}, "no column 'site'"),
        (clouds, {"methods": halves(), "labels": "series"}, "no column 'series'"),
        (clouds, {"methods": halves(), "homology_dimensions": 0}, "does not apply"),
        (series, {"methods": halves(), "labels": labels[1:]}, "each of the 30 clouds"),
        (series, {"methods": {"mine": halves()}, "labels": labels}, "by itself"),
    ]:
        with pytest.raises(DvrepError, match=message):
            evaluate(data, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr("dvrep.cli.evaluate.connect", lambda options: dask.config.set(scheduler="sync"))
    out = recipe_run(tmp_path, series_table(), halves())

    def call(*flags, code=0):
        result = CliRunner().invoke(main, ["evaluate", str(out), *flags], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    lines = call("--groups", "site").splitlines()
    assert "keeping each site whole" in lines[0] and lines[3].startswith("all views")
    assert lines[4].startswith("half.second") and float(lines[4].split()[1]) > 0.95
    assert "*" in lines[4] and "*" not in lines[5]
    views = json.loads(call("--json", "--n-splits", "1"))["views"]
    assert [(one["view"], one["loss"] is None) for one in views[:2]] == [
        ("all views", True),
        ("half.first", False),
    ]
    assert "recipe's run" in call("--method", "vrep", code=2)


def test_views_are_scored_on_a_quantity():
    random = np.random.default_rng(0)
    features = random.uniform(1, 2, (60, 4)).astype(np.float32)
    targets = features[:, :2].sum(axis=1, dtype=np.float64)
    splits = make_splits(targets, np.arange(60), 4, 0.2, 0)
    table = view_worth(features, {"signal": slice(0, 2), "noise": slice(2, 4)}, targets, splits, 0.2)
    assert table["r2"]["signal"] > 0.95 and table["r2"]["noise"] < 0.3
    assert table["loss"]["signal"] > 0.6 and abs(table["loss"]["noise"]) < 0.05
