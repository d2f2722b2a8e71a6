"""Per-point attributes, such as a type or a weight: a named array with a value for each row of a cloud."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dvrep.errors import DvrepError

Attributes = Mapping[str, np.ndarray]


def split_attributes(cloud: Any, names: Sequence[str]) -> tuple[Any, Attributes]:
    """A cloud in memory without these attributes, and the attributes.

    It is a DataFrame, a dictionary or an array of records. Its values are in ``x, y, z`` or
    ``x0, x1, ...`` if it has those, and else in all other entries but ``cloud_id`` and ``label``:
    one 2-D array, or the columns of one.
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
    rest = {str(name).lower(): name for name in held if name not in (*names, "cloud_id", "label")}
    axes = [rest[axis] for axis in "xyz" if axis in rest and "x" in rest]
    axes = axes or [rest[f"x{axis}"] for axis in range(len(rest)) if f"x{axis}" in rest and "x0" in rest]
    others = [np.asarray(cloud[name]) for name in axes or rest.values()]
    if len({len(one) for one in others}) != 1:
        raise DvrepError(f"beside {', '.join(map(repr, names))} it needs coordinates, all of one length")
    values = others[0] if len(others) == 1 and not axes else np.column_stack(others)
    return values, check_attributes({name: np.asarray(cloud[name]) for name in names}, len(values))


def check_attributes(attributes: Attributes, count: int) -> Attributes:
    for name, values in attributes.items():
        if values.shape != (count,):
            raise DvrepError(
                f"its {name!r} has shape {values.shape}, not one value for each of {count} points"
            )
    return attributes
