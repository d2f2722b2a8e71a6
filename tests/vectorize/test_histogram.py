import numba
import numpy as np
import pytest
from vrep_helpers import diagram, naive_features, naive_masses, random_epds

from dvrep import EPD, Vrep
from dvrep.epd import Bars
from dvrep.vectorize import histogram, screening
from dvrep.vectorize.support import Support


def support_of(diagrams):
    bars = Bars.from_diagrams([points[np.argsort(points[:, 1])] for points in diagrams])
    rows = len(diagrams)
    return Support(bars.points, np.ones(len(bars.points)), bars.offsets, np.ones(rows), np.zeros((rows, 2)))


def check(method, diagrams, centres, diagonal):
    """The method writes the twin's counts to its own columns, and nothing beside them."""
    expected = [naive_masses(points, centres, diagonal) for points in diagrams]
    out = np.full((len(diagrams), len(expected[0]) + 5), -1, np.float32)
    support = support_of(diagrams)
    assert method is histogram.in_plane or histogram.fits_a_line(support, centres)
    method(support, centres, diagonal, out, 3)
    np.testing.assert_array_equal(out[:, 3:-2], expected)
    assert (out[:, :3] == -1).all() and (out[:, -2:] == -1).all()


def on_line(deaths, birth=0.0):
    return np.stack(np.broadcast_arrays(birth, np.asarray(deaths, float)), axis=-1)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("step", [None, 1.0, 0.1])
@pytest.mark.parametrize(
    ("n_codebooks", "n_centres"), [(1, 1), (31, 2), (32, 10), (33, 3), (70, 5), (2, 300)]
)
def test_the_plane_equals_the_naive_twin(n_codebooks, n_centres, step, diagonal):
    rng = np.random.default_rng(n_codebooks)
    centres = diagram(rng, n_codebooks * n_centres, step=step).reshape(n_codebooks, n_centres, 2)
    check(histogram.in_plane, [diagram(rng, size, step=step) for size in (0, 1, 2, 41, 0)], centres, diagonal)


def near_borders(rng, centres):
    """Points as far from two centres of a codebook, or from one and the diagonal, moved by 1e-17 to 1e-2."""
    one, other = centres[rng.integers(len(centres), size=200), :2].transpose(1, 0, 2)
    between = (one + other) / 2 + (one - other)[:, ::-1] * [1, -1] * rng.normal(size=(200, 1)) ** 5
    points = np.vstack([between, (one + one.mean(axis=1, keepdims=True)) / 2])
    return points + rng.normal(size=points.shape) * 10.0 ** rng.uniform(-17, -2, (len(points), 1))


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    ("scale", "shift"),
    [(1, 0), (1e-30, 0), (1e-99, 0), (1e-160, 0), (1e40, 0), (1e97, 0), (1e140, 0), (1, 1e6), (1e-3, -1e11)],
)
@pytest.mark.parametrize("spread", [0, 4, 30])
def test_the_plane_is_exact_near_borders_at_any_scale(spread, scale, shift, diagonal):
    """Each point is an EPD, so every one is screened in float32. Codebooks differ in size by ``spread``."""
    rng = np.random.default_rng(spread)
    centres = diagram(rng, 12).reshape(4, 3, 2) * 10.0 ** (-spread * np.arange(4) / 3)[:, None, None]
    centres[3, 2] = centres[3, 0]
    points = np.vstack([near_borders(rng, centres), centres[1], [[0, 1e12], [-1e9, 1e9]]]) * scale + shift
    for codebooks in (centres, centres[:1], centres[::-1]):
        check(histogram.in_plane, points[:, None], codebooks * scale + shift, diagonal)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("n_centres", [255, 256, 257])
def test_the_plane_is_exact_where_a_cell_outgrows_a_byte(n_centres, diagonal):
    centres = diagram(np.random.default_rng(0), n_centres)
    check(histogram.in_plane, [np.vstack([centres, [[-9, -9]]])], centres[None], diagonal)


def test_float32_settles_nearly_every_ordinary_point():
    rng = np.random.default_rng(0)
    points = diagram(rng, 300) + 1e6
    groups = diagram(rng, 10 * screening.WIDE_LANES).reshape(1, 10, -1, 2).swapaxes(2, 3) + 1e6
    short = np.empty((300, 4), np.float32), np.empty(groups.shape, np.float32)
    assert screening.shorten(points, groups.copy(), False, *short)
    numbers, screened = np.arange(11, dtype=np.int32), screening.screened
    is_sure = numba.njit(lambda points, i, groups, numbers: screened(points, i, groups, 0, numbers, False)[1])
    assert np.mean([is_sure(short[0], i, short[1].ravel(), numbers) for i in range(300)]) > 0.9


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("step", [None, 1.0, 0.1])
@pytest.mark.parametrize("birth", [0.0, -3.3, 5e6])
@pytest.mark.parametrize("n_centres", [1, 2, 10])
def test_the_line_equals_the_naive_twin(n_centres, birth, step, diagonal):
    rng = np.random.default_rng(n_centres)
    centres = diagram(rng, 12 * n_centres, line=True, step=step).reshape(12, n_centres, 2) + birth
    diagrams = [diagram(rng, size, line=True, step=step) + birth for size in (0, 1, 60, 0)]
    check(histogram.on_a_line, diagrams, centres, diagonal)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_line_is_exact_within_rounding_of_every_border(seed, diagonal):
    rng = np.random.default_rng(seed)
    deaths = rng.random((3, 4)) * 10.0 ** rng.integers(-seed, 1, (3, 4))
    deaths[1, 0] = np.nextafter(deaths[1, 3], seed % 2)  # These two tie, once rounded, at far points.
    deaths[2, :2] = 0, -deaths[2, 2]  # A caller's centres may lie on or under the diagonal.
    middles = (deaths[:, :, None] + deaths[:, None, :]) / 2
    borders = np.concatenate([middles, deaths / (1 + 0.5**0.5), deaths / (1 - 0.5**0.5), [9.0]], axis=None)
    borders = np.unique(borders[borders > 0])
    near = borders[:, None] + np.spacing(borders)[:, None] * np.array([-2, -1, 0, 1, 2, 4000])
    check(histogram.on_a_line, [on_line(near.ravel())], on_line(deaths), diagonal)


def test_the_line_is_refused_where_it_would_be_inexact():
    centres, support = on_line([[1, 2]]), support_of([on_line([1, 2, 3]), on_line([1, 2])])
    assert histogram.fits_a_line(support, centres)
    assert not histogram.fits_a_line(support, centres + 0.5)
    assert not histogram.fits_a_line(support._replace(masses=support.masses / 3), centres)
    assert not histogram.fits_a_line(support._replace(points=on_line([1, 3, 2, 1, 2])), centres)
    assert not histogram.fits_a_line(support_of([np.array([[0, 1], [0.5, 2]])]), centres)


@pytest.mark.parametrize("diagonal", [False, True])
def test_a_row_is_the_same_whichever_method_its_batch_selects(diagonal, monkeypatch):
    epds, calls, method = random_epds(0, count=30, size=100), [], histogram.on_a_line
    monkeypatch.setattr(histogram, "on_a_line", lambda *args: calls.append(method(*args)))
    vrep = Vrep(max_codebooks=20, diagonal=diagonal).fit(epds)
    alone = np.vstack([vrep.transform([epd]) for epd in epds])
    assert not calls
    np.testing.assert_array_equal(vrep.transform(epds), alone)
    assert calls


def test_a_tie_goes_to_the_lowest_index():
    codebooks = [[[0, 3], [0, 1], [0, 3]], [[0, 9], [0, 1], [0, 3]]]
    features = Vrep(codebooks=codebooks).fit_transform([np.array([[0, 2.0]])])
    assert features.tolist() == [[1, 0, 0, 0, 1, 0]]


def test_the_diagonal_is_last_and_wins_ties():
    bars = [np.array([[0, 2.0]]), np.array([[0, 2.001]])]  # (0, 2) is sqrt(2) from (1, 3) and the diagonal.
    assert Vrep(codebooks=[[[1, 3]]], diagonal=True).fit_transform(bars).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize("power", [0, 1, 2.5])
def test_vrep_equals_the_naive_twin(power, step, normalize, diagonal):
    epds = [*random_epds(1, count=3, step=step), EPD({0: [[], [[0, 1]], []], 1: [[], [], []]})]
    vrep = Vrep((3, 6), 1, diagonal=diagonal, normalize=normalize, weight_power=power, support_size=None)
    features = vrep.fit_transform(epds)
    expected = naive_features(epds, vrep.codebooks_, diagonal, normalize, power).astype(np.float32)
    np.testing.assert_allclose(features, expected, rtol=2e-7 if power else 0)


def test_vrep_equals_the_naive_twin_on_real_series(real_data):
    from dvrep import DelayEmbedding, ExpectedPersistence

    series = np.loadtxt(real_data / "ucr" / "Earthquakes" / "Earthquakes_TEST.tsv")[:12, 1:]
    clouds = DelayEmbedding().fit_transform(series)
    epds = ExpectedPersistence(n_subsamples=8, subsample_size=80).fit_transform(clouds)
    vrep = Vrep(max_codebooks=6, support_size=None).fit(epds)
    expected = naive_features(epds, vrep.codebooks_).astype(np.float32)
    np.testing.assert_array_equal(vrep.transform(epds), expected)
