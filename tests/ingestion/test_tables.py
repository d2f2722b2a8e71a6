import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from ingest_samples import POINTS, read, rows
from numpy.testing import assert_array_equal

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading

CLEAN = (
    "cloud_id,label,x,y,z\n007,café,1.5,2.25,-3000.5\nNA,dog,7.5,8.5,1234.75\n"
    "007,café,4.5,0.5,6.125\n7,dog,1.0,2.0,0.5\n#1,dog,1.0,2.0,0.25\n"
)
CLOUDS = [
    ("007", "café", [[1.5, 2.25, -3000.5], [4.5, 0.5, 6.125]]),
    ("NA", "dog", [[7.5, 8.5, 1234.75]]),
    ("7", "dog", [[1, 2, 0.5]]),
    ("#1", "dog", [[1, 2, 0.25]]),
]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rewritten(change, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(change, csv.reader(CLEAN.splitlines())))
    return text.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", " , "),
    "upper case": HEADER.upper() + "\n" + BODY,
    "units": "Cloud ID,Class,X (m),Y [m],Z (m)\n" + BODY,
    "units row": HEADER + "\n,,m,m,m\n" + BODY,
    "group row": "Keys,,Position,,\n" + CLEAN,
    "title": "Scans of 3 May, 2024,,,\n\n" + CLEAN,
    "details": "Exported,2024-05-03\nPoints,5\nScale,1.5,1.5,1.5\n" + CLEAN,
    "comments": "# a, b\n" + CLEAN + "# end\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": rewritten(lambda row: [cell.replace(".", ",") for cell in row]),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.75", '"1,234.75"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "fortran": CLEAN.replace("2.25", "+0.225D+01"),
    "all quoted": rewritten(list, quoting=csv.QUOTE_ALL),
    "reversed": rewritten(lambda row: row[::-1]),
    "trailing comma": CLEAN.replace("\n", ",\n"),
    "notes": rewritten(lambda row: [*row, "note" if "x" in row else 'one,\n"two"']),
    "colours": rewritten(lambda row: [*("rgb" if "x" in row else "123"), *row]),
    "plain id": CLEAN.replace("cloud_id", "id"),
}


@pytest.mark.parametrize("name", SAVED)
def test_text_as_people_save_it_gives_the_clean_file(tmp_path, name):
    clouds = read(tmp_path, "a.csv", SAVED[name])
    assert [(cloud.id, cloud.label, cloud.values.tolist()) for cloud in clouds] == CLOUDS


@pytest.mark.parametrize("name", ["clean", "utf-16", "crlf", "notes", "decimal commas"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, name):
    content = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
    end = "\n".encode("utf-16-le" if name == "utf-16" else "ascii")
    content += content.partition(end)[2] * 9
    for size in range(130, 170, 3):
        monkeypatch.setattr(reading, "BLOCK_BYTES", size)
        clouds = read(tmp_path, "a.csv", content)
        assert [(c.id, c.label, c.values.tolist()) for c in clouds] == [(a, b, c * 10) for a, b, c in CLOUDS]


@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "café"), ("cp1251", "кот"), ("cp932", "表")])
def test_a_code_page_matters_only_in_ids_and_labels(tmp_path, encoding, word):
    content = CLEAN.replace("café", word).encode(encoding)
    with pytest.raises(DvrepError, match=r"line 2: .*--encoding"):
        read(tmp_path, "a.csv", content)
    assert read(tmp_path, "a.csv", content, encoding=encoding)[0].label == word
    assert_array_equal(
        read(tmp_path, "a.csv", f"{word}\nx,y,z\n{rows(POINTS, ',')}".encode(encoding))[0].values, POINTS
    )


FRAME = pd.DataFrame(POINTS, columns=["x", "y", "z"])
NUMBERED = [f"{index + 1} {line}" for index, line in enumerate(rows(POINTS).splitlines(keepends=True))]
EXPORTS = {
    "bare.txt": rows(POINTS),
    "aligned.txt": rows(POINTS, "   \t", before="  "),
    "bare.csv": rows(POINTS, ", "),
    "german.txt": rows(POINTS).replace(".", ","),
    "titled.txt": "My nice scan\n" + rows(POINTS),
    "numbered-title.txt": "Scan 12 of 2020\n" + rows(POINTS),
    "cloudcompare.asc": "//X,Y,Z,R,G,B,Scalar field,Point_Source_ID\n5\n"
    + rows(POINTS, ",", after=",1,2,3,0.5,7"),
    "cloudcompare.txt": "//X Y Z Scalar_field\n" + rows(POINTS, after=" 0.5"),
    "savetxt.txt": "# z y x\n" + rows(POINTS[:, ::-1]),
    "savetxt.csv": "# z, y, x\n" + rows(POINTS[:, ::-1], ","),
    "units.txt": "x (m) y (m) z (m)\n" + rows(POINTS),
    "leica.pts": "5\n" + rows(POINTS, after=" -1200 10 20 30"),
    "two-scans.pts": "2\n" + rows(POINTS[:2], after=" 9") + "3\n" + rows(POINTS[2:], after=" 9"),
    "molecule.xyz": "5\nenergy = -76.4\n" + rows(POINTS, before="C "),
    "energy.xyz": "5\n-76.4\n" + rows(POINTS, before="C "),
    "spaced-names.txt": "//Z Y X Scalar field\n" + rows(POINTS[:, ::-1], after=" 0.5"),
    "intensity.xyz": rows(POINTS, after=" 0.3"),
    "modelnet.txt": rows(POINTS, ",", after=",0.6,0.0,-0.8"),
    "shapenet.txt": rows(POINTS, after=" 0.6 0.0 -0.8 12.000"),
    "s3dis.txt": rows(POINTS, after=" 71 64 54"),
    "pandas.csv": FRAME.to_csv(),
    "pandas-twice.csv": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas-unnamed.csv": pd.DataFrame(POINTS).to_csv(),
    "pandas-unnamed-no-index.csv": pd.DataFrame(POINTS).to_csv(index=False),
    "r-table.txt": '"x" "y" "z"\n' + "".join(f'"{line[0]}"{line[1:]}' for line in NUMBERED),
    "r-matrix.csv": '"","V1","V2","V3"\n' + "".join(NUMBERED).replace(" ", ","),
    "point-ids.csv": "id,x,y,z\n" + "".join(NUMBERED).replace(" ", ","),
    "point-labels.csv": FRAME.assign(label=[1, 1, 2, 2, 3]).to_csv(index=False),
    "paraview.csv": '"Normals:0","Normals:1","Points:0","Points:1","Points:2"\n'
    + rows(POINTS, ",", before="1,0,"),
    "survey.csv": "Easting,Northing,Elevation\n" + rows(POINTS, ","),
    "prefixed.csv": "nx,ny,nz,pos_x,pos_y,pos_z\n" + rows(POINTS, ",", before="0,0,1,"),
    "numbered.csv": "x2,x1,x0,weight\n" + rows(POINTS[:, ::-1], ",", after=",4"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_only_coordinates_are_taken_for_coordinates(tmp_path, name):
    (cloud,) = read(tmp_path, name, EXPORTS[name])
    assert_array_equal(cloud.values, POINTS)
    assert cloud.label is None


MANY = np.random.default_rng(0).normal(size=(40, 3)).round(3)
AMBIGUOUS = [
    (rows(POINTS, after=" 0.3"), "--coordinates 1,2,3", {"coordinates": "1,2,3"}, POINTS),
    ("".join(NUMBERED), "--coordinates 2,3,4", {"coordinates": [2, 3, 4]}, POINTS),
    (rows(np.c_[MANY[:, :2], np.arange(40) % 3]), "--coordinates 1,2 ", {"coordinates": "1,2"}, MANY[:, :2]),
    ("mass,len,age\n" + rows(POINTS, ","), "--coordinates mass,len,age", {"coordinates": "all"}, POINTS),
    ("x,y,height\n" + rows(POINTS, ","), "--coordinates x,y,height", {"coordinates": "X,y,HEIGHT"}, POINTS),
    ("shape,x,y\na,1,2\na,3,4\nb,5,6\n", "--id-column shape", {"id_column": "shape"}, [[1, 2], [3, 4]]),
    ("frame,x,y\n1,1,2\n1,3,4\n2,5,6\n", "--id-column none", {"id_column": False}, [[1, 2], [3, 4], [5, 6]]),
    ("a,1.5,2\na,3,4\nb,5,6\n", "--id-column 1", {"id_column": 1}, [[1.5, 2], [3, 4]]),
    (rows(POINTS, before="8 "), "--coordinates 2,3,4", {"coordinates": "2-4"}, POINTS),
    ("4\n" + rows(POINTS), "promises 4 .*--skip-rows", {"skip_rows": 1}, POINTS),
    ("0,1,2\n3,4,5\n", "--no-header", {"header": False}, [[0, 1, 2], [3, 4, 5]]),
    ("0,1,2\n3,4,5\n", "--header", {"header": True}, [[3, 4, 5]]),
    ("1,234\t5\n2,500\t6\n", "--decimal", {"decimal": ","}, [[1.234, 5], [2.5, 6]]),
    ("1,234\t5\n2,500\t6\n", "--decimal", {"decimal": "."}, [[1234, 5], [2500, 6]]),
    ("1.5:2\n3:4\n", "--delimiter", {"delimiter": ":"}, [[1.5, 2], [3, 4]]),
    ("1 2\n1.5 2 3\n4 5 6\n", "line 1", {"skip_rows": 1}, [[1.5, 2, 3], [4, 5, 6]]),
]


@pytest.mark.parametrize(("content", "message", "options", "expected"), AMBIGUOUS)
def test_a_doubt_names_the_flag_that_settles_it(tmp_path, content, message, options, expected):
    with pytest.raises(DvrepError, match=message):
        read(tmp_path, "a.txt", content)
    assert_array_equal(read(tmp_path, "a.txt", content, **options)[0].values, expected)


REFUSED = [
    (CLEAN.replace("2.25", "abc"), "line 2, column 4: 'abc' is not a number"),
    (CLEAN.replace("2.25", "#DIV/0!"), "line 2, column 4"),
    (CLEAN.replace("2.25", ""), "cloud '007': line 2 has a missing coordinate"),
    (CLEAN.replace("8.5", "inf"), "cloud 'NA': line 3 has an infinite"),
    (CLEAN.replace("-3000.5", "(3000.5)"), "line 2, column 5"),
    (CLEAN.replace("1234.75", "1,234.75"), "line 3 has 6 values"),
    (CLEAN.replace("NA,", ","), "line 3 has no id"),
    (CLEAN.replace("café,4.5", "cat,4.5"), "cloud '007': the label changes from 'café' to 'cat' on line 4"),
    (CLEAN + "Total,,15.5,15.25,-1758.875\n", "line 7 is a summary row"),
    (CLEAN + CLEAN, "line 7"),
    (CLEAN[:-7], "line 6 has 4 values"),
    (CLEAN.replace("dog", '"dog', 1), "line 3: a quote"),
    (GERMAN.replace("2,25", "2.250"), "'2.250' is not a number.*--decimal"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "names 2 columns but the rows have 4"),
    ("x,y\n1,5,2\n3,5,4\n", "names 2 columns but the rows have 3"),
    ("x,y,x\n1,2,3\n", "one axis"),
    ("#N/A,2.5,3.5\n" + rows(POINTS, ","), "line 1 has a missing"),
    ("abc 2.5 3.5\n" + rows(POINTS), "line 1, column 1"),
    (rows(POINTS[:, :2], ",", after=",nan"), "line 1 has a missing"),
    (HEADER + "\n", "no rows"),
    (b"\x89PNG\x00\x00\x01\x02", "not text"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[row[1] for row in REFUSED])
def test_damage_is_named_by_line(tmp_path, content, message):
    with pytest.raises(DvrepError, match=rf"a\.csv: .*{message}"):
        read(tmp_path, "a.csv", content)


def test_missing_points_are_dropped_only_on_request(tmp_path):
    with pytest.warns(UserWarning, match="1 missing"):
        clouds = read(tmp_path, "a.csv", CLEAN.replace("2.25", "n/a"), drop_missing=True)
    assert clouds[0].values.tolist() == [[4.5, 0.5, 6.125]]
