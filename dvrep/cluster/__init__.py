"""Dask graphs that plan, gather, map and write."""
