"""A stage that writes one dataset, as a command of its own."""

import contextlib
from typing import Protocol

from dvrep.cluster.storage_check import check_shared
from dvrep.jobs.options import JobOptions
from dvrep.storage.datasets import Record
from dvrep.storage.files import Location
from dvrep.storage.output import Output


class Stage(Protocol):
    output: Output
    sources: list[Location]  # A few of the input files, for checking that the workers see them.

    def announce(self) -> None:
        """Plan the work and print the plan. Raises if it is past a limit."""

    def execute(self) -> None: ...


def interrupted(folder: Location, marker: Record | None) -> str | None:
    """What to tell the user if a finished output also holds the marker of another job."""
    if marker is None:
        return None
    job = "An append to" if len(marker["inputs"]) > 1 else "An overwrite of"
    return (
        f"{job} {folder} is unfinished. Repeat it to finish it, or add --append to this command to give it up"
    )


def run_stage(stage: Stage, options: JobOptions) -> Record | None:
    """Do what is left to do. Gives the manifest, unless it is a dry run."""
    output = stage.output
    with contextlib.nullcontext() if options.dry_run else output.locked():
        if output.finished and options.overwrite:
            output.redo()
        if output.finished:
            options.say(interrupted(output.folder, output.marker) or f"{output.folder} is up to date")
        else:
            with options.connect():
                if not options.dry_run:
                    check_shared(output.lock.lease, stage.sources)
                stage.announce()
                if not options.dry_run:
                    stage.execute()
    return None if options.dry_run else output.kept
