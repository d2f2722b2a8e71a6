"""Topological feature vectors for large collections of point clouds.

The names in ``__all__`` are the public interface. They load on first use, so that the command
starts quickly and a worker imports only what its tasks need.
"""

import importlib
from typing import Any

from dvrep._version import __version__ as __version__

_HOMES = {
    "EPD": "epd",
    "DvrepError": "errors",
    "DelayEmbedding": "estimators.embedding",
    "ExpectedPersistence": "estimators.persistence",
    "Vrep": "estimators.vrep",
    "Atol": "estimators.atol",
    "BettiCurve": "estimators.curves",
    "EulerCurve": "estimators.curves",
    "Landscape": "estimators.curves",
    "PersistenceImage": "estimators.image",
    "Silhouette": "estimators.curves",
    "EPDQuantizer": "estimators.quantization",
    "difference_map": "views.maps",
    "importance_map": "views.maps",
    "nearest_clouds": "views.neighbours",
    "ingest": "cluster.ingest",
    "read_file": "io.readers",
    "pairwise": "estimators.pairwise",
    "evaluate": "evaluation.compare",
    "load_model": "estimators.methods",
    "as_clouds": "cluster.clouds",
    "read_clouds": "cluster.clouds",
    "read_epds": "cluster.stored",
    "read_features": "cluster.stored",
    "read_feature_blocks": "cluster.stored",
    "write_epds": "cluster.writing",
    "write_features": "cluster.writing",
}
_MODULES = ("datasets", "plot")

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"dvrep.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"dvrep.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'dvrep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
