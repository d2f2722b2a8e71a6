"""Formats that are read through a library, against files that the libraries write."""

import json
import sys

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
import trimesh

import dvrep
from dvrep.errors import DvrepError, MissingExtraError
from dvrep.ingestion.readers import reading

STACK = np.random.default_rng(0).normal(size=(4, 20, 3)).astype("f4")
POINTS = STACK[0].astype(float)
BOX = trimesh.creation.box((1, 2, 3))


def values(path, **options):
    return np.array([cloud.values for cloud in dvrep.read_file(path, **options)])


def refused(path, message, **options):
    with pytest.raises(DvrepError, match=message):
        dvrep.read_file(path, **options)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def write_sheets(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", ["stl", "stl_ascii", "glb"])
def test_a_mesh_gives_its_vertices_or_its_surface(tmp_path, form):
    path = tmp_path / f"box.{form[:3]}"
    BOX.export(path, form)
    assert sorted(values(path)[0].tolist()) == sorted(BOX.vertices.tolist())
    on_face = np.isclose(np.abs(values(path, sample_surface=3000)[0]), [0.5, 1, 1.5])
    np.testing.assert_allclose(on_face.mean(axis=0), np.array([6, 3, 2]) / 11, atol=0.04)
    path.write_bytes(path.read_bytes()[:-60])
    refused(path, "truncated")


def test_stl_is_told_by_its_size_and_may_have_several_solids(tmp_path):
    path = tmp_path / "a.stl"
    path.write_bytes(b"solid" + BOX.export(file_type="stl")[5:])
    assert values(path).shape == (1, 8, 3)
    texts = [mesh.export(file_type="stl_ascii") for mesh in (BOX, BOX.copy().apply_scale(2))]
    path.write_text("\n".join(texts).replace("solid", "solid vertex 1"))
    assert values(path).shape == (1, 16, 3)


@pytest.fixture
def scene(tmp_path):
    scene = trimesh.Scene()
    turn = trimesh.transformations.rotation_matrix(0.5, [1, 2, 3], [4, 0, 0])
    scene.add_geometry(BOX, node_name="a", transform=turn)
    scene.add_geometry(trimesh.PointCloud(POINTS), parent_node_name="a", transform=np.diag([2, 3, 4, 1.0]))
    (tmp_path / "model").mkdir()
    for name, data in scene.export(file_type="gltf").items():
        (tmp_path / "model" / name).write_bytes(data)
    moved = trimesh.transform_points(np.vstack([BOX.vertices, POINTS * [2, 3, 4]]), turn)
    return tmp_path / "model/model.gltf", moved


def test_gltf_nodes_place_their_meshes(scene, tmp_path):
    path, moved = scene
    np.testing.assert_allclose(values(path)[0], moved)
    assert "buffers of the glTF files" in str(dvrep.ingest(path.parent, tmp_path / "out"))
    tree = json.loads(path.read_text())
    node = {"mesh": 0, "rotation": [0, 0, 1, 1], "scale": [2, 1, 1], "translation": [0, 0, 7]}
    path.write_text(json.dumps(tree | {"nodes": [node], "scenes": [{"nodes": [0]}]}))
    x, y, z = BOX.vertices.T
    np.testing.assert_allclose(values(path)[0], np.column_stack([-y, 2 * x, z + 7]))
    path.write_text(json.dumps(tree | {"extensionsRequired": ["KHR_draco_mesh_compression"]}))
    refused(path, "KHR_draco_mesh_compression' is not read")


@pytest.mark.parametrize(
    "uri", ["../far.bin", "%2E%2E/far.bin", "{}/far.bin", "file://{}/far.bin", "link.bin"]
)
def test_gltf_reads_nothing_outside_its_folder(scene, tmp_path, uri):
    path, _ = scene
    tree = json.loads(path.read_text())
    (path.parent / tree["buffers"][0]["uri"]).rename(tmp_path / "far.bin")
    (path.parent / "link.bin").symlink_to(tmp_path / "far.bin")
    for buffer in tree["buffers"]:
        buffer["uri"] = uri.format(tmp_path)
    path.write_text(json.dumps(tree))
    refused(path, "outside the model's folder")


@pytest.mark.parametrize("block", [64, 1000, 1 << 22])
def test_modelnet_in_hdf5(tmp_path, monkeypatch, block):
    monkeypatch.setattr(reading, "BLOCK_BYTES", block)
    others = {"label": np.uint8([[3], [1], [3], [0]]), "normal": -STACK, "faceId": np.ones((4, 20), "i4")}
    path = write_hdf5(tmp_path / "a.h5", {"data": STACK, **others})
    assert np.array_equal(values(path), STACK)
    assert np.array_equal(values(path, dataset="normal"), -STACK)
    summary = dvrep.ingest(path, tmp_path / "out")
    assert summary.labels == {"3": 2, "1": 1, "0": 1} and "faceId, normal" in str(summary)


def test_gaps_in_hdf5_are_no_values(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["data"] = np.r_[POINTS, [[0, 0, -9999]]]
        file["data"].attrs["_FillValue"] = -9999.0
    refused(path, "point 21 of the file has a missing coordinate")
    with h5py.File(path, "w") as file:
        file.create_dataset("data", STACK.shape, "f4", chunks=(1, 20, 3), compression="gzip")[:3] = STACK[:3]
    refused(path, "only 3 of the 4 chunks")
    with h5py.File(path, "a") as file:
        file["data"][3] = STACK[3]
    assert np.array_equal(values(path), STACK)


def test_hdf5_columns_called_x_y_and_z_are_one_cloud(tmp_path):
    axes = {f"scan/{axis}": POINTS[:, at : at + 1] for at, axis in enumerate("xyz")}
    assert np.array_equal(values(write_hdf5(tmp_path / "a.h5", axes))[0], POINTS)


def test_whole_numbers_in_float64_are_not_kittis(tmp_path):
    np.arange(80.0).tofile(path := tmp_path / "a.bin")
    refused(path, "float64")


def test_hdf5_datasets_are_named_when_there_is_a_choice(tmp_path):
    arrays = {
        "train/data": STACK[:3],
        "train/label": ["a", "b", "é"],
        "test/data": STACK[3:],
        "test/label": ["c"],
    }
    path = write_hdf5(tmp_path / "a.h5", arrays)
    refused(path, "test/data, train/data may each hold the data.*--dataset")
    refused(path, "--dataset other is not in the file", dataset="other")
    assert [one.label for one in dvrep.read_file(path, dataset="/train/data")] == ["a", "b", "é"]
    clouds = dvrep.read_file(path, dataset="*/data")
    assert [(one.id, one.label) for one in clouds[:2]] == [("a/test/data/0", "c"), ("a/train/data/0", "a")]
    refused(write_hdf5(path, {"data": POINTS, "more": POINTS}), "--dataset")
    assert np.array_equal(values(write_hdf5(path, dict(zip("xyz", POINTS.T, strict=True))))[0], POINTS)
    assert values(write_hdf5(path, {"points": POINTS, "sizes": [10, 10]})).shape == (2, 10, 3)
    link = h5py.ExternalLink(write_hdf5(tmp_path / "b.h5", {"data": STACK}), "data")
    refused(write_hdf5(path, {"data": link}), "no plain array")


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_arrays_have_the_shapes_that_matlab_shows(tmp_path, monkeypatch, version):
    monkeypatch.setattr(reading, "BLOCK_BYTES", 64)

    def saved(**variables):
        (path := tmp_path / "a.mat").unlink(missing_ok=True)
        if version == "5":
            scipy.io.savemat(path, variables)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        return path

    assert np.array_equal(values(saved(scan=POINTS, note="text", rate=2.0))[0], POINTS)
    assert np.array_equal(values(saved(s={"scan": POINTS}))[0], POINTS)
    for vector in (POINTS[:, :1], POINTS[:, :1].T):
        assert np.array_equal(values(saved(signal=vector), kind="series")[0], POINTS[:, 0])
    path = saved(X=STACK, y=np.array([[1.0, 2, 2, 1]]))
    assert np.array_equal(values(path), STACK)
    assert [one.label for one in dvrep.read_file(path)] == ["1", "2", "2", "1"]
    cells = np.array([POINTS, POINTS[:5]], object)
    clouds = dvrep.read_file(saved(shapes=cells, labels=np.array(["cat", "horse"], object)))
    assert [(one.id, len(one.values), one.label) for one in clouds] == [
        ("a/0", 20, "cat"),
        ("a/1", 5, "horse"),
    ]
    refused(saved(a=POINTS, b=POINTS), "--dataset")
    refused(saved(a=STACK.transpose(1, 2, 0)), "permute")
    refused(saved(a=STACK.T), r"permute\(A, \[3 2 1")
    refused(path := saved(trials=STACK), "--series-in columns", kind="series")
    assert np.array_equal(values(path, kind="series", series_in="columns"), STACK)
    axes = dict(zip("XYZ", POINTS.T[..., None], strict=True))
    assert np.array_equal(values(saved(surface=axes | {"TRIV": np.ones((5, 3))}))[0], POINTS)
    refused(saved(a=POINTS * 1j), "not real numbers|no plain array")


def test_excel_sheets_follow_the_rules_of_tables(tmp_path):
    rows = [["cloud_id", "x", "y", "label"], ["007", 0.5, 1, "a, b"], ["007", 1e-9, -2, "a, b"]]
    path = write_sheets(tmp_path / "a.xlsx", notes=[["Measured by hand"]], scan=rows)
    (cloud,) = dvrep.read_file(path)
    assert (cloud.id, cloud.values.tolist(), cloud.label) == ("007", [[0.5, 1], [1e-9, -2]], "a, b")
    refused(path, "--delimiter does not apply", delimiter=";")
    refused(path, "--dataset does not apply", dataset="scan")
    write_sheets(path, one=rows, two=[[], [None, "x", "y"], [None, 3.5, 4], [None, 5, 6]])
    refused(path, "one, two all hold data.*--sheet")
    assert values(path, sheet="two").tolist() == values(path, sheet=3).tolist() == [[[3.5, 4], [5, 6]]]
    refused(write_sheets(path, a=[["x", "y", "z"], [1, 2, "=A2+B2"]]), "C2 holds a formula")
    refused(write_sheets(path, a=[["x", "y"], [1, 2], [3], [5, 6]]), "line 3 has a missing")
    refused(write_sheets(path, a=[["v"], [1.5], [], [2.5], [3.5]]), "missing|empty", kind="series")
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=20), "flow": POINTS[:, 0]})
    days.to_excel(path, index=False)
    np.testing.assert_allclose(values(path, kind="series")[0], POINTS[:, 0], rtol=1e-14)


def test_kitti_scans_and_other_bin_files(tmp_path):
    path, scan = tmp_path / "000000.bin", np.column_stack([STACK[0], np.linspace(0, 1, 20, dtype="f4")])
    scan.tofile(path)
    (cloud,) = dvrep.read_file(path, keep="intensity")
    assert np.array_equal(cloud.values, POINTS) and np.array_equal(cloud.columns["intensity"], scan[:, 3])
    five = np.column_stack([scan, scan[:, 3]])
    for other in (
        scan.ravel()[:-1],
        five,
        STACK[0],
        scan.astype("f8"),
        np.arange(80),
        np.bytes_(b"1 2\n" * 8),
    ):
        other.tofile(path)
        refused(path, "not read unless it is KITTI's")


@pytest.mark.parametrize("writer", ["pandas", "polars", "stream"])
def test_feather_is_read_as_parquet_is(tmp_path, writer):
    frame = pd.DataFrame(POINTS, columns=[*"xyz"]).assign(cloud_id=np.repeat([7, 8], 10), label="a")
    path = tmp_path / "a.arrow"
    if writer == "stream":
        table = pa.table(frame)
        with pa.ipc.new_stream(str(path), table.schema) as stream:
            stream.write_table(table, 3)
    else:
        frame.to_feather(path) if writer == "pandas" else pl.from_pandas(frame).write_ipc(path)
    assert [(one.id, one.label) for one in dvrep.read_file(path)] == [(7, "a"), (8, "a")]
    assert np.array_equal(values(path), POINTS.reshape(2, 10, 3))


@pytest.mark.parametrize("suffix", ["stl", "glb", "gltf", "h5", "mat", "xlsx", "feather", "bin", "zip"])
def test_random_bytes_are_refused_by_the_files_name(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_bytes(np.random.default_rng(0).bytes(800))
    refused(path, f"a.{suffix}")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.jsonl", b'{"x":1.5,"y":2.5}\n'),
        ("a.vtk", b"1 2 3\n"),
        ("a.unknown", b'[{"x": 1.5, "y": 2.5}]'),
        ("a.unknown", STACK.tobytes()),
        ("a.csv", STACK.tobytes()),
        ("a.dat", b"%PDF-1.4\nobj\n"),
    ],
    ids=range(6),
)
def test_other_formats_are_said_not_to_be_read(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    refused(tmp_path / name, "is not read")


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("stl", "trimesh.exchange.stl", "mesh"), ("h5", "h5py", "hdf5"), ("xlsx", "openpyxl", "excel")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, suffix, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (path := tmp_path / f"a.{suffix}").write_bytes(b"data")
    with pytest.raises(MissingExtraError, match=rf"\[{extra}\]"):
        dvrep.read_file(path)


@pytest.mark.parametrize("block_bytes", [100, 1 << 22])
def test_the_padding_of_pointcnn_is_cut_off(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(reading, "BLOCK_BYTES", block_bytes)
    counts = np.array([3, 20, 1, 11])
    arrays = {"data": STACK, "data_num": counts, "label": [5, 6, 7, 8], "label_seg": np.zeros((4, 20), int)}
    clouds = dvrep.read_file(write_hdf5(tmp_path / "a.h5", arrays))
    assert [str(cloud.label) for cloud in clouds] == ["5", "6", "7", "8"]
    for cloud, padded, count in zip(clouds, STACK, counts, strict=True):
        np.testing.assert_array_equal(cloud.values, padded[:count])
    for wrong in (counts + 1, counts[:3], -counts, counts / 2):
        refused(write_hdf5(tmp_path / "a.h5", arrays | {"data_num": wrong}), "does not count the points")
    refused(write_hdf5(tmp_path / "a.h5", arrays | {"data_num": counts - 1}), "has no points")
