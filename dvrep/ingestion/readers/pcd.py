"""The Point Cloud Library's PCD: ascii, binary and binary_compressed."""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.cells import split
from dvrep.ingestion.readers.extras import Fields, typed_like
from dvrep.ingestion.readers.reading import Block, Reading
from dvrep.ingestion.readers.text import Cursor, parse_count, quoted, read_lines, seek_past_header

_KEYS = (
    "VERSION",
    "FIELDS",
    "COLUMNS",
    "SIZE",
    "TYPE",
    "COUNT",
    "WIDTH",
    "HEIGHT",
    "VIEWPOINT",
    "POINTS",
    "DATA",
)
_TYPES = {"F4", "F8", "I1", "I2", "I4", "I8", "U1", "U2", "U4", "U8"}
_MAX_VALUES = 1 << 20
# Three bytes of LZF stand for at most 264.
_LZF_RATIO = 88


class _Header:
    def __init__(self, cursor: Cursor) -> None:
        self._entries: dict[str, tuple[int, list[str]]] = {}
        while "DATA" not in self._entries:
            line, text = cursor.line("the PCD header's DATA line")
            key, *words = text.split() or [""]
            if key.upper() not in _KEYS or not words:
                raise DvrepError(f"line {line}: {quoted(text)} does not belong in a PCD header")
            self._entries[key.upper().replace("COLUMNS", "FIELDS")] = line, words
        self.encoding = self._words("DATA", "")[0].lower()
        self.names = self._words("FIELDS", "")
        self.counts = self._counts("COUNT", "1 " * len(self.names))
        sizes = self._counts("SIZE", "4 " * len(self.names))
        letters = self._words("TYPE", "F " * len(self.names))
        if not self.names or not len(self.names) == len(self.counts) == len(sizes) == len(letters):
            raise DvrepError(
                "the header's FIELDS, SIZE, TYPE and COUNT do not list the same number of fields"
            )
        codes = [f"{letter.upper()}{size}" for letter, size in zip(letters, sizes, strict=True)]
        if not _TYPES.issuperset(codes) or sum(self.counts) > _MAX_VALUES:
            raise DvrepError("the header's SIZE, TYPE or COUNT holds a value that PCD does not allow")
        self.types = [np.dtype("<" + code.lower()) for code in codes]
        # The fields that hold one value for each point.
        self.single = [at for at, count in enumerate(self.counts) if count == 1 and self.names[at] != "_"]
        if not self._entries.keys() & {"WIDTH", "POINTS"}:
            raise DvrepError("the header has neither POINTS nor WIDTH")
        grid = self._counts("WIDTH", "0")[0] * self._counts("HEIGHT", "1")[0]
        self.points = self._counts("POINTS", "0")[0] if "POINTS" in self._entries else grid
        if grid and grid != self.points:
            raise DvrepError(
                f"the header promises {self.points:,} POINTS, but WIDTH times HEIGHT is {grid:,}"
            )

    def _words(self, key: str, default: str) -> list[str]:
        return self._entries[key][1] if key in self._entries else default.split()

    def _counts(self, key: str, default: str) -> list[int]:
        return [parse_count(word, self._entries.get(key, (0,))[0]) for word in self._words(key, default)]


def _text(cursor: Cursor, header: _Header, fields: Fields) -> Iterator[Block]:
    # PCL leaves padding fields out of text, but other writers keep them.
    padded = np.cumsum([0, *header.counts])
    bare = np.cumsum(
        [0, *(count * (name != "_") for name, count in zip(header.names, header.counts, strict=True))]
    )
    starts = None
    for lines in cursor.take(header.points, "points"):
        cells = split(lines)
        if starts is None:
            starts = bare if cells.widths[0] == bare[-1] else padded
        cells.check_widths(cells.widths == starts[-1], starts[-1])
        used = {at: header.single[at] for at in (*fields.axes, *fields.extras.columns)}
        columns = {
            at: typed_like(cells.numbers([starts[index]])[:, 0], header.types[index])
            for at, index in used.items()
        }
        yield fields.block(columns.__getitem__, cells.lines)
    cursor.check_ended(f"{header.points:,} points")


def _binary(stream: IO[bytes], header: _Header, fields: Fields) -> Iterator[Block]:
    types = [(dtype, (count,)) for dtype, count in zip(header.types, header.counts, strict=True)]
    for columns in binary.read_records(stream, types, header.points, "points"):
        yield fields.block([columns[at][:, 0] for at in header.single].__getitem__)
    binary.check_ended(stream, f"{header.points:,} points")


def _compressed(stream: IO[bytes], header: _Header, fields: Fields) -> Iterator[Block]:
    """One LZF block that holds each field's values for all points, field after field."""
    from dvrep.ingestion.readers._kernels import lzf_decompress

    sizes = stream.read(8)
    if len(sizes) < 8:
        raise binary.truncated("points", header.points, 0)
    packed_size, size = struct.unpack("<II", sizes)
    widths = [dtype.itemsize * count for dtype, count in zip(header.types, header.counts, strict=True)]
    if sum(widths) * header.points != size:
        widths = [width * (name != "_") for name, width in zip(header.names, widths, strict=True)]
    if sum(widths) * header.points != size or size > _LZF_RATIO * packed_size:
        raise DvrepError(
            f"the header promises {header.points:,} points, which the compressed data cannot hold"
        )
    packed = binary.read_bytes(stream, packed_size)
    if len(packed) < packed_size:
        raise binary.truncated("compressed bytes", packed_size, len(packed))
    data = np.empty(size, np.uint8)
    if not lzf_decompress(np.frombuffer(packed, np.uint8), data):
        raise DvrepError("the compressed points are damaged")
    del packed
    starts = np.cumsum([0, *widths]) * header.points
    columns = [np.frombuffer(data, header.types[at], header.points, starts[at]) for at in header.single]
    step = binary.BLOCK_BYTES // 16
    for start in range(0, header.points, step):
        yield fields.block([column[start : start + step] for column in columns].__getitem__)


def read_pcd(reading: Reading) -> Iterator[Block]:
    reading.nan_is_empty = True
    with reading.open() as stream:
        cursor = Cursor(read_lines(stream, reading.options.encoding, comment="#", header_first=True))
        header = _Header(cursor)
        fields = Fields(reading, [header.names[at] for at in header.single])
        if header.encoding == "ascii":
            yield from _text(cursor, header, fields)
        elif header.encoding not in ("binary", "binary_compressed"):
            raise DvrepError(f"DATA {quoted(header.encoding)} is not ascii, binary or binary_compressed")
        elif header.points:
            seek_past_header(stream, rb"(?i:DATA[ \t]+binary\w*)")
            yield from (_binary if header.encoding == "binary" else _compressed)(stream, header, fields)
