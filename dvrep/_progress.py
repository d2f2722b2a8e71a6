"""Progress on standard error: always for the command, and for long work in a notebook.

A terminal or a notebook gets a bar. A log file gets a few plain lines.
"""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from time import monotonic
from typing import Any

from tqdm import tqdm

# The command sets this. Left alone, the library is silent outside a notebook.
SHOWN: ContextVar[bool | None] = ContextVar("dvrep_progress", default=None)
_ONLY_SLOW = ContextVar("dvrep_only_slow", default=False)
# Seconds between two lines of a log: the least, and the most while parts finish.
_SOONEST, _LATEST = 10, 600


class _Bar(tqdm):
    monitor_interval = 0  # No thread of its own.


class _Lines:
    """A line for each tenth of slow work, and one at its end."""

    disable = False

    def __init__(self, total: int, description: str, unit: str) -> None:
        self._total, self._description, self._unit = total, description, unit
        self._done = self._told = 0
        self._began = self._told_at = monotonic()

    def __enter__(self) -> "_Lines":
        return self

    def __exit__(self, *error: object) -> None:
        if self._done > self._told and (self._told or not _ONLY_SLOW.get()):
            self._tell()

    def update(self, count: int = 1) -> None:
        self._done += count
        new, waited = self._done - self._told, monotonic() - self._told_at
        if new and waited >= (_SOONEST if 10 * new >= self._total else _LATEST):
            self._tell(forecast=self._done < self._total)

    def _tell(self, forecast: bool = False) -> None:
        self._told, self._told_at = self._done, monotonic()
        seconds, unit = self._told_at - self._began, self._unit + "s" * (self._total != 1)
        line = f"{self._description}: {self._done:,} of {self._total:,} {unit}"
        line += f" in {tqdm.format_interval(seconds)}"
        if forecast:
            line += f", about {tqdm.format_interval(seconds * (self._total / self._done - 1))} left"
        print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def only_slow_steps() -> Iterator[None]:
    """For work of many steps that mean little to the user: those that end soon show nothing."""
    token = _ONLY_SLOW.set(True)
    try:
        yield
    finally:
        _ONLY_SLOW.reset(token)


def progress_bar(total: int, description: str, unit: str) -> Any:
    """A context manager with ``update(count)``."""
    asked = SHOWN.get()
    in_notebook = "ipykernel" in sys.modules
    if asked and not in_notebook and sys.stderr and not sys.stderr.isatty():
        return _Lines(total, description, unit)
    return _Bar(
        total=total,
        desc=description,
        unit=unit,
        disable=not (in_notebook if asked is None else asked),
        delay=0 if asked and not _ONLY_SLOW.get() else 2,
        mininterval=0.2,
        smoothing=0,
    )
