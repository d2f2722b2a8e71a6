"""Finding out, before any work is done, whether the workers see the client's storage."""

import asyncio
import functools
import time
from collections.abc import Callable, Sequence

from dvrep.cluster.client import current_client
from dvrep.cluster.compute import compute
from dvrep.cluster.tasks import task
from dvrep.errors import DvrepError
from dvrep.storage.files import Location
from dvrep.storage.lock import Lease

# A network file system may take a moment to show one machine what another has written.
_PATIENCE_SECONDS = 3.0


def check_shared(lease: Lease, inputs: Sequence[Location] = ()) -> None:
    """Raise unless the workers see the lease on the output, and these input files as the client does.

    A worker that joins later looks for the lease before each of its writes.
    """
    client = current_client()
    if client is None:
        return
    look = functools.partial(_fault, lease, [(file, (file.info() or {}).get("size")) for file in inputs])
    found = client.run(_in_thread, look, on_error="ignore")
    faults = {f"the worker at {address}": fault for address, fault in found.items()}
    if not faults:  # A task waits for the first worker, and makes an adaptive cluster start one.
        faults = {"a worker": compute([task("check-storage", look)], "waiting for a worker")[0]}
    for worker, fault in faults.items():
        if fault:
            lease.check()
            raise DvrepError(
                f"{worker} {fault}. The input and the output must be on storage that all machines share, "
                "under the same path: a network mount, or a URL such as s3://. Nothing was changed"
            )


async def _in_thread(function: Callable[[], str | None]) -> str | None:
    """``Client.run`` calls a function on the worker's event loop, which must not wait for storage."""
    return await asyncio.to_thread(function)


def _fault(lease: Lease, sizes: Sequence[tuple[Location, int | None]]) -> str | None:
    """What this machine fails to see, in words."""
    folder, deadline = lease.file.parent, time.monotonic() + _PATIENCE_SECONDS
    try:
        while not lease.is_held():
            if time.monotonic() > deadline:
                return f"does not see the same {folder} as this machine"
            time.sleep(0.5)
            if folder.is_local:  # Listing a folder makes NFS look at it again.
                folder.parent.listing()
                folder.listing()
        for file, size in sizes:
            if (file.info() or {}).get("size") != size:
                return f"does not see the same {file} as this machine"
    except OSError as error:
        return f"fails to reach the storage ({error})"
    return None
