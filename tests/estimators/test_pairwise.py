"""The same matrix from every path, and the refusals."""

import sys

import dask
import dask.array as da
import numpy as np
import pytest
from baseline_epds import as_frame, empty_epd, random_epds

import dvrep
from dvrep import DvrepError, ExpectedPersistence, Vrep, pairwise
from dvrep.cluster import pairwise as graphs
from dvrep.vectorize import bands

EPDS = random_epds(4, seed=3) + random_epds(3, seed=4, most=200)
OPTIONS = [
    {"metric": "sliced_wasserstein"},
    {"metric": "sliced_wasserstein_kernel", "bandwidth": 20, "n_directions": 3},
    {"metric": "weighted_gaussian_kernel", "bandwidth": 0.5},
    {"metric": "wasserstein", "support_size": 30},
    {"metric": "partial_transport", "support_size": 30, "order": 2},
]
every_metric = pytest.mark.parametrize("options", OPTIONS, ids=lambda options: options["metric"])
same = np.testing.assert_array_equal


@every_metric
def test_an_entry_depends_on_its_two_epds_alone(options, monkeypatch):
    whole = pairwise(EPDS, **options)
    assert len(np.unique(whole)) > 21
    same(whole, whole.T)
    same(pairwise(EPDS[::-1], **options), whole[::-1, ::-1])
    same(pairwise(EPDS[3:], EPDS[:6], **options), whole[3:, :6])
    monkeypatch.setattr(bands, "_MOST_ROWS", 2)
    same(pairwise(EPDS, n_jobs=2, **options), whole)
    same(pairwise(EPDS[:5], EPDS[2:], **options), whole[:5, 2:])


def test_a_cluster_gives_the_same_matrices(client, monkeypatch):
    expected = [pairwise(EPDS, **options) for options in OPTIONS]
    monkeypatch.setattr(bands, "_MOST_ROWS", 3)
    for options, whole in zip(OPTIONS, expected, strict=True):
        lazy = pairwise(as_frame(EPDS, 2), **options)
        assert lazy.chunks == ((3, 3, 1), (3, 3, 1))
        same(lazy.compute(), whole)


@pytest.mark.parametrize("partitions", [1, 7])
def test_frames_lists_and_stored_epds_mix(partitions, tmp_path):
    options = {"metric": "sliced_wasserstein", "homology_dimensions": 1}
    whole, frame = pairwise(EPDS, **options), as_frame(EPDS, partitions)
    dvrep.write_epds(frame, tmp_path / "epds")
    odd = frame[frame["cloud_id"].isin([101, 103, 105])]
    same(pairwise(odd, dvrep.read_epds(tmp_path / "epds"), **options).compute(), whole[1::2])
    same(pairwise(EPDS[:2], odd, **options).compute(), whole[:2, 1::2])
    same(pairwise(frame.set_index("cloud_id"), EPDS[4:], **options).compute(), whole[:, 4:])
    assert pairwise(frame[frame["cloud_id"] < 0], frame, **options).compute().shape == (0, 7)
    assert pairwise([], frame, **options).compute().shape == (0, 7)


def test_tiles_are_lazy_and_use_symmetry(monkeypatch):
    calls = []
    monkeypatch.setattr(bands, "_MOST_ROWS", 2)
    monkeypatch.setattr(
        graphs, "compare_bands", lambda *arguments: calls.append(1) or bands.compare_bands(*arguments)
    )
    with dask.config.set(scheduler="synchronous"):
        lazy = pairwise(as_frame(EPDS, 1), metric="sliced_wasserstein")
        assert isinstance(lazy, da.Array)
        assert not calls
        same(lazy[6:, :2].compute(), pairwise(EPDS[6:], EPDS[:2], metric="sliced_wasserstein"))
        assert len(calls) == 1
        lazy.compute()
    assert len(calls) == 1 + 10


def test_bands_follow_cost_and_memory():
    def sizes(efforts, points):
        loads = bands.Loads(np.array(efforts)[:, None], np.array(points))
        return [band.stop - band.start for band in bands.cut_bands(loads, block_seconds=1.0)]

    assert sizes([0.25] * 6 + [5] + [0.5] * 3, [1] * 10) == [4, 2, 1, 2, 1]
    assert sizes([1e-3] * 5, [500_000, 500_000, 500_000, 9_000_000, 1]) == [2, 1, 1, 1]


def test_dimensions_are_summed():
    parts = [pairwise(EPDS, metric="sliced_wasserstein", homology_dimensions=d) for d in (0, 1)]
    same(pairwise(EPDS, metric="sliced_wasserstein"), parts[0] + parts[1])


def test_no_epds_give_an_empty_matrix():
    assert pairwise([], EPDS, metric="sliced_wasserstein").shape == (0, 7)
    assert pairwise(EPDS, [], metric="sliced_wasserstein").shape == (7, 0)


def test_a_vectorizer_gives_its_linear_kernel():
    model = Vrep(max_codebooks=4).fit(EPDS)
    features = model.transform(EPDS).astype(float)
    np.testing.assert_allclose(pairwise(EPDS[:2], EPDS, metric=model), features[:2] @ features.T)
    same(pairwise(as_frame(EPDS, 2), metric=model).compute(), pairwise(EPDS, metric=model))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "heat"}, "metric='heat' must be a fitted vectorizer or one of"),
        ({"metric": "weighted_gaussian_kernel"}, "needs a bandwidth"),
        ({"metric": "sliced_wasserstein_kernel", "bandwidth": 0}, "bandwidth=0 must be"),
        ({"metric": "sliced_wasserstein", "bandwidth": 1}, "bandwidth does not apply"),
        ({"metric": "sliced_wasserstein", "n_directions": 0}, "n_directions=0 must be"),
        ({"metric": "sliced_wasserstein", "homology_dimensions": 2}, "dimension 2"),
        ({"metric": "sliced_wasserstein", "max_cpu_hours": -1}, "max_cpu_hours=-1 must be"),
        ({"metric": "wasserstein", "order": 0.5}, "order=0.5 must be"),
        ({"metric": Vrep(), "support_size": 5}, "support_size does not apply"),
    ],
)
def test_a_bad_parameter_is_named(options, message):
    with pytest.raises(DvrepError, match=message):
        pairwise(EPDS, **options)


def test_wasserstein_names_an_empty_epd():
    epds = [*EPDS[:2], empty_epd()]
    with pytest.raises(DvrepError, match="cloud 2: in H0, its EPD has no points"):
        pairwise(epds, metric="wasserstein")
    with pytest.raises(DvrepError, match="cloud 102: in H0, its EPD has no points"):
        pairwise(as_frame(epds, 2), metric="wasserstein")


def test_transport_that_would_take_too_much_is_refused():
    births = np.random.default_rng(0).random(6000)
    plane, line = np.column_stack([births, births + 1]), np.column_stack([0 * births, births])
    with pytest.raises(DvrepError, match=r"cloud 1: in H0, transport between 6,000 points .* support_size"):
        pairwise([plane[:5], plane], metric="partial_transport")
    with pytest.raises(DvrepError, match=r"100 x 100 matrix .* max_cpu_hours=4; pass a small support_size"):
        pairwise([plane[:5000]] * 100, metric="partial_transport")
    with pytest.raises(DvrepError, match="transport between 6,000 points"):
        pairwise([line, plane[:5000]], metric="wasserstein")
    assert pairwise([line, line * 2], metric="wasserstein")[0, 1] == pytest.approx(births.mean())


def test_other_filtrations_are_refused():
    clouds = [np.random.default_rng(0).random((12, 2))]
    rips, alpha = (
        ExpectedPersistence(filtration=name, n_subsamples=1, backend="gudhi").fit_transform(clouds)
        for name in ("rips", "alpha")
    )
    for X, Y in [(rips, alpha), (rips + alpha, None), (as_frame(rips, 1), alpha), (rips, as_frame(alpha, 1))]:
        with pytest.raises(DvrepError, match="filtration='alpha'"):
            pairwise(X, Y, metric="sliced_wasserstein")


def test_missing_pot_gives_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "ot", None)
    with pytest.raises(DvrepError, match=r"\[transport\]"):
        pairwise(EPDS, metric="wasserstein")
