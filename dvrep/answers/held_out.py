"""Scoring the head on clouds that it was not fitted on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dvrep.answers.folds import make_folds
from dvrep.answers.scores import HeldOut, is_label, scored
from dvrep.cluster.feature_rows import FeatureRows
from dvrep.cluster.heads import train_on_rows
from dvrep.errors import DvrepError, cloud_error
from dvrep.evaluation.tasks import as_quantities, guess_task
from dvrep.recipes.labels import Labels, checked_labels
from dvrep.storage.datasets import Record
from dvrep.storage.schemas import ID, PREDICTION, id_order

LABEL = "label"
_FEWEST = 4  # Labelled clouds.


class Labelled(NamedTuple):
    """The clouds that have a label, in id order."""

    positions: np.ndarray
    values: np.ndarray
    labels: Labels

    @classmethod
    def of(cls, clouds: pa.Table, column: str, task: str | None) -> "Labelled":
        """Without a ``task``, the labels decide."""
        order = id_order(clouds[ID])
        given = clouds[column].take(order).to_pylist()
        known = np.array([is_label(one) for one in given], bool)
        positions, given = order[known], [one for one, has in zip(given, known, strict=True) if has]
        if len(given) < _FEWEST:
            raise DvrepError(
                f"training needs at least {_FEWEST} clouds with a label, and there are {len(given)}"
            )
        ids, classes = clouds[ID].take(positions).to_pylist(), (task or guess_task(given)) == "classify"
        if classes and task is None:
            _refuse_mostly_numbers(given, ids)
        values = checked_labels(given, ids, classes)
        if classes and len(set(given)) == len(given):
            raise DvrepError("every cloud has a label of its own, so there are no classes to learn")
        return cls(positions, values, Labels.of(values, classes, column))

    @property
    def task(self) -> str:
        return "regress" if self.labels.classes is None else "classify"

    def only(self, positions: np.ndarray) -> "Labelled":
        kept = np.isin(self.positions, positions)
        return self._replace(positions=self.positions[kept], values=self.values[kept])


def _refuse_mostly_numbers(labels: list[Any], ids: list[Any]) -> None:
    """One ``n/a`` among measurements must not turn each of them into a class."""
    numbers = as_quantities(labels)
    words = np.isnan(numbers)
    if words.any() and words.mean() < 0.5 and guess_task(numbers[~words]) == "regress":
        at = int(words.argmax())
        raise cloud_error(
            ids[at],
            f"its label {labels[at]!r} is no number, and most others look like measurements; leave it empty, "
            "or say --task classify",
        )


def related(
    rows: FeatureRows, labelled: Labelled, groups: str | None, made_with: Record
) -> np.ndarray | None:
    """For every cloud, a code shared by those that are held out together; None if each goes alone."""
    classes = labelled.labels.classes is not None
    folds = make_folds(rows.table.take(labelled.positions), labelled.values, classes, groups, made_with, 0)
    if folds.by is None:
        return None
    codes = -1 - np.arange(len(rows.table))
    codes[labelled.positions] = folds.groups
    return codes


def hold_out(
    rows: FeatureRows,
    labelled: Labelled,
    groups: str | None,
    made_with: Record,
    seed: int,
    say: Callable[[str], None] = lambda message: None,
) -> tuple[Record, pa.Table]:
    """The score and how it was found, as JSON types; and each held-out cloud's prediction.

    ``groups`` is a column, and ``made_with`` the reading options that the clouds were made with.
    """
    (among, values, labels), parts = labelled, []
    classes = labels.classes
    folds = make_folds(rows.table.take(among), values, classes is not None, groups, made_with, seed)
    truth = values if classes is None else np.searchsorted(classes, values)
    for number, (training, test) in enumerate(folds.splits(), 1):
        say(f"Scoring: fold {number}, with {len(test):,} clouds held out")
        head, *_ = train_on_rows(rows, np.sort(among[training]), labels, seed)
        scores = rows.apply("held-out", head.__call__, among[test])
        if classes is None:
            predicted, doubt = scores[:, 0], np.abs(scores[:, 0] - truth[test])
        else:
            predicted, doubt = (
                scores.argmax(axis=1),
                scores.max(axis=1) - scores[np.arange(len(test)), truth[test]],
            )
        parts.append((test, predicted, doubt, np.full(len(test), number)))
    columns = [np.concatenate(one) for one in zip(*parts, strict=True)]
    test, predicted, doubt, numbers = (one[np.argsort(columns[0])] for one in columns)
    ids = rows.table[ID].take(among[test])
    record = {
        "task": labelled.task,
        "folds": len(parts),
        "held_out_by": folds.by,
        "shared": folds.shared,
        "n_groups": int(folds.groups.max()) + 1,
        **scored(HeldOut(truth[test], predicted, doubt, folds.groups[test], ids.to_pylist()), classes),
    }
    answers = predicted if classes is None else classes[predicted]
    return record, pa.table({ID: ids, LABEL: values[test], PREDICTION: answers, "fold": numbers})
