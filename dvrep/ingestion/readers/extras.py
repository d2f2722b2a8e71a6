"""The columns beside the values that the user names: ids, a label, and those to keep."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError, cloud_error
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers.cells import MISSING, Cells, parse_numbers
from dvrep.ingestion.readers.options import Dialect, ReadOptions
from dvrep.ingestion.readers.reading import Block, Reading, as_float
from dvrep.storage.ids import joined_ids
from dvrep.storage.schemas import is_text
from dvrep.storage.windows import RECORDING, START

LABEL, ELEMENT = "label", "element"
SCAN, TILE_X, TILE_Y = "scan", "tile_x", "tile_y"
POINT_LABELS = "files whose label column varies from point to point, so is no cloud's label"
# The names of columns that datasets of clouds, EPDs and features have of their own.
_RESERVED = re.compile(r"cloud_id|label|features|point_order|divisors|points|series|distances|[xyz]|[xh]\d+")


class Text(NamedTuple):
    """A column from a text file, as it is spelt. An empty cell is null."""

    cells: pa.Array
    dialect: Dialect = Dialect()

    @classmethod
    def of(cls, cells: Cells, column: int) -> "Text":
        text = cells.values.take(cells.starts + column)
        if pc.any(pc.match_substring_regex(text.unique(), "[^ -~]")).as_py():
            spellings, codes = cells.names(column)
            text = pa.array(spellings, pa.string()).take(codes)
        empty = pc.equal(text, "")
        return cls(pc.if_else(empty, None, text) if empty.true_count else text, cells.dialect)

    def _present(self) -> pa.Array:
        missing = pc.match_substring_regex(self.cells, f"^{MISSING.pattern}$", ignore_case=True)
        return pc.if_else(missing, None, self.cells)

    def narrowest_type(self) -> pa.DataType:
        """Codes such as 007, or of 19 digits, are text: as numbers they would change."""
        cells = self._present().drop_null()
        if not len(cells):
            return pa.null()
        if pc.all(pc.match_substring_regex(cells, "^(0|-?[1-9][0-9]{0,17})$")).as_py():
            return pa.int64()
        codes = pc.match_substring_regex(cells, r"^[-+]?(0[0-9]|[0-9]{16,}$)|^[0-9]+[dDeE][0-9]+$")
        numbers = not pc.any(codes).as_py() and parse_numbers(cells, self.dialect) is not None
        return pa.float64() if numbers else pa.string()

    def typed(self, dtype: pa.DataType) -> pa.Array:
        if dtype not in (pa.int64(), pa.float64()):
            return self.cells
        cells = self._present()
        if dtype == pa.int64():
            return cells.cast(dtype)
        return pa.array(parse_numbers(cells.fill_null("nan"), self.dialect), dtype, from_pandas=True)


def plain(values: Any, name: str) -> pa.Array:
    """A typed column in one type for each sort of value, so that all files agree. NaN becomes null."""
    try:
        if isinstance(values, np.ndarray):
            values = values.astype("U" if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
        array = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else pa.array(values)
    except (pa.ArrowException, UnicodeError):
        raise DvrepError(f"column {name} must hold one number or one text in each row") from None
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if isinstance(array.type, pa.UuidType):
        return pa.array([one and str(one) for one in array.to_pylist()], pa.string())
    if pa.types.is_nested(array.type):
        raise DvrepError(f"column {name} must hold one number or one text in each row, not {array.type}")
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        array = array.cast(pa.float64())
        return pc.if_else(pc.is_nan(array), None, array)
    if pa.types.is_integer(array.type) and array.type != pa.uint64():
        return array.cast(pa.int64())
    return array.cast(pa.string()) if is_text(array.type) else array


def stored_name(name: str, options: ReadOptions, *, is_id: bool = False) -> str:
    """What the dataset calls a column. One whose name dvrep uses gets ``source_`` in front."""
    own = (TILE_X, TILE_Y) if options.tile else (START,) if options.window else ()
    whole = () if is_id else (SCAN,) if options.tile else (RECORDING,) if options.window else ()
    if _RESERVED.fullmatch(name.lower()) or name in (*own, *whole):
        return "source_" + name.removeprefix("cloud_")
    return name


class Extras:
    """Where the named columns are in one file. ``stored`` are those that the dataset gets, by their names.

    ``optional`` is for formats that need have neither ids nor labels, so may lie beside tables that do.
    """

    def __init__(
        self, reading: Reading, names: Sequence[str] | None, width: int = 0, *, optional: bool = False
    ) -> None:
        self._reading, options = reading, reading.options
        self._names, self._width = names, width or len(names or ())
        reading.has_columns = True
        several = len(options.id_columns) > 1
        ids = [self._find(item, "--id-column", optional and not several) for item in options.id_columns]
        self.ids = [column for column in ids if column is not None]
        if len(set(self.ids)) < len(self.ids):
            raise DvrepError("--id-column names one column twice")
        self.label = None
        if options.label_column:
            self.label = self._find(options.label_column, "--label-column", optional and not options.tile)
        found = {"id_column": bool(self.ids), "label_column": self.label is not None}
        reading.applied.update(option for option in found if found[option])
        self.stored: dict[str, int] = {}
        for item, column in zip(options.id_columns if several else (), self.ids, strict=False):
            self.stored[stored_name(self._called(item, column), options, is_id=True)] = column
        for item in options.keep or ():
            column = choose.locate([item], names, self._width, "--keep")[0]
            if column not in self.stored.values():
                self.stored[stored_name(self._called(item, column), options)] = column

    def _find(self, item: str | int, flag: str, optional: bool) -> int | None:
        if optional and str(item).isdigit():  # A position is one in the tables.
            return None
        try:
            return choose.locate([item], self._names, self._width, flag)[0]
        except DvrepError:
            if optional:
                return None
            raise

    def _called(self, item: str | int, column: int) -> str:
        """The user's spelling, which is the same for all files; for a position, the file's."""
        if not str(item).isdigit():
            return str(item)
        return (self._names[column] if self._names else "") or f"column{column + 1}"

    def guess(self, identity: int | None) -> None:
        """Take the id column that a table's reader found, though the user named none."""
        self.ids = self.ids or ([] if identity is None else [identity])

    @property
    def columns(self) -> list[int]:
        return sorted({*self.ids, *self.stored.values(), *([] if self.label is None else [self.label])})

    def attach(self, block: Block, column: Callable[[int], Any]) -> Block:
        """Give a block its ids, labels and kept columns. ``column`` gives a Text or an array by position."""
        reading = self._reading
        found = {at: column(at) for at in self.columns}
        for at, values in found.items():
            if not isinstance(values, Text):
                found[at] = plain(values, self._called(at + 1, at))
        spelt = {at: values.cells if isinstance(values, Text) else values for at, values in found.items()}
        if self.ids:
            _set_ids(block, [spelt[at] for at in self.ids])
        for name, at in self.stored.items():
            is_kept_text = isinstance(found[at], Text) and at not in self.ids
            block.columns[name] = self._typed(name, found[at]) if is_kept_text else spelt[at]
        if self.label is not None and reading.options.cuts:
            block.columns[LABEL] = spelt[self.label]
            self._note_fractions(found[self.label])
        elif self.label is not None:
            set_labels(block, *distinct(spelt[self.label]), reading, first=False)
        reading.types.update({name: values.type for name, values in block.columns.items()})
        return block

    def _typed(self, name: str, text: Text) -> pa.Array:
        """The column in the type that a survey of all files found; until then, as text."""
        reading = self._reading
        if reading.survey is not None:
            return text.typed(reading.survey.text_types.get(name, pa.string()))
        reading.found.widen(name, text.narrowest_type())
        return text.cells

    def _note_fractions(self, labels: Text | pa.Array) -> None:
        reading = self._reading
        if isinstance(labels, Text):
            reading.label_dialect = labels.dialect
        if reading.survey is None:
            if isinstance(labels, Text):
                reading.found.widen(LABEL, dtype := labels.narrowest_type())
                labels = labels.typed(dtype)
            if pa.types.is_floating(labels.type):
                reading.found.fractions |= bool(pc.any(pc.not_equal(labels, pc.floor(labels))).as_py())


class Fields:
    """The coordinates and the extras among the named fields of a format that is no table."""

    def __init__(self, reading: Reading, names: Sequence[str]) -> None:
        self.extras = Extras(reading, names, optional=True)
        self.axes = choose.named_fields(reading, names, self.extras.columns)

    def points(self, column: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.column_stack([as_float(column(at)) for at in self.axes])

    def block(self, column: Callable[[int], np.ndarray], lines: np.ndarray | None = None) -> Block:
        return self.extras.attach(Block(self.points(column), lines=lines), column)


def typed_like(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Numbers from text as integers, if the header says that they are and the text agrees."""
    whole = dtype.kind in "iu" and (np.abs(numbers) < 2**53).all() and choose.is_whole(numbers)
    return numbers.astype(np.int64) if whole else numbers


def check_supplied(reading: Reading) -> None:
    """Raise if the options name columns, and the file's reader has looked for none."""
    options = reading.options
    asked = {
        "--keep": options.keep,
        "a repeated --id-column": len(options.id_columns) > 1,
        "--label-column with --tile": options.tile and options.label_column,
    }
    for flag in (flag for flag, given in asked.items() if given and not reading.has_columns):
        raise DvrepError(
            f"{flag} needs a file with columns beside its values, and this one has none. "
            "A --labels file can give each cloud a label and other columns"
        )


def distinct(column: pa.Array | pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    """A column's values in order of appearance, and each row's index among them. NaN is None."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if isinstance(array, pa.DictionaryArray):
        array = array.dictionary_decode()
    encoded = getattr(array, "storage", array).dictionary_encode("encode")
    values = [None if value != value else value for value in encoded.dictionary.to_pylist()]
    return values, encoded.indices.to_numpy().astype(np.intp)


def _set_ids(block: Block, columns: list[pa.Array]) -> None:
    for column in (column for column in columns if column.null_count):
        if block.lines is None:
            raise DvrepError("some rows have no id: it is null")
        line = block.lines[pc.index(column.is_null(), True).as_py()]
        raise DvrepError(f"line {line} has no id; if the file is one cloud, pass --id-column none")
    block.set_clouds(*distinct(joined_ids(columns) if len(columns) > 1 else columns[0]))


def set_labels(
    block: Block, labels: Sequence[Any], codes: np.ndarray, reading: Reading, *, first: bool
) -> bool:
    """Give each cloud of a block the label of its rows, ``labels[codes]``.

    Labels that vary within a cloud are an error, except in the ``first`` block of a file of one cloud
    whose label column was only guessed. Then the result is False, and the caller ignores the column.
    """
    owners = block.owners()
    leading = codes[np.unique(owners, return_index=True)[1]]
    varies = leading[owners] != codes
    if not varies.any():
        block.labels = [labels[code] for code in leading]
    elif first and block.codes is None and reading.options.label_column is None:
        reading.notes[POINT_LABELS] += 1
    else:
        row = int(np.argmax(varies))
        where = "" if block.lines is None else f" on line {block.lines[row]}"
        raise _label_error(block.names[owners[row]], labels[leading[owners[row]]], labels[codes[row]], where)
    return not varies.any()


def record_label(labels: dict[Any, Any], cloud: object, label: object) -> None:
    """Remember a cloud's label, and raise if its earlier rows had another."""
    if labels.setdefault(cloud, label) != label:
        raise _label_error(cloud, labels[cloud], label)


def _label_error(cloud: object, label: object, other: object, where: str = "") -> DvrepError:
    reason = (
        f"the label changes from {label!r} to {other!r}{where}. If labels belong to points and not to "
        "clouds, pass --label-column none; to label tiles or windows by them, name the column with "
        "--label-column"
    )
    return DvrepError(reason) if cloud is None else cloud_error(cloud, reason)
