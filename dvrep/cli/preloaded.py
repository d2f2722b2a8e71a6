"""What local workers start with. Only their fork server imports this, once for all of them."""

import contextlib
import gc
import importlib

from dvrep.cli.local_cluster import silence_dask

_MODULES = (
    "distributed.nanny",
    "distributed.http.worker.prometheus",
    "dvrep.jobs.epds",
    "dvrep.jobs.recipe_run",
    "dvrep.cluster.zarr_writing",
)

gc.disable()
with contextlib.suppress(Exception):  # The task that needs what failed here will report it.
    for name in _MODULES:
        importlib.import_module(name)
    silence_dask()  # A worker shares the command's terminal.

    from dvrep.filtrations.sampling import draw_positions
    from dvrep.filtrations.settings import Settings

    draw_positions(Settings.checked(), 4, 0, 1)  # The first kernel to run pays for starting Numba.
gc.freeze()  # The collector need not walk the libraries, nor copy their pages in each worker.
gc.enable()
