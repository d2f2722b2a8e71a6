"""Writing lazy EPDs and features as datasets."""

import contextlib
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from dvrep.cluster.clouds import frame_schema
from dvrep.cluster.compute import compute
from dvrep.cluster.frames import to_frame
from dvrep.cluster.storage_check import check_shared
from dvrep.cluster.tasks import share, task
from dvrep.epd import EPD, EPDBatch, origin_of
from dvrep.errors import DvrepError, cloud_error
from dvrep.filtrations.settings import check_same_unit, completed
from dvrep.storage.datasets import Record, is_unfinished, read_manifest
from dvrep.storage.files import Location
from dvrep.storage.output import UNREPEATABLE, Output
from dvrep.storage.schemas import (
    ID,
    epd_note,
    epd_table,
    epds_from_table,
    feature_parameters,
    feature_width,
    mixed_features,
    to_table,
)
from dvrep.storage.staging import PartWriter
from dvrep.storage.stored import Dataset, Part


class Target(NamedTuple):
    """What new rows must fit: the dataset's columns, and its ids if they are appended."""

    schema: pa.Schema
    taken: pa.ChunkedArray | None

    @classmethod
    def of(cls, output: Output, schema: pa.Schema) -> "Target":
        if output.kept is None:
            return cls(schema, None)
        old = Dataset.of(output.folder, output.kept)
        numbers = (pa.types.is_integer, pa.types.is_floating, pa.types.is_string, pa.types.is_large_string)
        # New clouds often have no label yet.
        fits = set(schema.names) <= set(old.schema.names) <= {*schema.names, "label"} and all(
            field.type in (old.schema.field(field.name).type, pa.null())
            or any(test(field.type) and test(old.schema.field(field.name).type) for test in numbers)
            for field in schema
        )
        if not fits:
            shown = [
                ", ".join(f"{f.name} ({str(f.type).partition('<')[0]})" for f in one)
                for one in (old.schema, schema)
            ]
            raise DvrepError(f"cannot append to {output.folder}: its columns are {shown[0]}, not {shown[1]}")
        return cls(old.schema, stored_ids(old))

    def fit(self, table: pa.Table) -> pa.Table:
        if "label" in self.schema.names and "label" not in table.column_names:
            table = table.append_column("label", pa.nulls(len(table)))
        schema = pa.schema([field for field in self.schema if field.name in table.column_names])
        try:
            table = table.select(schema.names).cast(schema)
        except pa.ArrowException as error:
            raise DvrepError(f"some rows do not fit the types of the others: {error}") from None
        if self.taken is not None and len(clash := table[ID].filter(pc.is_in(table[ID], self.taken))):
            raise cloud_error(clash[0].as_py(), "the output holds a cloud of this id already")
        return table


def stored_ids(dataset: Dataset) -> pa.ChunkedArray:
    tables = compute([task("ids", Part.table, part, [ID]) for part in dataset.parts()], "reading ids")
    return pa.concat_tables(tables)[ID]


def write_parts(
    output: Output,
    plan: Any,
    count: int,
    make_tasks: Callable[[PartWriter, list[int]], dict[tuple[int, ...], Delayed]],
    say: Callable[[str], None] = lambda message: None,
) -> list[Record]:
    """Start or resume a job, and give the records of its parts. See ``Output.begin`` for ``plan``.

    ``make_tasks`` gets the parts that are missing. Each of its tasks gives the records of those in its key.
    """
    writer, records = output.begin(plan, count)
    what, description = ("EPDs", "persistence") if output.kind == "epds" else (output.kind, output.kind)
    if records:
        say(f"Resuming: {len(records):,} of {count:,} parts of the {what} are finished")
    tasks = make_tasks(writer, [index for index in range(count) if index not in records])
    found = compute(list(tasks.values()), description, [len(parts) for parts in tasks])
    for parts, written in zip(tasks, found, strict=True):
        records.update(zip(parts, written, strict=True))
    return [records[index] for index in range(count)]


def write_frame(frame: pd.DataFrame, writer: PartWriter, index: int, target: Target) -> Record:
    table = to_table(frame)
    parameters = writer.header["parameters"] or None
    if writer.header["format"] == "dvrep.epds":
        check_same_unit(parameters, epds_from_table(table).parameters, "others of the frame")
    elif feature_parameters(table.schema) not in (None, parameters):
        raise mixed_features()
    return writer.write(index, target.fit(table))


def _write_one(frame: pd.DataFrame, writer: PartWriter, index: int, target: Target) -> list[Record]:
    return [write_frame(frame, writer, index, target)]


def write_epds(
    epds: Any,
    path: Any,
    *,
    overwrite: bool = False,
    append: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Compute a frame of EPDs and store it as a dataset, at a path or URL.

    A sequence of ``EPD`` is stored with its positions as ids. Writing the same EPDs again does nothing;
    other ones need ``overwrite``, or ``append`` and new ids. If it fails, the folder is as it was.
    """
    if isinstance(epds, Sequence) and len(epds) and all(isinstance(epd, EPD) for epd in epds):
        for epd in epds:
            check_same_unit(origin_of(epds[0]), origin_of(epd), "the first")
        batch = EPDBatch.from_epds(epds, epds[0].homology_dimensions, origin_of(epds[0]))
        epds = to_frame(epd_table(pa.table({ID: range(len(batch))}), batch))
    frame = _as_dask(epds, "EPDs")
    parameters = epd_note(frame_schema(frame)).get("parameters")
    _write(frame, Location(path, storage_options), "epds", parameters, overwrite, append)


def write_features(
    features: Any,
    path: Any,
    *,
    overwrite: bool = False,
    append: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Compute a frame of features and store it as a Parquet dataset, at a path or URL.

    Writing the same features again does nothing; other ones need ``overwrite``, or ``append``, the same
    model and new ids. If it fails, the folder is as it was.
    """
    frame = _as_dask(features, "features")
    schema = frame_schema(frame)
    feature_width(schema)
    parameters = feature_parameters(schema)
    if append and parameters is None:
        raise DvrepError(
            "these features no longer say which model made them, so they cannot be appended safely; "
            "pass the lazy frame that transform returns"
        )
    _write(frame, Location(path, storage_options), "features", parameters, overwrite, append)


def _as_dask(frame: Any, what: str) -> dd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        table = to_table(frame)
        return dd.from_pandas(to_frame(table), npartitions=1 + (table.nbytes >> 25))
    if not isinstance(frame, dd.DataFrame):
        raise DvrepError(
            f"expected a DataFrame of {what}, as transform gives for one, not {type(frame).__name__}"
        )
    return frame


def _write(
    frame: dd.DataFrame, folder: Location, kind: str, parameters: Record | None, overwrite: bool, append: bool
) -> None:
    partitions, schema = frame.to_delayed(), frame_schema(frame)
    if not (overwrite or append) and _holds(folder, kind, parameters or {}, partitions):
        if is_unfinished(folder):
            with Output(folder, kind, parameters or {}, [], append=True).locked():
                pass  # Taking the lock completes a write that was stopped after its commit.
        return
    output = Output(
        folder,
        kind,
        parameters or {},
        [UNREPEATABLE + uuid.uuid4().hex],
        overwrite=overwrite,
        append=append,
        complete=completed if kind == "epds" else dict,
    )
    with output.locked():
        if output.kept and "tiles" in output.kept:
            raise DvrepError(f"{folder} is in the Zarr format; append to it with dvrep transform --append")
        check_shared(output.lock.lease)
        target = share(Target.of(output, schema))

        def write(writer: PartWriter, parts: list[int]) -> dict[tuple[int, ...], Delayed]:
            return {(at,): task("write", _write_one, partitions[at], writer, at, target) for at in parts}

        try:
            output.finish(write_parts(output, None, len(partitions), write))
        except BaseException:
            with contextlib.suppress(OSError, DvrepError):
                output.give_up()
            raise


def _holds(folder: Location, kind: str, parameters: Record, partitions: Sequence[Delayed]) -> bool:
    """Whether the folder holds just these partitions, as it does when a notebook's cell runs again."""
    manifest = None if folder.is_file() else read_manifest(folder)
    complete = completed if kind == "epds" else dict
    if (
        not manifest
        or len(manifest["parts"]) != len(partitions)
        or complete(manifest["parameters"]) != complete(parameters)
    ):
        return False
    dataset = Dataset.open(folder, kind)
    parts = [Part(dataset, record, 0) for record in manifest["parts"]]
    return all(
        compute([task("compare", _equal, *pair) for pair in zip(partitions, parts, strict=True)], "comparing")
    )


def _equal(frame: pd.DataFrame, part: Part) -> bool:
    return to_table(frame).equals(part.table())
