"""Moving rows from the partitions where they lie to the tasks that need them.

A *fragment* is an Arrow table, as bytes, with the rows of one partition that one task needs.
"""

from collections.abc import Sequence
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from dvrep.cluster.tasks import task
from dvrep.errors import DvrepError

# Each fragment costs the scheduler a task. Past this many, Dask's shuffle moves them between the workers.
_MOST_FRAGMENTS = 4000
_FRAGMENTS_EACH = 4  # A larger job may have so many for each of its other tasks.
CHANGED = (
    "the clouds changed between planning and computing; do not write to the input during a job, and "
    "persist a frame whose rows or partitions are not the same each time"
)


def to_fragment(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def route(cuts: Sequence[Delayed], first: np.ndarray, last: np.ndarray) -> list[list[Delayed]]:
    """For each task, the nodes that hold its fragments. Pass their values to ``received``.

    Each of ``cuts`` gives a dictionary of fragments by task. Those of task ``i`` come from the cuts
    ``first[i]`` to ``last[i]``.
    """
    count = len(first)
    if int((last - first).sum()) + count <= max(_MOST_FRAGMENTS, _FRAGMENTS_EACH * (len(cuts) + count)):
        return [
            [task("fragment", _pick, cuts[index], batch) for index in range(first[batch], last[batch] + 1)]
            for batch in range(count)
        ]
    fragments = dd.from_delayed(
        [task("fragments", _listed, one) for one in cuts], _listed({}), verify_meta=False
    )
    return [[part] for part in fragments.set_index("batch", divisions=list(range(count + 1))).to_delayed()]


def _pick(fragments: dict[int, bytes], batch: int) -> bytes | None:
    return fragments.get(batch)


def _listed(fragments: dict[int, bytes]) -> pd.DataFrame:
    column = pd.arrays.ArrowExtensionArray(pa.array(list(fragments.values()), pa.large_binary()))
    return pd.DataFrame({"batch": np.array(list(fragments), np.int64), "fragment": column})


def received(values: Sequence[Any]) -> list[pa.Table]:
    """One task's fragments as tables, at least one, in no particular order."""
    fragments = values[0]["fragment"].tolist() if isinstance(values[0], pd.DataFrame) else values
    if tables := [pa.ipc.open_stream(one).read_all() for one in fragments if one is not None]:
        return tables
    raise DvrepError(CHANGED)


def was_shuffled(partition: Delayed) -> bool:
    """Whether the graph has a shuffle and no sort after it. Dask tells this only in its tasks' names."""
    names = " ".join({str(key[0] if isinstance(key, tuple) else key) for key in partition.dask}).lower()
    return any(word in names for word in ("shuffle", "hash-join")) and "sort" not in names
