"""What the readers that go through another library share: its faults, and files converted on the way."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.reading import Reading
from dvrep.storage.files import Location

_HELD_BYTES = 16 << 20


@contextmanager
def damage_named(what: str) -> Iterator[None]:
    """A library raises what it likes for a damaged file. Faults of the storage itself pass through."""
    try:
        yield
    except DvrepError:
        raise
    except MemoryError:
        raise DvrepError(f"this {what} file is damaged, or too large for the memory that is free") from None
    except Exception as error:
        if getattr(error, "errno", None) not in (None, 22):  # 22 is a seek to a negative offset.
            raise
        raise DvrepError(
            f"the file is truncated, damaged or not {what} ({type(error).__name__}: {str(error)[:200]})"
        ) from None


def scratch_file() -> Any:
    """A file without a name, which moves from memory to the temporary folder as it grows."""
    return tempfile.SpooledTemporaryFile(_HELD_BYTES)


class Seekable(io.RawIOBase):
    """A stream of ``size`` bytes in which seeking only moves ``position``."""

    def __init__(self, size: int) -> None:
        self.size, self.position = size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position


class _View(Seekable):
    """One of several readers of an open file."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file.seek(0, 2))
        self._file = file

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self.position)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


class _Converted(Location):
    """A file under its own name, with other content."""

    def __init__(self, original: Location, content: IO[bytes]) -> None:
        super().__init__(original)
        self._content = content

    @property
    def is_local(self) -> bool:
        return False

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_View(self._content))


@contextmanager
def read_from(reading: Reading, content: IO[bytes]) -> Iterator[None]:
    """Within the block, readers find ``content`` in place of the file's own."""
    original = reading.location
    reading.location = _Converted(original, content)
    try:
        yield
    finally:
        reading.location = original
