import numpy as np
import pandas as pd
import pytest
from ingest_samples import ARFF, TS, npy, npz, read, rows
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

from dvrep.errors import DvrepError
from dvrep.ingestion.readers import read_file, reading

WAVES = np.random.default_rng(0).normal(size=(4, 12)).round(3)
CLASSES = [-1, 1, 1, -1]
UCR = np.c_[CLASSES, WAVES]
ATTRIBUTES = "".join(f"@attribute att{step} numeric\n" for step in range(12))


def labelled(delimiter):
    return "".join(
        f"{rows([wave], ',').strip()}{delimiter}{label}\n" for wave, label in zip(WAVES, CLASSES, strict=True)
    )


def series(folder, name, content, **options):
    return read(folder, name, content, kind="series", **options)


SPELLINGS = {
    "a.tsv": rows(UCR, "\t"),
    "a_TRAIN": rows(UCR, ","),
    "a.txt": "".join("".join(f"{value:16.7e}" for value in row) + "\n" for row in UCR),
    "german.csv": rows(UCR, ";").replace(".", ","),
    "padded.tsv": rows(UCR, "\t", after="\tNaN\tNaN"),
    "a.ts": "@problemName a\n@classLabel true -1 1\n@data\n" + labelled(":"),
    "a.arff": f"@relation a\n{ATTRIBUTES}@attribute target {{-1,1}}\n@data\n" + labelled(","),
    "pandas.csv": pd.DataFrame(WAVES).assign(label=CLASSES).to_csv(),
    "named.csv": pd.DataFrame(WAVES).add_prefix("t").assign(target=CLASSES).to_csv(index=False),
    "long.csv": "id,time,value,label\n"
    + "".join(f"{at},{step},{WAVES[at, step]},{CLASSES[at]}\n" for step in range(12) for at in range(4)),
    "a.npz": npz(X=WAVES, y=CLASSES),
    "aeon.npz": npz(X=WAVES[:, None, :], y=CLASSES),
    "tslearn.npz": npz(X=WAVES[:, :, None], y=CLASSES),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_series(tmp_path, name):
    clouds = series(tmp_path, name, SPELLINGS[name])
    assert_array_equal([cloud.values for cloud in clouds], WAVES)
    assert [cloud.label for cloud in clouds] == ["-1", "1", "1", "-1"]


@pytest.mark.parametrize("suffix", ["ts", "arff", "txt"])
def test_ecg200(real_data, suffix):
    expected = np.loadtxt(real_data / "ucr" / "ECG200" / "ECG200_TRAIN.tsv")
    clouds = read_file(real_data / "formats" / f"ECG200_TRAIN.{suffix}", kind="series")
    assert_array_equal([[int(cloud.label), *cloud.values] for cloud in clouds], expected)


def test_unequal_lengths(tmp_path):
    content = "1\t0.5\t1.5\n2\t0.5\t1.5\t2.5\t3.5\t4.5\n1\t0.5\t1.5\t2.5\t\t\n2\t0.5\tNaN\tNaN\n"
    assert [len(cloud.values) for cloud in series(tmp_path, "a_TEST.tsv", content)] == [2, 5, 3, 1]


STAMPED = "@timeStamps true\n@classLabel true up down\n@data\n" + (
    "(2020-01-01 00:00:00,1.5),(2020-01-01 00:01:00,2.5),(2020-01-01 00:02:00,3.5):(0,4),(1,5),(2,6):up\n"
    "(0,7.5),(1,8.5):(0,9),(1,10):down\n"
)
LONG = "id,date,u,v,label\na,2020-01-01,1.5,4,up\na,2020-01-02,2.5,5,up\na,2020-01-03,3.5,6,up\n" + (
    "b,2020-01-01,7.5,9,down\nb,2020-01-02,8.5,10,down\n"
)


@pytest.mark.parametrize(
    ("name", "content"), [("a.ts", TS), ("b.ts", STAMPED), ("a.arff", ARFF), ("a.csv", LONG)]
)
def test_several_channels(tmp_path, name, content):
    assert [(cloud.label, cloud.values.tolist()) for cloud in series(tmp_path, name, content)] == [
        ("up", [[1.5, 4], [2.5, 5], [3.5, 6]]),
        ("down", [[7.5, 9], [8.5, 10]]),
    ]


SIGNAL = np.sin(np.arange(1.0, 101))
ONE_SERIES = {
    "column.txt": rows(SIGNAL[:, None]),
    "headed.csv": "voltage\n" + rows(SIGNAL[:, None]),
    "row.csv": rows([SIGNAL], ","),
    "timed.txt": rows(np.c_[np.arange(100) / 8, SIGNAL]),
    "pandas.csv": pd.Series(SIGNAL).to_csv(),
    "dated.csv": pd.Series(SIGNAL, pd.date_range("2020", periods=100, freq="h"), name="load").to_csv(),
    "a.npy": npy(np.r_[SIGNAL, np.full(40, np.nan)]),
}


@pytest.mark.parametrize("name", ONE_SERIES)
@pytest.mark.parametrize(("window", "stride"), [(30, None), (30, 7), (10, 45), (100, 1)])
def test_one_long_series_and_its_windows(tmp_path, monkeypatch, name, window, stride):
    monkeypatch.setattr(reading, "BLOCK_BYTES", 300)
    assert_array_equal(series(tmp_path, name, ONE_SERIES[name])[0].values, SIGNAL)
    clouds = series(tmp_path, name, ONE_SERIES[name], window=window, stride=stride)
    starts = range(0, 101 - window, stride or window)
    assert [cloud.id.rpartition("/")[2] for cloud in clouds] == [str(start) for start in starts]
    assert_array_equal(
        [cloud.values for cloud in clouds], [SIGNAL[start : start + window] for start in starts]
    )


def test_one_column_with_decimal_commas(tmp_path):
    content = "value\n1,05\n-2\n3,25\n"
    with pytest.raises(DvrepError, match="--decimal ,"):
        series(tmp_path, "a.csv", content)
    assert series(tmp_path, "a.csv", content, decimal=",")[0].values.tolist() == [1.05, -2, 3.25]


SERIES_REFUSED = [
    ("a_TRAIN.tsv", "1\t0.5\t1.5\t2\n2\t0.5\tNaN\t2\n", {}, "cloud 'a_TRAIN/1': step 2 of 3 is missing"),
    ("a.tsv", rows(UCR, "\t"), {"window": 13}, "cloud 'a/0': it has 12 steps, fewer than --window 13"),
    ("a.txt", rows(WAVES[:, :3]), {}, "--series-in"),
    ("a.txt", rows((UCR * 1000).astype(int)), {}, "--label-column none"),
    ("a.csv", pd.Series([1.5, None, 2.5], name="v").to_csv(index=False), {}, "step 2 of 3 is missing"),
    ("a.csv", pd.Series(SIGNAL).to_csv(index=False), {}, "--header"),
    ("a.csv", "time,v\n1,0.5\n2,0.5\n1,0.7\n", {}, "line 4: time goes backwards"),
    ("a.csv", LONG.replace("01-03", "01-01"), {}, "line 4: time goes backwards"),
    ("a.csv", "id,date,v\na,2020-01-01,\na,2020-01-02,1.5\n", {}, "step 1 of 2 is missing"),
    ("a.csv", "id,v\na,n.d.\na,1.5\na,2.5\na,3.5\n", {}, "line 2, column 2"),
    ("a.csv", "value\nabout 0.5\n1.5\n2.5\n3.5\n", {}, "line 2"),
    ("a.csv", "#DIV/0!\n1.5\n2.5\n3.5\n".replace("\n", ",\n"), {}, "line 1"),
    ("a.csv", rows(np.c_[WAVES, CLASSES], ","), {}, "--label-column 13"),
    ("a.csv", "elapsed,v\n" + rows(np.c_[np.arange(100) / 8, SIGNAL], ","), {}, "--coordinates 2 "),
    ("a.ts", TS[:-8], {}, "line 9"),
    ("a.ts", TS.replace(":4,5,6", ""), {}, "line 8 has 1 channels"),
    ("a.arff", SPELLINGS["a.arff"][:-20], {}, "line 19 has"),
]


@pytest.mark.parametrize(("name", "content", "options", "message"), SERIES_REFUSED)
def test_series_refusals(tmp_path, name, content, options, message):
    with pytest.raises(DvrepError, match=message):
        series(tmp_path, name, content, **options)


CONDENSED = pdist(np.random.default_rng(1).normal(size=(5, 3))).round(4)
D = squareform(CONDENSED)
NAMES = list("abcde")
LOWER = [D[row, :row] for row in range(5)]


def ragged(parts, delimiter=" ", names=None):
    return "".join(
        rows([part], delimiter, before=f"{names[at]}{delimiter}" if names else "")
        for at, part in enumerate(parts)
    )


MATRICES = {
    "square.txt": rows(D),
    "titled.csv": "Distances of May\n" + rows(D, ","),
    "german.csv": rows(D, ";").replace(".", ","),
    "names.csv": pd.DataFrame(D, NAMES, NAMES).to_csv(),
    "column-names.csv": pd.DataFrame(D, NAMES, NAMES).to_csv(index=False),
    "row-names.csv": pd.DataFrame(D, NAMES, NAMES).to_csv(header=False),
    "pandas.csv": pd.DataFrame(D).to_csv(),
    "pandas-no-index.csv": pd.DataFrame(D).to_csv(index=False),
    "numeric-names.csv": pd.DataFrame(D, [7, 9, 20, 21, 50], [7, 9, 20, 21, 50]).to_csv(),
    "r.txt": pd.DataFrame(D, range(1, 6), [f"V{at}" for at in range(1, 6)]).to_csv(
        sep=" ", index_label=False
    ),
    "r-dist.txt": pd.DataFrame(D, range(1, 6), range(1, 6)).to_csv(sep=" ", index_label=False),
    "lower.txt": ragged(LOWER),
    "ripser.csv": ragged(LOWER, ",").replace("\n", ",\n"),
    "gudhi.csv": ragged(LOWER, ";"),
    "lower-diagonal.txt": ragged([D[row, : row + 1] for row in range(5)]),
    "upper.txt": ragged([D[row, row + 1 :] for row in range(5)]),
    "upper-diagonal.txt": ragged([D[row, row:] for row in range(5)]),
    "lower-blank.csv": pd.DataFrame(np.where(np.tri(5), D, np.nan), NAMES, NAMES).to_csv(),
    "upper-blank.csv": pd.DataFrame(np.where(np.tri(5), np.nan, D), NAMES, NAMES).to_csv(),
    "upper-zero.txt": rows(np.triu(D)),
    "square.phylip": "5\n" + ragged(D, names=NAMES),
    "lower.phylip": "5\n" + ragged(LOWER, names=NAMES),
    "condensed-row.csv": rows([CONDENSED], ","),
    "condensed-column.txt": rows(CONDENSED[:, None]),
    "a.lower_distance_matrix": rows([np.concatenate(LOWER)], ","),
    "square.npy": npy(D),
    "condensed.npy": npy(CONDENSED),
    "stack.npy": npy(D[None]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_spelling_gives_the_same_matrix(tmp_path, name):
    (cloud,) = read(tmp_path, name, MATRICES[name], kind="distances")
    assert_array_equal(cloud.values, D)


def test_a_first_row_that_counts_is_still_data(tmp_path):
    line = np.abs(np.subtract.outer(range(4), range(4)))
    assert_array_equal(read(tmp_path, "a.csv", rows(line, ","), kind="distances")[0].values, line)


def test_correlations(tmp_path):
    matrix = np.corrcoef(WAVES)
    for content in (
        rows(matrix),
        ragged([matrix[row, : row + 1] for row in range(4)]),
        rows(np.tril(matrix, -1)),
    ):
        (cloud,) = read(tmp_path, "a.txt", content, kind="correlations")
        assert_allclose(cloud.values, 1 - np.abs(matrix), atol=1e-15)
        assert not cloud.values.diagonal().any()
    with pytest.raises(DvrepError, match="--kind correlations"):
        read(tmp_path, "a.txt", rows(matrix), kind="distances")
    with pytest.raises(DvrepError, match="between -1 and 1"):
        read(tmp_path, "a.txt", rows(D + np.eye(5)), kind="correlations")


def changed(value, base=D):
    matrix = base.copy()
    matrix[1, 3] = value
    return rows(matrix)


@pytest.mark.parametrize("error", [1e-15, 1e-7, 1e-4])
def test_rounding_asymmetry_is_averaged(tmp_path, error):
    (cloud,) = read(tmp_path, "a.txt", changed(D[1, 3] + error), kind="distances")
    assert_array_equal(cloud.values, cloud.values.T)
    assert_allclose(cloud.values, D, atol=error)


MATRIX_REFUSED = [
    (changed(D[1, 3] + 0.002), "not symmetric: row 2, column 4"),
    (changed(1.1e-9 * D[1, 3], D * 1e-9), "not symmetric"),
    (changed(np.nan), "row 2, column 4 is nan"),
    ("5\n" + ragged(LOWER[:-1], names=NAMES), "promises 5 rows"),
    (MATRICES["lower-blank.csv"].rpartition("\ne")[0], "promises 5 rows"),
    (rows(-D), "cannot be negative"),
    (rows(D[:-1]), "4 rows, of 5 values"),
    (rows(D)[:-12], "not a square"),
    (rows([CONDENSED[:-1]]), "9 values"),
    (pd.DataFrame(D, NAMES, NAMES)[::-1].to_csv(), "the diagonal must be 0"),
    ("abc" + rows(D)[3:], "line 1, column 1"),
]


@pytest.mark.parametrize(("content", "message"), MATRIX_REFUSED, ids=[row[1] for row in MATRIX_REFUSED])
def test_matrix_refusals(tmp_path, content, message):
    with pytest.raises(DvrepError, match=rf"a\.txt: .*{message}"):
        read(tmp_path, "a.txt", content, kind="distances")
