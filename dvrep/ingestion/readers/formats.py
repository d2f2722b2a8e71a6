"""Which reader takes which file, and the checks that every cloud passes on its way out."""

import re
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import (
    archives,
    arrays,
    las,
    matrices,
    obj,
    off,
    parquet,
    pcd,
    ply,
    series,
    tabular,
)
from dvrep.ingestion.readers.meshes import sample_surface
from dvrep.ingestion.readers.reading import Block, Cloud, Reading

Reader = Callable[[Reading], Iterator[Any]]

TABLES = ("csv", "tsv", "txt", "dat", "asc", "tab", *tabular.XYZ_FORMATS)
MATRIX_TABLES = ("dist", "distance_matrix", "lower_distance_matrix", "phylip")
PARQUET = ("parquet", "parq", "pq")
_ARRAYS = ("npy", "npz")
_MATRICES: dict[str, Reader] = {
    **dict.fromkeys(TABLES + MATRIX_TABLES, matrices.read_matrix_text),
    **dict.fromkeys(_ARRAYS, matrices.read_matrix_arrays),
    **dict.fromkeys(PARQUET, parquet.read_parquet),
}
READERS: dict[str, dict[str, Reader]] = {
    "points": {
        **dict.fromkeys(TABLES, tabular.read_table),
        **dict.fromkeys(_ARRAYS, arrays.read_point_arrays),
        **dict.fromkeys(PARQUET, parquet.read_parquet),
        **{"ply": ply.read_ply, "off": off.read_off, "obj": obj.read_obj, "pcd": pcd.read_pcd},
        **{"las": las.read_las, "laz": las.read_las},
    },
    "series": {
        **dict.fromkeys(TABLES, series.read_series_table),
        **dict.fromkeys(_ARRAYS, series.read_series_arrays),
        **dict.fromkeys(PARQUET, parquet.read_parquet),
        **{"ts": archives.read_ts, "arff": archives.read_arff},
    },
    "distances": _MATRICES,
    "correlations": _MATRICES,
}
FORMATS = frozenset(name for readers in READERS.values() for name in readers)
# Formats of point data that have no reader here, and would be misread as tables.
_FOREIGN = re.compile("stl|e57|ptx|bin|h5|hdf5|mat|xlsx?|glb|vtk|pkl|json|zip|tar")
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


def usual_kind(reading: Reading) -> str | None:
    """The kind that a file's format settles, or else points. None for empty Parquet."""
    name = format_of(reading)
    if name in PARQUET:
        return parquet.stored_kind(reading)
    if name in ("ts", "arff") or (name in TABLES and series.is_ucr_table(reading)):
        return "series"
    return "distances" if name in MATRIX_TABLES else "points"


def _finite(blocks: Iterator[Block], reading: Reading, *, droppable: bool) -> Iterator[Block]:
    """Blocks of finite points, with the ids of their clouds for names."""
    labels: dict[Any, Any] = {}
    kept: set[Any] = set()
    seen = 0
    for block in blocks:
        if not len(block.values):
            continue
        for name, label in zip(block.names, block.labels, strict=True):
            if labels.setdefault(name, label) != label:
                raise tabular.label_error(name, labels[name], label)
        keep = None
        if not np.isfinite(block.values).all():
            keep, owners = np.isfinite(block.values).all(axis=1), block.owners()
            dropped = np.isnan(block.values).any(axis=1) & droppable
            if dropped.any():
                reading.notes["missing (NaN) points dropped"] += int(dropped.sum())
            bad = np.flatnonzero(~keep & ~dropped)
            for row in bad[np.sort(np.unique(owners[bad], return_index=True)[1])]:
                place = (
                    f"point {seen + row + 1} of the file"
                    if block.lines is None
                    else f"line {block.lines[row]}"
                )
                missing = np.isnan(block.values[row]).any()
                fault = (
                    "a missing coordinate; --drop-missing leaves such points out"
                    if missing
                    else "an infinite coordinate"
                )
                reading.refuse(block.names[owners[row]], f"{place} has {fault}")
        seen += len(block.values)
        ids = [reading.cloud_id(name) for name in block.names]
        if reading.skipped:
            wanted = np.array([one not in reading.skipped for one in ids])[block.owners()]
            keep = wanted if keep is None else keep & wanted
        if keep is None:
            block = Block(block.values, ids, block.labels, block.codes)
        else:
            used, codes = np.unique(block.owners()[keep], return_inverse=True)
            block = Block(
                block.values[keep], [ids[at] for at in used], [block.labels[at] for at in used], codes
            )
        kept.update(block.names)
        if len(block.values):
            yield block
    if not labels and not reading.may_be_empty:
        raise DvrepError("the file holds no points")
    for name in labels:
        if reading.cloud_id(name) not in kept:
            reading.refuse(name, "every point is missing")


def _items(reading: Reading) -> Iterator[Block | Cloud]:
    options, name = reading.options, format_of(reading)
    readers = READERS[options.kind or "points"]
    if name not in readers:
        kinds = " or ".join(kind for kind in READERS if name in READERS[kind])
        raise DvrepError(f"a .{name} file holds {kinds}, not {options.kind}; ingest one --kind at a time")
    items = readers[name](reading)
    if options.kind in ("points", None):
        if options.sample_surface:
            items = iter([Block(sample_surface(items, options.sample_surface, options.random_state))])
        yield from _finite(items, reading, droppable=options.drop_missing or name == "pcd")
        return
    check = series.check_series if options.kind == "series" else matrices.check_matrix
    found = False
    for cloud in series.gather(items, reading) if options.kind == "series" else items:
        found = True
        try:
            values = check(cloud.values, reading)
        except DvrepError as error:
            reading.refuse(cloud.id, str(error))
        else:
            yield Cloud(reading.cloud_id(cloud.id), values, cloud.label)
    if not found and not reading.may_be_empty:
        raise DvrepError("the file holds no data")


def read_items(reading: Reading) -> Generator[Block | Cloud, None, None]:
    """A file's points as blocks, or its series or matrices as whole clouds: checked, and with their ids."""
    with reading.named():
        yield from _items(reading)
