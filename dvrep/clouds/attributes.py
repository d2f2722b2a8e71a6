"""Per-point attributes, such as a type or a weight: a named array with a value for each row of a cloud."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dvrep.errors import DvrepError

Attributes = Mapping[str, np.ndarray]


def value_names(held: Sequence[Any], attributes: Sequence[str], axes: bool = True) -> list[Any]:
    """Of a cloud's named columns, those with its values.

    They are ``x, y, z`` or ``x0, x1, ...`` if it has those and ``axes`` is true, and else all but the
    attributes, ``cloud_id`` and ``label``.
    """
    rest = [name for name in held if name not in (*attributes, "cloud_id", "label")]
    lowered = {str(name).lower(): name for name in rest}
    for wanted in (list("xyz"), [f"x{axis}" for axis in range(len(rest) + 1)]) if axes else ():
        if wanted[0] in lowered:
            return [lowered[axis] for axis in wanted if axis in lowered]
    return rest


def split_attributes(cloud: Any, names: Sequence[str]) -> tuple[Any, Attributes]:
    """A cloud in memory without these attributes, and the attributes.

    It is a DataFrame, a dictionary or an array of records. Its values are one 2-D array, or the columns of
    one: see ``value_names``.
    """
    if not names:
        return cloud, {}
    held = list(
        cloud.keys() if hasattr(cloud, "keys") else getattr(getattr(cloud, "dtype", None), "names", ()) or ()
    )
    for name in (name for name in names if name not in held):
        raise DvrepError(
            f"it has no {name!r}; pass each cloud as a DataFrame or a dictionary with that column"
        )
    chosen = value_names(held, names)
    others = [np.asarray(cloud[name]) for name in chosen]
    if len({len(one) for one in others}) != 1:
        raise DvrepError(f"beside {', '.join(map(repr, names))} it needs coordinates, all of one length")
    whole = len(others) == 1 and str(chosen[0]).lower() not in ("x", "x0")
    values = others[0] if whole else np.column_stack(others)
    return values, check_attributes({name: np.asarray(cloud[name]) for name in names}, len(values))


def check_attributes(attributes: Attributes, count: int) -> Attributes:
    for name, values in attributes.items():
        if values.shape != (count,):
            raise DvrepError(
                f"its {name!r} has shape {values.shape}, not one value for each of {count} points"
            )
    return attributes
