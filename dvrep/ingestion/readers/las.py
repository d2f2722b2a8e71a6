"""ASPRS LAS and LAZ, through laspy."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from dvrep.errors import DvrepError, import_extra
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.extras import Fields
from dvrep.ingestion.readers.reading import Block, Reading

_VLR_HEADER = 54


def _check_sizes(stream: IO[bytes]) -> bool:
    """Check the counts that laspy and lazrs would allocate for unseen. True if the points are compressed."""
    head = stream.read(227)
    if len(head) < 227 or not head.startswith(b"LASF"):
        raise DvrepError("this is not a LAS file, or it is truncated inside its header")
    start, records, point_format = struct.unpack_from("<IIB", head, 96)
    size = stream.seek(0, 2)
    if start > size or records * _VLR_HEADER > start:
        raise DvrepError(
            "the header promises more than the file holds: it is truncated, or its header is wrong"
        )
    compressed = bool(point_format & 0x80)
    if compressed:
        stream.seek(start)
        table = int.from_bytes(stream.read(8), "little", signed=True)
        if table == -1:  # A writer that could not seek put the table's place at the end.
            stream.seek(size - 8)
            table = int.from_bytes(stream.read(8), "little", signed=True)
        sound = start <= table <= size - 8
        if sound:
            stream.seek(table + 4)
            sound = int.from_bytes(stream.read(4), "little") <= size
        if not sound:
            raise DvrepError("the table of compressed chunks is missing: the file is truncated or damaged")
    stream.seek(0)
    return compressed


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except BaseException as error:  # A panic in lazrs is not an Exception.
        damage = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not damage or isinstance(error, DvrepError) or getattr(error, "errno", None):
            raise
        raise DvrepError(f"the file is truncated or damaged ({type(error).__name__}: {error})") from error


def read_las(reading: Reading) -> Iterator[Block]:
    laspy: Any = import_extra("laspy", "las", "Reading LAS and LAZ")
    with reading.open() as stream:
        if _check_sizes(stream):
            import_extra("lazrs", "las", "Reading LAZ")
        with _damage_named():
            reader = laspy.open(stream, closefd=False, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs)
            # Lower-case x, y and z are laspy's scaled and offset values.
            names = ["x", "y", "z", *list(reader.header.point_format.dimension_names)[3:]]
            fields = Fields(reading, names)
            promised, step = (
                reader.header.point_count,
                max(1, binary.BLOCK_BYTES // reader.header.point_format.size),
            )
        for start in range(0, promised, step):
            with _damage_named(), np.errstate(all="ignore"):
                points = reader.read_points(step)
                columns = {at: np.asarray(points[names[at]]) for at in (*fields.axes, *fields.extras.columns)}
                block = fields.block(columns.__getitem__)
            values = block.values
            if len(values) < min(step, promised - start):
                raise binary.truncated("points", promised, start + len(values))
            if len(values) > promised - start:
                raise DvrepError("the header and the compressed data differ on the size of a point")
            yield block
        # Only later versions keep anything after the points, and they say so.
        header = reader.header
        trailer = header.number_of_evlrs or header.start_of_waveform_data_packet_record
        if not header.are_points_compressed and not trailer:
            binary.check_ended(stream, f"{promised:,} points")
