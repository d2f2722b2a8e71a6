"""Frames that scikit-learn cannot take by mistake.

Its steps turn what they are given into a NumPy array. For a Dask DataFrame that computes every row on the
client, and gives an array of objects, or one with the ids among the values.
"""

import traceback
from typing import Any

import dask.dataframe as dd

from dvrep.errors import DvrepError

# scikit-learn converts its input through these.
_GO_BETWEENS = ("numpy", "pandas", "narwhals")


class GuardedFrame(dd.DataFrame):
    """A Dask DataFrame like any other, except to scikit-learn. What is derived from it is a plain one."""

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        _refuse_scikit_learn()
        return super().__array__(*arguments, **options)

    def __len__(self) -> int:
        _refuse_scikit_learn()
        return super().__len__()

    def __getattr__(self, name: str) -> Any:
        if name == "take":  # How it picks the rows of a split, which Dask cannot do.
            _refuse_scikit_learn()
        return super().__getattr__(name)

    def persist(self, *arguments: Any, **options: Any) -> dd.DataFrame:
        return guarded(super().persist(*arguments, **options))

    def __reduce__(self) -> Any:
        return guarded, (dd.DataFrame(self.expr),)


def guarded(frame: dd.DataFrame) -> dd.DataFrame:
    return GuardedFrame(frame.expr)


def _refuse_scikit_learn() -> None:
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    outside = (name.partition(".")[0] for name in callers if name != __name__)
    if next((name for name in outside if name not in _GO_BETWEENS), None) == "sklearn":
        raise DvrepError(
            "this scikit-learn step cannot take a Dask DataFrame. To predict from one, use dvrep.Classifier "
            "or dvrep.Regressor, and to put features side by side, dvrep.Recipe. For data that fits in "
            "memory, pass a list of clouds, or compute() the EPDs before the vectorizer"
        )
