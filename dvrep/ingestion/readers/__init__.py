"""Readers of the files that people have: scans, meshes, tables, arrays, series and matrices."""

from dvrep.ingestion.readers.api import read_file
from dvrep.ingestion.readers.suggest import suggest_ingest

__all__ = ["read_file", "suggest_ingest"]
