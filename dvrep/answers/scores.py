"""Held-out predictions as a score beside a baseline, in numbers and in words."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.stats import t as student

from dvrep.evaluation.tasks import as_quantities
from dvrep.recipes.head import some_rows
from dvrep.storage.datasets import Record
from dvrep.storage.schemas import PREDICTION

_MOST_PAIRS, _MOST_MISTAKES = 1000, 10


class HeldOut(NamedTuple):
    """A row for each cloud that was held out. For classes, the first two hold positions among them."""

    truth: np.ndarray
    predicted: np.ndarray
    doubt: np.ndarray  # How wrong the model was, for ranking its mistakes.
    groups: np.ndarray
    ids: list[Any]


def _margin(values: np.ndarray, groups: np.ndarray) -> float:
    """Half the 95% interval of a mean, if only the groups are independent."""
    sums = np.bincount(np.unique(groups, return_inverse=True)[1], values - values.mean())
    spread = np.sqrt(np.square(sums).sum() * len(sums) / (len(sums) - 1)) / len(values)
    return float(student.ppf(0.975, len(sums) - 1) * spread)


def scored(held: HeldOut, classes: np.ndarray | None) -> Record:
    """As JSON types. ``score`` is an accuracy, or a mean absolute error."""
    # The best answer that ignores the clouds. Taken fold by fold, it would do worse than chance.
    guess = np.median(held.truth) if classes is None else np.bincount(held.truth).argmax()
    own, trivial = (
        np.abs(one - held.truth) if classes is None else (one == held.truth).astype(float)
        for one in (held.predicted, guess)
    )
    gain, wrong = (
        trivial - own if classes is None else own - trivial,
        np.flatnonzero(held.predicted != held.truth),
    )
    named = np.asarray if classes is None else classes.take
    worst = wrong[np.argsort(-held.doubt[wrong], kind="stable")[:_MOST_MISTAKES]]
    record = {
        "held_out": len(own),
        "score": float(own.mean()),
        "baseline": float(trivial.mean()),
        "gain_margin": _margin(gain, held.groups),
        "mistakes": [
            [str(held.ids[at]), *named([held.truth[at], held.predicted[at]]).tolist()] for at in worst
        ],
    }
    if classes is None:
        variance, pairs = held.truth.var(), some_rows(len(own), _MOST_PAIRS)
        return record | {
            "r_squared": float(1 - np.square(own).mean() / variance) if variance else None,
            "pairs": [[str(held.ids[at]), float(held.truth[at]), float(held.predicted[at])] for at in pairs],
        }
    cells, counts = np.unique(np.column_stack([held.truth, held.predicted]), axis=0, return_counts=True)
    sizes = np.bincount(held.truth)
    return record | {
        "classes": classes.tolist(),
        "balanced_accuracy": float((np.bincount(held.truth, own)[sizes > 0] / sizes[sizes > 0]).mean()),
        "confusion": np.column_stack([cells, counts]).tolist(),  # True class, predicted class, clouds.
    }


def in_words(training: Record) -> list[str]:
    """The result of ``dvrep train`` as sentences: the score, whether it is beyond chance, and the method."""
    score, baseline, margin = training["score"], training["baseline"], training["gain_margin"]
    count = f"{training['held_out']:,} held-out clouds"
    if training["task"] == "classify":
        gain, better = score - baseline, f"{score - baseline:.3f} ± {margin:.3f}"
        result = f"Accuracy: {score:.3f} on {count}. Baseline, always the commonest class: {baseline:.3f}."
        if abs(training["balanced_accuracy"] - score) >= 0.02:
            result += (
                f" With every class weighted alike, the accuracy is {training['balanced_accuracy']:.3f}."
            )
    else:
        gain, better = baseline - score, f"{_figure(baseline - score)} ± {_figure(margin)}"
        result = f"Mean absolute error: {_figure(score)} on {count}."
        result += f" Baseline, always the median: {_figure(baseline)}."
        if training["r_squared"] is not None:
            result += (
                f" R squared: {training['r_squared']:{'.3f' if training['r_squared'] > -100 else '.3g'}}."
            )
    if gain <= 0:
        verdict = "The model is no better than the baseline."
    elif gain <= margin:
        verdict = f"The gain over the baseline, {better} (95% interval), may be chance."
    else:
        verdict = f"The gain over the baseline, {better} (95% interval), is beyond chance."
    method = f"The clouds were held out in {training['folds']} fold{'s' * (training['folds'] > 1)}"
    if training["held_out_by"]:
        method += f", by {training['held_out_by']} ({training['n_groups']:,} in all)."
    else:
        method += ", at random. If some share a source, such as a patient, name its column with --groups."
    if shared := training.get("shared"):
        method += f" Some share their {shared} with training clouds, so a new {shared} may score worse."
    return [result, verdict, method]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"


def against_labels(answers: pa.Table, classes: np.ndarray | None) -> str | None:
    """A sentence on how good some predictions are, if any cloud came with a label like the model's."""
    if "label" not in answers.column_names:
        return None
    given, predicted = (answers[name].to_pylist() for name in ("label", PREDICTION))
    if classes is None:
        errors = np.abs(as_quantities(given) - predicted)
        errors = errors[~np.isnan(errors)]
        if not len(errors):
            return None
        return f"Mean absolute error on the {len(errors):,} with a label: {_figure(errors.mean())}"
    pairs = [pair for pair in zip(given, predicted, strict=True) if is_label(pair[0])]
    known = {_spelling(one) for one in classes.tolist()}
    unseen = sum(_spelling(label) not in known for label, _ in pairs)
    if unseen == len(pairs):
        return None
    accuracy = np.mean([_spelling(label) == _spelling(one) for label, one in pairs])
    text = f"Accuracy on the {len(pairs):,} with a label: {accuracy:.3f}"
    return text + f", counting as wrong {unseen:,} of a class that the model never saw" * bool(unseen)


def is_label(value: Any) -> bool:
    """A missing label is null, NaN or empty."""
    return value is not None and value == value and value != ""


def _spelling(label: Any) -> str:
    """A class may be text in one file, an integer in another, and a float where pandas met a gap."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
