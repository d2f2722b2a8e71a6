"""Tables with a series a row. Steps are never sorted, so their names are read only to check them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dvrep.ingestion.readers import names as known
from dvrep.ingestion.readers.clock import Clock, is_moment
from dvrep.ingestion.readers.reading import Block

_NUMBERED = re.compile(r"(\D*)([0-9]{1,9}(?:\.[0-9]+)?)(\D*)")
_YEAR = re.compile("(?:1[89]|20)[0-9][0-9](?:0[1-9]|1[0-2])?")  # Perhaps with its month.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def odd_ones(names: Sequence[str]) -> list[int]:
    """The columns that are not named as most steps are, such as an age among t0, t1, t2."""
    stems = [known.step_stem(name) for name in names]
    usual, count = (Counter(stems).most_common(1) or [("", 0)])[0]
    return [at for at, stem in enumerate(stems) if stem != usual] if count > 1 else []


def are_years(names: Sequence[str]) -> bool:
    return all(map(_YEAR.fullmatch, names))


def out_of_order(names: Sequence[str]) -> bool:
    """Whether these are times that go backwards, or numbered names that do not rise, such as t1, t10, t2."""
    if len(names) < 2:
        return False
    if all(map(is_moment, names)):
        return Clock([""], {}).check([pa.array(names)], Block(np.empty((len(names), 0))))[0] is not None
    if all(re.fullmatch(known.MONTH, name.lower()) for name in names):
        return bool((np.diff([_MONTHS.index(name[:3].lower()) for name in names]) % 12 == 11).any())
    parts = [found.groups() for name in names if (found := _NUMBERED.fullmatch(name))]
    if len(parts) < len(names) or len({part[::2] for part in parts}) > 1:
        return False
    (stem, _, unit), numbers = parts[0], [float(part[1]) for part in parts]
    if numbers == sorted(numbers):
        return False
    if numbers != sorted(numbers, reverse=True):
        return bool(stem) or list(names) == sorted(names)
    # Lags such as t-2, t-1 rightly fall, and so do a spectrum's wavenumbers.
    if unit or any(number % 1 for number in numbers):
        return False
    if stem:
        return not stem.endswith("-")
    return are_years(names) or numbers[0] - numbers[-1] == len(numbers) - 1
