"""The one place where Numba's options are set."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba

from dvrep._kernel_cache import keep_on_disk

# The releases of Numba that ``_linking`` was tested with. Others compile in the usual, slower way.
_LINKING_TESTED = ("0.68.",)


@functools.cache
def _quick_dispatcher() -> Any:
    if numba.__version__.startswith(_LINKING_TESTED) and not getattr(numba.config, "DISABLE_JIT", 0):
        with contextlib.suppress(Exception):
            from dvrep._linking import Kernel

            return Kernel
    return None


def _compile(function: Callable[..., Any], scalar: bool = False, **options: Any) -> Any:
    # No fast-math: results must not depend on the CPU.
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    quick = _quick_dispatcher()
    dispatcher = quick(function, {}, options, scalar) if quick else numba.jit(**options)(function)
    keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def scalar_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose loops gain nothing from being unrolled or vectorized, which is slow to compile."""
    return _compile(function, scalar=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A step of a kernel that is too small to pay for a call."""
    return _compile(function, inline="always")


def step(function: Callable[..., Any]) -> Any:
    """A step that only kernels call, and that neither allocates nor returns an array.

    It counts no references and has no Python entry, so it is quicker both to call and to compile.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
