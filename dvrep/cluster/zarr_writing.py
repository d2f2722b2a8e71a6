"""Writing features as Zarr tiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dvrep.cluster.blocks import Rows, regular, without_columns
from dvrep.cluster.compute import compute
from dvrep.cluster.features import Model
from dvrep.cluster.tasks import share, share_all, task
from dvrep.cluster.writing import Target
from dvrep.epd import offsets_of
from dvrep.storage import zarr_tiles
from dvrep.storage.datasets import Files, Record, tile_name
from dvrep.storage.output import Output
from dvrep.storage.schemas import carried, to_table
from dvrep.storage.staging import PartWriter
from dvrep.storage.stored import DIVISORS
from dvrep.vectorize.base import CountingFeaturizer, Featurizer
from dvrep.vectorize.gram import block_features, column_blocks

_ROWS = 512
_COLUMNS = 8192


def write_tiles(output: Output, rows: Rows, model: Model, target: Target) -> None:
    """Store the features of ``rows`` after those that the output holds, and finish it."""
    featurizer, count = model.featurizer, sum(rows.lengths)
    counting = featurizer if isinstance(featurizer, CountingFeaturizer) else None
    old: Record = (
        output.kept["tiles"]
        if output.kept
        else {"shape": [0], "chunks": [_ROWS, min(_COLUMNS, featurizer.width)]}
    )
    before, blocks = old["shape"][0], column_blocks(featurizer, old["chunks"][1])
    layout: Record = {
        "shape": [before + count, featurizer.width],
        "chunks": [old["chunks"][0], blocks[0].width],
        "dtype": np.dtype(counting.count_dtype if counting else np.float32).name,
        "group_widths": [int(width) for width in counting.group_widths] if counting else None,
    }
    height, width = layout["chunks"]
    sizes = regular(count, height, before)
    zarr_tiles.check_room(output.folder)
    writer, done = output.begin(layout, len(sizes))
    finished = output.finished_tiles(layout)
    light, shared, fit = share(without_columns(model)), share_all(blocks), share(target)
    grid, row_tasks, tile_tasks = share((writer, layout)), {}, []
    starts = (before + offsets_of(sizes)).tolist()
    for index, (run, prepared) in enumerate(zip(rows.runs(sizes), rows.prepared(sizes, model), strict=True)):
        if index not in done:
            labels = [task("labels", _labels, partition, own) for partition, own in run]
            row_tasks[index] = task("write-rows", _write_rows, writer, index, fit, light, prepared, *labels)
        tile_tasks += [
            task("write-tile", _write_tile, grid, starts[index], column * width, prepared, block)
            for column, block in enumerate(shared)
            if tile_name(starts[index] // height, column) not in finished
        ]
    results = compute([*row_tasks.values(), *tile_tasks], "tiles")
    records = done | dict(zip(row_tasks, results, strict=False))
    parts = [records[index] for index in range(len(sizes))] or [writer.write(0, _no_rows(target))]
    # The row of tiles that old and new rows share was written again.
    kept_rows = before // height if count else -(-before // height)
    output.finish(parts, tiles=layout, kept_tiles=kept_rows * len(blocks))


def _no_rows(target: Target) -> pa.Table:
    return target.schema.empty_table().drop_columns("features")


def _labels(partition: pd.DataFrame, rows: slice) -> pa.Table:
    return carried(to_table(partition))[rows]


def _write_rows(
    writer: PartWriter, index: int, target: Target, model: Model, prepared: Sequence[Any], *labels: pa.Table
) -> Record:
    table = target.fit(pa.concat_tables(labels))
    if isinstance(model.featurizer, CountingFeaturizer):
        divisors = np.concatenate([model.featurizer.divisors(one) for one in prepared])
        table = table.append_column(
            DIVISORS, pa.FixedSizeListArray.from_arrays(pa.array(divisors.ravel()), divisors.shape[1])
        )
    return writer.write(index, table)


def _write_tile(
    grid: tuple[PartWriter, Record], row: int, column: int, prepared: Sequence[Any], block: Featurizer
) -> None:
    values = (
        np.concatenate([block.counts(one) for one in prepared])
        if isinstance(block, CountingFeaturizer)
        else block_features(prepared, block)
    )
    writer, layout = grid
    writer.stage(*zarr_tiles.encode(Files(writer.folder), layout, row, column, values))
