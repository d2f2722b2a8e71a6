"""KITTI's scans: float32 x, y, z and intensity for each point, without a header."""

from collections.abc import Iterator

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading as binary
from dvrep.ingestion.readers.extras import Fields
from dvrep.ingestion.readers.reading import Block, Reading

_NAMES = ("x", "y", "z", "intensity")
_RECORD = 16
# Integers, doubles and other bytes, when taken for float32, soon fall outside these sizes.
_SMALLEST, _LARGEST, _BRIGHTEST = 1e-30, 1e8, 65535


def _misfit(reason: str) -> DvrepError:
    return DvrepError(
        f"a .bin file is not read unless it is KITTI's float32 x, y, z and intensity, and {reason}"
    )


def _check_values(records: np.ndarray, data: bytearray) -> None:
    """Nothing but the values can show another layout, such as nuScenes' five numbers a point."""
    sizes, intensity = np.abs(records), records[:, 3]
    hint = ". If it is such a file all the same, pass --format bin"
    if not data.translate(None, bytes(range(32, 127)) + b"\t\r\n"):
        raise _misfit("this one is text; name its format with --format")
    if (odd := (sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))).any():
        raise _misfit(f"this one would have the value {records[odd][0]:g}{hint}")
    if len(records) > 8 and not records[:, ::2].any():
        raise _misfit(f"this one would have every x and z at 0, as float64 values give{hint}")
    if (odd := (intensity < 0) | (intensity > _BRIGHTEST)).any():
        raise _misfit(f"this one would have the intensity {intensity[odd][0]:g}{hint}")


def read_kitti(reading: Reading) -> Iterator[Block]:
    fields, step = Fields(reading, _NAMES), max(1, binary.BLOCK_BYTES // _RECORD) * _RECORD
    with reading.open() as stream:
        while data := binary.read_bytes(stream, step):
            if len(data) % _RECORD:
                raise _misfit(f"this one's size is no multiple of {_RECORD} bytes")
            records = np.frombuffer(data, "<f4").reshape(-1, len(_NAMES))
            if not reading.options.format:
                _check_values(binary.as_float(records), data)
            yield fields.block(records.T.__getitem__)
