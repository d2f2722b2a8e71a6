from functools import partial

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import FunctionTransformer

import dvrep
from dvrep import EPD, DvrepError, Vrep
from dvrep.cluster.frames import to_frame
from dvrep.cluster.tasks import share
from dvrep.estimators.inputs import as_batch
from dvrep.evaluation import methods
from dvrep.evaluation.results import groups_of, p_value
from dvrep.evaluation.scoring import Forest
from dvrep.evaluation.splits import make_splits
from dvrep.explain import sample
from dvrep.storage.schemas import epd_table

QUICK = {"n_splits": 2, "n_trees": 8}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def epds_at(lifetimes, seed=0):
    """An EPD for each number, whose bars last about that long."""
    random = np.random.default_rng(seed)

    def diagram(lifetime):
        births = random.uniform(0, 0.2, 6)
        return np.column_stack([births, births + lifetime * random.uniform(0.9, 1.1, 6)])

    return [EPD({1: [diagram(lifetime), diagram(lifetime)]}) for lifetime in lifetimes]


class Spy(BaseEstimator):
    """Notes which clouds it is fitted on. Cloud ``i`` has one bar, which dies at ``i + 1``."""

    fitted_on = []  # noqa: RUF012

    def fit(self, X, y=None):
        self.fitted_on.append((self.transform(X)[:, 0] - 1, y))
        return self

    def transform(self, X):
        return np.array([[epd.points(0)[0, 1]] for epd in X])


def numbered(count):
    return [np.array([[0.0, number + 1]]) for number in range(count)]


def test_every_method_finds_a_planted_difference():
    names = [*methods.GRIDS, *methods.KERNELS]
    table = dvrep.evaluate(epds_at([1, 2] * 10), ["short", "long"] * 10, methods=names, **QUICK)
    assert table.index.tolist() == names
    assert table["scores"].tolist() == [[1.0, 1.0]] * len(names)
    assert (table["cpu_seconds"] > 0).all()
    assert table.attrs == {
        "clouds": 20,
        "total_clouds": 20,
        "classes": 2,
        "majority_accuracy": 0.5,
        "left_out": [],
    }


def test_labels_without_signal_score_at_chance():
    table = dvrep.evaluate(
        epds_at([1] * 120), [0, 1] * 60, methods=["vrep_kernel", Vrep()], n_splits=4, n_trees=8
    )
    assert table["accuracy"].between(0.3, 0.7).all()


def test_vectorizers_are_fitted_on_the_training_clouds_alone():
    Spy.fitted_on.clear()
    classes = np.arange(30) % 3
    dvrep.evaluate(numbered(30), classes, methods={"spy": [Spy(), Spy()]}, **QUICK)
    splits = make_splits(classes, np.arange(30), 2, 0.2, 0)
    assert sorted(clouds.tolist() for clouds, _ in Spy.fitted_on) == sorted(
        2 * [s.train.tolist() for s in splits]
    )
    assert all(labels is None for _, labels in Spy.fitted_on)


@pytest.mark.parametrize("method", [*methods.GRIDS, *methods.KERNELS])
def test_a_test_cloud_changes_no_setting_and_no_other_prediction(method):
    """Were it seen by a codebook, grid, bandwidth or the tuning, blowing it up would move the others."""
    classes = np.arange(48) % 2
    [split] = make_splits(classes, np.arange(48), 1, 0.5, 0)
    changed, kept = split.test[:10], slice(10, None)

    def outcome(lifetimes, classes):
        epds = as_batch(epds_at(lifetimes), None)
        job = methods.Job(epds, share(epds), classes, [split], 4, 0)
        return methods.tasks_of(methods.resolve_methods(method, 0)[method], job)[0].compute()

    lifetimes, flipped = np.ones(48), classes.copy()
    before = outcome(lifetimes, classes)
    lifetimes[changed] = 30
    flipped[split.test] ^= 1
    after = outcome(lifetimes, flipped)
    assert after.chosen == before.chosen
    assert after.predicted[kept].tolist() == before.predicted[kept].tolist()
    assert len(set(before.predicted[kept])) == 2


def test_tuning_picks_the_setting_that_works():
    blind = FunctionTransformer(lambda epds: np.zeros((len(epds), 1)))
    grids = {"tuned": [blind, Vrep(3)], "blind": blind}
    table = dvrep.evaluate(epds_at([1] * 15 + [2] * 5), [0] * 15 + [1] * 5, methods=grids, **QUICK)
    assert table.loc["tuned", "chosen"] == ["Vrep(codebook_size=3)"] * 2
    assert table["accuracy"].tolist() == [1, 0.75]
    assert table["balanced_accuracy"].tolist() == [1, 0.5]
    # One test cloud in four differs: t = 0.25 / sqrt((1/2 + 1/4) * 0.25 / 4), with 1 degree of freedom.
    assert table["p_value"].tolist() == pytest.approx([1, 1 - 2 / np.pi * np.arctan(2 / 3**0.5)])


def test_groups_stop_twins_from_giving_each_other_away():
    epds, groups = epds_at(np.arange(1, 41)) * 3, np.tile(np.arange(40), 3)
    settings = {"labels": groups % 2, "methods": Vrep(max_codebooks=40), "n_splits": 3, "n_trees": 12}
    with pytest.warns(UserWarning, match="exact copies"):
        assert dvrep.evaluate(epds, **settings)["accuracy"].item() > 0.85
    assert dvrep.evaluate(epds, groups=groups, **settings)["accuracy"].item() < 0.65


def test_splits_are_stratified_varied_and_keep_groups_whole():
    classes = np.repeat([0, 1, 2], [50, 20, 3])
    splits = make_splits(classes, np.arange(73), 20, 0.2, 0)
    assert {tuple(np.bincount(classes[s.test], minlength=3)) for s in splits} == {(10, 4, 0), (10, 4, 1)}
    assert len({tuple(split.test) for split in splits}) == 20
    groups = np.random.default_rng(0).permutation(np.arange(73) % 17)
    for split in make_splits(classes, groups, 20, 0.2, 0):
        parts = [split.test, *split.folds]
        assert sorted(np.concatenate(parts)) == list(range(73))
        assert sum(len(set(groups[part])) for part in parts) == 17
        assert sorted(np.concatenate(split.folds)) == split.train.tolist()


def test_the_forest_is_scikit_learns():
    features = np.random.default_rng(0).normal(size=(500, 9)).astype(np.float32)
    classes = 2 * np.digitize(features[:, :3].sum(axis=1), [-1, 1])
    train, test = np.arange(100), np.arange(100, 500)
    ours = Forest("", features, 15, 3).predict(classes, train, test, final=True)
    theirs = RandomForestClassifier(15, random_state=3).fit(features[train], classes[train])
    assert ours.tolist() == theirs.predict(features[test]).tolist()


def test_the_p_value_allows_for_overlapping_splits():
    # t = 0.2 / sqrt((1/3 + 1/4) * 0.01), and with 2 degrees of freedom p = 1 - t / sqrt(2 + t^2).
    assert p_value(np.array([0.1, 0.2, 0.3]), 0.2) == pytest.approx(0.1201, abs=1e-4)


def test_a_sample_is_bounded_and_names_the_classes_that_it_lost(monkeypatch):
    labels = ["a", "b"] * 90 + [f"rare{number}" for number in range(20)]
    table = dvrep.evaluate(numbered(200), labels, methods="betti", max_clouds=50, **QUICK)
    assert table.attrs["total_clouds"] == 200
    assert table.attrs["left_out"]
    assert table.attrs["clouds"] + len(table.attrs["left_out"]) == 50
    monkeypatch.setattr(sample, "_AUTO_BYTES", 16 * 30)
    assert dvrep.evaluate(numbered(200), [0, 1] * 100, methods="betti", **QUICK).attrs["clouds"] == 30


def test_equal_epds_score_as_the_majority():
    names = [*methods.GRIDS, *methods.KERNELS]
    table = dvrep.evaluate(numbered(1) * 20, [0] * 15 + [1] * 5, methods=names, n_splits=1, n_trees=4)
    assert table["accuracy"].tolist() == [0.75] * len(names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": "label"}, "pass labels="),
        ({"labels": None}, "one plain value for each of the 12"),
        ({"labels": [0, 1] * 5}, "one plain value for each of the 12"),
        ({"labels": ["a"] * 12}, "every cloud has the label 'a'"),
        ({"labels": [0, 1] * 5 + [7, 7]}, r"at least 3 clouds.*\(7 has 2\)"),
        ({"labels": np.linspace(0, 1, 12), "task": "classify"}, "task='regress'"),
        ({"labels": pd.Categorical(np.linspace(0, 1, 12))}, "task='regress'"),
        ({"labels": ["1", "a"] * 6, "task": "regress"}, "cloud 1: its label is 'a'"),
        ({"labels": [2.5] * 12, "task": "regress"}, "labels that differ"),
        ({"task": "cluster"}, "task='cluster' must be one of"),
        ({"labels": [0, 1, np.nan] * 4}, "cloud 2: it has no label"),
        ({"groups": [0, 1, 2, 3] * 3}, "at least 3 groups"),
        ({"groups": np.arange(12) // 3}, "test_size=0.2 of 4 groups"),
        ({"methods": "vrap"}, "method='vrap' must be one of"),
        ({"methods": []}, "methods is empty"),
        ({"methods": {"mine": Vrep}}, r"such as Vrep\(\)"),
        ({"methods": FunctionTransformer(lambda epds: np.full((12, 1), np.nan))}, "finite features"),
        ({"test_size": 20}, "at most 0.5"),
        ({"n_splits": 0}, "n_splits=0"),
        ({"max_clouds": 2}, "max_clouds=2"),
        ({"homology_dimensions": 2}, "no homology dimension 2"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(DvrepError, match=message):
        dvrep.evaluate(epds_at([1] * 12), **({"labels": [0, 1] * 6} | arguments))


@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_a_quantity_is_a_regression_beside_its_mean(unit):
    lifetimes = np.linspace(1, 3, 40)
    names, labels = ["silhouette", "sliced_wasserstein_kernel"], unit * (100 + lifetimes)
    table = dvrep.evaluate(epds_at(lifetimes), labels, methods=names, **QUICK)
    assert table["r2"].between(0.9, 1).all()
    splits = make_splits(labels, np.arange(40), 2, 0.2, 0)
    errors = np.concatenate([labels[one.test] - labels[one.train].mean() for one in splits])
    assert table.attrs["baseline_mae"] / unit == pytest.approx(np.abs(errors).mean() / unit)
    assert (table["mae"] < table.attrs["baseline_mae"] / 3).all()
    shuffled = np.random.default_rng(0).permutation(labels)
    assert dvrep.evaluate(epds_at(lifetimes), shuffled, methods="betti", **QUICK)["r2"].item() < 0.2


def test_repeated_numbers_stay_classes_unless_groups_or_the_task_say_otherwise():
    labels = np.repeat(np.arange(10) + 0.5, 3)
    run = partial(dvrep.evaluate, epds_at(labels), labels, methods="betti", **QUICK)
    assert run().attrs["classes"] == 10
    assert "r2" in run(task="regress") and "r2" in run(groups=labels)


def test_rows_with_one_id_stay_on_one_side():
    table = pd.DataFrame({"cloud_id": list("abacde"), "group": [0, 1, 2, 2, 3, 1]})
    assert groups_of(table[["cloud_id"]]).tolist() == [0, 1, 0, 2, 3, 4]
    assert groups_of(table).tolist() == [0, 1, 0, 0, 2, 1]
    frame = to_frame(epd_table(pa.table({"cloud_id": range(40)}), as_batch(epds_at(range(1, 41)), None)))
    thrice = pd.concat([frame.assign(label=np.arange(40) % 2)] * 3)
    assert dvrep.evaluate(thrice, methods="landscape", n_splits=3, n_trees=8)["accuracy"].item() < 0.65


def test_copies_under_other_ids_are_warned_of():
    run = partial(dvrep.evaluate, epds_at([1] * 6) * 2, [0, 1] * 6, methods="betti", **QUICK)
    with pytest.warns(UserWarning, match="6 of 12 EPDs are exact copies"):
        run()
    run(groups=[*range(6)] * 2)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_clouds_does_not_matter(unit):
    epds = [EPD({1: [unit * one for one in epd.diagrams(1)]}) for epd in epds_at([1, 2] * 10)]
    names = ["silhouette", "landscape", "image"]
    assert dvrep.evaluate(epds, [0, 1] * 10, methods=names, **QUICK)["accuracy"].tolist() == [1] * 3


def test_the_gaussian_kernels_bandwidths_scale_with_the_clouds():
    def chosen(unit):
        epds = [EPD({1: [unit * one for one in epd.diagrams(1)]}) for epd in epds_at([1, 2] * 6)]
        table = dvrep.evaluate(epds, [0, 1] * 6, methods="weighted_gaussian_kernel", **QUICK)
        return [float(one.split(",")[0].removeprefix("bandwidth=")) / unit for one in table["chosen"].item()]

    assert chosen(3e-5) == pytest.approx(chosen(1), rel=1e-4)


def test_equal_differences_prove_little():
    rounded = np.subtract([0.3, 0.4], [0.2, 0.3])
    assert p_value(rounded, 0.2, np.arange(50) % 2) > 0.4
    assert p_value(rounded, 0.2, np.arange(50.0)) == 0.5
    assert p_value(np.full(10, 0.5), 0.2, np.arange(500) % 2) < 1e-5
