"""Dask graphs: plan, gather, map, write."""

from dvrep.cluster.shuffling import register

register()  # On a worker too, as soon as it is sent any task of ours.
