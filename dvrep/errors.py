"""The errors that a user can cause, and the checks of parameters that raise them."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class DvrepError(ValueError):
    """Bad input or a bad parameter. The message names the cause and, where there is one, the fix."""


class MissingExtraError(DvrepError, ImportError):
    """An optional dependency is not installed."""


class BadCloudError(DvrepError):
    """A fault of the cloud at ``position`` in a batch. The caller knows its name."""

    def __init__(self, reason: object, position: int = 0) -> None:
        super().__init__(str(reason))
        self.position = position


def cloud_error(cloud: object, reason: object) -> DvrepError:
    """The error for one cloud, named by its id or by its position in a list."""
    return DvrepError(f"cloud {cloud!r}: {reason}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.split('.')[0]}, from dvrep's extra '{extra}'. "
            f'In a clone of dvrep, run: pip install ".[{extra}]"'
        ) from error


def check_int(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise DvrepError(f"{name}={value!r} must be an integer of at least {minimum}")
    return int(value)


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative, nor zero if ``positive``."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
    if not valid or (positive and value == 0):
        raise DvrepError(
            f"{name}={value!r} must be a finite number {'above' if positive else 'of at least'} 0"
        )
    return float(value)


def check_positive(name: str, value: Any) -> float:
    return check_number(name, value, positive=True)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DvrepError(f"{name}={value!r} must be one of {', '.join(map(repr, choices))}")
    return value


def check_flag(name: str, value: Any) -> bool:
    if (not isinstance(value, Integral) and getattr(value, "shape", None) != ()) or value not in (0, 1):
        raise DvrepError(f"{name}={value!r} must be True or False")
    return bool(value)


def check_dimensions(value: Any) -> tuple[int, ...]:
    """``homology_dimensions`` as a sorted tuple. One integer stands for itself."""
    try:
        listed = [value] if isinstance(value, Integral) else list(value)
        dimensions = sorted(check_int("", item, 0) for item in listed)
    except (TypeError, DvrepError):
        dimensions = []
    if not dimensions or len(set(dimensions)) < len(dimensions):
        raise DvrepError(f"homology_dimensions={value!r} must be distinct integers from 0 up, such as (0, 1)")
    return tuple(dimensions)
