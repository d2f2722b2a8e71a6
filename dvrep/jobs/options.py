"""What the user allows a job to do, and where it reports."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class JobOptions:
    connect: Callable[[], AbstractContextManager[Any]]  # Called only if there is work to do.
    say: Callable[[str], None]  # Progress.
    show: Callable[[str], None]  # The plan.
    overwrite: bool = False
    append: bool = False
    skip: bool = False
    dry_run: bool = False
    check_limits: bool = True
    cores: int = 1  # For the forecast, while there is no cluster to ask.
    min_points: int | None = None  # Smaller clouds are set aside, as by the reader's argument of this name.
