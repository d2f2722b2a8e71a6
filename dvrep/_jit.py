"""The one place where Numba's options are set."""

from collections.abc import Callable
from typing import Any

import numba

from dvrep._kernel_cache import keep_on_disk


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # No fast-math: results must not depend on the CPU.
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A step of a kernel that is too small to pay for a call."""
    return _compile(function, inline="always")


def step(function: Callable[..., Any]) -> Any:
    """A step that only kernels call, and that neither allocates nor returns an array.

    It counts no references and has no Python entry, so it is quicker both to call and to compile.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
