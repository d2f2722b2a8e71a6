"""Zip files as folders, and which files of a folder of several formats are its data."""

import io
import pickle
import shutil
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import dvrep
from dvrep.errors import DvrepError
from dvrep.ingestion.readers.listing import list_sources
from dvrep.ingestion.readers.options import ReadOptions
from dvrep.storage.files import Location

TEXT = "x,y\n0.5,1\n2,3.5\n"
POINTS = np.random.default_rng(0).random((3000, 3))


def packed(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def ids(*sources):
    return [file.id for file in list_sources([*map(Location, sources)], ReadOptions()).files]


def test_a_zip_file_gives_what_its_unpacked_folder_does(tmp_path):
    files = dict.fromkeys(["set/cat/1.csv", "set/cat/2.csv", "set/dög/1.csv", "set/README.txt"], TEXT)
    path = packed(tmp_path / "a.zip", files | {"__MACOSX/set/cat/._1.csv": "\0", "set/.old/1.csv": TEXT})
    shutil.unpack_archive(path, tmp_path / "a")
    summary = dvrep.ingest(path, tmp_path / "one")
    assert summary.labels == {"cat": 2, "dög": 1}
    assert str(summary) == str(dvrep.ingest(tmp_path / "a", tmp_path / "two"))
    assert str(summary) == str(dvrep.ingest(path, tmp_path / "one"))
    assert ids(path / "set/cat") == ["1", "2"] and ids(path / "set/*/1.csv") == ["cat/1", "dög/1"]
    packed(path, files | {"set/cat/1.csv": TEXT.replace("2", "4")})
    with pytest.raises(DvrepError, match="overwrite"):
        dvrep.ingest(path, tmp_path / "one")


def test_labels_may_lie_in_the_zip_file_or_be_its_name(tmp_path):
    path = packed(tmp_path / "a.zip", {"1.csv": TEXT, "2.csv": TEXT, "labels.csv": "file,label\n1,p\n2,q\n"})
    assert dvrep.ingest(path, tmp_path / "one", labels=path / "labels.csv").labels == {"p": 1, "q": 1}
    pd.DataFrame({"file": [1, 2], "label": "r"}).to_excel(tmp_path / "labels.xlsx", index=False)
    assert dvrep.ingest(path, tmp_path / "two", labels=tmp_path / "labels.xlsx").labels == {"r": 2}
    (tmp_path / "zips").mkdir()
    for name in ("cat", "dog"):
        packed(tmp_path / f"zips/{name}.zip", {"1.csv": TEXT})
    assert dvrep.ingest(tmp_path / "zips", tmp_path / "three").labels == {"cat": 1, "dog": 1}


@pytest.mark.parametrize("suffix", ["h5", "npz", "parquet", "feather"])
def test_formats_that_seek_are_read_in_a_zip_file(tmp_path, suffix):
    data = io.BytesIO()
    if suffix == "h5":
        with h5py.File(data, "w") as file:
            file.create_dataset("data", data=POINTS, chunks=(500, 1))
    elif suffix == "npz":
        np.savez(data, points=POINTS)
    else:
        getattr(pd.DataFrame(POINTS, columns=[*"xyz"]), f"to_{suffix}")(data)
    path = packed(tmp_path / "a.zip", {f"b.{suffix}": data.getvalue()})
    assert np.array_equal(dvrep.read_file(path)[0].values, POINTS)


def test_a_file_in_a_zip_file_travels_to_workers_and_is_checked(tmp_path):
    path = packed(tmp_path / "a.zip", {"1.csv": TEXT, "2.csv": "x,y\n7,8\n"}, zipfile.ZIP_STORED)
    listing = pickle.loads(pickle.dumps(list_sources([Location(path)], ReadOptions())))
    assert listing.root.at(listing.files[0].path).read_range(0, 3) == b"x,y"
    path.write_bytes(path.read_bytes().replace(b"7,8", b"7,9"))
    with pytest.raises(DvrepError, match=r"a\.zip/2\.csv: the zip file is damaged"):
        dvrep.ingest(path, tmp_path / "one")
    assert dvrep.ingest(path, tmp_path / "two", on_error="skip").clouds == 1


def test_stray_files_beside_the_data_are_left_out_and_named(tmp_path):
    (folder := tmp_path / "data").mkdir()
    packed(folder / "copy.zip", {"a.csv": TEXT})
    pd.DataFrame(POINTS[:3]).to_excel(folder / "notes.xlsx")
    for name in "pq":
        scipy.io.savemat(folder / f"{name}.mat", {"scan": POINTS})
    (folder / "names.txt").write_text("chair\ntable\n")
    assert ids(folder) == ["p", "q"]
    (folder / "a.csv").write_text(TEXT)
    (folder / "names.txt").unlink()
    summary = dvrep.ingest(folder, tmp_path / "out")
    assert summary.clouds == 1
    assert all(name in str(summary) for name in ("copy.zip", "notes.xlsx", "p.mat, q.mat"))
    assert ids(folder / "*.csv", folder / "**/*.mat") == ["a", "p", "q"]
