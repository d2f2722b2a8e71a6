"""Files and folders on any fsspec file system. The differences between stores end here."""

import contextlib
import hashlib
import io
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, TypeVar
from urllib.parse import unquote

import fsspec

from dvrep.errors import DvrepError, import_extra

# These show an object only once all of it is uploaded, and have neither folders nor an atomic rename.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oss", "memory"}
# The packages whose own exceptions reach us through fsspec.
_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "gcsfs", "azure")
_COPY_SECONDS = 600
TEMPORARY = re.compile(r"\..+\.dvrep-[0-9a-f]{32}\.tmp")
# A file that has been moved aside to make way for its next version. See Location.move.
PREVIOUS = re.compile(r"\.(.+)\.dvrep-previous")

Entry = dict[str, Any]  # What fsspec knows of a file or folder.
Item = TypeVar("Item")
Result = TypeVar("Result")


def natural_key(text: str) -> tuple[list[Any], str]:
    """The sort key that puts ``part.2`` before ``part.10``."""
    return [
        int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", text))
    ], text


def digest(value: Any) -> str:
    """Sixteen hex digits that stand for a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, indent=1).encode() + b"\n"


def _unquoted(url: str) -> str:
    """A URL with its names spelt out, but for the characters that would then mean something else."""
    return re.sub(r"(?i)(%(?!25|23|3f|2f)[0-9a-f]{2})+", lambda found: unquote(found[0]), url)


class Location:
    """A file or folder, by path or URL. It pickles, and then means the same place on a worker.

    File systems order their methods' optional arguments differently, so these are given by name.
    """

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
    def public_url(self) -> str:
        """An absolute path or URL that may be stored: it has no password and no signature."""
        url = self.path if self.is_local else re.sub(r"(?<=://)[^/:]*:[^/]*@", "", self._shown)
        return url.partition("?")[0] if self.is_http else url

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

    @property
    def is_http(self) -> bool:
        return "http" in self._protocols

    @property
    def is_object_store(self) -> bool:
        return bool(self._protocols & _OBJECT_STORES)

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """``function`` of each item. On a remote store, where a request mostly waits, many run at once."""
        if self.is_local:
            return [function(item) for item in items]
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(function, items))

    @contextlib.contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Name this place in a failure, and make it an ``OSError`` whatever the store."""
        try:
            yield
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and self.is_local else str(error)
            known = FileNotFoundError | FileExistsError | NotADirectoryError | PermissionError
            kind = type(error) if isinstance(error, known) else OSError
            message = f"cannot {action} {self}: {reason}"
            raise (kind(error.errno, message) if error.errno else kind(message)) from None
        except Exception as error:
            from_hdfs = "webhdfs" in self._protocols and type(error) is RuntimeError
            if not from_hdfs and type(error).__module__.partition(".")[0] not in _CLIENTS:
                raise
            raise OSError(f"cannot {action} {self}: {error}") from None

    # Reading

    def info(self) -> Entry | None:
        """What the store says of it now, or ``None`` if nothing is there."""
        self.fs.invalidate_cache()
        with self.explained("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return self._http_info() if self.is_http else self.fs.info(self.path)
        return None

    def _http_info(self) -> Entry:
        try:
            entry = self.fs.info(self.path)
        except FileNotFoundError as error:
            # fsspec says this of every failure. A bucket that may not be listed answers 403 for "not found".
            if error.__cause__ and getattr(error.__cause__, "status", None) not in (403, 404, 410):
                raise OSError(str(error.__cause__) or "the server does not answer") from None
            raise
        return entry | {"type": "directory" if entry.get("mimetype") == "text/html" else "file"}

    def exists(self) -> bool:
        return self.info() is not None

    def is_file(self) -> bool:
        info = self.info()
        return info is not None and info["type"] != "directory"

    def listing(self) -> dict[str, Entry]:
        """The entries of a folder by name; none if it does not exist."""
        self.fs.invalidate_cache()
        with self.explained("list"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            entries = self.fs.ls(self.path + "/" * self.is_http, detail=True)
            if self.is_http:  # A server's index page also has links that sort it, or lead elsewhere.
                child = re.compile(re.escape(self.path) + r"/(\./)?(?!\.\.?(/|$))[^/?#:]+/?")
                entries = [e | {"name": _unquoted(e["name"])} for e in entries if child.fullmatch(e["name"])]
            return {
                e["name"].rstrip("/").rpartition("/")[2]: e
                for e in entries
                if e["name"].rstrip("/") != self.path
            }
        return {}

    def entries(self, names: Iterable[str]) -> dict[str, Entry]:
        """The entries of those files of a folder that exist. A web server need not list the folder."""
        if self.is_http:
            names = list(names)
            found = zip(names, self.each(lambda name: (self / name).info(), names), strict=True)
            return {name: entry for name, entry in found if entry and entry["type"] == "file"}
        listing = self.listing()
        return {name: listing[name] for name in names if name in listing}

    def open(self) -> IO[bytes]:
        with self.explained("read"):
            # A web server that ignores ranges sends the whole file, and fsspec could not seek in it.
            if self.is_http and len(data := self.fs.cat_file(self.path, start=0, end=1)) != 1:
                return io.BytesIO(data)
            return self.fs.open(self.path, mode="rb")

    def read_bytes(self) -> bytes:
        with self.explained("read"):
            return self.fs.cat_file(self.path)

    def read_range(self, start: int, end: int) -> bytes:
        with self.explained("read"):
            data = self.fs.cat_file(self.path, start=start, end=end)
        return data[start:end] if len(data) > end - start else data  # See ``open``.

    def read_if_there(self) -> bytes | None:
        """The content of a file that is replaced from time to time, or ``None`` if there is none."""
        if self.is_http and not self.is_file():
            return None
        plain = self.is_local or self.is_object_store or self.is_http
        for file in (self,) if plain else (self, self._previous, self):
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                return file.read_bytes()
        return None

    def parse_json(self, data: bytes) -> Any:
        try:
            return json.loads(data)
        except ValueError as error:
            raise DvrepError(f"{self} is damaged: it is not JSON ({error})") from None

    def read_json(self) -> Any:
        """The value in a JSON file, or ``None`` if there is no file."""
        data = self.read_if_there()
        return None if data is None else self.parse_json(data)

    # Writing

    def make_folder(self) -> None:
        if self.is_http:
            raise DvrepError(f"cannot write to {self}: dvrep only reads over HTTP")
        if not self.is_object_store:
            with self.explained("create the folder"):
                self.fs.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        """Delete this file, if it is there."""
        with self.explained("remove"), contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.path)

    def remove_if_empty(self) -> None:
        """Delete this object if it has no content. On S3, not even if it gets some just now."""
        if (entry := self.info()) is None or entry["size"]:
            return
        if "s3" in self._protocols:
            bucket, key, _ = self.fs.split_path(self.path)
            try:
                with self.explained("remove"):
                    self.fs.call_s3("delete_object", Bucket=bucket, Key=key, IfMatch=entry["ETag"])
                return
            except OSError:  # It has changed, or this server takes no conditions.
                if (entry := self.info()) is None or entry["size"]:
                    return
        self.remove()

    def remove_folder(self) -> None:
        """Delete this folder if it holds nothing. One that stays does no harm."""
        if not self.is_object_store:
            with contextlib.suppress(OSError), self.explained("remove"):
                os.rmdir(self.path) if self.is_local else self.fs.rm(self.path, recursive=False)

    def sync_folder(self) -> None:
        """Make the names in a local folder outlast a power cut, where the system can."""
        if self.is_local:
            with contextlib.suppress(OSError):
                descriptor = os.open(self.path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def write_in_place(self, data: bytes, *, only_if_new: bool = False) -> None:
        """Write a file that nobody relies on until this returns. Its folder must exist."""
        with self.explained("write"):
            if not self.is_local:
                self.fs.pipe_file(self.path, data, **({"mode": "create"} if only_if_new else {}))
                return
            with open(self.path, "xb" if only_if_new else "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())  # After a power cut, a name must not stand for lost content.

    @property
    def _previous(self) -> "Location":
        return self.parent / f".{self.name}.dvrep-previous"

    def move(self, target: "Location", *, replacing: Entry | None = None) -> None:
        """Put this file in the place of ``target``, whole. Raises ``FileNotFoundError`` if it is gone.

        An object store copies it, and keeps this one. S3 does so only if ``target`` is still the
        version that ``replacing`` describes.
        """
        with target.explained("write"):
            if self.is_local:
                os.replace(self.path, target.path)
            elif self.is_object_store:
                self._copy(target, replacing)
            elif not self._renamed(target):
                # HDFS does not rename onto a file. Until the new one is in, readers take the previous.
                if target.exists():
                    target._previous.remove()
                    target._renamed(target._previous)
                if not (self.exists() and self._renamed(target)):
                    if target._previous.exists():
                        target._previous._renamed(target)
                    raise OSError("the store did not rename the new file to it")
                target._previous.remove()

    def _renamed(self, target: "Location") -> bool:
        """Rename, and look: WebHDFS tells of a failure in an answer that fsspec does not read."""
        if not self.exists():
            raise FileNotFoundError(f"{self} is gone")
        with contextlib.suppress(FileExistsError):
            self.fs.mv(self.path, target.path)
        return not self.exists()

    def _copy(self, target: "Location", replacing: Entry | None) -> None:
        self.fs.invalidate_cache()
        if replacing and "s3" in self._protocols:
            try:
                self.fs.cp_file(self.path, target.path, IfMatch=replacing["ETag"])
                return
            except (OSError, ValueError):  # An older server or client library takes no such condition.
                if (target.info() or {}).get("ETag") != replacing["ETag"]:
                    raise OSError("another writer has changed it") from None
        self.fs.cp_file(self.path, target.path)
        deadline = time.monotonic() + _COPY_SECONDS
        # Azure may go on copying after it has answered, and shows an empty blob meanwhile.
        while (
            "az" in self._protocols and (self.info() or {}).get("size") and not (target.info() or {})["size"]
        ):
            if time.monotonic() > deadline:
                raise OSError("the store did not finish copying it")
            time.sleep(0.5)

    def write_whole(self, data: bytes) -> None:
        """Write a file that appears whole or not at all. Its folder must exist."""
        if self.is_object_store:
            return self.write_in_place(data)
        temporary = self.parent / f".{self.name[:100]}.dvrep-{uuid.uuid4().hex}.tmp"
        temporary._shown = self._shown
        try:
            temporary.write_in_place(data)
            temporary.move(self)
        except BaseException:
            with contextlib.suppress(OSError):
                temporary.remove()
            raise

    def check_holds(self, data: bytes) -> None:
        if self.read_if_there() != data:
            raise OSError(f"cannot write {self}: the store took the new content, but reads back another")

    def write_bytes(self, data: bytes) -> None:
        """Write a file whole or not at all, with its folder if need be, and read it back."""
        self.parent.make_folder()
        self.write_whole(data)
        self.check_holds(data)
