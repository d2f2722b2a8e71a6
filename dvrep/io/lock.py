"""One writer at a time for an output folder."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

import filelock
import psutil

from dvrep.errors import DvrepError
from dvrep.io.files import Location

LOCK = ".dvrep.lock"
# A lease is renewed every _BEAT seconds, and is free once it has not changed for _LAPSE.
_BEAT = 2.0
_LAPSE = 20.0


def _busy(folder: Location) -> DvrepError:
    return DvrepError(f"another dvrep run is writing to {folder}; wait for it, or choose another output")


@contextlib.contextmanager
def locked(folder: Location) -> Iterator[None]:
    """Hold the folder, or raise if a live run does. The hold ends with the process, however it dies."""
    if folder.is_file():
        raise DvrepError(f"{folder} is a file, and the output must be a folder")
    new = folder.is_local and not folder.exists()
    folder.make_folder()
    with (_file_lock if folder.is_local else _lease)(folder):
        try:
            yield
        finally:
            if new and folder.listing().keys() <= {LOCK}:  # A refused job leaves nothing behind.
                with contextlib.suppress(OSError):
                    (folder / LOCK).remove()
                    os.rmdir(folder.path)


@contextlib.contextmanager
def _file_lock(folder: Location) -> Iterator[None]:
    lock = filelock.FileLock((folder / LOCK).path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _busy(folder) from None
    except OSError as error:
        raise OSError(error.errno, f"cannot write to {folder}: {error.strerror}") from None
    except RuntimeError:  # Some network file systems have no flock.
        with _lease(folder):
            yield
        return
    try:
        yield
    finally:
        lock.release()


def _holder(file: Location) -> dict[str, Any] | None:
    try:
        return json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _wait_for_lapse(file: Location) -> None:
    """Return once the lease is free. Watching it change needs no agreement between clocks."""
    seen = _holder(file)
    if seen is None or (seen["host"] == socket.gethostname() and not psutil.pid_exists(seen["pid"])):
        return
    deadline = time.monotonic() + _LAPSE
    while time.monotonic() < deadline:
        time.sleep(_BEAT / 4)
        now = _holder(file)
        if now is None:
            return
        if now != seen:
            raise _busy(file.parent)


@contextlib.contextmanager
def _lease(folder: Location) -> Iterator[None]:
    """A lock for stores that have none. Parts are named for their job, so even a lost race mixes nothing."""
    file, released = folder / LOCK, threading.Event()
    mine = {"host": socket.gethostname(), "pid": os.getpid(), "id": uuid.uuid4().hex}

    def is_mine() -> bool:
        return (_holder(file) or {}).get("id") == mine["id"]

    def renew() -> None:
        while not released.wait(_BEAT):
            with contextlib.suppress(OSError):
                if is_mine():
                    file.write_json({**mine, "renewed": time.time()})

    _wait_for_lapse(file)
    file.write_json(mine)
    time.sleep(_BEAT / 8)  # Of two runs that start together, the later write wins.
    if not is_mine():
        raise _busy(folder)
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            if is_mine():
                file.remove()
