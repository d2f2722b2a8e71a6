import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from vrep_helpers import diagram, random_epds

from dvrep import EPD, DvrepError, Vrep

pytest.importorskip("ot")


def gap(a, b, diagonal):
    straight = np.hypot(*(a - b))
    return min(straight, (a[1] - a[0] + b[1] - b[0]) / 2**0.5) if diagonal else straight


def matched(left, right, diagonal):
    """W1 between equally many points of equal mass, without POT."""
    costs = np.array([[gap(a, b, diagonal) for b in right] for a in left])
    return costs[linear_sum_assignment(costs)].mean()


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_the_distance_lies_between_the_bounds(seed, diagonal):
    rng = np.random.default_rng(seed)
    step = (None, 1.0)[seed % 2]
    pair = [diagram(rng, rng.integers(1, 12), step=step) + np.array([0, shift]) for shift in (0, seed % 3)]
    vrep = Vrep(
        (2, 3, 12), 4, diagonal=diagonal, weight_power=seed // 12, support_size=(8, None)[seed % 4 // 2]
    )
    first, second = vrep.fit_transform(pair)
    table = vrep.distance_bounds(*pair)
    distances = [np.abs(first - second)[cells.columns].sum() for cells in vrep.cells()]
    np.testing.assert_allclose(table["distance"], distances, atol=1e-6)
    assert (table["lower"] <= table["distance"] + 1e-9).all()
    assert (table["paper_lower"] <= table["distance"] + 1e-9).all()
    assert (table["distance"] <= table["upper"] + 1e-9).all()
    assert (table["upper"] <= table["paper_upper"]).all()
    assert (table["distance"][table["resolved"]] > 0).all()


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_each_term_equals_its_definition(seed, diagonal):
    rng = np.random.default_rng(seed)
    first, second, centres = diagram(rng, 7), diagram(rng, 7) + 0.3, diagram(rng, 4)
    row = Vrep(codebooks=[centres], diagonal=diagonal).fit([first]).distance_bounds(first, second).iloc[0]
    sites = [*centres, *[np.zeros(2)] * diagonal]
    moved = [[min(sites, key=lambda site: gap(p, site, diagonal)) for p in one] for one in (first, second)]
    error = matched(first, moved[0], diagonal) + matched(second, moved[1], diagonal)
    wasserstein = matched(first, second, diagonal)
    gaps = [gap(a, b, diagonal) for i, a in enumerate(sites) for b in sites[:i]]
    assert row["wasserstein"] == pytest.approx(wasserstein)
    assert row["error"] == pytest.approx(error)
    assert row["paper_lower"] == pytest.approx((wasserstein - error) / max(gaps))
    assert row["paper_upper"] == pytest.approx(len(sites) * (wasserstein + error) / min(gaps))


def test_both_bounds_are_attained():
    """So with two centres the gap must be Euclidean: at its L1 length of 7 the upper bound would be 10/7."""
    pair = [np.array([[0, 1.0]]), np.array([[3, 5.0]])]
    row = Vrep(codebooks=[np.vstack(pair)]).fit(pair).distance_bounds(*pair).iloc[0]
    assert row.tolist() == [2, 2, 2, 1, 2, 5, 0, True]


def test_a_shift_inside_one_cell_is_not_resolved():
    pair = [np.array([[0, 1.0]]), np.array([[0, 2.0]])]
    table = (
        Vrep(codebooks=[[[0, 1], [0, 9]], [[0, 1], [0, 2]], [[0, 1], [0, 1]]])
        .fit(pair)
        .distance_bounds(*pair)
    )
    assert table["resolved"].tolist() == [False, True, False]
    assert table["distance"].tolist() == [0, 2, 0]


def test_a_shift_along_the_diagonal_is_not_resolved_by_its_cell():
    """In the plane these lie 141 apart and next to their cell, which would make the lower bound false."""
    pair = [np.array([[0, 0.1]]), np.array([[100, 100.1]])]
    row = Vrep(codebooks=[[[0, 5]]], diagonal=True).fit(pair).distance_bounds(*pair).iloc[0]
    assert row["distance"] == 0 and not row["resolved"]


def test_an_epd_without_points_has_no_bounds():
    epds = random_epds(0, count=2)
    table = Vrep(3, 1).fit(epds).distance_bounds(epds[0], EPD({0: [[[0, 1]]], 1: [[]]}))
    assert table.index.tolist() == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert table["lower"].isna().tolist() == [False, False, True, True]
    assert not table.loc[1, "resolved"].any()


def test_a_huge_transport_problem_is_refused():
    bars = diagram(np.random.default_rng(0), 6000)
    with pytest.raises(DvrepError, match="support_size"):
        Vrep(support_size=None).fit([bars]).distance_bounds(bars, bars)
