"""A run's Gram matrix, which the command does not offer. A process of its own, so that it can be watched."""

from pathlib import Path

import click
import numpy as np
from distributed import Client

import dvrep


@click.command()
@click.argument("run", type=Path)
@click.option("--scheduler")
def gram(run, scheduler):
    with Client(scheduler):
        np.save(run / "gram.npy", dvrep.load_model(run / "model.npz").gram(dvrep.read_epds(run)).compute())


if __name__ == "__main__":
    gram()
