"""A stage that writes one dataset, as a command of its own."""

import contextlib
from typing import Protocol

from dvrep.io.datasets import Record
from dvrep.io.output import Output
from dvrep.jobs.policy import Policy


class Stage(Protocol):
    output: Output

    def announce(self) -> None:
        """Plan the work and print the plan. Raises if it is past a limit."""

    def execute(self) -> None: ...


def run_stage(stage: Stage, policy: Policy) -> Record | None:
    """Do what is left to do. Gives the manifest, unless it is a dry run."""
    output = stage.output
    with contextlib.nullcontext() if policy.dry_run else output.locked():
        if output.finished and policy.overwrite:
            output.redo()
        if output.finished:
            policy.say(f"{output.folder} is up to date")
        else:
            with policy.connect():
                stage.announce()
                if not policy.dry_run:
                    stage.execute()
    return None if policy.dry_run else output.kept
