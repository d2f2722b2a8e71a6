"""Topological feature vectors for large collections of point clouds.

``__init__.pyi`` lists the public names. They load on first use, so that the command starts quickly
and a worker imports only what its tasks need.
"""

import lazy_loader

from dvrep import _moved  # noqa: F401

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import must not need matplotlib.
__all__ = [name for name in _names if name not in ("datasets", "plot", "prepare", "__version__")]
