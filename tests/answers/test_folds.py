"""Near copies never lie on both sides of a split, and the score says what it should."""

import numpy as np
import pyarrow as pa
import pytest

from dvrep import DvrepError
from dvrep.answers.folds import make_folds
from dvrep.answers.held_out import Labelled
from dvrep.answers.scores import HeldOut, against_labels, in_words, scored


def splits(labels, column=None, options=None, classes=True, **columns):
    table = pa.table({"cloud_id": np.arange(len(labels)), **columns})
    folds = make_folds(table, np.array(labels), classes, column, options or {}, 0)
    return folds.by, list(folds.splits())


def test_each_cloud_is_held_out_once_and_each_fold_has_its_share_of_a_class():
    labels = np.repeat(["a", "b"], [10, 40])
    _, found = splits(labels)
    assert sorted(np.concatenate([test for _, test in found])) == list(range(50))
    assert [(labels[test] == "a").sum() for _, test in found] == [2] * 5
    assert all(len(train) == 40 and not set(train) & set(test) for train, test in found)


def test_large_sets_stop_early_unless_their_groups_are_few():
    labels = np.arange(8000) / 7
    assert len(splits(labels, classes=False)[1]) == 1
    assert len(splits(labels, "site", classes=False, site=np.arange(8000) % 16)[1]) == 5


@pytest.mark.parametrize("classes", [True, False])
def test_groups_stay_whole(classes):
    patient = np.random.default_rng(0).integers(0, 12, 100)
    by, found = splits(np.arange(100) % 2, "patient", classes=classes, patient=patient)
    assert by == "patient" and len(found) == 5
    assert not any(set(patient[train]) & set(patient[test]) for train, test in found)


def test_windows_go_by_recording_if_every_class_has_two():
    columns = {"recording": np.repeat(list("pqrs"), 5), "start": np.tile(np.arange(5) * 10, 4)}
    assert splits(np.repeat(list("abab"), 5), options={"window": 10}, **columns)[0] == "recording"
    assert splits(np.repeat(list("abcd"), 5), options={"window": 10}, **columns)[0] == "stretches of time"


def test_one_rare_class_does_not_split_the_other_recordings():
    recording, start = np.repeat(np.arange(7), 5), np.tile(np.arange(5) * 10, 7)
    _, found = splits(np.repeat(list("abababc"), 5), options={"window": 10}, recording=recording, start=start)
    assert [set(recording[train]) & set(recording[test]) for train, test in found] == [{6}] * 5
    assert sorted(np.concatenate([test for _, test in found])) == list(range(35))


def test_no_training_window_overlaps_a_held_out_one():
    start, labels = np.arange(60) * 16, np.repeat(["a", "b"], 30)
    _, found = splits(labels, options={"window": 64}, recording=["r"] * 60, start=start)
    for train, test in found:
        assert np.abs(start[train, None] - start[test]).min() == 64
        assert set(labels[train]) == set(labels[test]) == {"a", "b"}


def test_no_training_tile_overlaps_a_held_out_one():
    x, y = (one.ravel() * 7.5 for one in np.indices((20, 3)))
    by, found = splits(x * 0.1, None, {"tile": 10.0}, False, scan=["s"] * 60, tile_x=x, tile_y=y)
    assert by == "strips of tiles"
    assert [np.abs(x[train, None] - x[test]).min() for train, test in found] == [15] * 5


@pytest.mark.parametrize(
    ("site", "message"), [(["p"] * 4, "same site"), (["p", None, "q", "q"], "cloud 1: ")]
)
def test_bad_groups(site, message):
    with pytest.raises(DvrepError, match=message):
        splits(list("abab"), "site", site=site)


def labelled(labels, task=None):
    return Labelled.of(pa.table({"cloud_id": np.arange(len(labels)), "label": labels}), "label", task)


def test_labels_choose_the_task_and_missing_ones_are_left_out():
    found = labelled(["1.5", None, "2.25", "", "3", "-4e1"])
    assert (found.task, found.positions.tolist(), found.values.tolist()) == (
        "regress",
        [0, 2, 4, 5],
        [1.5, 2.25, 3, -40],
    )
    assert labelled(["1.5", "2.5"] * 2, "classify").labels.classes.tolist() == ["1.5", "2.5"]
    with pytest.raises(DvrepError, match="cloud 2: its label 'n/a' is no number"):
        labelled(["1.5", "2.5", "n/a", "3.5", "1.5"])
    with pytest.raises(DvrepError, match="label of its own"):
        labelled(list("abcd"))


def words(truth, predicted, groups, classes=None):
    truth, task = np.array(truth), "regress" if classes is None else "classify"
    held = HeldOut(truth, np.array(predicted), 1.0 + 0 * truth, np.array(groups), list(range(len(truth))))
    record = scored(held, classes) | {"task": task, "folds": 5, "held_out_by": None}
    return record, " ".join(in_words(record))


def test_a_gain_within_one_group_is_not_called_real():
    truth, classes = [1] * 20 + [0] * 20, np.array(["a", "b"])
    record, text = words(truth, [1] * 10 + [0] * 30, range(40), classes)
    assert record["confusion"] == [[0, 0, 20], [1, 0, 10], [1, 1, 10]] and record["mistakes"][0] == [
        "10",
        "b",
        "a",
    ]
    assert "Accuracy: 0.750" in text and "class: 0.500" in text and "is beyond chance" in text
    assert "may be chance" in words(truth, [1] * 10 + [0] * 30, np.arange(40) // 10, classes)[1]
    assert "no better" in words(truth, [0] * 40, range(40), classes)[1]


def test_new_labels_are_scored_however_they_are_stored():
    answers = pa.table({"prediction": ["0", "1", "1", "0", "0"], "label": [0.0, 1.0, 5.0, np.nan, None]})
    text = against_labels(answers, np.array(["0", "1"]))
    assert "on the 3 with a label: 0.667, counting as wrong 1 of a class" in text
    assert against_labels(answers, np.array(["a", "b"])) is None
    answers = pa.table({"prediction": [1.0, 2.0], "label": [1.5, np.nan]})
    assert against_labels(answers, None).endswith("on the 1 with a label: 0.5")


def test_the_figures_of_a_regression():
    record, _ = words([1.0, 2, 3, 6], [1.0, 3, 3, 5], range(4))
    assert (record["score"], record["baseline"], record["r_squared"]) == (0.5, 1.5, pytest.approx(1 - 2 / 14))
