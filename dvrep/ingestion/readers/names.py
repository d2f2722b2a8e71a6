"""What the name of a column says about it."""

import re
from collections import defaultdict
from collections.abc import Sequence

from dvrep.clouds.axes import axes as axes
from dvrep.clouds.axes import find as find
from dvrep.clouds.axes import is_attribute as is_attribute
from dvrep.clouds.axes import key as key
from dvrep.clouds.axes import listed as listed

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
_OF_SCANNER = re.compile(r"scalar|laser|ring|(numberof)?return|pointsource|scanangle|semantic")
# What R, spreadsheets and databases call columns that have no name.
_PLACEHOLDERS = ("", "v", "col", "column", "field", "c", "var")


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


def may_group(name: str) -> bool:
    return _GROUP.fullmatch(key(name)) is not None


def describes_points(name: str) -> bool:
    """Whether a column's values may come in runs within one scan."""
    return is_attribute(name) or _OF_SCANNER.match(key(name)) is not None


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
