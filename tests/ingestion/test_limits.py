"""Long lists, huge labels files and deep folders."""

import io

import numpy as np
import pytest

import dvrep
from dvrep.errors import DvrepError
from dvrep.ingestion.readers import labels, ply, reading

# Two unit squares, 4 apart.
SQUARES = np.array([[x + shift, y, 0] for shift in (0, 5) for x in (0, 1) for y in (0, 1)], "<f4")


def strip_file(path, strip, form="binary_little_endian"):
    head = f"ply\nformat {form} 1.0\nelement tristrips 1\nproperty list int int vertex_indices\n"
    head += "element vertex 8\nproperty float x\nproperty float y\nproperty float z\nend_header\n"
    body = np.r_[len(strip), strip].astype("<i4").tobytes() + SQUARES.tobytes()
    if form == "ascii":
        body = "\n".join(" ".join(map(str, row)) for row in [[len(strip), *strip], *SQUARES]).encode()
    path.write_bytes(head.encode() + body)
    return path


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian"])
def test_strips_are_sampled_and_restart_at_minus_one(tmp_path, form):
    path = strip_file(tmp_path / "a.ply", [0, 1, 2, 3, -1, 4, 5, 6, 7, -1], form)
    assert np.array_equal(dvrep.read_file(path)[0].values, SQUARES)
    points = dvrep.read_file(path, sample_surface=2000)[0].values
    assert ((points[:, 0] <= 1) | (points[:, 0] >= 5)).all()
    np.testing.assert_allclose(points.mean(axis=0), [3, 0.5, 0], atol=0.15)


def test_a_long_list_takes_few_passes(tmp_path, monkeypatch):
    passes, read_ahead = [], ply._Body.read_ahead
    monkeypatch.setattr(reading, "BLOCK_BYTES", 64)
    monkeypatch.setattr(ply._Body, "read_ahead", lambda body: passes.append(1) or read_ahead(body))
    path = strip_file(tmp_path / "a.ply", np.arange(100_000) % 8)
    assert np.array_equal(dvrep.read_file(path)[0].values, SQUARES)
    assert len(passes) < 20


@pytest.mark.parametrize("name", ["labels.csv", "labels.npy"])
def test_labels_that_do_not_fit_in_memory_are_refused(tmp_path, monkeypatch, name):
    vector = io.BytesIO()
    np.save(vector, np.arange(1000))
    (tmp_path / name).write_bytes(vector.getvalue() if name.endswith("npy") else b"a,1\n" * 1000)
    monkeypatch.setattr(labels, "_free_memory", lambda: 100_000)
    with pytest.raises(DvrepError, match=f"{name}: this labels file is too large"):
        dvrep.ingest(strip_file(tmp_path / "a.ply", [0, 1, 2]), tmp_path / "out", labels=tmp_path / name)


def test_a_very_deep_folder_is_refused(tmp_path):
    (tmp_path / ("d/" * 260)).mkdir(parents=True)
    with pytest.raises(DvrepError, match="nested more than 256 deep"):
        dvrep.ingest(tmp_path / "d", tmp_path / "out")
