"""A scheduler that someone else started: reaching it, checking its machines, and losing it."""

import _thread
import contextlib
import os
import signal
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import dask
from distributed import Client, Security, WorkerPlugin

from dvrep._version import __version__
from dvrep.errors import DvrepError

_PATIENCE = "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"
_HOLD_SECONDS = 30


@contextlib.contextmanager
def reach(address: str, tls: dict[str, str], say: Callable[[str], None]) -> Iterator[Client]:
    """A default client. ``tls`` holds arguments of ``Security``, which override Dask's settings."""
    client = _connect(address, tls)
    try:
        with _same_version(client):
            if not client.nthreads():
                say(f"Waiting for a worker to join {address}")
            yield client
    except Exception:
        if client.status != "running":
            raise DvrepError(
                f"lost the scheduler at {address}. The same command goes on from the parts that are finished"
            ) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=5)


def _connect(address: str, tls: dict[str, str]) -> Client:
    timeout = dask.config.get("distributed.comm.timeouts.connect") if _PATIENCE in os.environ else "15s"
    try:
        security = Security(require_encryption=True, **tls) if tls else None
        # A client that fails to connect can stay the default one, so the first try is not made with that.
        Client(address, security=security, timeout=timeout, set_as_default=False).close()
        return Client(address, security=security, timeout=timeout)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = ""
        if address.startswith("tls://"):
            hint = "; it needs --tls-ca-file, --tls-cert and --tls-key from the cluster's own authority"
        elif tls or "ConnectionRefused" not in str(error.__cause__):
            hint = "; if it uses TLS, its address starts with tls://"
        reason = str(error.__cause__ or error).rpartition(">: ")[2] or "it does not answer"
        raise DvrepError(f"cannot reach the scheduler at {address}: {reason}{hint}") from None


@contextlib.contextmanager
def _same_version(client: Client) -> Iterator[None]:
    """Stop the block if a machine lacks dvrep or has another version, now or when it joins."""
    topic, wanted, hold = f"dvrep-{uuid.uuid4().hex}", __version__, _HOLD_SECONDS
    faults: list[DvrepError] = []

    # What is defined in a function travels by value, so it runs where dvrep is missing.
    def installed() -> str | None:
        try:
            from dvrep._version import __version__ as version
        except ImportError:
            return None
        return version

    class Check(WorkerPlugin):
        async def setup(self, worker: Any) -> None:
            import asyncio

            if (found := installed()) == wanted:
                return
            await worker.scheduler.log_event(topic=topic, msg=[worker.address, found])
            for _ in range(hold):  # It takes no task until this returns, so wait for the job to stop.
                await asyncio.sleep(1)
                if any(message is None for _, message in await worker.scheduler.events(topic=topic)):
                    return

    def joined(event: tuple[float, Any]) -> None:
        if event[1] is None:
            return
        worker, found = event[1]
        faults.append(_mismatch(f"the worker at {worker}", found))
        if len(faults) == 1:
            _thread.interrupt_main(signal.SIGTERM)

    versions = {"the scheduler": client.run_on_scheduler(installed)}
    versions |= {f"the worker at {at}": one for at, one in client.run(installed, on_error="ignore").items()}
    for machine, found in versions.items():
        if found != wanted:
            raise _mismatch(machine, found)
    try:
        client.subscribe_topic(topic, joined)
        with contextlib.suppress(OSError):  # A worker may leave just now. The scheduler has the plugin.
            client.register_plugin(Check(), name=topic)
        yield
    except (Exception, KeyboardInterrupt):
        if not faults:
            raise
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError, ValueError):
                if faults:
                    client.log_event(topic, None)
                client.unregister_worker_plugin(topic)
    if faults:
        raise faults[0] from None


def _mismatch(machine: str, found: str | None) -> DvrepError:
    state = "does not have dvrep installed" if found is None else f"has dvrep {found}"
    return DvrepError(f"{machine} {state}; install dvrep {__version__}, as here, on every machine")
