"""The report's numbers, computed from a bounded sample of a run's clouds."""

from typing import Any, NamedTuple

import numpy as np

from dvrep.cluster.compute import compute
from dvrep.cluster.reading import frame_of, read_feature_blocks
from dvrep.cluster.tasks import task
from dvrep.explain.groups import Groups, group
from dvrep.explain.inputs import small_epds
from dvrep.explain.maps import Explanation, Moments
from dvrep.explain.plane import Measure, Plane
from dvrep.explain.projection import at_most, far_rows, principal_plane
from dvrep.explain.sample import choose, fetch, read_labels
from dvrep.storage.stored import Dataset

SHUFFLES = 19
FEWEST_CLOUDS = 3  # In a group that is compared.
_MOST_COLUMN_BLOCKS = 16


class Comparison(NamedTuple):
    """Which groups differ where, in one dimension."""

    groups: list[int]
    overall: Explanation  # With two groups, signed: the first is blue, as its dots are.
    contrasts: list[np.ndarray]  # Each group against the others.
    chance: float | None  # The highest peak with shuffled labels, if the groups come from labels.


class Dimension(NamedTuple):
    number: int
    plane: Plane
    bars: np.ndarray  # For each group, the mean number of bars in a diagram,
    nearby: np.ndarray  # and near each pixel.
    outside: float  # The number of bars beyond the window, in the mean diagram.
    comparison: Comparison | None


class Study(NamedTuple):
    """``groups.codes`` and ``points`` have a row for each sampled cloud, as ``ids`` has."""

    groups: Groups
    sizes: np.ndarray  # Of the groups, in the whole run.
    ids: list[str]
    labels: list[str | None]
    points: np.ndarray
    titles: list[str]
    columns: int  # Of the features, that the embedding used.
    far: np.ndarray  # Which clouds had no say in it.
    gaps: np.ndarray  # How far each cloud's features lie from the middle of its group.
    dimensions: list[Dimension]


class Chosen(NamedTuple):
    """The sampled clouds. The first four fields are those of a ``Study``."""

    groups: Groups
    sizes: np.ndarray
    names: list[str]
    labels: list[str | None]
    ids: list[Any]
    rows: np.ndarray

    def related(self, groups: dict[Any, int] | None) -> np.ndarray:
        """A code for each cloud, shared by those that are not independent, such as one patient's."""
        return np.array([groups[one] for one in self.ids]) if groups else np.arange(len(self.ids))

    def study(self, matrix: np.ndarray) -> Study:
        """With the embedding of these features, and no dimensions yet."""
        far, gaps = far_rows(matrix), np.empty(len(matrix))
        for rows in (self.groups.codes == code for code in np.unique(self.groups.codes)):
            gaps[rows] = np.abs(matrix[rows] - np.median(matrix[rows], axis=0)).sum(axis=1, dtype=np.float64)
        return Study(*self[:4], *principal_plane(matrix, far), matrix.shape[1], far, gaps, [])


def choose_clouds(features: Dataset, label_column: str | None, most: int | None = None) -> Chosen | None:
    ids, labels = read_labels(frame_of(features), label_column)
    if not len(ids):
        return None
    groups = group(labels)
    rows = choose(ids, groups.codes, most)
    chosen = ids.iloc[rows].tolist()
    return Chosen(
        groups._replace(codes=groups.codes[rows]),
        np.bincount(groups.codes),
        [str(cloud) for cloud in chosen],
        [None if labels[row] is None else str(labels[row]) for row in rows],
        chosen,
        rows,
    )


def make_study(
    epds: Dataset, features: Dataset, label_column: str | None, groups: dict[Any, int] | None = None
) -> Study | None:
    if (chosen := choose_clouds(features, label_column)) is None:
        return None
    study = chosen.study(_feature_rows(features, chosen.rows))
    return with_epds(study, fetch(frame_of(epds), chosen.ids, small_epds), chosen.related(groups))


def with_epds(study: Study, sampled: list[dict[int, Measure]], related: np.ndarray) -> Study:
    """The study with the maps of these EPDs, one for each of its clouds."""
    codes, compared = study.groups.codes, sides_of(study.groups, study.points)
    return study._replace(
        dimensions=[_dimension(d, [one[d] for one in sampled], codes, *compared, related) for d in sampled[0]]
    )


def _feature_rows(features: Dataset, rows: np.ndarray) -> np.ndarray:
    """These ascending rows, with a bounded number of columns from blocks spread over the width."""
    array = read_feature_blocks(features.folder)
    blocks = np.unique(np.linspace(0, array.numblocks[1] - 1, _MOST_COLUMN_BLOCKS).round().astype(int))
    array = array.blocks[:, blocks.tolist()]
    sampled = array[:, at_most(array.shape[1])][rows]
    return compute([task("sample-features", np.ascontiguousarray, sampled)], "features")[0]


def sides_of(groups: Groups, points: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each cloud's side in the maps, or -1; and whether the sides are classes.

    With fewer than two large enough classes, the sides are the left and right of the embedding.
    """
    large = np.flatnonzero(np.bincount(groups.codes)[: groups.labelled] >= FEWEST_CLOUDS)
    if len(large) > 1:
        return np.where(np.isin(groups.codes, large), groups.codes, -1), True
    right = (points[:, 0] > 0).astype(np.int64)
    return np.where(np.bincount(right, minlength=2).min() >= FEWEST_CLOUDS, right, -1), False


def _dimension(
    number: int,
    measures: list[Measure],
    codes: np.ndarray,
    sides: np.ndarray,
    by_label: bool,
    related: np.ndarray,
) -> Dimension:
    plane = _window(number, measures, codes)
    nearby = np.array([plane.nearby([one]).astype(np.float32) for one in measures])
    bars = np.bincount(codes, [one.masses.sum() for one in measures]) / np.bincount(codes)
    outside = float(np.mean([one.masses[~plane.holds(one.points)].sum() for one in measures]))
    means = Moments.of(nearby, codes, plane.shape).means
    return Dimension(
        number, plane, bars, means, outside, _compare(number, plane, nearby, sides, by_label, related)
    )


def _window(number: int, measures: list[Measure], codes: np.ndarray) -> Plane:
    """A window around the bars, without outliers far beyond what any group usually has."""
    whole = Plane.around(measures, number)
    if whole.low >= 0:
        usual = _usual_reach(measures, codes)
        return whole._replace(high=min(whole.high, 1.5 * usual)) if usual > whole.low else whole
    # The values of series have no origin, and stray both ways. Mirrored, the first birth is the last death.
    held = np.flatnonzero([len(one.points) for one in measures])
    high = _usual_reach([measures[at] for at in held], codes[held])
    low = -_usual_reach(
        [Measure(-measures[at].points[:, ::-1], measures[at].masses) for at in held], codes[held]
    )
    margin = (high - low) / 2 or np.inf
    return whole._replace(low=max(whole.low, low - margin), high=min(whole.high, high + margin))


def _usual_reach(measures: list[Measure], codes: np.ndarray) -> float:
    reaches = np.array([_reach(one) for one in measures])
    return float(max(np.quantile(reaches[codes == code], 0.9, method="lower") for code in np.unique(codes)))


def _reach(measure: Measure) -> float:
    """The scale that a bar reaches in one diagram of four, or the last death if bars are rarer than that."""
    if not len(measure.points):
        return 0
    order = np.argsort(-measure.points[:, 1])
    return float(measure.points[order[(measure.masses[order].cumsum() >= 0.25).argmax()], 1])


def _compare(
    number: int, plane: Plane, nearby: np.ndarray, sides: np.ndarray, by_label: bool, related: np.ndarray
) -> Comparison | None:
    rows = np.flatnonzero(sides >= 0)
    if not len(rows):
        return None
    groups, codes = np.unique(sides[rows], return_inverse=True)
    moments = Moments.of((nearby[row] for row in rows), codes, plane.shape)
    occupied = plane.occupied(moments.means.max(axis=0))
    if not occupied.any():
        return None
    contrasts = [np.where(occupied, moments.contrast(code), np.nan) for code in range(len(groups))]
    overall = contrasts[1] if len(groups) == 2 else np.where(occupied, moments.separation(), np.nan)
    chance = None
    if by_label:
        masses, rng = [nearby[row][occupied] for row in rows], np.random.default_rng(0)
        # Related clouds of one class keep a common label, or their likeness would pass for the class's.
        blocks, own = np.unique(np.column_stack([related[rows], codes]), axis=0, return_inverse=True)
        labels = (rng.permutation(blocks[:, 1])[own.ravel()] for _ in range(SHUFFLES))
        shuffled = (Moments.of(masses, one, masses[0].shape) for one in labels)
        chance = max(float(one.separation().max()) for one in shuffled)
    return Comparison(groups.tolist(), Explanation(number, plane, overall, "separation"), contrasts, chance)
