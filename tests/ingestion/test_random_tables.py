"""Tables with random headers, gaps and extra columns give their values back in file order, or a refusal.

The tables are built from known values, so the right answer owes nothing to the reader.
"""

import datetime
import os
import random
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pytest
from ingest_samples import read
from numpy.testing import assert_array_equal

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading

ROUNDS = int(os.environ.get("DVREP_TABLES", 100))
PLAIN = ["flow", "pressure", "speed", "Volts (V)", "u", "w"]
TRICKY = ["N", "NO", "NO2", "pm10", "pm25", "acid", "grid", "cloud", "index", "point", "r", "ch1", "x1", "ms"]
DATES = ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%Y %H:%M", "%b %d %Y", "%m/%d/%Y %I:%M %p"]
START = datetime.datetime(2023, 12, 20, 9)


@dataclass
class Case:
    """``right`` has each cloud's values, and is None if the file must be refused.

    A ``plain`` table leaves no doubt, and must be read.
    """

    names: list
    columns: list
    right: list | None
    plain: bool = True
    options: dict = field(default_factory=dict)

    def insert(self, at, name, cells):
        self.names.insert(at, name)
        self.columns.insert(at, list(cells))


def numbers(rng, rows, columns, whole=False):
    """Whole numbers go up and down, so that they are no count."""
    values = np.array([[rng.randrange(-9000, 9000) * 2 + 1 for _ in range(columns)] for _ in range(rows)])
    if whole:
        return np.abs(values) % 40 + 50.0 * (np.arange(rows)[:, None] % 2)
    return values / 8


def spelt(rng, values):
    gap = rng.choice(["", "", "NA", "nan"])
    return [[gap if np.isnan(one) else f"{one:.10g}" for one in column] for column in values.T]


def make_gap(rng, values):
    """Some columns go missing for a run of rows: at the start, in the middle or at the end."""
    length = rng.randrange(1, len(values) - 3)
    start = rng.choice([0, rng.randrange(len(values) - length), len(values) - length])
    values[start : start + length, rng.sample(range(values.shape[1]), rng.randrange(1, values.shape[1]))] = (
        np.nan
    )


def complete(values):
    return values[~np.isnan(values).any(axis=1)]


def add_extras(rng, case):
    rows = len(case.columns[0])
    if rng.random() < 0.3:
        case.insert(rng.randrange(len(case.names) + 1), "remark", [f"seen by {at}th" for at in range(rows)])
    if rng.random() < 0.2:
        case.insert(rng.randrange(1, len(case.names) + 1), "spare", [""] * rows)
    if rng.random() < 0.3:
        case.insert(0, rng.choice(["", "Unnamed: 0"]), map(str, range(rows)))


def points(rng):
    axes = rng.choice([["x", "y", "z"], ["X (m)", "Y (m)"], ["x0", "x1", "x2", "x3"], ["PC1", "PC2", "PC3"]])
    style = rng.choice(["axes", "axes", "other names", "no header"])
    names = axes if style == "axes" else rng.sample(PLAIN + TRICKY, rng.choice([2, 3, 3, 5, 9]))
    values = numbers(rng, rng.choice([8, 40, 260]), len(names))
    gaps = rng.random() < 0.5
    if gaps:
        make_gap(rng, values)
    drop = rng.random() < 0.7
    right = [complete(values)] if drop or not gaps else None
    case = Case(list(names), spelt(rng, values), right, style == "axes", {"drop_missing": drop})
    if style == "no header":
        case.names, case.plain = [], len(names) <= 3 and not gaps
        return case
    if style == "axes":
        for name in rng.sample(["intensity", "pm10", "pm25", "weight"], rng.randrange(4)):
            case.insert(rng.randrange(len(case.names) + 1), name, spelt(rng, numbers(rng, len(values), 1))[0])
            case.plain &= axes[0] != "PC1" or "pm" not in name
    add_extras(rng, case)
    return case


def channels(rng):
    tricky, whole = rng.random() < 0.5, rng.random() < 0.4
    names = rng.sample(PLAIN + TRICKY * tricky, rng.randrange(2, 5))
    steps, series = rng.choice([30, 60, 260]), rng.choice([1, 1, 2])
    values = numbers(rng, steps * series, len(names), whole)
    gaps = rng.random() < 0.5
    if gaps:
        make_gap(rng, values)
    drop = rng.random() < 0.7
    right = [complete(part) for part in np.split(values, series)]
    readable = (drop or not gaps) and all(map(len, right))
    options = {"kind": "series", "drop_missing": drop}
    case = Case(list(names), spelt(rng, values), right if readable else None, not tricky, options)
    if rng.random() < 0.1:
        case.columns[0] = [re.sub(r"^-?[0-9.]+", r"\g<0>%", cell) for cell in case.columns[0]]
        case.plain = False
    if rng.random() < 0.8:
        form = rng.choice(DATES)
        times = [(START + datetime.timedelta(hours=29 * step)).strftime(form) for step in range(steps)]
        if rng.random() < 0.2:
            times, case.right = times[::-1], None
        case.insert(rng.choice([0, len(names)]), rng.choice(["date", "Timestamp", "when"]), times * series)
    if series > 1:
        case.insert(0, "id", ["a"] * steps + ["b"] * steps)
    add_extras(rng, case)
    return case


def series_in_rows(rng):
    steps, name = rng.randrange(10, 30), rng.choice(["t{}", "t{}", "{}", "{}.5", "{} nm", "day_{}"])
    first, by = rng.choice([0, 1, -4, 400]), rng.choice([1, 1, 0.25, 10])
    names = [name.format(f"{first + by * at:g}") for at in range(steps)]
    if rng.random() < 0.3:
        form = rng.choice(DATES)
        names = [(START + datetime.timedelta(days=at)).strftime(form) for at in range(steps)]
    values = numbers(rng, rng.choice([3, 8, 40]), steps)
    if rng.random() < 0.4:
        values[rng.randrange(2) :, rng.randrange(steps)] = np.nan
    options = {"kind": "series", "drop_missing": True}
    case = Case(names, spelt(rng, values), [row[~np.isnan(row)] for row in values], True, options)
    if rng.random() < 0.15:
        rng.shuffle(names)
        case.plain = False
    elif rng.random() < 0.15:
        names[0], case.plain = "baseline", False
    case.insert(rng.choice([0, steps]), "label", [rng.choice("pq") for _ in values])
    case.insert(0, "id", [f"s{at}" for at in range(len(values))])
    add_extras(rng, case)
    return case


@pytest.mark.parametrize("make", [points, channels, series_in_rows])
def test_values_come_back_in_order_or_the_file_is_refused(tmp_path, monkeypatch, make):
    were_read = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        case, mark = make(rng), rng.choice(",,;\t")
        lines = [case.names] * bool(case.names) + list(zip(*case.columns, strict=True))
        text = "".join(mark.join(line) + "\n" for line in lines)
        # In small blocks, what the first one shows may be wrong for the rest: a refusal is then in order.
        small = rng.random() < 0.25
        monkeypatch.setattr(reading, "BLOCK_BYTES", 1500 if small else 1 << 22)
        about = f"seed {seed}, {case.options}:\n{text[:400]}"
        try:
            with warnings.catch_warnings(action="ignore"):
                clouds = read(tmp_path, "a.csv", text, **case.options)
        except DvrepError as error:
            refusal = str(error)
        else:
            assert case.right is not None, about
            assert len(clouds) == len(case.right), about
            for cloud, right in zip(clouds, case.right, strict=True):
                assert_array_equal(cloud.values, right, about)
            were_read += 1
            continue
        assert case.right is None or small or not case.plain, f"{refusal}\n{about}"
        assert case.right is None or re.search(r"--[a-z]", refusal), f"{refusal}\n{about}"
    assert were_read > 0.4 * ROUNDS
