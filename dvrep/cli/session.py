"""The cluster that a command runs on: its flags, starting or reaching it, and leaving nothing behind."""

import contextlib
import json
import logging
import os
from collections.abc import Callable, Iterator
from typing import Any

import click

from dvrep._version import __version__
from dvrep.errors import DvrepError

Options = dict[str, Any]
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def flags(*options: Decorator) -> Decorator:
    """Several click options as one decorator."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _storage_options(context: click.Context, parameter: click.Parameter, items: tuple[str, ...]) -> Options:
    options: Options = {}
    for item in items:
        name, equals, text = item.partition("=")
        try:
            if item.lstrip().startswith("{"):
                options.update(json.loads(item))
            elif equals:  # A key or a secret of digits is text all the same.
                options[name] = json.loads(text) if text in ("true", "false") or text[:1] == "{" else text
            else:
                raise ValueError
        except ValueError:
            raise click.BadParameter("expected NAME=VALUE or a JSON object") from None
    return options


storage_option = click.option(
    "--storage-option",
    "--storage-options",
    "storage_options",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_storage_options,
    help="An fsspec option for URLs, such as endpoint_url=...; repeat it, or give one JSON object.",
)
_FILE = click.Path(exists=True, dir_okay=False)

# A command gets these as the keywords workers, memory_limit, scheduler, ..., storage_options and quiet.
cluster_options = flags(
    click.option("--workers", type=click.IntRange(1), help="Local worker processes.  [default: one a core]"),
    click.option("--memory-limit", metavar="SIZE", help="Memory of each local worker, such as 1GiB."),
    click.option(
        "--scheduler", metavar="ADDRESS", help="A running scheduler.  [default: DASK_SCHEDULER_ADDRESS]"
    ),
    click.option("--tls-ca-file", type=_FILE, help="The certificate authority of a tls:// scheduler."),
    click.option("--tls-cert", type=_FILE, help="This client's certificate."),
    click.option("--tls-key", type=_FILE, help="This client's private key."),
    storage_option,
    click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
)


def say(options: Options, message: str) -> None:
    """A line of progress."""
    if not options.get("quiet"):
        click.echo(message, err=True)


@contextlib.contextmanager
def connect(options: Options) -> Iterator[Any]:
    """A default client, on the given scheduler or on local workers that end with the block."""
    import dask

    from dvrep._progress import SHOWN

    if options.get("scheduler") and (options.get("workers") or options.get("memory_limit")):
        raise DvrepError("--workers and --memory-limit size a local cluster, so they exclude --scheduler")
    address = options.get("scheduler") or (
        not options.get("workers") and dask.config.get("scheduler-address", None)
    )
    SHOWN.set(not options.get("quiet"))
    with _reach(address, options) if address else _start(options) as client:
        yield client


@contextlib.contextmanager
def _start(options: Options) -> Iterator[Any]:
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    try:
        memory = dask.utils.parse_bytes(options["memory_limit"]) if options.get("memory_limit") else "auto"
    except ValueError:
        raise DvrepError(f"--memory-limit {options['memory_limit']} must be a size, such as 1GiB") from None
    settings = {
        "scheduler-address": None,
        "distributed.scheduler.work-stealing-interval": "100ms",
        "distributed.worker.profile.enabled": False,
        # Dask's default hands every freed array back to the system, which then has to zero it again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=options.get("workers") or CPU_COUNT,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextlib.contextmanager
def _reach(address: str, options: Options) -> Iterator[Any]:
    import dask
    from distributed import Client, Security

    files = {"tls_ca_file": "tls_ca_file", "tls_client_cert": "tls_cert", "tls_client_key": "tls_key"}
    given = {name: options[flag] for name, flag in files.items() if options.get(flag)}
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    patience = None if "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT" in os.environ else "15s"
    try:
        security = Security(require_encryption=True, **given) if given else None
        client = Client(
            address,
            security=security,
            timeout=patience or dask.config.get("distributed.comm.timeouts.connect"),
        )
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = (
            "; a tls:// scheduler needs --tls-ca-file, --tls-cert and --tls-key" if "tls" in address else ""
        )
        raise DvrepError(
            f"cannot reach the scheduler at {address}: {error.__cause__ or error}{hint}"
        ) from None
    with client:
        if not client.nthreads():
            say(options, f"Waiting for a worker to join {address}")
        _check_workers(client)
        try:
            yield client
        except Exception as error:
            if client.status != "running":
                raise DvrepError(
                    f"lost the scheduler at {address}. The same command goes on from the parts that are finished"
                ) from None
            if not isinstance(error, DvrepError):
                _check_workers(client)  # One that joined later may be the cause.
            raise


def _check_workers(client: Any) -> None:
    """Refuse a cluster on which dvrep is missing or is another version."""

    def installed() -> str | None:  # A local function travels by value, so it runs where dvrep is missing.
        try:
            from dvrep._version import __version__ as version
        except ImportError:
            return None
        return version

    versions = {"the scheduler": client.run_on_scheduler(installed)}
    versions.update(
        {f"the worker at {name}": found for name, found in client.run(installed, on_error="ignore").items()}
    )
    for machine, found in versions.items():
        if found != __version__:
            state = "does not have dvrep installed" if found is None else f"has dvrep {found}"
            raise DvrepError(f"{machine} {state}; install dvrep {__version__}, as here, on every machine")
