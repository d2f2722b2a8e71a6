"""Compiled kernels on disk, in place of Numba's own cache.

Numba's cache misses an edit to a function that a kernel calls from another file, trusts damaged files, and
numbers its files in an index that concurrent processes overwrite. Here each compiled signature is one file,
named by a hash of all that the machine code depends on, and checked against a checksum before it is used.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np

from dvrep._compiling import compiling

_SUFFIX = ".dvrep-kernel"
_FOLDER_BYTES = 64 << 20
# The settings of Numba that change machine code.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")
# Parsing the modules would slow every start. A false match, as in a docstring, does no harm.
_IMPORT = re.compile(r"(?:^|[:;])[ \t]*(?:from +([\w.]+) *)?import\b *(\([^)]*|[^;\n]*)", re.MULTILINE)


class _Source(NamedTuple):
    spec: object  # None until the module is imported, and another one once it is reloaded.
    checksum: str
    imports: frozenset[str]


_packages = {"dvrep"}  # Those that define kernels. Imports of other packages are not followed.
_sources: dict[str, _Source] = {}
_kernels: set[tuple[str, str]] = set()


def _file(name: str) -> Path | None:
    """Where a module's source is, without importing it."""
    top, *rest = name.split(".")
    if not rest:
        file = getattr(sys.modules[top], "__file__", None)
        return Path(file) if file else None
    for folder in getattr(sys.modules[top], "__path__", ()):
        stem = os.path.join(folder, *rest)
        for file in (os.path.join(stem, "__init__.py"), f"{stem}.py"):
            if os.path.isfile(file):
                return Path(file)
    return None


def _imports(text: str, package: str) -> Iterator[str]:
    """The dotted name of all that the text imports, be it a module or not."""
    for origin, listed in _IMPORT.findall(re.sub(r"#.*|\\\r?\n", "", text)):
        names = re.findall(r"[\w.]+", listed)
        if origin:
            origin = importlib.util.resolve_name(origin, package)
            yield from (origin, *(f"{origin}.{name}" for name in names))
        else:  # `import a.b` gives access to `a` too.
            yield from (name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1))


def _source(name: str) -> _Source:
    """Read once after the module's import: a later edit is not what this process runs."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if name not in _sources or _sources[name].spec is not spec:
        if name in _sources and _sources[name].spec is not None:
            raise RuntimeError(f"{name} was reloaded, so its old and new code may both be in use")
        if file := _file(name):
            data = file.read_bytes()
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            imports = frozenset(_imports(data.decode(errors="replace"), package))
            _sources[name] = _Source(spec, hashlib.sha256(data).hexdigest(), imports)
        else:
            _sources[name] = _Source(spec, "", frozenset())
    return _sources[name]


def _reachable_source(module: str) -> list[tuple[str, str]]:
    """The name and checksum of a module and of those that it imports, directly or not."""
    _packages.add(module.partition(".")[0])
    found, waiting = {}, {module}
    while waiting:
        name = waiting.pop()
        source = _source(name)
        found[name] = source.checksum
        waiting |= {one for one in source.imports if one.partition(".")[0] in _packages and one not in found}
    if not found[module]:
        raise FileNotFoundError(f"{module} has no source file")
    return sorted(item for item in found.items() if item[1])


def _described(kind: Any) -> Any:
    """A Numba type in full. Its name leaves out the fields of a named tuple."""
    return str(kind), getattr(kind, "fields", None), [_described(one) for one in getattr(kind, "types", ())]


def _checksum(file: Path, data: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + data).digest()


def _prune(folder: Path) -> None:
    """Keep the files that were used last, up to ``_FOLDER_BYTES``."""
    files = []
    for file in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(OSError):
            status = file.stat()
            files.append((status.st_mtime, status.st_size, file))
    total = 0
    for _, size, file in sorted(files, reverse=True):
        total += size
        if total > _FOLDER_BYTES:
            with contextlib.suppress(OSError):
                file.unlink()


class _Cache:
    """What a Numba dispatcher asks before it compiles, and tells afterwards. Any failure is a miss."""

    def __init__(self, dispatcher: Any) -> None:
        self._uncached, self._function = dispatcher._cache, dispatcher.py_func
        self._compile, self._context = dispatcher.compile, dispatcher.targetctx
        function = self._function
        # Numba compiles global numbers in, and they may come from the environment or an earlier import.
        numbers = [item for item in function.__globals__.items() if isinstance(item[1], int | float)]
        identity = function.__qualname__, function.__code__.co_firstlineno, dispatcher.targetoptions
        self._key = repr((function.__module__, identity, numbers, _reachable_source(function.__module__)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._uncached, name)

    @functools.cached_property
    def _numba(self) -> Any:
        """Numba's own cache, which chooses a folder that can be written and serializes machine code."""
        from numba.core.caching import FunctionCache

        return FunctionCache(self._function)

    def _file(self, signature: Any, context: Any) -> Path:
        arguments = repr([_described(kind) for kind in signature])
        if " at 0x" in arguments:
            raise TypeError("a function that is passed as an argument is not covered by the key")
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        user = os.getuid() if hasattr(os, "getuid") else None  # One user cannot replace another's files.
        key = repr((self._key, arguments, versions, settings, user, context.codegen().magic_tuple()))
        name = f"{self._function.__name__[:40]}-{hashlib.sha256(key.encode()).hexdigest()[:32]}{_SUFFIX}"
        return Path(self._numba.cache_path, name)

    def compile(self, signature: Any) -> Any:
        """The dispatcher's own method, which loads or compiles, within ``compiling`` if there is no file."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(Exception):
                from numba.core.compiler_lock import global_compiler_lock

                # Only the outermost kernel takes a turn, and under Numba's lock, so there is no deadlock.
                if not global_compiler_lock.is_locked():
                    stack.enter_context(global_compiler_lock)
                    file = None
                    with contextlib.suppress(Exception):
                        file = self._file(signature, self._context)
                    if file is None or not file.exists():
                        stack.enter_context(compiling(file))
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        with contextlib.suppress(Exception):
            context.refresh()
            file = self._file(signature, context)
            data = file.read_bytes()
            if data[:32] == _checksum(file, data[32:]):
                stored, code = pickle.loads(data[32:])
                if stored == signature:
                    with contextlib.suppress(OSError):
                        os.utime(file)  # For _prune.
                    return self._numba._impl.rebuild(context, code)
        return None

    def save_overload(self, signature: Any, compiled: Any, *_: Any, **__: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals or compiled.lifted:  # It holds addresses of this process.
                return
            file = self._file(signature, compiled.target_context)
            data = dumps((signature, self._numba._impl.reduce(compiled)))
            temporary = file.with_name(f"partial-{uuid.uuid4().hex}{_SUFFIX}")
            try:
                temporary.write_bytes(_checksum(file, data) + data)
                temporary.replace(file)
            finally:
                temporary.unlink(missing_ok=True)
                _prune(file.parent)


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a kernel if that is safe. Call it while the kernel's module is being imported."""
    with contextlib.suppress(Exception):  # There is no source to read, or Numba's internals have changed.
        function = dispatcher.py_func
        module, name = function.__module__, function.__qualname__
        if "<" in name:  # The source does not determine a closure.
            return
        if (module, name) in _kernels:
            # Machine code is linked by name, so a redefined kernel must not have that of the cached one.
            function.__qualname__ += f"_{uuid.uuid4().hex}"
        elif function.__globals__["__spec__"].name == module:  # Not a script or a notebook.
            _kernels.add((module, name))
            dispatcher._cache = _Cache(dispatcher)
            dispatcher.compile = dispatcher._cache.compile


def is_kept(dispatcher: Any) -> bool:
    """Whether there is a folder in which this kernel can be stored."""
    with contextlib.suppress(Exception):
        return isinstance(dispatcher._cache, _Cache) and os.access(
            dispatcher._cache._numba.cache_path, os.W_OK
        )
    return False
