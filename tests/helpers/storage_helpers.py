"""Small jobs, and what each kind of reader makes of their output."""

import json
import warnings

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import zarr
from clouds import matrix

import dvrep
from dvrep.cli import main


def command(line, store=None, writer="first"):
    """The exit status of a command. ``OUT`` stands for the output on the store."""
    words = line.split()
    if store is not None:
        words = [word.replace("OUT", f"{store.url}/out") for word in words]
        words += ["--storage-option", json.dumps(store.options(writer))]
    try:
        main(words, standalone_mode=False)
    except SystemExit as stop:
        return stop.code
    return 0


def by_dvrep(path, kind, options=None):
    """The ids and the values of a dataset, or None if dvrep says that it is not there yet."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unfinished")
        try:
            frame = getattr(dvrep, f"read_{kind}")(path, storage_options=options).compute()
        except dvrep.DvrepError as error:
            assert (
                "is unfinished" in str(error)
                or "does not exist" in str(error)
                or "has no _dvrep" in str(error)
            )
            return None
    values = (
        matrix(frame) if kind == "features" else np.concatenate([e.points(0) for e in dvrep.as_epds(frame)])
    )
    return frame["cloud_id"].tolist(), values.tobytes()


def _rows(frame):
    """A table as text, in any order of rows. The values tell versions with the same ids apart."""
    frame = frame.drop(columns="label", errors="ignore")
    with np.printoptions(threshold=10**9):
        return sorted(map(repr, frame.to_numpy().tolist()))


PLAIN_READERS = {
    "pandas": lambda folder: _rows(pd.read_parquet(folder)),
    "dask": lambda folder: sorted(dd.read_parquet(folder, columns=["cloud_id"]).compute()["cloud_id"]),
    "dask, counting": lambda folder: len(dd.read_parquet(f"{folder}/*.parquet")),
    "polars": lambda folder: _rows(pl.read_parquet(f"{folder}/*.parquet").to_pandas()),
    "polars, counting": lambda folder: (
        pl.scan_parquet(f"{folder}/part-*.parquet").select(pl.len()).collect().item()
    ),
    "duckdb": lambda folder: sorted(map(repr, duckdb.sql(f"from '{folder}/*.parquet'").fetchall())),
    "duckdb, counting": lambda folder: duckdb.sql(f"select count(*) from '{folder}/**/*.parquet'").fetchall(),
    "zarr": lambda folder: zarr.open_group(folder, mode="r")["values"][:].tolist(),
    "zarr array": lambda folder: zarr.open_array(f"{folder}/values", mode="r")[:].tolist(),
}


def by_plain_readers(folder):
    """What each reader that knows nothing of dvrep gives. One that fails is left out."""
    found = {}
    for name, reader in PLAIN_READERS.items():
        try:
            found[name] = reader(str(folder))
        except Exception:
            continue
    return found
