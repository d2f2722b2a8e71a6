"""Dask graphs: plan, gather, map, write."""
