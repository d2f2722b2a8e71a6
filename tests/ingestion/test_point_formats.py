import bz2
import gzip
import lzma
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from ingest_samples import OBJ, OFF, POINTS, face_rows, las, npy, npz, pcd, ply, read, rows
from numpy.testing import assert_allclose, assert_array_equal

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import read_file, reading

PLY_ENCODINGS = ("ascii", "binary_little_endian", "binary_big_endian")
PCD_ENCODINGS = ("ascii", "binary", "binary_compressed")
STRUCTURED = np.rec.fromarrays([np.ones(5), *POINTS.T[::-1]], names="intensity,Z,Y,X")

SAME_POINTS = {
    **{
        f"{encoding}-{first}-{listed}.ply": ply(encoding, faces_first=first, vertex_list=listed)
        for encoding in PLY_ENCODINGS
        for first in (False, True)
        for listed in (False, True)
    },
    **{f"{encoding}.pcd": pcd(encoding) for encoding in PCD_ENCODINGS},
    "crlf.ply": ply("ascii").replace(b"\n", b"\r\n"),
    "utf16.ply": ply("ascii").decode().encode("utf-16"),
    "no-extension": ply("binary_big_endian"),
    "page-padded.pcd": pcd("binary") + bytes(100),
    "plain.off": OFF,
    "modelnet.off": OFF.replace("OFF\n", "OFF"),
    "keywordless.off": OFF.replace("OFF\n", ""),
    "comments.off": "# made by me\n" + OFF.replace("\n", " # so\n\n"),
    "colours.off": "COFF\n5 0 0\n" + rows(POINTS, after=" 255 0 0 255"),
    "normals.off": "NOFF\n5 0 0\n" + rows(POINTS, after=" 0 0 1"),
    "undeclared-colours.off": "OFF\n5 0 0\n" + rows(POINTS, after=" 255 0 0"),
    "geomview.off": "nOFF\n3\n5 2 0\n" + rows(POINTS) + face_rows(),
    "gudhi.off": "nOFF\n3 5 0 0\n" + rows(POINTS),
    "homogeneous.off": "4OFF\n5 0 0\n" + rows(POINTS, after=" 1"),
    "plain.obj": OBJ,
    "colours.obj": rows(POINTS, before="v ", after=" 0.5 0.5 0.5"),
    "weights.obj": rows(POINTS, before="v\t", after=" 1.0"),
    "continued.obj": "# C:\\scans\\\n" + rows(POINTS, " \\\n ", before="v "),
    "plain.npy": npy(POINTS),
    "fortran.npy": npy(np.asfortranarray(POINTS.astype(">f4"))),
    "normals.npy": npy(np.hstack([POINTS, np.tile([0.6, 0, 0.8], (5, 1))])),
    "structured.npy": npy(STRUCTURED),
    "one.npz": npz(POINTS),
    "beside.npz": npz(normals=POINTS + 1, points=POINTS, labels=np.arange(5), loc=np.zeros(3)),
    "axes.npz": npz(x=POINTS[:, 0], y=POINTS[:, 1], z=POINTS[:, 2]),
    "a.off.gz": gzip.compress(OFF.encode()),
    "a.obj.bz2": bz2.compress(OBJ.encode()),
    "a.PLY.xz": lzma.compress(ply("binary_little_endian")),
}


@pytest.mark.parametrize("block_bytes", [1 << 22, 200])
@pytest.mark.parametrize("name", SAME_POINTS)
def test_every_vertex_comes_in_order(tmp_path, monkeypatch, name, block_bytes):
    monkeypatch.setattr(reading, "BLOCK_BYTES", block_bytes)
    (cloud,) = read(tmp_path, name, SAME_POINTS[name])
    assert_array_equal(cloud.values, POINTS)
    assert cloud.values.dtype == np.float64
    assert cloud.label is None


@pytest.mark.parametrize("compress", [False, True])
def test_las_gives_scaled_coordinates(tmp_path, compress):
    content = las(compress=compress)
    assert_array_equal(read(tmp_path, "a.las", content)[0].values, POINTS)
    with pytest.raises(DvrepError, match=r"a\.las.*truncated"):
        read(tmp_path, "a.las", content[:-34])


def test_a_missing_extra_gives_its_install_line(tmp_path, monkeypatch):
    content = las()
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(ImportError, match=r'pip install ".\[las\]"'):
        read(tmp_path, "a.las", content)


COUNTS = {
    **{"bun_zipper_res3.ply": 1889, "fuze.ply": 502, "fuze_ascii.ply": 502, "bathtub_0002.off": 700},
    **{"whitespace.off": 8, "comments.off": 8, "tore3D_1307.off": 1307, "teapot.obj": 3644},
    **{"kitten.xyz": 5210, "points_agisoft.xyz": 100, "bunny.pcd": 397, "colored_cloud.pcd": 1000},
    **{"car6.pcd": 10031, "simple.las": 1065, "simple.laz": 1065},
}


def test_real_files(real_data):
    clouds = {name: read_file(real_data / "formats" / name)[0].values for name in COUNTS}
    assert {name: cloud.shape for name, cloud in clouds.items()} == {
        name: (n, 3) for name, n in COUNTS.items()
    }
    assert_allclose(clouds["fuze.ply"], clouds["fuze_ascii.ply"], atol=1e-7)
    assert_array_equal(clouds["simple.las"], clouds["simple.laz"])
    for name in ("kitten.xyz", "points_agisoft.xyz"):
        assert_array_equal(clouds[name], np.loadtxt(real_data / "formats" / name)[:, :3])
    # One car, so a few metres across: a fault in the decompression would scatter it.
    assert np.ptp(clouds["car6.pcd"], axis=0).max() < 10


@pytest.mark.parametrize("encoding", PCD_ENCODINGS)
def test_organized_scans_lose_their_missing_points_and_say_so(tmp_path, encoding):
    scan = np.insert(POINTS, [0, 2, 2], np.nan, axis=0)
    with pytest.warns(UserWarning, match="3 missing"):
        assert_array_equal(read(tmp_path, "a.pcd", pcd(encoding, scan, height=2))[0].values, POINTS)


def test_4off_is_ambiguous_unless_every_weight_is_one(tmp_path):
    content = "4OFF\n5 0 0\n" + rows(POINTS, after=" 2")
    with pytest.raises(DvrepError, match="--coordinates all"):
        read(tmp_path, "a.off", content)
    assert read(tmp_path, "a.off", content, coordinates="all")[0].values.shape == (5, 4)
    assert_array_equal(read(tmp_path, "a.off", content, coordinates="1-3")[0].values, POINTS / 2)


def test_stacks_and_ragged_sets(tmp_path):
    def found(name, content):
        return [(cloud.id, cloud.label, cloud.values.tolist()) for cloud in read(tmp_path, name, content)]

    a, b, stack = POINTS.tolist(), (POINTS + 1).tolist(), np.stack([POINTS, POINTS + 1])
    assert found("s.npy", npy(stack)) == [("s/0", None, a), ("s/1", None, b)]
    assert found("s.npz", npz(X=stack, y=[1.0, 2.0], ids=["é", "007"])) == [
        ("s/é", "1", a),
        ("s/007", "2", b),
    ]
    assert found("s.npz", npz(p=POINTS, q=POINTS[:2], labels=["u", "v"])) == [
        ("s/p", "u", a),
        ("s/q", "v", a[:2]),
    ]
    for side in ({"offsets": [0, 2, 5]}, {"offsets": [0, 2]}, {"sizes": [2, 3]}):
        assert found("s.npz", npz(points=POINTS, **side)) == [("s/0", None, a[:2]), ("s/1", None, a[2:])]
    splits = npz(x_train=stack[:1], y_train=[4], x_test=stack[1:], y_test=[5])
    assert found("s.npz", splits) == [("s/x_train/0", "4", a), ("s/x_test/0", "5", b)]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


REFUSED = [
    ("a.npy", npy(np.array([Trap()])), "pickled.*numpy.savez"),
    ("a.npz", npz(np.array([Trap()])), "pickled"),
    ("a.npy", pickle.dumps(Trap()), "never loaded"),
    ("a.npy", npy(np.ones((3, 50))), "transpose"),
    ("a.npy", npy(np.ones((50, 4)) / 2), "--coordinates 1,2,3"),
    ("a.npy", npy(POINTS + 1j), "complex"),
    ("a.npy", npy(np.where(POINTS == 2.5, np.nan, POINTS)), "point 3 .*--drop-missing"),
    ("a.npz", npz(points=np.ones((2, 4, 3)), labels=[1, 2, 3]), "3 labels for 2 clouds"),
    ("a.off", OFF.replace("5 2", "4 2"), "line 7"),
    ("a.off", OFF.replace("5 2", "6 2"), "line 8 has 4 values"),
    ("a.off", "OFF\n4 0 0\n" + rows(POINTS), "line 7: data goes on"),
    ("a.ply", ply("binary_little_endian", faces=[]).replace(b"vertex 5", b"vertex 4"), "data goes on"),
    ("a.ply", ply("ascii").replace(b"float x", b"float u"), "no x and y"),
    ("a.pcd", pcd("ascii").replace(b"WIDTH 5", b"WIDTH 6"), "WIDTH times HEIGHT"),
    ("a.pcd", pcd("binary", POINTS * np.nan), "every point is missing"),
    ("a.obj", OBJ.replace("v 3.5", "3.5"), "line 4"),
    ("a.obj", "v 1 2 3\nv 1 2", "line 2 has 2 values"),
    ("a.obj", "# nothing\n", "no points"),
    ("a.xyz.gz", gzip.compress(rows(POINTS).encode())[:-9], "truncated"),
    ("a.ply", b"", "empty"),
    ("a.las", las()[:107] + b"\4" + las()[108:], "data goes on after the 4 points"),
    ("a.e57", b"ASTM-E57", "'e57' is not read"),
    ("a.csv", "version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(DvrepError, match=rf"{name}: .*{message}"):
        read(tmp_path, name, content)


BILLION = b"1000000000"
BOASTS = {
    **{f"{one}.ply": ply(one, faces=[]).replace(b"vertex 5", b"vertex " + BILLION) for one in PLY_ENCODINGS},
    **{f"faces-{one}.ply": ply(one).replace(b"face 2", b"face " + BILLION) for one in PLY_ENCODINGS},
    **{f"{one}.pcd": pcd(one).replace(b" 5\n", b" " + BILLION + b"\n") for one in PCD_ENCODINGS},
    "a.off": "OFF\n1000000000 0 0\n" + rows(POINTS),
    "a.pts": "1000000000\n" + rows(POINTS),
    "a.npy": npy(POINTS).replace(b"(5, 3), }" + b" " * 9, b"(" + BILLION + b", 3), }"),
    "wide.npy": npy(POINTS).replace(b"(5, 3), }" + b" " * 9, b"(5, " + BILLION + b"), }"),
    "a.las": las()[:107] + (10**9).to_bytes(4, "little") + las()[111:],
}


@pytest.mark.parametrize("name", BOASTS)
def test_a_header_that_claims_a_billion_points_costs_no_memory(tmp_path, name):
    def refused():
        with pytest.raises(DvrepError, match=rf"{name}: .*promises [135],000,000,000"):
            read(tmp_path, name, BOASTS[name])

    refused()  # Imports and compiles what it needs.
    tracemalloc.start()
    try:
        refused()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


# A unit square, and far from it a triangle of three times its area.
MESH = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 5], [3, 0, 5], [0, 2, 5]], float)
MESH_FACES = [[0, 1, 2, 3], [4, 5, 6]]


def test_surface_samples_are_uniform_by_area_and_the_same_from_every_format(tmp_path):
    files = {
        "a.off": "OFF\n7 2 0\n" + rows(MESH) + face_rows(MESH_FACES),
        "b.obj": rows(MESH[:4], before="v ")
        + "f -4 -3 -2 -1\n"
        + rows(MESH[4:], before="v ")
        + "f 5/1 6/2 7/3\n",
        **{f"{one}.ply": ply(one, faces_first=True, points=MESH, faces=MESH_FACES) for one in PLY_ENCODINGS},
    }
    first, *others = (read(tmp_path, *file, sample_surface=20000)[0].values for file in files.items())
    for other in others:
        assert_array_equal(other, first)
    square, triangle = first[first[:, 2] == 0], first[first[:, 2] == 5]
    assert len(square) + len(triangle) == 20000
    assert len(square) / 20000 == pytest.approx(0.25, abs=0.015)
    assert_allclose(square.mean(axis=0), [0.5, 0.5, 0], atol=0.02)
    assert_allclose(triangle.mean(axis=0), [1, 2 / 3, 5], atol=0.03)
    assert (triangle[:, 0] / 3 + triangle[:, 1] / 2 <= 1 + 1e-12).all()
    assert (
        read(tmp_path, "a.off", files["a.off"], sample_surface=20000, random_state=1)[0].values != first
    ).any()
    with pytest.raises(DvrepError, match="no faces"):
        read(tmp_path, "a.xyz", rows(POINTS), sample_surface=10)
    with pytest.raises(DvrepError, match="not among the file's 5"):
        read(tmp_path, "a.obj", OBJ + "f 1 2 6\n", sample_surface=10)


@pytest.mark.parametrize("block_bytes", [1 << 22, 40])
def test_centring_and_scaling(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(reading, "BLOCK_BYTES", block_bytes)
    centred = POINTS - POINTS.mean(axis=0)
    radius = np.linalg.norm(centred, axis=1).max()
    content = npy(np.stack([POINTS, 3 * POINTS + 5e6, np.full((5, 3), 0.1)]))
    first, second, flat = read(tmp_path, "a.npy", content, center=True, scale=True)
    assert_allclose(first.values, centred / radius, atol=1e-15)
    assert_allclose(second.values, first.values, atol=1e-9)
    assert_allclose(flat.values, 0, atol=1e-15)
    assert_allclose(read(tmp_path, "a.npy", content, center=True)[0].values, centred, atol=1e-15)
    assert_allclose(read(tmp_path, "a.npy", content, scale=True)[0].values, POINTS / radius)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "mesh"}, "kind='mesh'"),
        ({"centre": True}, "not a reading option"),
        ({"window": 3}, "--window applies to --kind series"),
        ({"kind": "series", "stride": 3}, "needs --window"),
        ({"encoding": "hex"}, "not a text encoding"),
        ({"coordinates": [0, 1]}, "at least 1"),
        ({"coordinates": "x,w"}, "--coordinates w is not in the file: its columns are x, y, z"),
        ({"delimiter": "ab"}, "one mark"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(DvrepError, match=message):
        read(tmp_path, "a.obj", OBJ, **options)
