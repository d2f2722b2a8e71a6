"""How to read a file: the arguments that ``read_file``, ``ingest`` and ``dvrep ingest`` share."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

from dvrep.errors import DvrepError, check_choice, check_flag, check_int

KINDS = ("points", "series", "distances", "correlations")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

# A name, or a position counted from 1. None finds the column; False says that there is none.
Column = str | int | Literal[False] | None


@dataclass(frozen=True)
class ReadOptions:
    """docs/ingest.md describes each field. None leaves the choice to the reader."""

    kind: str | None = None
    format: str | None = None
    coordinates: str | Sequence[str | int] | None = None
    id_column: Column = None
    label_column: Column = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    drop_missing: bool = False
    series_in: str | None = None
    window: int | None = None
    stride: int | None = None
    sample_surface: int | None = None
    center: bool = False
    scale: bool = False
    random_state: int = 0

    @classmethod
    def checked(cls, **given: Any) -> "ReadOptions":
        """Options from a user's keyword arguments, each validated and in one spelling."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise DvrepError(f"{name!r} is not a reading option; they are {', '.join(known)}")
        for name, value in given.items():
            if value is not None or getattr(cls, name) is not None:
                given[name] = _check(name, value)
        options = cls(**given)
        if options.stride and not options.window:
            raise DvrepError("--stride is the step between windows, so it needs --window")
        if options.decimal is not None and options.decimal == options.delimiter == ".":
            raise DvrepError("--decimal and --delimiter cannot both be '.'")
        return options

    def check_fit(self) -> None:
        """Refuse options that mean nothing for the kind, once that is known."""
        only = {
            "series": ("series_in", "window"),
            "points": ("sample_surface", "center", "scale"),
        }
        for kind, names in only.items():
            for name in names:
                if getattr(self, name) and self.kind != kind:
                    raise DvrepError(f"--{name.replace('_', '-')} applies to --kind {kind}, not {self.kind}")


def _check(name: str, value: Any) -> Any:
    choices = {"kind": KINDS, "decimal": (".", ","), "series_in": ("rows", "columns")}
    if name in choices:
        return check_choice(name, value, choices[name])
    if name in ("header", "drop_missing", "center", "scale"):
        return check_flag(name, value)
    if name in ("window", "stride", "sample_surface"):
        return check_int(name, value, 1)
    if name in ("skip_rows", "random_state"):
        return check_int(name, value, 0)
    if name == "coordinates":
        return _check_coordinates(value)
    if name in ("id_column", "label_column"):
        return value if value is False or isinstance(value, str) else check_int(name, value, 1)
    if not isinstance(value, str):
        raise DvrepError(f"{name}={value!r} must be a string")
    if name == "delimiter":
        value = _DELIMITER_NAMES.get(value, value)
        if len(value) != 1 or value.isalnum() or value in '"\n\r':
            raise DvrepError(f"delimiter={value!r} must be one mark, such as ';', or 'tab' or 'space'")
    elif name == "encoding":
        try:
            b"1234".decode(value, "replace")
        except LookupError:
            raise DvrepError(f"encoding={value!r} is not a text encoding; try one such as cp1252") from None
        value = codecs.lookup(value).name
    elif name == "format":
        value = value.lower().lstrip(".")
    return value


def _check_coordinates(value: Any) -> str | tuple[str | int, ...]:
    if isinstance(value, str):
        if value == "all":
            return value
        value = [item.strip() for item in value.split(",")]
    try:
        items = tuple(item if isinstance(item, str) else check_int("a position", item, 1) for item in value)
    except TypeError:
        items = ()
    if not items or "" in items or len(set(items)) < len(items):
        raise DvrepError(
            f"coordinates={value!r} must be distinct column names or positions, such as x,y,z or 2-4 or all"
        )
    return items
