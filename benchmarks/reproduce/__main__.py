"""Run the experiments and write their tables into docs/reproduction.md. A second run redoes nothing."""

import argparse

import dask
from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.reproduce import food_chain, gap, recipes, study, synthetic, tables
from benchmarks.timing import rewrite

PAGE = data.ROOT / "docs" / "reproduction.md"
EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        recipes.recipes,
        tables.accuracy,
        gap.gap,
        synthetic.synthetic,
        tables.ablation,
        tables.curves,
        food_chain.tsne,
        food_chain.stability,
        food_chain.scaling,
        tables.sensitivity,
        tables.kernels,
        recipes.unseen,
        recipes.rivals,
    )
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="a small trial; only prints its tables")
    size.add_argument("--full", action="store_true", help="the paper's draws and grids; only prints")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS, help="these tables")
    arguments = parser.parse_args()
    scale = study.QUICK if arguments.quick else study.FULL if arguments.full else study.STANDARD
    if not data.DATA.is_dir() and list(arguments.only) != ["synthetic"]:
        parser.error(f"the data sets are not in {data.DATA}; set DVREP_DATA, or pass --only synthetic")
    # One thread, so that CPU times mean the same on every machine.
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for name in arguments.only:
            table = EXPERIMENTS[name](scale)
            print(
                f"\n## {name}\n\n{table or 'Skipped: pip install --no-deps aeon, for its data.'}", flush=True
            )
            if table and scale is study.STANDARD:
                rewrite(PAGE, name, table)


if __name__ == "__main__":
    main()
