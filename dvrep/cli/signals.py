"""Ctrl-C and SIGTERM: the first stops a command in order, and a second stops it at once."""

import _thread
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from dvrep.errors import DvrepError

_EXIT_SECONDS = 1.0


@contextlib.contextmanager
def _handled(handler: Callable[[int, Any], None]) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    # A shell starts a background job with SIGINT ignored, and it stays so.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if main and signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Within the block, either signal raises ``KeyboardInterrupt(its number)``."""
    seen: list[int] = []

    def stop(number: int, frame: Any) -> None:
        if seen:  # Writes are atomic, and local workers end with this process.
            os._exit(128 + number)
        seen.append(number)
        raise KeyboardInterrupt(number)

    def unraisable(event: Any) -> None:
        """Python discards what is raised in a ``__del__``, such as that of a Dask future, so try again."""
        if seen and isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main, [seen.pop()]).start()
        else:
            usual(event)

    usual, sys.unraisablehook = sys.unraisablehook, unraisable
    with _handled(stop):
        try:
            yield
        except Exception as error:
            # Native code that is interrupted, as in an import, raises what it likes.
            if seen and not isinstance(error, DvrepError):
                raise KeyboardInterrupt(seen[0]) from None
            raise
        finally:
            sys.unraisablehook = usual


def limit_exit(status: int) -> None:
    """End the process soon. Python would wait for Dask's threads, which may be amid a file of any size."""
    timer = threading.Timer(_EXIT_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Let the block finish before a signal takes effect: Dask cannot close a cluster that is half started."""
    seen: list[int] = []

    def note(number: int, frame: Any) -> None:
        if seen:
            os._exit(128 + number)
        seen.append(number)

    try:
        with _handled(note):
            yield
    finally:
        if seen:
            signal.raise_signal(seen[0])
