"""Fit once on a cluster, and then vectorize each day's new clouds with the stored model.

The days' features share their columns, so they go into one dataset. Run it again and it does only the
days that are missing. With --scheduler, FOLDER must be a path or URL that the workers can reach too.

    python examples/batch_job.py FOLDER [--scheduler tcp://HOST:8786] [--days 3]
"""

import argparse

import fsspec
import numpy as np
import pandas as pd
from distributed import Client

import dvrep


def exists(url):
    filesystem, path = fsspec.url_to_fs(url)
    return filesystem.exists(path)


def deliver(url, day, clouds_per_class):
    """Stand in for whatever makes your clouds: a Parquet file with a row for each point."""
    clouds, labels = dvrep.datasets.food_chain(clouds_per_class, n_points=400, random_state=day)
    table = pd.DataFrame(np.concatenate(clouds), columns=["x", "y", "z"])
    table["cloud_id"] = np.repeat([f"day{day}/{number}" for number in range(len(clouds))], 400)
    table["label"], table["day"] = np.repeat(labels, 400), day
    with fsspec.open(url, "wb") as file:
        table.to_parquet(file)


def fit(clouds_url, model_url):
    persistence = dvrep.ExpectedPersistence(n_subsamples=20, subsample_size=100)
    dvrep.Vrep().fit(persistence.transform(dvrep.read_clouds(clouds_url))).save(model_url)


def vectorize(clouds_url, model_url, features_url):
    model = dvrep.load_model(model_url)
    # The model remembers how its EPDs were made, so new clouds are treated exactly as the first were.
    features = model.transform(model.epds(dvrep.read_clouds(clouds_url, keep="day")))
    # All of the day's rows appear, or none.
    dvrep.write_features(features, features_url, append=True)


def finished_days(features_url):
    try:
        return set(dvrep.read_features(features_url)["day"].unique().compute())
    except dvrep.DvrepError:  # Nothing is stored yet, or the first write was cut short.
        return set()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="a path or URL for the clouds, the model and the features")
    parser.add_argument("--scheduler", help="a running Dask scheduler; by default local workers are started")
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--clouds-per-class", type=int, default=20)
    options = parser.parse_args(arguments)
    model, features = f"{options.folder}/model.npz", f"{options.folder}/features"

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(options.scheduler) if options.scheduler else Client(**local):
        for day in sorted(set(range(options.days)) - finished_days(features)):
            clouds = f"{options.folder}/clouds/day{day}.parquet"
            deliver(clouds, day, options.clouds_per_class)
            if not exists(model):
                fit(clouds, model)
                print(f"Fitted {model} on day {day}")
            vectorize(clouds, model, features)
            print(f"Vectorized day {day}")
        print(f"{features} holds {len(dvrep.read_features(features)):,} clouds")


# Local workers import this file, and without the guard each would start a cluster of its own.
if __name__ == "__main__":
    main()
