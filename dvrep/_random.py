"""Counter-based random numbers (SplitMix64; Steele, Lea and Flood, 2014).

A value is a function of a key and a counter alone, so it is the same on every worker, in every
batch and under every NumPy release. Stored EPDs and models rely on these streams never changing.
"""

import secrets
from typing import Any

import numpy as np

from dvrep._jit import kernel, scalar_kernel
from dvrep.errors import DvrepError, check_int


def resolve_seed(random_state: Any) -> int:
    """The integer behind a scikit-learn style ``random_state``. ``None`` draws a fresh one."""
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    seed = check_int("random_state", random_state, 0)
    if seed >= 2**63:
        raise DvrepError(f"random_state={seed} must be below 2**63")
    return seed


def check_seed(name: str, value: Any) -> Any:
    """Check a ``random_state`` without drawing from it."""
    return value if isinstance(value, np.random.RandomState | np.random.Generator) else resolve_seed(value)


@kernel
def bits(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits: the value at ``counter`` of the stream ``key``. It also serves as a new key."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(key: np.uint64, counter: int) -> float:
    """A number in [0, 1)."""
    return (bits(key, counter) >> np.uint64(11)) * 2.0**-53


def stream(seed: int, *path: int) -> np.uint64:
    """The key of the stream that ``path`` names under ``seed``."""
    key = np.uint64(seed)
    for step in (0, *path):
        key = np.uint64(bits(key, step))
    return key


@kernel
def uniforms(key: np.uint64, count: int) -> np.ndarray:
    """The first ``count`` numbers of a stream, each in [0, 1)."""
    out = np.empty(count)
    for counter in range(count):
        out[counter] = uniform(key, counter)
    return out


@scalar_kernel
def choose(key: np.uint64, population: int, count: int) -> np.ndarray:
    """A uniform subset of ``count`` of ``range(population)``, ascending; all of it if it is no larger.

    Floyd's algorithm, so time and memory follow ``count`` however large the population is.
    """
    count = min(count, population)
    # A small population has a slot for each member. A large one is scaled down to a table that keeps it
    # nearly in order, with room at the end for those that find their slot taken.
    direct = population <= 16 * count
    slots, scale = (population, 1.0) if direct else (5 * count + 2, 4 * count / population)
    table, chosen = np.empty(slots, np.int64), np.empty(count + 1, np.int64)
    for slot in range(slots):
        table[slot] = slot if count == population else -1
    for top in range(population - count, population if count < population else 0):
        pick = min(int(uniform(key, top) * (top + 1)), top)
        slot = int(pick * scale)
        while table[slot] >= 0:
            if table[slot] == pick:
                pick = top
                slot = int(pick * scale)
            else:
                slot += 1
        table[slot] = pick
    filled = 0
    for slot in range(slots):
        chosen[filled] = table[slot]
        filled += table[slot] >= 0
    for filled in range(0 if direct else count):
        place, pick = filled, chosen[filled]
        while place and chosen[place - 1] > pick:
            chosen[place] = chosen[place - 1]
            place -= 1
        chosen[place] = pick
    return chosen[:count]
