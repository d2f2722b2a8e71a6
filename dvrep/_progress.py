"""Progress bars on standard error: always for the command, and for long work in a notebook."""

import sys
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

# The command sets this. Left alone, the library is silent outside a notebook.
SHOWN: ContextVar[bool | None] = ContextVar("dvrep_progress", default=None)


class _Bar(tqdm):
    monitor_interval = 0  # No thread of its own.


def progress_bar(total: int, description: str, unit: str) -> Any:
    asked = SHOWN.get()
    in_notebook = "ipykernel" in sys.modules
    return _Bar(
        total=total,
        desc=description,
        unit=unit,
        disable=not (in_notebook if asked is None else asked),
        delay=0 if asked else 2,
        mininterval=0.2 if in_notebook or (sys.stderr and sys.stderr.isatty()) else 10,  # A log stays short.
        smoothing=0,
    )
