"""Which format and kind a file is, and the one entry to its reader."""

import re
from collections.abc import Generator
from dataclasses import replace

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.extras import check_supplied
from dvrep.ingestion.readers.kinds import KINDS, PARQUET, TABLES, kind_of
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.parquet import stored_kind
from dvrep.ingestion.readers.reading import Block, Cloud, Reading

FORMATS = frozenset(name for kind in KINDS.values() for name in kind.readers)
# Formats of point data that have no reader here, and would be misread as tables.
_FOREIGN = re.compile("stl|e57|ptx|bin|h5|hdf5|mat|xlsx?|glb|vtk|pkl|jsonl?|ndjson|feather|zip|tar")
_BINARY = ("npy", "npz", "las", "laz", *PARQUET)
_MAGIC = {
    rb"ply\s": "ply",
    rb"\s*[STCN4n]*OFF": "off",
    rb"LASF": "las",
    rb"\x93NUMPY": "npy",
    rb"PAR1": "parquet",
    rb"# \.PCD": "pcd",
}


def format_of(reading: Reading) -> str:
    """The format that the user or the extension names, or else the one that the first bytes do."""
    if reading.format in FORMATS:
        return reading.format
    if reading.options.format or _FOREIGN.fullmatch(reading.format):
        raise DvrepError(
            f"the format {reading.format!r} is not read; these are: {', '.join(sorted(FORMATS))}"
        )
    with reading.open() as stream:
        head = stream.read(256)
    return next((name for magic, name in _MAGIC.items() if re.match(magic, head)), "txt")


def _kinds_in(name: str) -> list[str]:
    return [kind.name for kind in KINDS.values() if name in kind.readers]


def with_kind(reading: Reading) -> ReadOptions:
    """The options, with the kind that the file implies if none was given. Empty Parquet implies none."""
    options = reading.options
    with reading.named():
        name = format_of(reading)
        if not options.kind and name in PARQUET:
            options = replace(options, kind=stored_kind(reading))
        elif not options.kind:
            recognised = (kind.name for kind in KINDS.values() if name in TABLES and kind.recognises(reading))
            options = replace(options, kind=next(recognised, _kinds_in(name)[0]))
    if options.kind:
        for kind in KINDS.values():
            for option in kind.own_options:
                if getattr(options, option) and option not in kind_of(options).own_options:
                    flag = option.replace("_", "-")
                    raise DvrepError(f"--{flag} applies to --kind {kind.name}, not {options.kind}")
    return options


def read_unchecked(reading: Reading) -> Generator[Block | Cloud, None, None]:
    """What the file's reader gives."""
    with reading.named():
        kind, name = kind_of(reading.options), format_of(reading)
        if name not in kind.readers:
            held = " or ".join(_kinds_in(name))
            raise DvrepError(f"a .{name} file holds {held}, not {kind.name}; ingest one --kind at a time")
        if name not in _BINARY:
            reading.applied.add("encoding")
        if kind.divisible or kind.over_time:
            reading.applied.add("drop_missing")
        for item in kind.readers[name](reading):
            check_supplied(reading)
            yield item


def read_items(reading: Reading) -> Generator[Block | Cloud, None, None]:
    """A file's points as blocks, or its series or matrices as whole clouds: checked, and with their ids."""
    with reading.named():
        yield from kind_of(reading.options).check(read_unchecked(reading), reading)
