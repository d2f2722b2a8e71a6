"""``dvrep demo``: the whole job on generated clouds."""

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from dvrep.cli.session import cluster_options, connect, say

if TYPE_CHECKING:
    import numpy as np

    from dvrep.storage.files import Location

_CLOUDS_PER_PART = 30


@click.command()
@click.option(
    "-o", "--output", default="dvrep-demo", metavar="DIR", show_default=True, help="Where its files go."
)
@click.option(
    "--clouds-per-class", type=click.IntRange(5), default=50, show_default=True, help="Of nine classes."
)
@cluster_options
def demo(output: str, clouds_per_class: int, **options: Any) -> None:
    """Generate clouds, vectorize them, and classify them."""
    import numpy as np

    from dvrep.datasets import food_chain
    from dvrep.jobs.options import JobOptions
    from dvrep.jobs.run import MODEL
    from dvrep.storage.files import Location

    folder, seconds = Location(output, options["storage_options"]), {}

    @contextlib.contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] = time.perf_counter() - start

    with timed("generate"):
        clouds, labels = food_chain(clouds_per_class)
        held_out = np.arange(len(clouds)) % 5 == 4
        for name, chosen in (("train", ~held_out), ("test", held_out)):
            _write_clouds(folder / "clouds" / name, clouds, labels, np.flatnonzero(chosen))
    say(options, f"Wrote {len(clouds)} orbits of a food chain, in 9 classes, to {folder / 'clouds'}")
    with contextlib.ExitStack() as stack:
        with timed("start workers"):
            stack.enter_context(connect(options))
        job_options = JobOptions(
            contextlib.nullcontext, lambda text: say(options, text), lambda text: say(options, text)
        )
        _run(folder, "train", job_options)
        say(options, f"Vectorizing the held-out clouds with {folder / MODEL}")
        seconds |= _run(folder, "test", job_options)["seconds"]
        with timed("forest"):
            accuracy = _accuracy(folder)
        with timed("report"):
            page = _report(folder)
    names = {"epd": "persistence", "fit": "fit codebooks", "transform": "vectorize"}
    click.echo(
        "\n".join(f"  {names.get(stage, stage):<14} {value:6.1f} s" for stage, value in seconds.items())
    )
    click.echo(
        f"Random forest accuracy: {accuracy:.3f} on {held_out.sum()} clouds held out from the forest and "
        f"from the codebooks (chance: {1 / 9:.3f})\nFeatures: {folder / 'features'}\nReport: {page}"
    )


def _write_clouds(
    folder: "Location", clouds: "list[np.ndarray]", labels: "np.ndarray", chosen: "np.ndarray"
) -> None:
    import numpy as np
    import pyarrow as pa

    from dvrep.storage.output import Output

    output = Output(folder, "clouds", {"food_chain": len(clouds)}, ["generated"], overwrite=True)
    with output.locked():
        if output.finished:
            return
        parts = np.array_split(chosen, -(-len(chosen) // _CLOUDS_PER_PART))
        writer, _ = output.begin(None, len(parts))
        records = []
        for index, part in enumerate(parts):
            points = np.concatenate([clouds[cloud] for cloud in part])
            rows = np.repeat(part, [len(clouds[cloud]) for cloud in part])
            ids = pa.array([f"{folder.name}/{cloud:03d}" for cloud in range(len(clouds))]).take(rows)
            columns = {
                "cloud_id": ids,
                "label": pa.array(labels).take(rows),
                **dict(zip("xyz", points.T, strict=True)),
            }
            records.append(writer.write(index, pa.table(columns)))
        output.finish(records)


def _run(folder: "Location", name: str, job_options: Any) -> dict[str, Any]:
    """What ``dvrep run --overwrite`` does for the training clouds, and ``--append`` for the test clouds."""
    from dataclasses import replace

    from dvrep.estimators.vrep import Vrep
    from dvrep.filtrations.settings import Settings
    from dvrep.jobs.epds import Clouds, EpdStage
    from dvrep.jobs.run import Run
    from dvrep.storage.cloud_files import find_files

    job_options = replace(job_options, overwrite=name == "train", append=name == "test")
    clouds = Clouds(find_files(folder / "clouds" / name), {})
    epds = EpdStage(clouds, folder / "epds", Settings.checked(subsample_size=200), None, job_options)
    return Run(epds, Vrep(), folder, False, job_options).execute() or {}


def _accuracy(folder: "Location") -> float:
    from sklearn.ensemble import RandomForestClassifier

    from dvrep.cluster.reading import read_features
    from dvrep.storage.schemas import features_from_pandas

    frame = read_features(folder).compute()
    features, labels = features_from_pandas(frame), frame["label"].to_numpy(str)
    test = frame["cloud_id"].str.startswith("test/").to_numpy(bool)
    forest = RandomForestClassifier(random_state=0).fit(features[~test], labels[~test])
    return float(forest.score(features[test], labels[test]))


def _report(folder: "Location") -> object:
    from dvrep.reporting import write_report

    return write_report(folder)
