"""A file of labels, matched to clouds with or without the folders and extensions in its names."""

import contextlib
import math
import posixpath
from collections import defaultdict
from collections.abc import Sequence

import psutil
import pyarrow as pa

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import foreign
from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.arrays import Array, number_label, words
from dvrep.ingestion.readers.cells import clean_name
from dvrep.ingestion.readers.columns import locate
from dvrep.ingestion.readers.dialect import TextRows
from dvrep.ingestion.readers.excel import as_csv
from dvrep.ingestion.readers.extras import Text, stored_name
from dvrep.ingestion.readers.feather import as_parquet
from dvrep.ingestion.readers.formats import FORMATS
from dvrep.ingestion.readers.kinds import COLUMNAR, EXCEL, FEATHER, HDF5
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.ingestion.readers.reading import COMPRESSIONS, Reading
from dvrep.ingestion.readers.zips import through_zip
from dvrep.storage.files import Location, digest
from dvrep.storage.ids import joined_ids
from dvrep.storage.parquet import open_parquet

_KEYS = (
    "cloudid",
    "path",
    "filepath",
    "objectpath",
    "file",
    "filename",
    "cloud",
    "id",
    "name",
    "sample",
    "objectid",
)
# About what matching takes in memory for each row of the file, each cell and each byte of text.
_ROW_COST, _CELL_COST, _BYTE_COST = 900, 80, 5
_TOO_LARGE = (
    "this labels file is too large for the memory that is free. Is it the right file? It needs only a row "
    "for each cloud. Labels can also come from a column of the data, with --label-column"
)


def _free_memory() -> int:
    free, process = psutil.virtual_memory().available, psutil.Process()
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        return min(free, cap - process.memory_info().vms)
    return free


class _Budget:
    """Refuses a file before its rows become Python objects, which take many times its size."""

    def __init__(self) -> None:
        self._left = _free_memory()

    def spend(self, rows: int, cells: int, size: int) -> None:
        self._left -= rows * _ROW_COST + cells * _CELL_COST + size * _BYTE_COST
        if self._left < 0:
            raise DvrepError(_TOO_LARGE)


def _plain(name: str) -> str:
    """A name without its extensions, and with its folders spelt one way."""
    name = posixpath.normpath(name.replace("\\", "/"))
    for suffixes in (COMPRESSIONS, FORMATS):
        stem, _, suffix = name.rpartition(".")
        name = stem if stem and suffix.lower() in suffixes else name
    return name


def _tails(name: str) -> list[str]:
    """``a/b/c``, ``b/c`` and ``c``."""
    steps = name.split("/")
    return ["/".join(steps[start:]) for start in range(len(steps))]


def _cell(value: object) -> str:
    return "" if value is None else (number_label(value) or "") if isinstance(value, float) else str(value)


def _escaped(part: str) -> str:
    """A value as it is spelt inside an id of several columns."""
    return joined_ids([pa.array([part]), pa.array([""])])[0].as_py()[:-1] if {"%", "/"} & set(part) else part


def _typed(cells: list[str]) -> pa.Array:
    text = Text(pa.array([cell or None for cell in cells], pa.string()))
    return text.typed(text.narrowest_type())


def _converted(reading: Reading) -> contextlib.AbstractContextManager[None]:
    if reading.format in EXCEL:
        return as_csv(reading, numbers=False)
    if reading.format in (*HDF5, "mat", "npz", "zip") or foreign.EXTENSIONS.fullmatch(reading.format):
        raise DvrepError(f"a .{reading.format} file is not read as labels; save them as CSV")
    return as_parquet(reading) if reading.format in FEATHER else contextlib.nullcontext()


def _rows(reading: Reading) -> list[tuple[int, list[str]]]:
    budget = _Budget()
    if reading.format in COLUMNAR:
        with open_parquet(reading.location) as parquet:
            for group in map(parquet.metadata.row_group, range(parquet.num_row_groups)):
                budget.spend(group.num_rows, 2 * group.num_rows * group.num_columns, group.total_byte_size)
            table = parquet.read(use_threads=False)
        rows = [table.column_names, *(row.values() for row in table.to_pylist())]
        return [(line, [_cell(value) for value in row]) for line, row in enumerate(rows)]
    with reading.open() as stream:
        if reading.format == "npy":
            array = Array(stream)
            count = math.prod(array.shape)
            budget.spend(count, count, count * array.dtype.itemsize)
            labels = words(array)
            if labels is None:
                raise DvrepError("an array of labels must be a vector of numbers or strings")
            return [(index + 1, [label or ""]) for index, label in enumerate(labels)]
        blocks = []
        for cells in TextRows(stream, reading.options):
            budget.spend(len(cells), len(cells.values), cells.values.nbytes)
            blocks.append(cells)
    return [(int(cells.lines[at]), cells.row(at)) for cells in blocks for at in range(len(cells))]


def _places(header: Sequence[str], items: Sequence[str | int]) -> dict[str, int]:
    """The columns of a header that these items name. Positions are those of the data files."""
    names = [item for item in items if isinstance(item, str) and not item.isdigit() and known.key(item)]
    return {name: at for name in names if (at := known.find(header, [known.key(name)])) is not None}


def _columns(rows: list[list[str]], options: ReadOptions) -> tuple[int, int | None, int]:
    """The first row of data, and the columns of the names (None for labels in order) and of the labels."""
    column = options.label_column or None
    several = options.id_columns if len(options.id_columns) > 1 else ()
    width = max(sum(map(bool, row)) for row in rows)
    wanted = (known.key(column),) if isinstance(column, str) and not column.isdigit() else known.LABEL
    for index, row in enumerate(rows[:20]):
        key, label = known.find(row, _KEYS), known.find(row, wanted)
        recurs = label is not None and any(
            other[label : label + 1] == [row[label]] for other in rows[index + 1 :]
        )
        ids, kept = _places(row, several), _places(row, options.keep or ())
        named = key is not None or ids or kept or (label is not None and not recurs)
        if sum(map(bool, row)) >= min(width, 2) and named:
            break
    else:
        index, row, key, label = -1, [], None, None
        ids, kept = {}, {}
        while width > 1 and sum(map(bool, rows[index + 1])) < 2:  # A title.
            index += 1
    if column:
        label = locate([column], row or None, max(map(len, rows)), "--label-column")[0]
    if width == 1 and key is None:
        return index + 1, None, 0
    filled = [at for at, cell in enumerate(row or max(rows, key=lambda cells: sum(map(bool, cells)))) if cell]
    if key is None:
        free = [at for at in filled if at != label and at not in kept.values()]
        key = next(iter([*ids.values(), *free, *(at for at in filled if at != label)]), 0)
    others = [at for at in filled if at not in (key, *ids.values(), *kept.values())]
    if label is None and len(others) != 1:
        raise DvrepError(
            f"expected a column of names and one of labels, not {known.listed(row or rows[-1])}; "
            "name the labels' column with --label-column"
        )
    return index + 1, key, others[0] if label is None else label


class Labels:
    """``by_name`` maps each name in the file, as it is spelt there, to its label.

    ``kept`` are the items of ``--keep`` that are columns of this file. ``columns`` holds those, by the
    names that they are stored under, with a row for each name.
    """

    def __init__(self, file: Location, options: ReadOptions, file_ids: Sequence[str]) -> None:
        self.file, self._alone, self._cut = file, len(file_ids) == 1, options.cuts
        self.by_name: dict[str, str | None] = {}
        file = through_zip(file)
        reading = Reading(
            file, ReadOptions(encoding=options.encoding, decimal=".", comments=options.comments)
        )
        if not file.is_file():
            raise DvrepError(f"the labels file {file} does not exist")
        with reading.named():
            try:
                with _converted(reading):
                    self._read(_rows(reading), options)
                self._index()
            except MemoryError:
                self.by_name.clear()
                raise DvrepError(_TOO_LARGE) from None
            self._check_files(file_ids)

    def _index(self) -> None:
        self._plain: dict[str, list[str]] = defaultdict(list)
        self._longer: dict[str, list[str]] = defaultdict(list)
        for name in self.by_name:
            first, *rest = _tails(_plain(name))
            self._plain[first].append(name)
            for tail in rest:
                self._longer[tail].append(name)

    def _read(self, rows: list[tuple[int, list[str]]], options: ReadOptions) -> None:
        if not rows:
            raise DvrepError("the file holds no labels")
        start, key, label = _columns([row for _, row in rows], options)
        header = rows[start - 1][1] if start else []
        self.kept = _places(header, options.keep or ())
        ids = options.id_columns if len(options.id_columns) > 1 else ()
        shared = _places(header, ids)
        shared = shared if key in shared.values() else {}
        # The id columns that this file has, counted from the end of a cloud's id.
        self._id_parts = [ids.index(name) - len(ids) for name in shared]
        kept: dict[str, list[str]] = {}
        self.in_order = key is None
        if self.in_order and not self._alone:
            raise DvrepError(
                "labels without names fit only the clouds of one file; add a column of file names"
            )
        for index, (line, row) in enumerate(rows[start:]):
            if len(row) <= max(key or 0, label) or any(row[len(rows[start][1]) :]):
                raise DvrepError(f"line {line} has {len(row)} values, which do not fit the other lines")
            name = str(index) if key is None else clean_name(row[key], line)
            cells = row + [""] * (len(header) - len(row))
            if shared:
                name = "/".join(_escaped(clean_name(cells[at], line)) for at in shared.values())
            own = [clean_name(cells[at], line) for at in self.kept.values()]
            if kept.setdefault(name, own) != own:
                raise DvrepError(f"line {line}: {name!r} has both {kept[name]} and {own} to keep")
            value = clean_name(row[label], line) or None
            if self.by_name.setdefault(name, value) != value:
                raise DvrepError(
                    f"line {line}: {name!r} is labelled both {self.by_name[name]!r} and {value!r}"
                )

        if not any(self.by_name.values()):
            raise DvrepError("the file holds no labels")
        self._rows = {name: row for row, name in enumerate(kept)}
        self.columns = {
            stored_name(name, options): _typed([own[at] for own in kept.values()])
            for at, name in enumerate(self.kept)
        }
        first, *others = self.by_name.items()
        # Column names that are not known ones pass for a row, whose label no other row has.
        self.likely_header = first[0] if not start and first[1] not in dict(others).values() else None

    def digest(self) -> str:
        """It changes if a label or a kept value does."""
        kept = {name: values.to_pylist() for name, values in self.columns.items()}
        return digest([self.by_name, list(self._rows), kept] if kept else self.by_name)

    def columns_of(self, names: Sequence[str | None]) -> dict[str, pa.Array]:
        """The kept columns for these results of :meth:`match`."""
        rows = pa.array([self._rows.get(name or "") for name in names], pa.int64())
        return {name: values.take(rows) for name, values in self.columns.items()}

    def _check_files(self, file_ids: Sequence[str]) -> None:
        claimed: dict[str, str] = {}
        for one in file_ids:
            name = self._by_path(one, "")
            if name is not None and _plain(claimed.setdefault(name, one)) != _plain(one):
                raise DvrepError(
                    f"{name!r} fits both {claimed[name]} and {one}; put the folders in the names"
                )

    def _named(self, cloud: str, *, longer: bool = True) -> str | None:
        if cloud in self.by_name:
            return cloud
        names = (
            self._plain.get(cloud)
            or self._plain.get(_plain(cloud))
            or (longer and self._longer.get(_plain(cloud)))
        )
        if names and len({self.by_name[name] for name in names}) > 1:
            raise DvrepError(
                f"{names[0]!r} and {names[1]!r} in {self.file} both fit {cloud}, with different labels"
            )
        return names[0] if names else None

    def _by_path(self, file_id: str, rest: str) -> str | None:
        # A name may have more folders than the id, or fewer, but not other ones.
        found = (self._named(tail + rest, longer=tail == file_id) for tail in _tails(file_id))
        return next((name for name in found if name is not None), None)

    def match(self, cloud: object, file_id: str) -> str | None:
        """The name in the labels file that stands for a cloud: its own, its series', or its file's."""
        text = str(cloud)
        if self._cut:
            if text in self.by_name and "/" in text:
                return text
            text = text.rpartition("/")[0]
        if self._id_parts:
            parts = text.split("/")
            joined = "/".join(parts[at] for at in self._id_parts)
            return joined if joined in self.by_name else None
        name = None
        if text.startswith(f"{file_id}/"):
            rest = text[len(file_id) :]
            name = self._by_path(file_id, rest) or (
                self._named(rest[1:], longer=False) if self._alone else None
            )
        elif text != file_id:
            name = self._named(text)
        return name or (None if self.in_order else self._by_path(file_id, ""))
