"""A Dask preload that lets a test stop a worker at an exact point, through files in a control folder.

``kill.NAME`` kills the first worker that starts a task whose key begins with NAME.
``hold`` holds "FOLDER COUNT": a part or tile for FOLDER is not written while it has COUNT of them.
"""

import contextlib
import os
import signal
import time
from pathlib import Path

from distributed import WorkerPlugin

from dvrep.storage.staging import PartWriter

CONTROL = Path(os.environ["DVREP_TEST_CONTROL"])
_stage = PartWriter.stage


def _must_wait(writer, name):
    with contextlib.suppress(FileNotFoundError, ValueError):
        folder, count = (CONTROL / "hold").read_text().split()
        if (writer.folder / name).parent.name == folder:
            start = "c." if folder == "values" else "part-"
            return sum(one.startswith(start) for one in writer.staging.listing()) >= int(count)
    return False


def _held_stage(writer, name, data):
    while _must_wait(writer, name):
        (CONTROL / f"held.{os.getpid()}").touch()
        time.sleep(0.1)
    return _stage(writer, name, data)


class Killer(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        for order in CONTROL.glob("kill.*") if finish == "executing" else ():
            if str(key if isinstance(key, str) else key[0]).startswith(order.suffix[1:]):
                with contextlib.suppress(FileNotFoundError):
                    order.unlink()
                    os.kill(os.getpid(), signal.SIGKILL)


async def dask_setup(worker):
    PartWriter.stage = _held_stage
    await worker.plugin_add(Killer())
