"""Text as people save it, decoded in one place and cut into numbered lines, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading

MAX_LINE = 1 << 26
MAX_HEADER = 1 << 20
# Stands for bytes that the encoding does not explain. They matter only in an id or a label.
UNDECODED = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Lines:
    """Lines that are not blank, with their numbers in the file."""

    text: pa.Array
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice) -> "Lines":
        return Lines(self.text[rows], self.numbers[rows])

    def __add__(self, other: "Lines") -> "Lines":
        return Lines(pa.concat_arrays([self.text, other.text]), np.concatenate([self.numbers, other.numbers]))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return zip(self.numbers.tolist(), self.text.to_pylist(), strict=True)

    def where(self, mask: np.ndarray) -> "Lines":
        return self if mask.all() else Lines(self.text.filter(mask), self.numbers[mask])

    def matches(self, pattern: str) -> np.ndarray:
        return flags(pc.match_substring_regex(self.text, pattern))


def flags(mask: pa.Array) -> np.ndarray:
    return mask.to_numpy(zero_copy_only=False)


def quoted(text: str) -> str:
    """Text from a file, shortened for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def encoding_of(head: bytes, given: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given:
        return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(given, given)
    # UTF-16 without a mark: every other byte of ASCII text is zero.
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high and 0 not in low and high.count(0) > 0.7 * len(high):
            return name
    return "utf-8"


def _chunks(stream: IO[bytes], encoding: str | None, first_bytes: int) -> Iterator[str]:
    """Decoded text, in chunks of whole lines without the last line end."""
    data = stream.read(first_bytes)
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding_of(data[:128], encoding))("replace"), translate=True
    )
    rest = ""
    while data:
        whole, newline, rest = (rest + decoder.decode(data)).rpartition("\n")
        if newline:
            yield whole
        if len(rest) > MAX_LINE:
            raise DvrepError(f"a line is longer than the limit of {MAX_LINE:,} characters; is this text?")
        data = stream.read(reading.BLOCK_BYTES)
    yield rest + decoder.decode(b"", final=True)


def read_lines(
    stream: IO[bytes], encoding: str | None, comment: str | None = None, *, header_first: bool = False
) -> Iterator[Lines]:
    """The lines of a stream, in blocks that are not empty. ``comment`` starts a remark anywhere in a line.

    ``header_first`` makes the first block short, as what follows a header may not be text at all.
    """
    first = 1
    for chunk in _chunks(stream, encoding, 4096 if header_first else reading.BLOCK_BYTES):
        # The byte-order marks of files joined end to end, and the DOS end-of-file byte.
        chunk = chunk.replace("\ufeff", "").replace("\x1a", "")
        text = pc.split_pattern(pa.array([chunk], pa.string()), "\n").values
        if comment and comment in chunk:
            text = pc.replace_substring_regex(text, comment + ".*", "")
        lines = Lines(text, np.arange(first, first + len(text)))
        first += len(text)
        lines = lines.where(pc.binary_length(pc.utf8_ltrim_whitespace(text)).to_numpy() > 0)
        if len(lines):
            yield lines


class Cursor:
    """Takes lines from a file's blocks by count, for formats whose header says how many follow."""

    def __init__(self, blocks: Iterator[Lines]) -> None:
        self._blocks = blocks
        self._held: Lines | None = None

    def _next(self, most: int) -> Lines | None:
        block = self._held or next(self._blocks, None)
        if block is None:
            return None
        self._held = block[most:] if most < len(block) else None
        return block[: min(most, len(block))]

    def line(self, expected: str) -> tuple[int, str]:
        block = self._next(1)
        if block is None:
            raise DvrepError(f"the file ends before {expected}: it is truncated, or of another format")
        return int(block.numbers[0]), block.text[0].as_py().strip()

    def take(self, count: int, what: str) -> Iterator[Lines]:
        found = 0
        while found < count:
            block = self._next(count - found)
            if block is None:
                raise reading.truncated(what, count, found)
            found += len(block)
            yield block

    def rest(self) -> Iterator[Lines]:
        if self._held:
            yield self._held
        yield from self._blocks

    def check_ended(self, what: str) -> None:
        if (block := self._next(1)) is not None:
            raise reading.overlong(what, block.numbers[0])


def parse_count(word: str, line: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise DvrepError(f"line {line}: {quoted(word)} is not a count")
    return int(word)


def seek_past_header(stream: IO[bytes], last_line: bytes) -> None:
    """Go to the binary data that follows the header line matching ``last_line``."""
    stream.seek(0)
    end = re.search(rb"(?m)^[ \t]*" + last_line + rb"[ \t]*\r?\n", stream.read(MAX_HEADER))
    if end is None:
        raise DvrepError(f"no binary data follows a plain-text header in the first {MAX_HEADER:,} bytes")
    stream.seek(end.end())
