"""The former names of modules whose classes users may have pickled."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "dvrep.cluster.ingest_summary": "dvrep.ingestion.summary",
    "dvrep.io": "dvrep.storage",
    "dvrep.io.readers": "dvrep.ingestion.readers",
    "dvrep.io.readers.reading": "dvrep.ingestion.readers.reading",
    "dvrep.views": "dvrep.explain",
    "dvrep.views.maps": "dvrep.explain.maps",
    "dvrep.views.plane": "dvrep.explain.plane",
}


class _Finder:
    """Imports a former name as a module with the names of its successor."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(_MOVED[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


sys.meta_path.append(_Finder())
