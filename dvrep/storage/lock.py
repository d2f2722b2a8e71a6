"""One writer at a time for an output folder, even if an earlier writer was only asleep.

A writer holds a lease: a file with its id, and beside it a heartbeat. Once the heartbeat has stood
still for a while, the next writer takes the lease over. The first may wake up at any moment, also just
after it has checked its lease. So each of its changes starts from a file in its own scratch folder,
which the next writer deletes before it looks at anything: a late change then fails, and alters nothing.
"""

import contextlib
import itertools
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import psutil

from dvrep.errors import DvrepError
from dvrep.storage.files import PREVIOUS, Entry, Location

LOCK = ".dvrep.lock"  # On a disk it is locked with flock. Elsewhere it is the lease.
_DISK_LEASE = ".dvrep.lease"
_SCRATCH = ".dvrep-writer-"
# The heartbeat changes every _BEAT seconds, and a lease is free once it has not for _LAPSE.
_BEAT = 2.0
_LAPSE = 20.0
_LOG = logging.getLogger("dvrep")

# Not Parquet, but named as a part and first in order, so that every reader of the folder trips over it.
BARRIER = "part--UNFINISHED.parquet"
BARRIER_TEXT = b"dvrep has not finished writing this folder. Run the same command again to finish it.\n"


def _busy(folder: Location) -> DvrepError:
    return DvrepError(f"another dvrep run is writing to {folder}; wait for it, or choose another output")


def _holder(data: bytes | None) -> dict[str, Any]:
    with contextlib.suppress(ValueError, TypeError):
        return dict(json.loads(data or b"{}"))
    return {}


class Lease(NamedTuple):
    """A writer's lease as its tasks know it."""

    file: Location
    id: str

    def is_held(self) -> bool:
        return _holder(self.file.read_if_there()).get("id") == self.id

    def check(self) -> None:
        if not self.is_held():
            raise DvrepError(
                f"another dvrep run has taken over {self.file.parent}, as happens when a run is suspended "
                f"for {_LAPSE:.0f} s or two start together. This one has stopped, and has left the "
                "other's work alone"
            )


class Lock:
    """The right to change a folder. All of its methods fail once another writer has taken it over."""

    def __init__(self, folder: Location, outer: "Lock | None") -> None:
        self.folder, self._outer = folder, outer
        name = _DISK_LEASE if folder.is_local else LOCK
        self.lease: Lease = Lease(folder / name, uuid.uuid4().hex)
        self._scratch = folder / f"{_SCRATCH}{self.lease.id}"
        self._released = threading.Event()

    def write(self, file: Location, data: bytes, *, replacing: Entry | None = None) -> None:
        """Write a file whole, and read it back. See ``Location.move`` for ``replacing``."""
        draft = self._scratch / f"{uuid.uuid4().hex}.tmp"
        with self._or_taken_over():
            try:
                draft.write_in_place(data)
            except OSError as error:
                raise OSError(str(error).replace(str(draft), str(file))) from None
            self.lease.check()
            draft.move(file, replacing=replacing)
            file.parent.sync_folder()
            file.check_holds(data)

    def remove(self, files: Sequence[Location]) -> None:
        """Delete files that exist. On an object store, a stop may leave one of them empty instead."""
        if not files:
            return
        empty = self._scratch / "empty.tmp"

        def remove(file: Location) -> None:
            if file.is_object_store:
                empty.move(file)
                file.remove_if_empty()
            elif file.exists():
                file.move(waste := self._scratch / f"{uuid.uuid4().hex}.tmp")
                waste.remove()

        with self._or_taken_over():
            if self.folder.is_object_store:
                empty.write_in_place(b"")
            self.lease.check()
            self.folder.each(remove, files)

    @contextlib.contextmanager
    def _or_taken_over(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            self.lease.check()
            raise

    def _acquire(self, flocked: bool) -> None:
        file = self.lease.file
        mine = {"host": socket.gethostname(), "pid": os.getpid(), "id": self.lease.id, "flock": flocked}
        mine["outer"] = self._outer is not None
        seen = file.read_if_there()
        if seen and not self._has_ended(_holder(seen), flocked):
            self._wait_for_lapse(seen)
        if seen is not None and file.is_local:
            file.remove()  # It may be another user's, which we could not write to.
        try:
            file.write_in_place(json.dumps(mine).encode(), only_if_new=seen is None or file.is_local)
        except OSError:
            holder = _holder(file.read_if_there()).get("id")
            if holder not in (None, self.lease.id, _holder(seen).get("id")):
                raise _busy(self.folder) from None
            # Some S3 servers take no condition. Any other failure, such as a full disk, comes again.
            file.write_in_place(json.dumps(mine).encode())
        self._scratch.make_folder()
        names = self.folder.listing()
        if not self.lease.is_held():
            raise _busy(self.folder)
        for name in names:
            if name.startswith(_SCRATCH) and name != self._scratch.name:
                _remove_scratch(self.folder / name.removesuffix(".beat"))
        for found in filter(None, map(PREVIOUS.fullmatch, names)):  # A stop fell between two renames.
            if found[1] not in names:
                self.write(self.folder / found[1], (self.folder / found[0]).read_bytes())
            self.remove([self.folder / found[0]])

    def _has_ended(self, holder: dict[str, Any], flocked: bool) -> bool:
        """Whether it is certain, without waiting, that the holder of the lease is no longer writing."""
        if self._outer is not None and holder.get("outer"):
            self._outer.lease.check()
            return True  # It held the outer folder as well, which is ours now.
        if holder.get("host") != socket.gethostname():
            return False
        return (flocked and bool(holder.get("flock"))) or not psutil.pid_exists(holder.get("pid", 0))

    def _wait_for_lapse(self, seen: bytes) -> None:
        """Return once the lease is free. Watching it change needs no agreement between clocks."""
        heartbeat = self.folder / f"{_SCRATCH}{_holder(seen).get('id')}.beat"
        before, deadline = heartbeat.read_if_there(), time.monotonic() + _LAPSE
        for turn in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):
            if turn == 6:  # A live run would have shown itself by now.
                _LOG.warning("Waiting up to %.0f s for a stopped run's lease on %s", _LAPSE, self.folder)
            time.sleep(_BEAT / 4)
            beat, now = heartbeat.read_if_there(), self.lease.file.read_if_there()
            if now is None:
                return
            if now != seen or beat not in (before, None):
                raise _busy(self.folder)

    def _beat(self) -> None:
        while not self._released.wait(_BEAT):
            with contextlib.suppress(OSError):
                if not self.lease.is_held():
                    return
                self.folder.at(f"{self._scratch.path}.beat").write_in_place(uuid.uuid4().hex.encode())

    @contextlib.contextmanager
    def _held(self, flocked: bool) -> Iterator[None]:
        heart = threading.Thread(target=self._beat, daemon=True)
        try:
            self._acquire(flocked)
            heart.start()
            yield
        finally:
            self._released.set()
            if heart.is_alive():
                heart.join()
            with contextlib.suppress(OSError):
                _remove_scratch(self._scratch)
                if self.lease.is_held():
                    self.lease.file.remove()


def _remove_scratch(scratch: Location) -> None:
    scratch.each(Location.remove, [scratch / name for name in scratch.listing()])
    scratch.remove_folder()
    scratch.at(f"{scratch.path}.beat").remove()


def is_lock_file(name: str) -> bool:
    return name in (LOCK, _DISK_LEASE) or name.startswith(_SCRATCH)


@contextlib.contextmanager
def locked(folder: Location, *, outer: Lock | None = None, barrier: bool = False) -> Iterator[Lock]:
    """Hold the folder, or raise if a live run does. A new folder that gets no content is removed again.

    ``outer`` is the caller's lock on the folder above. With ``barrier``, a new folder has ``BARRIER``
    from its first moment, since pandas reads a folder without files as a table without rows.
    """
    entry = None if folder.is_http else folder.info()
    if entry is not None and entry["type"] != "directory":
        raise DvrepError(f"{folder} is a file, and the output must be a folder")
    if entry is None:
        _create(folder, barrier)
    lock, unused = Lock(folder, outer), False
    try:
        with _flock(folder) as flocked, lock._held(flocked):
            try:
                yield lock
            finally:
                with contextlib.suppress(OSError, DvrepError):
                    names = [] if entry else [name for name in folder.listing() if not is_lock_file(name)]
                    if entry is None and set(names) <= {BARRIER}:
                        lock.remove([folder / name for name in names])
                        unused = True
    finally:
        if unused and folder.is_local:
            (folder / LOCK).remove()
            folder.remove_folder()


def _create(folder: Location, barrier: bool) -> None:
    if folder.is_http or not barrier:
        return folder.make_folder()
    if folder.is_local:
        draft = folder.parent / f".{folder.name[:100]}.dvrep-new"
        with contextlib.suppress(OSError):
            draft.make_folder()
            (draft / BARRIER).write_in_place(BARRIER_TEXT)
            return os.rename(draft.path, folder.path)
        with contextlib.suppress(OSError):  # Another run made it just now, or this disk renames no folders.
            (draft / BARRIER).remove()
        draft.remove_folder()
    if not folder.is_local or not folder.exists():
        folder.make_folder()
        (folder / BARRIER).write_in_place(BARRIER_TEXT)


@contextlib.contextmanager
def _flock(folder: Location) -> Iterator[bool]:
    """Lock a local folder until this process ends, however it does. Gives False where that can't be done.

    The lease is needed even so: some network file systems keep such locks to one machine.
    """
    if not folder.is_local or os.name != "posix":
        yield False
        return
    import fcntl

    with folder.explained("write to"):
        descriptor = os.open((folder / LOCK).path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            flocked = True
        except BlockingIOError:
            raise _busy(folder) from None
        except OSError:  # As on Lustre without the mount option flock.
            flocked = False
        yield flocked
    finally:
        os.close(descriptor)
