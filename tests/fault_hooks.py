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

from dvrep.io.files import Location

CONTROL = Path(os.environ["DVREP_TEST_CONTROL"])
_writing = Location.writing


def _must_wait(file):
    with contextlib.suppress(FileNotFoundError, ValueError):
        folder, count = (CONTROL / "hold").read_text().split()
        if file.parent.name == folder:
            return sum(name.startswith(("part-", "c.")) for name in file.parent.listing()) >= int(count)
    return False


def _held_writing(file):
    while _must_wait(file):
        (CONTROL / f"held.{os.getpid()}").touch()
        time.sleep(0.1)
    return _writing(file)


class Killer(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        for order in CONTROL.glob("kill.*") if finish == "executing" else ():
            if str(key if isinstance(key, str) else key[0]).startswith(order.suffix[1:]):
                with contextlib.suppress(FileNotFoundError):
                    order.unlink()
                    os.kill(os.getpid(), signal.SIGKILL)


async def dask_setup(worker):
    Location.writing = _held_writing
    await worker.plugin_add(Killer())
