"""Feather and Arrow IPC. The batches are copied to a temporary Parquet file, so that its rules apply."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.converted import damage_named, read_from, scratch_file
from dvrep.ingestion.readers.reading import Reading

FEATHER = ("feather", "ftr", "arrow", "arrows", "ipc")


def _batches(stream: IO[bytes]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    magic = stream.read(6)
    stream.seek(0)
    if magic == b"ARROW1":
        file = pa.ipc.open_file(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    if magic.startswith(b"FEA1"):
        raise DvrepError("Feather version 1 is not read; save it as version 2, which is the default")
    reader = pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
    return reader.schema, iter(reader)


@contextmanager
def as_parquet(reading: Reading) -> Iterator[None]:
    with scratch_file() as content:
        with reading.open() as stream, damage_named("Feather or Arrow IPC"):
            schema, batches = _batches(stream)
            with pq.ParquetWriter(content, schema, compression="none", use_dictionary=False) as writer:
                for batch in batches:
                    batch.validate(full=True)  # Arrow trusts the offsets in a file.
                    writer.write_batch(batch)
        with read_from(reading, content):
            yield


def read_feather(reading: Reading, read: Callable[[Reading], Iterator[Any]]) -> Iterator[Any]:
    """What the Parquet reader ``read`` makes of the file."""
    with as_parquet(reading):
        yield from read(reading)
