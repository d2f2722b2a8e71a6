"""Writing features as Zarr tiles."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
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
from dvrep.storage.schemas import FEATURES, carried, to_table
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
    before, (_, step) = _old_rows_and_chunks(output, featurizer.width)
    blocks = column_blocks(featurizer, step)
    layout = _layout(output, count, featurizer.width, blocks[0].width, counting)
    height, width = layout["chunks"]
    sizes = regular(count, height, before)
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
    finish_tiles(output, writer, [records[index] for index in range(len(sizes))], layout, target)


def _layout(
    output: Output, count: int, width: int, tile_width: int, counting: CountingFeaturizer | None
) -> Record:
    """Of the array, once it has ``count`` more rows."""
    zarr_tiles.check_room(output.folder)
    before, (height, _) = _old_rows_and_chunks(output, width)
    return {
        "shape": [before + count, width],
        "chunks": [height, tile_width],
        "dtype": np.dtype(counting.count_dtype if counting else np.float32).name,
        "group_widths": [int(one) for one in counting.group_widths] if counting else None,
    }


def _old_rows_and_chunks(output: Output, width: int) -> tuple[int, list[int]]:
    old = output.kept["tiles"] if output.kept else {"shape": [0], "chunks": [_ROWS, min(_COLUMNS, width)]}
    return old["shape"][0], old["chunks"]


def finish_tiles(
    output: Output,
    writer: PartWriter,
    records: list[Record],
    layout: Record,
    target: Target,
    *skipped: Any,
    **notes: Any,
) -> None:
    (rows, columns), (height, width) = layout["shape"], layout["chunks"]
    before, _ = _old_rows_and_chunks(output, columns)
    # The row of tiles that old and new rows share was written again.
    kept = (before // height if rows > before else -(-before // height)) * -(-columns // width)
    parts = records or [writer.write(0, target.schema.empty_table().drop_columns(FEATURES))]
    output.finish(parts, *skipped, tiles=layout, kept_tiles=kept, **notes)


def write_whole_rows(
    output: Output, batches: Rows, width: int, target: Target
) -> tuple[PartWriter, list[Record], Record]:
    """Stage a recipe's features, from tasks that give an ``Outcome``, for ``finish_tiles``.

    A record that lists ``skipped`` clouds stands for rows that were not written, as their places are wrong.
    """
    before, (height, step) = _old_rows_and_chunks(output, width)
    layout = _layout(output, sum(batches.lengths), width, step, None)
    sizes = regular(sum(batches.lengths), height, before)
    writer, records = output.begin(layout, len(sizes))
    finished, shared, tasks = output.finished_tiles(layout), share((writer, layout, target)), {}
    for index, (run, start) in enumerate(zip(batches.runs(sizes), before + offsets_of(sizes), strict=False)):
        names = {tile_name(start // height, column) for column in range(-(-width // step))}
        if index not in records or not names <= finished:
            write = partial(_write_run, index, int(start), [rows for _, rows in run])
            tasks[index] = task("write-tiles", write, shared, *(batch for batch, _ in run))
    records.update(zip(tasks, compute(list(tasks.values()), "features"), strict=True))
    return writer, [records[index] for index in range(len(sizes))], layout


def _write_run(
    index: int, start: int, slices: list[slice], shared: tuple[PartWriter, Record, Target], *batches: Any
) -> Record:
    if skipped := [pair for one in batches for pair in one.skipped]:
        return {"skipped": skipped}
    (writer, layout, target), pairs = shared, list(zip(batches, slices, strict=True))
    values, step = np.concatenate([one.value[0][rows] for one, rows in pairs]), layout["chunks"][1]
    for column in range(0, values.shape[1], step):
        writer.stage(
            *zarr_tiles.encode(Files(writer.folder), layout, start, column, values[:, column : column + step])
        )
    odd = sum(
        (one.value[1] for one, rows in pairs if not rows.start), Counter[str]()
    )  # Each batch counts once.
    return writer.write(index, target.fit(pa.concat_tables([one.rows[rows] for one, rows in pairs])), odd=odd)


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
