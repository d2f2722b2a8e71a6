"""Clients that the command does not offer. Each runs as a process, so that its memory can be measured."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import click
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.utils import key_split
from distributed import Client, LocalCluster

import dvrep
from benchmarks.scaling.probe import peak_mib
from dvrep.cluster import batches, persistence
from dvrep.cluster.compute import compute
from dvrep.cluster.counting import CloudCounts
from dvrep.filtrations.settings import Settings

PARTITION_ROWS = 1 << 20  # What read_clouds makes of an id and three coordinates.


@click.group()
def main():
    pass


@main.command()
@click.argument("run", type=Path)
@click.option("--scheduler")
def gram(run, scheduler):
    with Client(scheduler):
        np.save(run / "gram.npy", dvrep.load_model(run / "model.npz").gram(dvrep.read_epds(run)).compute())


@main.command()
@click.argument("clouds", type=int)
@click.argument("points", type=int)
@click.argument("result", type=Path)
def rehearse(clouds, points, result):
    """Plan the EPDs of clouds that exist only as counts, and submit the graph to an idle scheduler."""
    sizes, starts = np.full(clouds, points), np.arange(clouds) * points
    first, last = starts // PARTITION_ROWS, (starts + points - 1) // PARTITION_ROWS
    census = CloudCounts(pa.array(np.arange(clouds)), sizes, sizes, np.full(clouds, 3), first, last)
    meta = pd.DataFrame({"cloud_id": [0], "x": 0.0, "y": 0.0, "z": 0.0})[:0]
    frame = dd.from_map(lambda _: meta, range(last[-1] + 1), meta=meta)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        ThreadPoolExecutor(1) as pool,
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster) as client,
        mock.patch.object(batches, "count_clouds", return_value=census),
    ):
        start = time.perf_counter()
        job = persistence.PersistenceJob(frame, Settings.checked())
        planned = time.perf_counter()
        parts = job.parts()
        waiting = pool.submit(compute, parts, "persistence")  # It ends, in vain, when the client closes.
        while parts[-1].key not in cluster.scheduler.tasks:
            assert not waiting.done(), waiting.exception()
            time.sleep(0.05)
        keys = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
        facts = {
            "clouds": clouds,
            "points": points,
            "parts": len(parts),
            "tasks": len(keys),
            "kinds": sorted(set(map(key_split, keys))),
            "plan_seconds": planned - start,
            "graph_seconds": time.perf_counter() - planned,
            "mib": peak_mib(os.getpid()),
        }
    result.write_text(json.dumps(facts))


if __name__ == "__main__":
    main()
