"""Zip files as folders: ``data.zip/cats/1.ply`` is a file, which is unpacked as it is read."""

import io
import lzma
import posixpath
import re
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterable
from typing import IO, Any

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.converted import Seekable, scratch_file
from dvrep.storage.files import Entry, Location, digest
from dvrep.storage.search import stamp

_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, struct.error)
_ENCRYPTED, _UTF8 = 0x1, 0x800
_REWINDS = 3
# The latest tables of contents, by the path and the stamp of their zip file. Parsing one for each of
# its files would take quadratic time.
_CONTENTS: dict[tuple[str, str], dict[str, zipfile.ZipInfo]] = {}
_KEPT_CONTENTS = 8


def is_zip(path: str) -> bool:
    return path.lower().endswith(".zip")


def _name_of(item: zipfile.ZipInfo) -> str:
    name = item.filename
    if not item.flag_bits & _UTF8:  # Unix and macOS write UTF-8 without saying so.
        try:
            name = name.encode("cp437").decode()
        except UnicodeError:
            name = item.filename
    return posixpath.normpath("/" + name.replace("\\", "/")).lstrip("/")


def _contents(archive: Location, mark: str) -> dict[str, zipfile.ZipInfo]:
    if (found := _CONTENTS.get((archive.path, mark))) is not None:
        return found
    try:
        with archive.open() as stream, zipfile.ZipFile(stream) as file:
            items = [item for item in file.infolist() if not item.filename.endswith(("/", "\\"))]
    except (*_FAULTS, ValueError) as error:
        raise DvrepError(f"{archive} is truncated, damaged or not a zip file ({error})") from None
    found = {}
    for item in items:
        if found.setdefault(_name_of(item), item) is not item:
            raise DvrepError(f"{archive} holds {_name_of(item)} twice; unpack it, and keep the right one")
    for key in list(_CONTENTS)[:-_KEPT_CONTENTS]:
        _CONTENTS.pop(key, None)
    _CONTENTS[archive.path, mark] = found
    return found


class _Member(Seekable):
    """Going back means unpacking from the start, so a reader that does so often gets a temporary copy."""

    def __init__(self, stream: IO[bytes], item: zipfile.ZipInfo) -> None:
        super().__init__(item.file_size)
        self._stream, self._item, self._rewinds = stream, item, 0
        self._source: Any = None

    def _unpacked(self) -> Any:
        if self._item.flag_bits & _ENCRYPTED:
            raise DvrepError("an encrypted zip file is not read; unpack it first")
        self._stream.seek(self._item.header_offset)
        magic, name, extra = struct.unpack("<4s22xHH", self._stream.read(30))
        if magic != b"PK\x03\x04":
            raise zipfile.BadZipFile("a file's header is missing")
        self._stream.seek(name + extra, 1)
        return zipfile.ZipExtFile(self._stream, "r", self._item)  # type: ignore[arg-type]

    def _read(self, size: int) -> bytes:
        if self._source is None or (self.position < self._source.tell() and self._rewinds <= _REWINDS):
            self._rewinds += self._source is not None
            self._source = self._unpacked()
            if self._rewinds > _REWINDS:
                packed, self._source = self._source, scratch_file()
                shutil.copyfileobj(packed, self._source)
        if self._rewinds > _REWINDS:
            self._source.seek(self.position)
        while (gap := self.position - self._source.tell()) and self._source.read(min(gap, 1 << 20)):
            pass
        return self._source.read(size)

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._read(len(buffer)) if self.position < self.size else b""
        except (*_FAULTS, OSError) as error:
            if getattr(error, "errno", None) not in (None, 22):
                raise
            raise DvrepError(
                f"the zip file is damaged, or packed in a way that is not read ({error})"
            ) from None
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)

    def close(self) -> None:
        if self._source is not None:
            self._source.close()
        self._stream.close()
        super().close()


class Zipped(Location):
    """A place from which paths may lead into zip files. ``marks`` has the stamp of each of those, by path."""

    def __init__(self, place: Location, marks: dict[str, str]) -> None:
        super().__init__(place)
        self._plain: Location = place._plain if isinstance(place, Zipped) else place
        self.marks = marks
        ends = (found.end() - 1 for found in re.finditer(r"(?i)\.zip/", self.path))
        self.archive = next((self.path[:end] for end in ends if self.path[:end] in marks), None)

    def at(self, path: str) -> "Zipped":
        return Zipped(self._plain.at(path), self.marks)

    @property
    def is_inside(self) -> bool:
        return self.archive is not None

    @property
    def is_local(self) -> bool:
        return self.archive is None and self._plain.is_local

    def _item(self) -> zipfile.ZipInfo | None:
        assert self.archive is not None
        contents = _contents(self._plain.at(self.archive), self.marks[self.archive])
        return contents.get(self.path[len(self.archive) + 1 :])

    def info(self) -> Entry | None:
        if self.archive is None:
            return self._plain.info()
        item = self._item()
        return None if item is None else {"type": "file", "size": item.file_size}

    def open(self) -> IO[bytes]:
        if self.archive is None:
            return self._plain.open()
        if (item := self._item()) is None:
            raise DvrepError(f"{self} does not exist")
        return io.BufferedReader(_Member(self._plain.at(self.archive).open(), item), 1 << 16)

    def read_range(self, start: int, end: int) -> bytes:
        if self.archive is None:
            return self._plain.read_range(start, end)
        with self.open() as stream:
            stream.seek(start)
            return stream.read(end - start)

    def files_in(self, archives: Iterable[str]) -> dict[str, Entry]:
        """The files in some of the zip files, by path. A change to one changes the stamps of the rest."""
        files = {}
        for path in archives:
            contents = _contents(self._plain.at(path), self.marks[path])
            mark = digest([item.CRC for item in contents.values()])
            for name, item in contents.items():
                files[f"{path}/{name}"] = {"type": "file", "size": item.file_size, "CRC": mark}
        return files


def mark_of(entry: Entry) -> str:
    return stamp(str(entry.get("ctime", entry.get("created"))), entry)


def through_zip(place: Location) -> Location:
    """The place, as :class:`Zipped` if it is a zip file or lies in one."""
    for found in re.finditer(r"(?i)\.zip(?=/|$)", place.path):
        archive = place.at(place.path[: found.end()])
        if (entry := archive.info()) is not None and entry["type"] != "directory":
            return Zipped(place, {archive.path: mark_of(entry)})
    return place
