"""An option that no input file has a use for is an error. Readers note theirs in ``Reading.applied``."""

from collections.abc import Collection

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.options import ReadOptions

_TEXT = "it is for text tables"
_COLUMN = "there is no such column"
# The options that only some readers use, each with the reason why it would go unused.
_WHY_NOT = {
    "coordinates": "the values have no columns to choose from",
    "id_column": _COLUMN,
    "label_column": _COLUMN,
    "delimiter": _TEXT,
    "decimal": _TEXT,
    "header": "it is for text tables, and a matrix shows by itself whether it has a header",
    "skip_rows": _TEXT,
    "comments": _TEXT,
    "encoding": "it is for text",
    "dataset": "it is for HDF5 and MATLAB files",
    "sheet": "it is for Excel files",
    "series_in": "the format fixes the direction of time",
    "drop_missing": "a matrix can have no missing entry",
}


def check_applied(options: ReadOptions, applied: Collection[str]) -> None:
    for name, why in _WHY_NOT.items():
        value = getattr(options, name)
        # "none" for a column is true of a file without columns, too.
        if name in applied or value == getattr(ReadOptions, name) or (value is False and why == _COLUMN):
            continue
        flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        shown = f"{flag} {value}" if why == _COLUMN else flag
        raise DvrepError(f"{shown} does not apply to this input: {why}. Leave it out")
