#!/usr/bin/env python3
"""Run a dvrep command on workers that SLURM starts as they are needed.

    pip install dask-jobqueue cryptography
    sbatch --time 24:00:00 --mem 8G deploy/slurm.py --jobs 10 --cores 10 -- run CLOUDS -o OUT

The scheduler runs in this process. Other users share the network, so it takes only connections with
a certificate that is made for this run. Start it from a folder that the nodes share.
"""

import argparse
import tempfile
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

from dvrep.cli import main as dvrep


def parse():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=10, help="the most SLURM jobs at one time")
    parser.add_argument("--cores", type=int, default=10, help="workers in each job")
    parser.add_argument("--gib", type=int, default=2, help="GiB of memory for each worker")
    parser.add_argument("--minutes", type=int, default=60, help="length of a job; another then replaces it")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network interface, such as ib0")
    parser.add_argument("command", nargs="+", help="what follows dvrep on its command line")
    return parser.parse_args()


def certificates(folder):
    """A new authority with one certificate, as files in a folder that only this user can read."""
    made = Security.temporary()
    texts = {"ca-file": made.tls_ca_file, "cert": made.tls_client_cert, "key": made.tls_client_key}
    for name, text in texts.items():
        (folder / name).write_text(text)
    roles = {
        f"tls_{role}_{name}": str(folder / name)
        for role in ("scheduler", "worker", "client")
        for name in ("cert", "key")
    }
    security = Security(require_encryption=True, tls_ca_file=str(folder / "ca-file"), **roles)
    return security, [f"--tls-{name}={folder / name}" for name in texts]


def main():
    options = parse()
    # Workers end at their time limit, and each death counts against all the tasks that were queued there.
    dask.config.set({"distributed.scheduler.allowed-failures": 10})
    with tempfile.TemporaryDirectory(prefix=".dvrep-tls-", dir=Path.cwd()) as folder:
        security, flags = certificates(Path(folder))
        with SLURMCluster(
            cores=options.cores,
            processes=options.cores,
            memory=f"{options.cores * options.gib}GiB",
            walltime=f"{options.minutes // 60:02d}:{options.minutes % 60:02d}:00",
            queue=options.queue,
            account=options.account,
            interface=options.interface,
            security=security,
            job_name="dvrep-worker",
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster:
            cluster.adapt(minimum_jobs=1, maximum_jobs=options.jobs, interval="5s", wait_count=12)
            dvrep([*options.command, f"--scheduler={cluster.scheduler_address}", *flags], "dvrep")


if __name__ == "__main__":
    main()
