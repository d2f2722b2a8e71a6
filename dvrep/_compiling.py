"""While a kernel is compiled: the user is told, and processes that share its cache wait for it."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

NOTICE = "Compiling kernels for this CPU, which can add a minute to a first run. Later runs reuse them."
TOPIC = "dvrep-compiling"  # Of the event that a Dask worker logs.
# After so many seconds the process that compiles may have been stopped, so the others do it themselves.
_PATIENCE = 60.0
_untold: list[Callable[[], None]] = []
if "ipykernel" in sys.modules:  # Outside a notebook the library is silent.
    _untold.append(lambda: print(f"dvrep: {NOTICE}", file=sys.stderr))


@contextlib.contextmanager
def told_once(listener: Callable[[], None]) -> Iterator[None]:
    """Call ``listener`` at the first ``tell`` within the block, from any thread."""
    _untold.append(listener)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _untold.remove(listener)


def tell() -> None:
    """This process, or a worker that it waits for, is compiling."""
    with contextlib.suppress(IndexError, OSError):
        _untold.pop()()


@contextlib.contextmanager
def compiling(file: Path | None) -> Iterator[None]:
    """Around the compilation of a kernel into ``file``. On entry, another process may have written it."""
    tell()
    with contextlib.suppress(Exception):  # This is no worker.
        sys.modules["distributed"].get_worker().log_event(TOPIC, None)
    # Looking for garbage at Python's usual pace takes a fifth of the compiler's time.
    usual = gc.get_threshold()
    with contextlib.ExitStack() as stack:
        stack.callback(gc.set_threshold, *usual)
        gc.set_threshold(usual[0] and max(usual[0], 50_000))
        if file is not None and sys.platform != "win32":
            with contextlib.suppress(OSError):  # The folder is read-only, or its file system has no locks.
                _lead_or_wait(file.with_suffix(".lock"), stack)
        yield


def _lead_or_wait(lock: Path, stack: contextlib.ExitStack) -> None:
    """Hold the lock until ``stack`` closes, or else wait for its holder to finish or die.

    Those that waited do not take turns, or each would wait for all before it when nothing can be stored.
    """
    import fcntl

    descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    stack.callback(os.close, descriptor)

    def taken(kind: int) -> bool:
        try:
            fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def release() -> None:
        with contextlib.suppress(OSError):
            lock.unlink()
        with contextlib.suppress(OSError):  # Closing is not enough if the process has forked meanwhile.
            fcntl.flock(descriptor, fcntl.LOCK_UN)

    if taken(fcntl.LOCK_EX):
        stack.callback(release)
        return
    deadline = time.monotonic() + _PATIENCE
    while not taken(fcntl.LOCK_SH) and time.monotonic() < deadline:
        time.sleep(0.02)
