"""What the name of a column says about it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from dvrep.errors import DvrepError

ID = ("cloudid",)
LABEL = ("label", "class", "classlabel", "labels", "target", "category")
# Names that may hold a cloud's id, if their values repeat, or a row's, if they do not.
LOOSE_ID = ("id", "cloud", "seriesid", "uniqueid")
_GROUP = re.compile(
    r"(?!point|scalar|laser|ring|vertex|atom).*id|(file|cloud|sample|object|shape|series)(name)?|name|frame|subject|group|scan|trial|model"
)
_INDEX = re.compile(
    r"|unnamed[0-9]*|index|indexlevel[0-9]+|idx|row|rowid|rownames?|no|nr|n|point|point(id|index|no)"
)
_TIME = re.compile(
    r"t|times|date|datetime|ds|step|timestep|seconds?|ms|epoch|year|"
    r"(gps|unix|elapsed)?time(stamp)?([mun]?s|sec|seconds|min|utc)?"
)
_CALENDAR = ("quarter", "month", "week", "day", "hour", "minute")
_ATTRIBUTE = re.compile(
    r"[rgb]f?|red|green|blue|alpha|rgba?[0-9]?|colou?rs?[rgb0-9]?|n[xyz0-9]|norm(al)?s?[xyz0-9]?|"
    r"(scalar)?intensity|reflectance|confidence|curvature|classification|element|species"
)
_OF_SCANNER = re.compile(r"scalar|laser|ring|(numberof)?return|pointsource|scanangle|semantic")
_AXIS_WORDS = ("", "p", "pos", "position", "coord", "coords", "coordinate", "point", "pt", "loc", "location")
_UNITS = ("m", "mm", "cm", "km", "um", "nm", "px", "ft")
_COMPASS = {"easting": "x", "northing": "y"}
_HEIGHTS = ("elevation", "elev", "height", "altitude", "alt", "depth", "h")
# What R, spreadsheets and databases call columns that have no name.
_PLACEHOLDERS = ("", "v", "col", "column", "field", "c", "var")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, padding, punctuation and units: ``x`` for ``//X (m)``."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())


def is_index(name: str) -> bool:
    return _INDEX.fullmatch(key(name)) is not None


def is_time(name: str) -> bool:
    return _TIME.fullmatch(key(name)) is not None


def time_column(names: Sequence[str]) -> int | None:
    """The column of times. Beside another such, ``T`` is a temperature."""
    found = [column for column, name in enumerate(names) if is_time(name)]
    return min(found, key=lambda column: names[column] == "T", default=None)


def is_calendar(name: str) -> bool:
    return is_time(name) or key(name) in _CALENDAR


def is_attribute(name: str) -> bool:
    return _ATTRIBUTE.fullmatch(key(name)) is not None


def may_group(name: str) -> bool:
    return _GROUP.fullmatch(key(name)) is not None


def describes_points(name: str) -> bool:
    """Whether a column's values may come in runs within one scan."""
    return is_attribute(name) or _OF_SCANNER.match(key(name)) is not None


def find(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    """The column called by the earliest of ``wanted``."""
    keys = [key(name) for name in names]
    return next((keys.index(name) for name in wanted if name in keys), None)


def _height(names: Sequence[str]) -> int | None:
    """A column that may be z, though it is not spelt as x and y are."""
    spelt = {text for word in _AXIS_WORDS + _UNITS for text in (f"z{word}", f"{word}z")}
    for column, name in enumerate(names):
        if (key(name) in spelt or "z" in re.split(r"[\W_]", name.lower())) and not is_attribute(name):
            return column
    return find(names, _HEIGHTS)


def axes(names: Sequence[str]) -> list[int] | None:
    """The columns x, y and perhaps z, under any of their usual spellings."""
    found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        text = _COMPASS.get(key(name), key(name))
        if text[-1:] in ("x", "y", "z") and text[:-1] in _AXIS_WORDS:
            found[text[:-1]][text[-1]].append(column)
        elif text[:1] in ("x", "y", "z") and text[1:] in _AXIS_WORDS + _UNITS:
            found[text[1:]][text[0]].append(column)
    for word in _AXIS_WORDS + _UNITS:
        columns = found[word]
        if not (columns["x"] and columns["y"]):
            continue
        # R reads an unnamed first column back as "X".
        if len(columns["x"]) == 2 and names[0] == "X" and names[columns["x"][1]] == "x":
            del columns["x"][0]
        if any(len(columns[axis]) > 1 for axis in "xyz"):
            raise DvrepError(f"two of the columns {listed(names)} name one axis; choose with --coordinates")
        chosen = columns["x"] + columns["y"] + (columns["z"] or found[""]["z"])
        height = _height(names)
        if len(chosen) == 2 and height is not None:
            if key(names[chosen[0]]) not in _COMPASS:
                pair = ",".join(names[column] for column in chosen)
                raise DvrepError(
                    f"{names[height]!r} may be the third coordinate: pass --coordinates "
                    f"{pair},{names[height]} or --coordinates {pair}"
                )
            chosen.append(height)
        return chosen
    return None


def has_axes(names: Sequence[str]) -> bool:
    return {"x", "y"} <= {key(name) for name in names[:64]}


def numbered(names: Sequence[str]) -> tuple[list[int], bool] | None:
    """The columns of the one family such as x0, x1, ... or PC1, PC2, ..., by their numbers.

    The flag is whether the names say nothing about the columns, as V1, V2, ... do.
    """
    families: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, name in enumerate(names):
        match = re.fullmatch(r"(.*?)([0-9]{1,9})", key(name))
        if match and not is_attribute(name) and not is_index(name):
            families[match[1]].append((int(match[2]), column))
    stems = [stem for stem, members in families.items() if len(members) > 1 or stem == "x"]
    stems = [stem for stem in stems if stem in ("x", "points")][:1] or stems
    if len(stems) != 1:
        return None
    return [column for _, column in sorted(families[stems[0]])], stems[0] in _PLACEHOLDERS


def recognised(names: Sequence[str]) -> bool:
    """Whether these words are column names beyond doubt, and not a title."""
    keys = {key(name) for name in names[:64]}
    if any(
        pair <= keys
        for pair in ({"x", "y"}, {"easting", "northing"}, {"x0", "x1"}, {"x1", "x2"}, {"v1", "v2"})
    ):
        return True
    if any(re.search(r"(?<![\w.])[0-9]|:$", name) for name in names[:64]):
        return False
    return bool(keys & {*ID, "id", "label", "time", "t", "value"}) or numbered(names[:64]) is not None


def listed(names: Sequence[str]) -> str:
    shown = [name if name.isprintable() and name else repr(name) for name in names]
    return ", ".join(name[:30] for name in (shown if len(shown) <= 12 else [*shown[:8], "...", *shown[-2:]]))
