"""Places on any fsspec file system, and atomic writes to them."""

import contextlib
import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Iterator
from typing import IO, Any

import fsspec

from dvrep.errors import DvrepError, import_extra

# These show an object only once all of it is uploaded, and have no atomic rename.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oss", "memory"}
TEMPORARY = re.compile(r"\..+\.dvrep-[0-9a-f]{32}\.tmp")


def natural_key(text: str) -> tuple[list[Any], str]:
    """The sort key that puts ``part.2`` before ``part.10``."""
    return [
        int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", text))
    ], text


def digest(value: Any) -> str:
    """Sixteen hex digits that stand for a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Location:
    """A file or folder, by path or URL. It pickles, and then means the same place on a worker."""

    def __init__(
        self, url: "str | os.PathLike[str] | Location", storage_options: dict[str, Any] | None = None
    ):
        if isinstance(url, Location):
            self.__dict__.update(url.__dict__)
            return
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise DvrepError(f"expected a path or a URL, not {url!r:.60}")
        self._shown: str = os.fspath(url).rstrip("/") or "/"
        if self._shown.startswith(("s3://", "s3a://")):
            import_extra("s3fs", "s3", "S3 storage")
        try:
            self.fs, path = fsspec.core.url_to_fs(self._shown, **(storage_options or {}))
        except (ValueError, ImportError, TypeError) as error:
            raise DvrepError(f"cannot open {self._shown}: {error}") from None
        self.path: str = path.rstrip("/") or "/"

    def __str__(self) -> str:
        return self._shown

    def __repr__(self) -> str:
        return f"Location({self._shown!r})"

    def __truediv__(self, name: str) -> "Location":
        return self.at(f"{self.path.rstrip('/')}/{name}")

    def at(self, path: str) -> "Location":
        """Another path on the same file system, as ``fs.find`` spells it."""
        other = Location(self)
        other.path = path
        if path == self.path or path.startswith(f"{self.path}/"):
            other._shown = self._shown + path[len(self.path) :]
        else:
            other._shown = path if self.is_local else self.fs.unstrip_protocol(path)
        return other

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        return self.at(self.path.rpartition("/")[0] or "/")

    @property
    def _protocols(self) -> set[str]:
        return {self.fs.protocol} if isinstance(self.fs.protocol, str) else set(self.fs.protocol)

    @property
    def is_local(self) -> bool:
        return "file" in self._protocols

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Name this place in a failure. Remote file systems raise classes of their own."""
        try:
            yield
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and self.is_local else str(error)
            kind = type(error) if isinstance(error, FileNotFoundError | PermissionError) else OSError
            message = f"cannot {action} {self}: {reason}"
            raise (kind(error.errno, message) if error.errno else kind(message)) from None
        except Exception as error:
            if type(error).__module__.partition(".")[0] not in (
                "botocore",
                "aiobotocore",
                "aiohttp",
                "gcsfs",
            ):
                raise
            raise OSError(f"cannot {action} {self}: {error}") from None

    def info(self) -> dict[str, Any] | None:
        """What fsspec knows of it now, or ``None`` if nothing is there."""
        self.fs.invalidate_cache()
        with self._explained("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return self.fs.info(self.path)
        return None

    def exists(self) -> bool:
        return self.info() is not None

    def is_file(self) -> bool:
        info = self.info()
        return info is not None and info["type"] != "directory"

    def listing(self) -> dict[str, dict[str, Any]]:
        """The entries of a folder by name; none if it does not exist."""
        self.fs.invalidate_cache()
        with self._explained("list"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            entries = self.fs.ls(self.path, detail=True)
            return {
                e["name"].rstrip("/").rpartition("/")[2]: e
                for e in entries
                if e["name"].rstrip("/") != self.path
            }
        return {}

    def open(self) -> IO[bytes]:
        with self._explained("read"):
            return self.fs.open(self.path, "rb")

    def read_bytes(self) -> bytes:
        with self._explained("read"):
            return self.fs.cat_file(self.path)

    def make_folder(self) -> None:
        if not self._protocols & _OBJECT_STORES:
            with self._explained("create the folder"):
                self.fs.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        """Delete this file, if it is there."""
        with self._explained("remove"), contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.path)

    @contextlib.contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """A binary file that appears here whole when the block ends, or not at all."""
        if self._protocols & _OBJECT_STORES:
            buffer = io.BytesIO()
            yield buffer
            with self._explained("write"):
                self.fs.pipe_file(self.path, buffer.getvalue())
            return
        self.parent.make_folder()
        temporary = self.parent / f".{self.name[:100]}.dvrep-{uuid.uuid4().hex}.tmp"
        try:
            with self._explained("write"):
                with (
                    open(temporary.path, "wb")
                    if self.is_local
                    else self.fs.open(temporary.path, "wb") as file
                ):
                    yield file
                    if self.is_local:  # After a power cut, a name must not stand for lost content.
                        file.flush()
                        os.fsync(file.fileno())
                (os.replace if self.is_local else self.fs.mv)(temporary.path, self.path)
        except BaseException:
            with contextlib.suppress(OSError):
                temporary.remove()
            raise

    def read_json(self) -> Any:
        try:
            return json.loads(self.read_bytes())
        except ValueError as error:
            raise DvrepError(f"{self} is damaged: it is not JSON ({error})") from None

    def write_json(self, value: Any) -> None:
        with self.writing() as file:
            file.write(json.dumps(value, indent=1).encode() + b"\n")


def stamp(name: str, info: dict[str, Any]) -> str:
    """What changes when a file does: a digest of its name, its size, and its checksum or time."""
    marks = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "updated", "created")
    return digest([name, info.get("size"), next((str(info[mark]) for mark in marks if info.get(mark)), None)])
