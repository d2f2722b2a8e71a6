"""Geomview's Object File Format, with the spellings of ModelNet and GUDHI."""

import re
from collections.abc import Iterator

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import columns as choose
from dvrep.ingestion.readers.cells import Cells, spans, split
from dvrep.ingestion.readers.meshes import fan, list_lengths
from dvrep.ingestion.readers.reading import Block, Reading, overlong
from dvrep.ingestion.readers.text import Cursor, parse_count, quoted, read_lines

_KEYWORD = re.compile(r"((?:ST)?C?N?C?)(4?)(n?)(?i:OFF)(.*)")


def _header(cursor: Cursor) -> tuple[str, bool, int, int, int]:
    """The letters for extra vertex data, whether there is a 4, and the dimension, vertices and faces."""
    line, text = cursor.line("the OFF header")
    keyword = _KEYWORD.fullmatch(text)
    if keyword is None and not re.fullmatch(r"[0-9]+\s+[0-9]+\s+[0-9]+", text):
        raise DvrepError(f"line {line}: {quoted(text)} is not an OFF header")
    extras, four, any_dimension, rest = keyword.groups() if keyword else ("", "", "", text)
    words = rest.split()
    if words[:1] == ["BINARY"]:
        raise DvrepError("binary OFF is not read; save the mesh as text OFF or as PLY")
    while len(words) < 2 + bool(any_dimension):
        line, text = cursor.line("the counts of vertices and faces")
        words += text.split()
    counts = [parse_count(word, line) for word in words]
    dimension = counts.pop(0) if any_dimension else 3
    if len(counts) > 4 or not dimension:
        raise DvrepError(f"line {line}: {quoted(text)} is not the counts of vertices, faces and edges")
    return extras, bool(four), dimension, counts[0], counts[1]


def _columns(reading: Reading, cells: Cells, dimension: int, exact: bool) -> list[int]:
    """``exact`` is whether the keyword explains what follows the coordinates."""
    width = int(cells.widths[0])
    cells.check_widths(cells.widths >= (dimension if exact else 2), dimension)
    columns = choose.chosen(reading, None, width, range(dimension if exact else width))
    if columns is None and not exact and width > dimension:
        cells.check_widths(cells.widths == width, width)
        columns = choose.by_position(cells[:1000].numbers(range(width)), range(width), typed=True)
    columns = columns or list(range(min(dimension, width)))
    reading.columns = choose.describe(columns, None, width)
    return columns


def _homogeneous(reading: Reading, cells: Cells, values: np.ndarray, dimension: int) -> np.ndarray:
    """Geomview divides by the last value of a 4OFF vertex; GUDHI takes it for a fourth coordinate."""
    weights = cells.numbers([dimension])
    if reading.options.coordinates is None and (weights != 1).any():
        raise DvrepError(
            f"a 4OFF vertex may be a point in {dimension + 1} dimensions or in homogeneous coordinates: "
            "pass --coordinates all for the first, or --coordinates "
            f"{choose.positions(range(dimension))} to divide by the last value"
        )
    with np.errstate(all="ignore"):
        return values[:, :dimension] / weights


def read_off(reading: Reading) -> Iterator[Block]:
    with reading.open() as stream:
        cursor = Cursor(read_lines(stream, reading.options.encoding, comment="#"))
        extras, four, dimension, vertices, faces = _header(cursor)
        columns: list[int] = []
        for lines in cursor.take(vertices, "vertices"):
            cells = split(lines)
            if not columns:
                columns = _columns(reading, cells, dimension + four, bool(extras or four) or dimension != 3)
                width = int(cells.widths[0])
            # Only colours may vary in length. Any other change means that the faces have begun.
            least = max(*columns, dimension + four - 1) + 1
            cells.check_widths(cells.widths >= least if "C" in extras else cells.widths == width, width)
            values = cells.numbers(columns)
            if four and (reading.options.coordinates is None or dimension not in columns):
                values = _homogeneous(reading, cells, values, dimension)
            yield Block(values, lines=cells.lines)
        for lines in cursor.take(faces, "faces"):
            cells = split(lines)
            counts = list_lengths(cells, np.zeros(len(cells), np.int64))
            if reading.options.sample_surface:
                yield fan(cells.numbers_at(spans(cells.starts + 1, counts)), counts)
        # Edges or cells may follow the faces, but a line of fractions is a vertex that was not counted.
        for lines in cursor.rest():
            if not faces or lines.matches(r"^\s*\S*[.\-]").any():
                raise overlong(f"{vertices:,} vertices and {faces:,} faces", lines.numbers[0])
