"""The two loops over bytes that NumPy cannot express. The bytes are untrusted, so every index is checked."""

import numpy as np

from dvrep._jit import kernel


@kernel
def lzf_decompress(packed: np.ndarray, out: np.ndarray) -> bool:
    """Marc Lehmann's LZF. True if ``packed`` is sound and fills ``out`` exactly."""
    source = target = np.int64(0)
    while source < len(packed):
        control = np.int64(packed[source])
        source += 1
        if control < 32:
            length = control + 1
            if source + length > len(packed) or target + length > len(out):
                return False
            for step in range(length):
                out[target + step] = packed[source + step]
            source += length
        else:
            length = (control >> 5) + 2
            if source + (length == 9) >= len(packed):
                return False
            if length == 9:
                length += np.int64(packed[source])
                source += 1
            back = ((control & 31) << 8) + np.int64(packed[source]) + 1
            source += 1
            if back > target or target + length > len(out):
                return False
            for step in range(length):
                out[target + step] = out[target + step - back]
        target += length
    return target == len(out)


@kernel
def walk_records(data: np.ndarray, sizes: np.ndarray, big_endian: bool, offsets: np.ndarray) -> int:
    """Find the whole PLY records at the start of ``data``, and return how many fit in ``offsets``.

    ``sizes[p]`` is the bytes of property p's list length (0 for a scalar) and of each value.
    ``offsets[r, p]`` becomes the start of property p in record r; a last column holds the record's end.
    """
    position = np.int64(0)
    for record in range(len(offsets)):
        for field in range(len(sizes)):
            offsets[record, field] = position
            prefix, length = sizes[field, 0], np.int64(1)
            if prefix:
                if position + prefix > len(data):
                    return record
                length = np.int64(0)
                for byte in range(prefix):
                    length = length * 256 + np.int64(
                        data[position + (byte if big_endian else prefix - 1 - byte)]
                    )
            position += prefix + length * sizes[field, 1]
            if position > len(data):
                return record
        offsets[record, len(sizes)] = position
    return len(offsets)
