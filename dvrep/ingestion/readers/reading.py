"""One pass over one file: its bytes, what comes out of it, and what the reader wants to report."""

import bz2
import gzip
import io
import lzma
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import numpy as np

from dvrep.errors import DvrepError, MissingExtraError, cloud_error
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.storage.files import Location

BLOCK_BYTES = 1 << 22
COMPRESSIONS = ("gz", "bz2", "xz")
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}


class FileError(DvrepError):
    """A fault in an input file, with the file's name in front."""


class Cloud(NamedTuple):
    """One cloud, series or matrix.

    ``values`` is float64: ``(points, dimensions)``; ``(steps,)`` or ``(steps, channels)`` for a
    series; ``(n, n)`` distances for a matrix. ``label`` is None where there is none.
    """

    id: Any
    values: np.ndarray
    label: Any = None


@dataclass
class Block:
    """Consecutive rows of a file. Row ``i`` belongs to the cloud ``names[codes[i]]``.

    A name of None is the file's one cloud. ``triangles`` are vertex numbers, for surface sampling.
    ``lines`` says where in a text file each row is.
    """

    values: np.ndarray
    names: Sequence[Any] = (None,)
    labels: Sequence[Any] = (None,)
    codes: np.ndarray | None = None
    triangles: np.ndarray | None = None
    lines: np.ndarray | None = None

    def set_clouds(self, names: Sequence[Any], codes: np.ndarray) -> None:
        self.names, self.labels, self.codes = names, [None] * len(names), codes

    def owners(self) -> np.ndarray:
        """Each row's index in ``names``."""
        return np.zeros(len(self.values), np.intp) if self.codes is None else self.codes

    def groups(self) -> Iterator[Cloud]:
        """The rows of each cloud, in order."""
        owners = self.owners()
        ends = np.cumsum(np.bincount(owners, minlength=len(self.names)))
        rows = np.split(self.values[np.argsort(owners, kind="stable")], ends[:-1])
        return map(Cloud, self.names, rows, self.labels)


class Position(str):
    """A cloud's name that is unique only in its file: a row number, or a key of an archive."""


def split_name(name: str) -> tuple[str, str]:
    """A file name as its stem and its format: ``("a.1", "csv")`` for ``a.1.CSV.gz``."""
    stem, dot, suffix = name.rpartition(".")
    if dot and suffix.lower() in COMPRESSIONS:
        name = stem
        stem, dot, suffix = name.rpartition(".")
    return (stem, suffix.lower()) if stem and not suffix.isdigit() else (name, "")


@dataclass
class Reading:
    location: Location
    options: ReadOptions
    # The id of the file's cloud. If it holds several without ids, the prefix of theirs.
    file_id: str = ""
    # Whether the values of an id column get that prefix too.
    separate: bool = False
    # Whether a bad cloud is recorded in ``skipped`` and the rest of the file still read.
    lenient: bool = False
    skipped: dict[Any, str] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    # The columns taken for coordinates or values, in words.
    columns: str = ""
    # Writers of Parquet leave files without rows; any other file without data is a fault.
    may_be_empty: bool = False
    # Whether the format marks an empty pixel with a NaN point, which is then dropped unasked.
    nan_is_empty: bool = False

    @property
    def name(self) -> str:
        return self.location.name

    @property
    def format(self) -> str:
        return self.options.format or split_name(self.name)[1]

    def cloud_id(self, name: Any) -> Any:
        if name is None:
            return self.file_id
        return f"{self.file_id}/{name}" if self.separate or isinstance(name, Position) else name

    def refuse(self, name: Any, reason: str) -> None:
        """Skip a bad cloud if that is allowed and the file has others, or else raise."""
        if name is None:
            raise DvrepError(reason)
        if not self.lenient:
            raise cloud_error(self.cloud_id(name), reason)
        self.skipped.setdefault(self.cloud_id(name), reason)

    @contextmanager
    def named(self) -> Iterator[None]:
        """Put the file's name in front of what is wrong with it."""
        try:
            yield
        except MissingExtraError:
            raise
        except DvrepError as error:
            text = str(error)
            raise FileError(
                text if text.startswith(str(self.location)) else f"{self.location}: {text}"
            ) from None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes, decompressed if they are compressed."""
        with ExitStack() as stack:
            stream = stack.enter_context(self.location.open())
            magic = stream.read(6)
            if not magic:
                raise DvrepError("the file is empty")
            stream.seek(0)
            for prefix, decompressor in _DECOMPRESSORS.items():
                if magic.startswith(prefix):
                    stream = io.BufferedReader(_Unpacked(stack.enter_context(decompressor(stream))))
            yield stream


class _Unpacked(io.RawIOBase):
    """A decompressed stream whose damage is a DvrepError, not one of each library's own."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._guarded(self._stream.seek, offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._guarded(self._stream.readinto, buffer)

    @staticmethod
    def _guarded(method: Any, *arguments: Any) -> int:
        try:
            return method(*arguments)
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None) is not None:
                raise
            raise DvrepError(f"the compressed data is truncated or damaged ({error})") from error


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def overlong(what: str, line: int | None = None) -> DvrepError:
    where = "" if line is None else f"line {line}: "
    return DvrepError(f"{where}data goes on after the {what} that the header promises: the header is wrong")


def truncated(what: str, promised: int, found: int) -> DvrepError:
    return DvrepError(
        f"the header promises {promised:,} {what} but the file ends after {found:,}: "
        "it is truncated, or its header is wrong"
    )


def read_bytes(stream: IO[bytes], size: int) -> bytearray:
    """Up to ``size`` bytes. Memory follows what the file holds, not what its header claims."""
    data = bytearray()
    while len(data) < size and (chunk := stream.read(min(BLOCK_BYTES, size - len(data)))):
        data += chunk
    return data


def read_values(
    stream: IO[bytes], dtype: np.dtype, start: int, end: int, total: int, what: str
) -> np.ndarray:
    """The stream's next values: from ``start`` to ``end`` of the ``total`` that its header promises."""
    size = (end - start) * dtype.itemsize
    data = read_bytes(stream, size)
    if len(data) < size:
        raise truncated(what, total, start + len(data) // dtype.itemsize)
    return np.frombuffer(data, dtype)


def read_points(
    stream: IO[bytes], types: Sequence[Any], columns: Sequence[int], count: int, what: str
) -> Iterator[Block]:
    """Some ``columns`` of ``count`` records with fields of these ``types``. No columns skips them."""
    dtype = np.dtype([(f"f{at}", one) for at, one in enumerate(types)])
    step = max(1, BLOCK_BYTES // dtype.itemsize)
    for start in range(0, count, step):
        records = read_values(stream, dtype, start, min(start + step, count), count, what)
        if columns:
            yield Block(stack_fields(records, [f"f{at}" for at in columns]))


def as_float(values: np.ndarray) -> np.ndarray:
    """float64, without NumPy's warning for the signalling NaNs that scanners write."""
    with np.errstate(invalid="ignore", over="ignore"):
        return values.astype(np.float64)


def stack_fields(records: np.ndarray, names: Sequence[str]) -> np.ndarray:
    return np.column_stack([as_float(records[name]) for name in names])


def check_ended(stream: IO[bytes], what: str) -> None:
    """Refuse data past the last record: a header that counts too few would drop points."""
    while rest := stream.read(BLOCK_BYTES):
        if rest.strip(b"\x00\r\n \x1a"):
            raise overlong(what)
