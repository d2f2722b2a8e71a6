"""Distance and correlation matrices: square, triangular or condensed, with or without names."""

import math
import re
from collections.abc import Iterator

import numpy as np

from dvrep.errors import DvrepError
from dvrep.ingestion.readers.arrays import Array
from dvrep.ingestion.readers.cells import MISSING, NUMBER
from dvrep.ingestion.readers.columns import is_counter, is_whole
from dvrep.ingestion.readers.dialect import TextRows
from dvrep.ingestion.readers.reading import Cloud, Reading, as_float, truncated

MAX_POINTS = 10_000


def _check_size(values: int) -> None:
    if values > (MAX_POINTS + 1) ** 2:
        raise DvrepError(f"the matrix is larger than the limit of {MAX_POINTS:,} by {MAX_POINTS:,}")


def _is_word(cell: str) -> bool:
    return not (NUMBER.fullmatch(cell) or MISSING.fullmatch(cell))


def _is_heading(row: list[str]) -> bool:
    """A title, column names, or the name on the empty first row of a triangle."""
    cells = [cell for cell in row[1:] if cell][:20] or row[:1]
    return 2 * sum(map(_is_word, cells)) >= len(cells)


def _text_rows(reading: Reading) -> tuple[list[np.ndarray], int, int]:
    """The rows of numbers without names that are words, and what stands above them.

    That is the cells of the heading, and the fewest points that the heading or a count promises.
    """
    rows: list[np.ndarray] = []
    heading, promised, named, size = 0, 0, None, 0
    with reading.open() as stream:
        for cells in TextRows(stream, reading.options):
            while named is None and len(cells) and _is_heading(cells.row(0)):
                heading = max(heading, int(cells.filled[0]))
                # Between spaces, the words of a title would pass for names.
                promised = heading - 1 if cells.dialect.delimiter != " " else 0
                cells = cells[1:]
            if not len(cells):
                continue
            if named is None:
                top = [cells.row(index)[0] for index in range(min(len(cells), 8))]
                named = 2 * sum(map(_is_word, top)) >= len(top)
                if named and cells.widths[0] == 1:  # PHYLIP's count of rows.
                    promised = int(count) if re.fullmatch("[0-9]{1,9}", count := cells.row(0)[0]) else 0
                    cells = cells[2:] if len(cells) > 1 and cells.filled[1] == 1 else cells[1:]
            size += int(cells.widths.sum())
            _check_size(size)
            rows += cells.ragged(int(named)) if len(cells) else []
    return [row for row in rows if len(row)], heading, promised


def _square(rows: list[np.ndarray], diagonal: float) -> np.ndarray | None:
    """A square matrix, NaN where a triangle is left out; None if the rows make no such shape."""
    lengths, count = [len(row) for row in rows], len(rows)
    if lengths == [count] * count:
        return np.array(rows)
    rising = list(range(1, count + 1))
    if lengths in (rising, rising[::-1]):
        lower = lengths == rising
        with_diagonal = all(abs(row[-1 if lower else 0] - diagonal) < 1e-6 for row in rows)
        size = count + (not with_diagonal)
        _check_size(size * size)
        matrix = np.full((size, size), np.nan)
        for index, row in enumerate(rows):
            if lower:
                matrix[index + size - count, : len(row)] = row
            else:
                matrix[index, size - len(row) :] = row
        return matrix
    # An upper triangle in its place, under empty cells, without its diagonal: the last row is empty.
    if lengths == [count + 1] * count and all(np.isnan(row[: at + 1]).all() for at, row in enumerate(rows)):
        return np.array([*rows, np.full(count + 1, np.nan)])
    return None


def _condensed(values: np.ndarray, reading: Reading) -> np.ndarray:
    size = (1 + math.isqrt(1 + 8 * len(values))) // 2
    if size * (size - 1) != 2 * len(values):
        raise DvrepError(f"{len(values):,} values in a line are not the n(n - 1)/2 of a condensed matrix")
    _check_size(size * size)
    matrix = np.full((size, size), np.nan)
    if reading.format == "lower_distance_matrix":
        matrix[np.tri(size, k=-1, dtype=bool)] = values
    else:
        matrix[~np.tri(size, dtype=bool)] = values
        reading.notes["condensed matrices, read as the upper triangle row by row, as SciPy writes them"] += 1
    return matrix


def _unnumbered(rows: list[np.ndarray], heading: int) -> Iterator[list[np.ndarray]]:
    """The rows as they are, and then without each row or column of numbers that may be names."""
    first, rest = rows[0], rows[1:]
    column = np.array([row[0] for row in rest])
    # Names down the side that repeat those along the top, under an empty corner or none.
    if len(rest) > 1 and len(first) >= len(rest) and np.array_equal(first[-len(rest) :], column):
        cornered = len(first) == len(rest) + 1 and np.isnan(first[0]) and len(rest[0]) > 1
        if (len(first) == len(rest) or (cornered and not np.isnan(rest[0][1]))) and is_whole(column):
            yield [row[1:] for row in rest]
    yield rows
    if len(first) == 1 and first[0] in (len(rest), len(rest) + 1) and rest:
        yield rest
    numbers = first[1:] if np.isnan(first[0]) else first
    if rest and (is_counter(numbers) or numbers.tolist() in ([0, 1], [1, 2])):
        yield rest
    if is_counter(np.array([row[0] for row in rows])) or heading >= len(rows):
        yield [row[1:] for row in rows if len(row) > 1]


def read_matrix_text(reading: Reading, diagonal: float) -> Iterator[Cloud]:
    rows, heading, promised = _text_rows(reading)
    if not rows:
        raise DvrepError("the file holds no rows of numbers")
    if len(rows) == 1 or max(map(len, rows)) == 1:
        values = np.concatenate(rows)
        yield Cloud(None, values[None] if values.tolist() == [diagonal] else _condensed(values, reading))
        return
    for candidate in _unnumbered(rows, heading):
        if candidate and (matrix := _square(candidate, diagonal)) is not None:
            if len(matrix) < promised:
                raise truncated("rows", promised, len(matrix))
            yield Cloud(None, matrix)
            return
    raise DvrepError(
        f"{len(rows):,} rows, of {len(rows[0]):,} values in the first and {len(rows[-1]):,} in the last, "
        "are not a square, triangular or condensed matrix; a row may be missing, or short"
    )


def array_matrices(array: Array, reading: Reading) -> Iterator[Cloud]:
    array.check_numbers()
    shape = array.shape
    single = len(shape) == 1 or (len(shape) == 2 and shape[0] == shape[1])
    item = shape if single else shape[1:]
    if len(item) not in (1, 2) or item[0] != item[-1] or not item[0]:
        raise DvrepError(f"{array} is not a square or condensed matrix, nor a stack of them")
    if len(shape) == 2 and not single and shape[1] <= 3:
        raise DvrepError(f"{array} is not a square matrix; for points, leave out --kind")
    _check_size(math.prod(item))
    array.check_count(1 if single else shape[0])
    for index, values in enumerate(one for block in array.rows(item) for one in as_float(block)):
        place = None if single else index
        matrix = _condensed(values, reading) if values.ndim == 1 else values
        yield Cloud(array.name_of(place), matrix, array.label_of(place))


def _last_place(matrix: np.ndarray, typical: float) -> float:
    """The unit of the last decimal place, if the values were rounded to one that is small beside them."""
    sample = matrix[:200, :200]
    for places in range(2, 7):
        if np.abs(sample - np.round(sample, places)).max() < 1e-12 * max(typical, 1):
            return 1.001 * 10.0**-places if 10.0**-places <= 0.02 * typical else 0.0
    return 0.0


def _entry(matrix: np.ndarray, mask: np.ndarray) -> tuple[int, int, str]:
    row, column = map(int, np.unravel_index(np.argmax(mask), mask.shape))
    return row, column, f"row {row + 1}, column {column + 1} is {matrix[row, column]:.9g}"


def _filled(matrix: np.ndarray, diagonal: float) -> np.ndarray:
    """The matrix with its diagonal, and with one triangle mirrored if the other is blank or zero."""
    below = np.tri(len(matrix), k=-1, dtype=bool)
    matrix = matrix.copy()
    if np.isnan(matrix.diagonal()).all():
        np.fill_diagonal(matrix, diagonal)
    for blank in (np.isnan, np.logical_not):
        for side in (below, below.T):
            if side.any() and blank(matrix[side]).all():
                matrix[side] = matrix.T[side]
                if blank is np.logical_not and matrix.any() and not matrix.diagonal().any():
                    np.fill_diagonal(matrix, diagonal)
                return matrix
    return matrix


@np.errstate(all="ignore")
def check_matrix(matrix: np.ndarray, reading: Reading, correlations: bool) -> np.ndarray:
    """Exactly symmetric distances with a zero diagonal. Correlations C become 1 - abs(C)."""
    if len(matrix) != matrix.shape[1]:
        raise DvrepError(f"its matrix of {len(matrix)} by {matrix.shape[1]} is not square")
    diagonal = float(correlations)
    matrix = _filled(matrix, diagonal)
    if (bad := ~np.isfinite(matrix)).any():
        raise DvrepError(f"{_entry(matrix, bad)[2]}; every entry must be a finite number")
    sample = np.abs(matrix[:200, :200])
    typical = 1.0 if correlations else float(np.median(sample[sample > 0])) if sample.any() else 0.0
    slack = 1e-6 * typical + _last_place(matrix, typical)
    # The square root of a float32 rounding error is what scikit-learn leaves on a diagonal.
    if (bad := np.diag(np.abs(matrix.diagonal() - diagonal) > slack + 1e-3 * typical)).any():
        other = "distances" if correlations else "correlations"
        hint = f"; for {other}, pass --kind {other}" if np.allclose(matrix.diagonal(), 1 - diagonal) else ""
        raise DvrepError(f"{_entry(matrix, bad)[2]}, but the diagonal must be {diagonal:.0f}{hint}")
    np.fill_diagonal(matrix, diagonal)
    if (bad := np.abs(matrix) > 1 + slack if correlations else matrix < -1e-6 * typical).any():
        rule = "a correlation lies between -1 and 1" if correlations else "a distance cannot be negative"
        raise DvrepError(f"{_entry(matrix, bad)[2]}, but {rule}")
    if (unequal := matrix != matrix.T).any():
        if (bad := np.abs(matrix - matrix.T) > slack + 1e-5 * np.abs(matrix)).any():
            row, column, entry = _entry(matrix, bad)
            raise DvrepError(
                f"the matrix is not symmetric: {entry}, but row {column + 1}, column {row + 1} is "
                f"{matrix[column, row]:.9g}"
            )
        matrix = np.where(unequal, matrix / 2 + matrix.T / 2, matrix)
        reading.notes["matrices that were asymmetric by rounding, averaged with their transpose"] += 1
    return np.maximum(1 - np.abs(matrix) if correlations else matrix, 0)
