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
_INDEX = re.compile(r"index|idx|row|rowid|rownames?|no|nr|n|point|point(id|index|no)")
_SAVED_INDEX = re.compile(r"unnamed(0[0-9]*)?|indexlevel[0-9]+")
MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|"
    "oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_TIME = re.compile(
    r"t|times|date|datetime|ds|step|timestep|seconds?|ms|epoch|year|"
    r"(gps|unix|elapsed)?time(stamp)?([mun]?s|sec|seconds|min|utc)?"
)
_CALENDAR = ("quarter", "month", "week", "day", "hour", "minute")
_OF_SCANNER = re.compile(r"scalar|laser|ring|(numberof)?return|pointsource|scanangle|semantic")
# What R, spreadsheets and databases call columns that have no name.
PLACEHOLDERS = ("", "v", "col", "column", "field", "c", "var")
# Stems that say that the columns are the axes of a space.
_AXIS_STEMS = re.compile(r"x|points?|pos|coords?|axis|dim|pca?|umap|tsne|mds|comp(onent)?|emb(edding)?")


def is_index(name: str) -> bool:
    return _INDEX.fullmatch(key(name)) is not None


def is_saved_index(name: str) -> bool:
    """What pandas calls an index without a name once it has been saved and read again."""
    return _SAVED_INDEX.fullmatch(key(name)) is not None


def is_id_or_label(name: str) -> bool:
    """``patient_id`` and ``PatientID`` are ids by their names, and ``acid`` is not."""
    plain = key(name) in (*ID, *LABEL, *LOOSE_ID) and key(name) != "cloud"
    return plain or re.search(r"[\W_](id|ID|Id)$|[a-z]I[Dd]$", name) is not None


def is_part_of_date(name: str) -> bool:
    return key(name) in (*_CALENDAR, "year", "date", "datetime") or "timestamp" in key(name)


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


def numbered(names: Sequence[str]) -> tuple[dict[int, int], str] | None:
    """The one family such as x0, x1, ... or PC1, PC2, ...: each column's number, and the stem."""
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        stem = key(name).rstrip("0123456789")
        number = key(name)[len(stem) :]
        if 0 < len(number) < 10 and not is_attribute(name) and not is_saved_index(name):
            families[stem][column] = int(number)
    stems = [stem for stem, members in families.items() if len(members) > 1 or stem == "x"]
    stems = [stem for stem in stems if stem in ("x", "points")][:1] or stems
    if len(stems) != 1 or (stems == ["x"] and families.keys() & {"y", "z"}):
        return None
    return families[stems[0]], stems[0]


def numbered_axes(names: Sequence[str]) -> list[int] | None:
    """The columns of a family whose name says that they are coordinates, by their numbers."""
    numbers, stem = numbered(names) or ({}, "")
    on_earth = find(names, ("lon", "lng", "longitude")) is not None
    if on_earth or not _AXIS_STEMS.fullmatch(stem) or len(set(numbers.values())) < max(len(numbers), 2):
        return None
    return sorted(numbers, key=numbers.__getitem__)


def step_stem(name: str) -> str:
    """What the names of time steps share: ``t`` for ``t-1`` and ``t0.5``, and nothing for dates."""
    of_time = rf"(?<![a-z])(?:{MONTH}|[ap]m(?![0-9]))(?![a-z])"
    return re.sub(rf"(?<=[0-9])[et](?=[-+]?[0-9])|{of_time}|[\W\d_]", "", name.casefold())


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
