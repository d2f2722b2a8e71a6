"""Stanford PLY: text and binary of either byte order, with any elements in any order."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, cast

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.cells import spans, split
from dvrep.ingestion.readers.extras import Fields, typed_like
from dvrep.ingestion.readers.meshes import fan, list_lengths, strips
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.text import Cursor, parse_count, quoted, read_lines, seek_past_header

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8", "float16": "f2", "float32": "f4", "float64": "f8"},
    **{f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)},
}
_MAX_RECORD = 1 << 29


@dataclass
class _Property:
    name: str
    type: np.dtype
    prefix: int  # The bytes of a list's length, or 0 for a scalar.


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)
    # The scalar properties of the vertices, which of those to return, and the list property of faces.
    scalars: list[int] = field(default_factory=list)
    fields: Fields | None = None
    corners: int | None = None

    @property
    def what(self) -> str:
        return {"vertex": "vertices", "face": "faces"}.get(self.name, f"{quoted(self.name)} records")

    def triangles(self, corners: np.ndarray, counts: np.ndarray) -> Block:
        return (strips if self.name == "tristrips" else fan)(corners, counts)


class _Body:
    """The bytes after the header. ``ahead`` holds those that are read from the file but not yet used."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.ahead = stream, np.empty(0, np.uint8)

    def read(self, size: int) -> bytes:
        data, self.ahead = self.ahead[:size], self.ahead[size:]
        return data.tobytes() or self._stream.read(size)

    def read_ahead(self) -> bool:
        """At least double ``ahead``, so that a long record takes linear time. False at the file's end."""
        more = binary.read_bytes(self._stream, max(binary.BLOCK_BYTES, len(self.ahead)))
        if more:
            self.ahead = np.concatenate([self.ahead, np.frombuffer(more, np.uint8)])
        return bool(more)


def _header(cursor: Cursor) -> tuple[str, list[_Element]]:
    line, text = cursor.line("the PLY header")
    if text.lower() != "ply":
        raise DvrepError(f"line {line}: a PLY file starts with 'ply', not {quoted(text)}")
    order, elements = None, list[_Element]()
    while True:
        line, text = cursor.line("end_header")
        match text.split():
            case ["end_header"] if order is not None:
                return order, elements
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append(_Element(name.lower(), parse_count(count, line)))
            case ["property", "list", length, word, name] if (
                elements and word in _TYPES and re.fullmatch("[iu][124]", _TYPES.get(length, ""))
            ):
                dtype = np.dtype((order or "") + _TYPES[word])
                elements[-1].properties.append(_Property(name, dtype, int(_TYPES[length][1])))
            case ["property", word, name, *_] if elements and word in _TYPES:
                elements[-1].properties.append(_Property(name, np.dtype((order or "") + _TYPES[word]), 0))
            # Some exporters sign their work without the word "comment".
            case [word, *_] if word in ("comment", "obj_info", "Created") or word.startswith("comment"):
                pass
            case _:
                raise DvrepError(f"line {line}: {quoted(text)} does not belong in a PLY header at this point")


def _plan(reading: Reading, elements: list[_Element]) -> None:
    vertices = [element for element in elements if element.name in ("vertex", "vertices", "point", "points")]
    if len(vertices) != 1:
        raise DvrepError(f"the PLY header must declare one element 'vertex', not {len(vertices)}")
    scalars = [index for index, item in enumerate(vertices[0].properties) if not item.prefix]
    names = [vertices[0].properties[index].name for index in scalars]
    vertices[0].scalars, vertices[0].fields = scalars, Fields(reading, names)
    for element in elements:
        if element.name in ("face", "tristrips") and reading.options.sample_surface:
            lists = [index for index, item in enumerate(element.properties) if item.prefix]
            named = [index for index in lists if element.properties[index].name.startswith("vertex_ind")]
            element.corners = next(iter(named or lists), None)


def _text_element(cursor: Cursor, element: _Element) -> Iterator[Block]:
    for lines in cursor.take(element.count, element.what):
        cells = split(lines)
        offset = np.zeros(len(cells), np.int64)
        places, counts = {}, {}
        for index, item in enumerate(element.properties):
            places[index] = cells.starts + offset
            if item.prefix:
                counts[index] = list_lengths(cells, offset)
            offset = offset + 1 + counts.get(index, 0)
        fits = cells.widths == offset if element.scalars else cells.widths >= offset
        cells.check_widths(fits, offset[np.argmin(fits)])
        if fields := element.fields:
            used = {at: element.scalars[at] for at in (*fields.axes, *fields.extras.columns)}
            columns = {
                at: typed_like(cells.numbers_at(places[index]), element.properties[index].type)
                for at, index in used.items()
            }
            yield fields.block(columns.__getitem__, cells.lines)
        if (at := element.corners) is not None:
            yield element.triangles(cells.numbers_at(spans(places[at] + 1, counts[at])), counts[at])


def _gather(data: np.ndarray, starts: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if not len(starts):
        return np.empty(0, dtype)
    return np.lib.stride_tricks.sliding_window_view(data, dtype.itemsize)[starts].view(dtype)[:, 0]


def _list_element(body: _Body, element: _Element, order: str) -> Iterator[Block]:
    from dvrep.ingestion.readers._kernels import walk_records

    items = element.properties
    sizes = np.array([(item.prefix, item.type.itemsize) for item in items], np.int64)
    least = sum(item.prefix or item.type.itemsize for item in items)
    found = 0
    while found < element.count:
        data = body.ahead
        most = min(element.count - found, len(data) // least, binary.BLOCK_BYTES // least + 1)
        offsets = np.empty((most, len(items) + 1), np.int64)
        offsets = offsets[: walk_records(data, sizes, order == ">", offsets)]
        if not len(offsets):
            if len(data) >= _MAX_RECORD:
                raise DvrepError(
                    f"one of the {element.what} is longer than the limit of {_MAX_RECORD:,} bytes, or the "
                    "length of a list is damaged"
                )
            if not body.read_ahead():
                raise binary.truncated(element.what, element.count, found)
            continue
        found += len(offsets)
        body.ahead = data[offsets[-1, -1] :]
        if fields := element.fields:
            used = {at: element.scalars[at] for at in (*fields.axes, *fields.extras.columns)}
            columns = {at: _gather(data, offsets[:, index], items[index].type) for at, index in used.items()}
            yield fields.block(columns.__getitem__)
        if (at := element.corners) is not None:
            starts, size = offsets[:, at] + items[at].prefix, items[at].type.itemsize
            counts = (offsets[:, at + 1] - starts) // size
            places = np.repeat(starts, counts) + size * spans(np.zeros_like(counts), counts)
            yield element.triangles(binary.as_float(_gather(data, places, items[at].type)), counts)


def read_ply(reading: Reading) -> Iterator[Block]:
    with reading.open() as stream:
        cursor = Cursor(read_lines(stream, reading.options.encoding, header_first=True))
        order, elements = _header(cursor)
        _plan(reading, elements)
        elements = [element for element in elements if element.properties]
        promised = " and ".join(f"{element.count:,} {element.what}" for element in elements[:3])
        if not order:
            for element in elements:
                yield from _text_element(cursor, element)
            cursor.check_ended(promised)
            return
        seek_past_header(stream, rb"end_header")
        body = _Body(stream)
        stream = cast(IO[bytes], body)
        for element in elements:
            if any(item.prefix for item in element.properties):
                yield from _list_element(body, element, order)
            else:
                types = [item.type for item in element.properties]
                for columns in binary.read_records(stream, types, element.count, element.what):
                    if element.fields:
                        yield element.fields.block(columns.__getitem__)
        binary.check_ended(stream, promised)
