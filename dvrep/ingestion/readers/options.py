"""How to read a file: the arguments that ``read_file``, ``ingest`` and ``dvrep ingest`` share."""

import codecs
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, get_args

from dvrep.errors import DvrepError, check_choice, check_flag, check_int

_MOST_OVERLAP = 0.99  # Each point then lies in 10,000 tiles.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise DvrepError(f"{name}={value!r} must be a string")
    return value


def _delimiter(name: str, value: Any) -> str:
    mark = _DELIMITER_NAMES.get(_text(name, value), value)
    if len(mark) != 1 or mark.isalnum() or mark in '"\n\r':
        raise DvrepError(f"{name}={mark!r} must be one mark, such as ';', or 'tab' or 'space'")
    return mark


def _encoding(name: str, value: Any) -> str:
    try:
        b"1234".decode(_text(name, value), "replace")
    except LookupError:
        raise DvrepError(f"{name}={value!r} is not a text encoding; try one such as cp1252") from None
    return codecs.lookup(value).name


def _column(name: str, value: Any) -> Any:
    return value if value is False or isinstance(value, str) else check_int(name, value, 1)


def _columns(name: str, value: Any) -> tuple[str | int, ...] | None:
    items = tuple(_column(name, item) for item in (value if isinstance(value, list | tuple) else [value]))
    if not all(items) or len(set(items)) < len(items):
        raise DvrepError(f"{name}={value!r} must be distinct column names or positions")
    return items or None


def _id_column(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _column(name, value)
    if len(value) == 1:
        return _column(name, value[0])
    return _columns(name, value)


def _sheet(name: str, value: Any) -> str | int:
    return value if isinstance(value, str) else check_int(name, value, 1)


def _length(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise DvrepError(f"{name}={value!r} must be a length, in the units of the coordinates")
    return float(value)


def _coordinates(name: str, value: Any) -> str | tuple[str | int, ...]:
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
            f"{name}={value!r} must be distinct column names or positions, such as x,y,z or 2-4 or all"
        )
    return items


@dataclass(frozen=True)
class Dialect:
    """A delimiter of ``" "`` is any run of white space. ``grouped`` accepts 1,234 for 1234."""

    delimiter: str = " "
    decimal: str = "."
    grouped: bool = False


# A name, or a position counted from 1. None finds the column; False says that there is none.
Column = Annotated[str | int | Literal[False] | None, _column]
Count = Annotated[int | None, partial(check_int, minimum=1)]


@dataclass(frozen=True)
class ReadOptions:
    """A field's annotation holds its check, and docs/ingest.md describes it. None lets the reader choose."""

    kind: Annotated[str | None, _text] = None
    format: Annotated[str | None, lambda name, value: _text(name, value).lower().lstrip(".")] = None
    coordinates: Annotated[str | Sequence[str | int] | None, _coordinates] = None
    id_column: Annotated[str | int | tuple[str | int, ...] | Literal[False] | None, _id_column] = None
    label_column: Column = None
    delimiter: Annotated[str | None, _delimiter] = None
    decimal: Annotated[str | None, partial(check_choice, choices=(".", ","))] = None
    encoding: Annotated[str | None, _encoding] = None
    header: Annotated[bool | None, check_flag] = None
    skip_rows: Annotated[int, partial(check_int, minimum=0)] = 0
    drop_missing: Annotated[bool, check_flag] = False
    series_in: Annotated[str | None, partial(check_choice, choices=("rows", "columns"))] = None
    window: Count = None
    stride: Count = None
    sample_surface: Count = None
    center: Annotated[bool, check_flag] = False
    scale: Annotated[bool, check_flag] = False
    random_state: Annotated[int, partial(check_int, minimum=0)] = 0
    keep: Annotated[tuple[str | int, ...] | None, _columns] = None
    tile: Annotated[float | None, _length] = None
    overlap: Annotated[float | None, _length] = None
    comments: Annotated[bool | None, check_flag] = None
    dataset: Annotated[str | None, _text] = None
    sheet: Annotated[str | int | None, _sheet] = None

    @property
    def id_columns(self) -> tuple[str | int, ...]:
        """The id columns that the user named."""
        if isinstance(self.id_column, tuple):
            return self.id_column
        return (self.id_column,) if self.id_column else ()

    @property
    def cuts(self) -> bool:
        """Whether the clouds are pieces, tiles or windows, of what the files hold."""
        return bool(self.tile or self.window)

    @classmethod
    def checked(cls, given: dict[str, Any], kinds: Collection[str]) -> "ReadOptions":
        """Options from a user's keyword arguments, each validated and in one spelling."""
        checks = {field.name: get_args(field.type)[1] for field in fields(cls)}
        checks["kind"] = partial(check_choice, choices=kinds)
        for name in given.keys() - checks:
            raise DvrepError(f"{name!r} is not a reading option; they are {', '.join(checks)}")
        chosen = [name for name in given if given[name] is not None or getattr(cls, name) is not None]
        options = cls(**{name: checks[name](name, given[name]) for name in chosen})
        if options.stride and not options.window:
            raise DvrepError("--stride is the step between windows, so it needs --window")
        if options.tile == 0:
            raise DvrepError("--tile is the side of a tile, so it must be more than 0")
        if options.overlap is not None and not options.tile:
            raise DvrepError("--overlap is the width that neighbouring tiles share, so it needs --tile")
        if options.tile and (options.overlap or 0) > options.tile * _MOST_OVERLAP:
            raise DvrepError(
                f"--overlap {options.overlap:g} may be {_MOST_OVERLAP:.0%} of --tile {options.tile:g} at most"
            )
        if options.decimal == options.delimiter == ".":
            raise DvrepError("--decimal and --delimiter cannot both be '.'")
        return options
