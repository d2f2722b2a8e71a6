"""A stable sort of integer keys that takes linear time on every input.

The bits of a float that is not negative, read as an integer, sort as the float does. So lengths are keys.
"""

import numpy as np

from dvrep._jit import kernel, step
from dvrep._simd import bit_length, int64

# Buckets up to this size are left to the insertion sort.
_SMALL = 16
# More buckets than this would not stay in the cache.
_MOST_BUCKET_BITS = 14


@kernel
def sort_space(count: int) -> np.ndarray:
    """Scratch memory for sorting up to ``count`` items."""
    return np.empty(3 * count + min(4 * count, 1 << _MOST_BUCKET_BITS) + 4, np.int64)


@step
def sort(keys: np.ndarray, items: np.ndarray, count: int, space: np.ndarray) -> None:
    """Sort the first ``count`` int64 ``keys``, none negative, in place, and ``items`` along with them.

    Each crowded bucket is spread again over its own range of keys. That strips at least five bits from the
    range, so outliers and clusters cost a further pass or two, never quadratic time.
    """
    crowded, rest = space[:count], space[count:]
    pending = _spread(keys, items, int64(0), count, crowded, int64(0), rest) if count > _SMALL else 0
    while pending:
        pending -= 2
        pending = _spread(keys, items, crowded[pending], crowded[pending + 1], crowded, pending, rest)
    for filled in range(1, count):
        key, item = keys[filled], items[filled]
        if keys[filled - 1] > key:
            place = filled
            while place > 0 and keys[place - 1] > key:
                keys[place], items[place] = keys[place - 1], items[place - 1]
                place -= 1
            keys[place], items[place] = key, item


@step
def _spread(
    all_keys: np.ndarray,
    all_items: np.ndarray,
    start: int,
    stop: int,
    crowded: np.ndarray,
    pending: int,
    space: np.ndarray,
) -> int:
    """One counting sort of a range into buckets. Pushes the crowded ones, and returns the stack's height."""
    count = stop - start
    keys, items = all_keys[start:stop], all_items[start:stop]
    old_keys, old_items, places = space[:count], space[count : 2 * count], space[2 * count :]
    low = high = keys[0]
    for i in range(count):
        old_keys[i], old_items[i] = keys[i], items[i]
        low, high = min(low, keys[i]), max(high, keys[i])
    if low == high:
        return pending
    shift = max(0, bit_length(high - low) - min(bit_length(count) + 1, _MOST_BUCKET_BITS))
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets):
        places[bucket] = 0
    for i in range(count):
        places[np.uint64((keys[i] - low) >> shift)] += 1
    filled = 0
    for bucket in range(buckets):
        size, places[bucket] = places[bucket], filled
        if size > _SMALL:
            crowded[pending], crowded[pending + 1] = start + filled, start + filled + size
            pending += 2
        filled += size
    for i in range(count):
        target = np.uint64((old_keys[i] - low) >> shift)
        place = np.uint64(places[target])
        places[target] += 1
        keys[place], items[place] = old_keys[i], old_items[i]
    return pending
