"""Readers of the files that people have: scans, meshes, tables, arrays, series and matrices."""

from dvrep.io.readers.api import read_file
from dvrep.io.readers.suggest import suggest_ingest

__all__ = ["read_file", "suggest_ingest"]
