"""Each row and column of numbers is used in file order, left out with a printed reason, or refused."""

import numpy as np
import pandas as pd
import pytest
from ingest_samples import POINTS, TS, npy, npz, ply, read, rows
from numpy.testing import assert_allclose, assert_array_equal

import dvrep
from dvrep.errors import DvrepError
from dvrep.ingestion.readers import reading

RNG = np.random.default_rng(0)
V = RNG.normal(size=(60, 12)).round(3)
COUNTS = RNG.integers(0, 99, (60, 3))
DAYS = pd.date_range("2024-01-20", periods=60)
SERIES = {"kind": "series"}
ROTATIONS = np.array([np.linalg.qr(one[:9].reshape(3, 3))[0].ravel() for one in V]).round(6)
UNIT = ROTATIONS[:, :3]


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def wide(names):
    return f"id,label,{names}\n" + "".join(rows([V[at, :6]], ",", f"s{at},{at % 2},") for at in range(3))


def with_gap(values, start, stop):
    values = values.astype(object)
    values[start:stop, -1] = ""
    return rows(values, ",")


STEPS = [
    "0.0,0.25,0.5,0.75,1.0,1.25",
    "t-2,t-1,t0,t1,t2,t3",
    "1/29/20,1/30/20,1/31/20,2/1/20,2/2/20,2/3/20",
    "29.01.2020,30.01.2020,31.01.2020,01.02.2020,02.02.2020,03.02.2020",
    "4000,3998,3996,3994,3992,3990",
    "22,23,0,1,2,3",
    "Oct,Nov,Dec,Jan,Feb,Mar",
    "900 nm,800 nm,700 nm,600 nm,500 nm,400 nm",
    "22:00,23:00,0:00,1:00,2:00,3:00",
]
READ = [
    *((wide(names), SERIES, V[0, :6]) for names in STEPS),
    (csv(date=DAYS, N=COUNTS[:, 0], NO=COUNTS[:, 1], K=COUNTS[:, 2]), SERIES, COUNTS),
    (csv(No=range(1, 61), date=DAYS, v=V[:, 0]), SERIES, V[:, 0]),
    (csv(date=DAYS, cloud=V[:, 0].round(1), v=V[:, 1]), SERIES, np.c_[V[:, 0].round(1), V[:, 1]]),
    (csv(item_id="a", timestamp=DAYS, target=V[:, 0]), {**SERIES, "id_column": "item_id"}, V[:, 0]),
    (csv(day=DAYS.day, month=DAYS.month, year=DAYS.year, v=V[:, 0]), SERIES, V[:, 0]),
    (csv(time=["23:59:58", "23:59:59", "00:00:00"], v=V[:3, 0]), SERIES, V[:3, 0]),
    (csv(date=[f"1/1/{year % 100:02}" for year in range(1960, 2020)], v=V[:, 0]), SERIES, V[:, 0]),
    (rows(np.c_[range(60), V[:, 0]]), {**SERIES, "coordinates": "all"}, np.c_[range(60), V[:, 0]]),
    (rows(np.c_[UNIT, UNIT]), {}, UNIT),
    ("x,y\n1.5,2\n# 3.5,4\n5.5,6\n", {}, [[1.5, 2], [5.5, 6]]),
]


@pytest.mark.parametrize(("content", "options", "expected"), READ, ids=[one[0][:40] for one in READ])
def test_values_come_in_file_order(tmp_path, content, options, expected):
    assert_array_equal(read(tmp_path, "a.csv", content, **options)[0].values, expected)


BACKWARDS = ["%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d %I:%M %p"]
RARE = ["%Y年%m月%d日", "%Y. %m. %d.", "%a %b %d %H:%M:%S %Y", "%H:%M %d/%m/%Y", "%Y%m%dT%H%M%S", "%Y%m%d"]
RARE += ["%Y_%m_%d", "%Y-%m-%d %H", "%d%b%Y:%H:%M:%S", "%Y-%m-%d %H:%M:%S Europe/Berlin"]
UNSORTED = ["2020,2015,2010,2005,2000,1995", "Jun,May,Apr,Mar,Feb,Jan", "10h,1h,2h,3h,4h,5h"]
UNSORTED += ["t0.5,t10.0,t2.0,t3.0,t4.0,t5.0", "5:00,4:00,3:00,2:00,1:00,0:00"]
DRESSED = ["[{}]", "np.float64({})", "{} degrees", "{} ± 0.1", "({}+1j)"]
MARKED = "cloud_id,x,y\n# 2,1.5,2\n//server/b,3.5,4\nc,5.5,6\n"
# The file, the options, the message, the options that settle it, and the first cloud that they give.
DOUBTS = [
    *(
        (csv(when=DAYS[::-1].strftime(form), v=V[:, 0]), SERIES, "backwards", {"coordinates": "2"}, V[:, 0])
        for form in BACKWARDS + RARE
    ),
    *((wide(names), SERIES, "out of order", {"coordinates": "all"}, V[0, :6]) for names in UNSORTED),
    *(
        (
            csv(a=[*map(form.format, V[:9, 0])], b=V[:9, 1]),
            SERIES,
            "not all plain",
            {"coordinates": "b"},
            V[:9, 1],
        )
        for form in DRESSED
    ),
    (
        csv(date=DAYS, covid=COUNTS[:, 0].cumsum(), v=V[:, 0]),
        SERIES,
        "--coordinates 2,3 ",
        {"coordinates": "2,3"},
        np.c_[COUNTS[:, 0].cumsum(), V[:, 0]],
    ),
    (
        "2001,2002,2003,2004\n" + rows(V[:3, :4], ","),
        {**SERIES, "series_in": "rows"},
        "--header",
        {"header": True},
        V[0, :4],
    ),
    (
        csv(date=DAYS[::-1], v=V[:, 0]),
        {**SERIES, "coordinates": "v"},
        "backwards",
        {"coordinates": "2"},
        V[:, 0],
    ),
    (
        csv(date=DAYS[:30].repeat(2), store=[1, 2] * 30, v=V[:, 0]),
        SERIES,
        "--id-column",
        {"id_column": "store"},
        V[::2, 0],
    ),
    (
        csv(date=DAYS, a=[f"{one}%" for one in V[:, 0]], b=V[:, 1]),
        SERIES,
        "--coordinates 3 ",
        {"coordinates": "3"},
        V[:, 1],
    ),
    (csv(date=DAYS, t=V[:, 0], b=V[:, 1]), SERIES, "--coordinates 2,3 ", {"coordinates": "2,3"}, V[:, :2]),
    (
        csv(date=DAYS, a=V[:, 0], target=V[:, 1]),
        SERIES,
        "--coordinates 2,3 ",
        {"coordinates": "2,3"},
        V[:, :2],
    ),
    (wide("t1,t10,t2,t3,t4,t5"), SERIES, "out of order", {"coordinates": "all"}, V[0, :6]),
    (wide("t5,t4,t3,t2,t1,t0"), SERIES, "out of order", {"coordinates": "all"}, V[0, :6]),
    (wide("age,t1,t2,t3,t4,t5"), SERIES, "--coordinates 4-8 ", {"coordinates": "4-8"}, V[0, 1:6]),
    (
        "country,2000,2005,2007\n" + rows(V[:1, :3], ",", "a,"),
        {**SERIES, "series_in": "rows"},
        "--header",
        {"header": True},
        V[0, :3],
    ),
    (
        rows(V[:5] * (np.arange(12) > 0)),
        SERIES,
        "--label-column none",
        {"label_column": False},
        [0, *V[0, 1:]],
    ),
    (csv(x1=V[:, 0], y1=V[:, 1], z1=V[:, 2]), {}, "--coordinates x1,y1,z1", {"coordinates": "all"}, V[:, :3]),
    (
        csv(u=V[:, 0], w=V[:, 1], pm10=1.5, pm25=2.5),
        {},
        "--coordinates u,w",
        {"coordinates": "u,w"},
        V[:, :2],
    ),
    (rows(ROTATIONS), {}, "--coordinates all", {"coordinates": "all"}, ROTATIONS),
    (MARKED, {}, "line 2.*--no-comments", {"comments": False}, [[1.5, 2]]),
    (MARKED, {}, "line 2.*--comments", {"comments": True}, [[5.5, 6]]),
]


@pytest.mark.parametrize(
    ("content", "options", "message", "flags", "expected"), DOUBTS, ids=range(len(DOUBTS))
)
@pytest.mark.filterwarnings("ignore:.*time goes backwards")
def test_a_doubt_names_its_flag(tmp_path, content, options, message, flags, expected):
    with pytest.raises(DvrepError, match=message):
        read(tmp_path, "a.csv", content, **options)
    assert_array_equal(read(tmp_path, "a.csv", content, **options | flags)[0].values, expected)


@pytest.mark.parametrize(("header", "options"), [("", {}), ("a,b,c\n", SERIES)])
@pytest.mark.parametrize(("start", "stop"), [(0, 20), (25, 60), (3, 58)])
def test_a_column_with_a_long_gap_is_not_lost(tmp_path, header, options, start, stop):
    content = header + with_gap(V[:, :3], start, stop)
    with pytest.raises(DvrepError, match="--drop-missing"):
        read(tmp_path, "a.csv", content, **options)
    with pytest.warns(UserWarning, match=f"{stop - start} missing"):
        (cloud,) = read(tmp_path, "a.csv", content, drop_missing=True, **options)
    assert_array_equal(cloud.values, np.delete(V[:, :3], range(start, stop), axis=0))


@pytest.mark.parametrize("content", ["date,a,b,c\n2024-01-01,5,,\n", "a,b,c,d\n1.5,2,3,4\n,,,\n"])
def test_a_step_with_few_values_is_no_title_and_no_blank_row(tmp_path, content):
    body = pd.DataFrame(V[:, :3], DAYS if "date" in content else V[:, 3]).to_csv(header=False)
    with pytest.raises(DvrepError, match="--drop-missing"):
        read(tmp_path, "a.csv", content + body, **SERIES)


LATE = [
    ("a.csv", "a,b,c\n" + with_gap(V[:, :3], 0, 55), SERIES, "column c .* line 57"),
    ("a.csv", csv(N=[*range(59), 3], v=V[:, 0]), SERIES, "column N"),
    ("a.csv", csv(x=V[:, 0], y=V[:, 1], patient=[1] * 55 + [2] * 5), {}, "--id-column patient"),
    ("a.txt", rows(np.r_[np.c_[V[:, :3], UNIT], V[:1, :6]]), {}, "--coordinates all"),
    ("a.npy", npy(np.r_[np.c_[V[:, :3], UNIT], V[:1, :6]]), {}, "--coordinates all"),
    ("a.txt", rows(np.c_[[1, 2] * 29 + [0.5, 0.5], V]), {**SERIES, "series_in": "rows"}, "--label-column"),
]


@pytest.mark.parametrize(("name", "content", "options", "message"), LATE, ids=range(len(LATE)))
def test_the_rest_of_a_file_is_checked_against_its_start(
    tmp_path, monkeypatch, name, content, options, message
):
    monkeypatch.setattr(reading, "BLOCK_BYTES", 300)
    with pytest.raises(DvrepError, match=message):
        read(tmp_path, name, content, **options)


def test_rows_taken_as_they_are_bring_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="time goes backwards"):
        read(tmp_path, "a.csv", csv(date=DAYS[::-1], v=V[:, 0]), coordinates="2", **SERIES)


def test_the_report_names_what_is_left_out(tmp_path):
    table = csv(index=range(60), date=DAYS, v=V[:, 0], remark=[f"row {at}" for at in range(60)])
    (tmp_path / "a.csv").write_text(f"Pump\n{table}# end\n")
    report = str(dvrep.ingest(tmp_path / "a.csv", tmp_path / "out", **SERIES))
    for part in ("index (only counts up)", "date (the time)", "remark (no numbers)", "(comments)", "a title"):
        assert part in report


UNUSED = [
    ("a.ply", ply("ascii"), {"id_column": "scan"}),
    ("a.ply", ply("ascii"), {"label_column": "sort"}),
    ("a.ply", ply("ascii"), {"delimiter": ";"}),
    ("a.npy", npy(POINTS), {"skip_rows": 1}),
    ("a.npy", npy(POINTS), {"encoding": "cp1252"}),
    ("a.ts", TS, {"series_in": "columns"}),
    ("a.txt", "0 1.5\n1.5 0\n", {"kind": "distances", "coordinates": "1"}),
    ("a.txt", "0 1.5\n1.5 0\n", {"kind": "distances", "drop_missing": True}),
]


@pytest.mark.parametrize(("name", "content", "options"), UNUSED, ids=[str(one[2]) for one in UNUSED])
def test_an_option_that_does_not_apply_is_an_error(tmp_path, name, content, options):
    with pytest.raises(DvrepError, match=f"--{[*options][-1].replace('_', '-')} .*does not apply"):
        read(tmp_path, name, content, **options)


def test_an_option_need_only_apply_to_some_files(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for at in range(9):
        (folder / f"{at}.npy").write_bytes(npy(POINTS))
    options = {"delimiter": ":", "random_state": 3, "kind": "points", "label_column": False}
    with pytest.raises(DvrepError, match="--delimiter does not apply"):
        dvrep.ingest(folder, tmp_path / "out", **options)
    (folder / "0a.txt").write_text(rows(POINTS, ":"))
    assert dvrep.ingest(folder, tmp_path / "out", **options).clouds == 10


def test_files_must_agree_on_the_order_of_their_channels(tmp_path):
    (tmp_path / "1.csv").write_text(csv(a=V[:, 0], b=V[:, 1]))
    (tmp_path / "2.csv").write_text(csv(b=V[:, 1], a=V[:, 0]))
    with pytest.raises(DvrepError, match="in another: name the columns"):
        dvrep.ingest(tmp_path / "*.csv", tmp_path / "out", **SERIES)
    assert dvrep.ingest(tmp_path / "*.csv", tmp_path / "out", coordinates="a,b", **SERIES).clouds == 2


def test_vectors_beside_stacks_are_labels_or_a_doubt(tmp_path):
    content = npz(train_x=V[:3], train_y=[0, 1, 0], test_x=V[3:5], test_y=[1, 0])
    assert [one.label for one in read(tmp_path, "a.npz", content, **SERIES)] == list("01010")
    with pytest.raises(DvrepError, match="--label-column subject"):
        read(tmp_path, "a.npz", npz(signals=V[:3], subject=[7, 8, 9]), **SERIES)


def test_parquet_lists_may_be_points(tmp_path):
    pd.DataFrame({"xyz": list(POINTS)}).to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(DvrepError, match="--kind points or --kind series"):
        dvrep.read_file(path, coordinates="xyz")
    assert_array_equal(dvrep.read_file(path, coordinates="xyz", kind="points")[0].values, POINTS)
    assert len(dvrep.read_file(path, coordinates="xyz", **SERIES)) == 5


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"date": DAYS[::-1].strftime("%m/%d/%Y")}, "date goes backwards"),
        ({"date": DAYS[:30].repeat(2), "store": ["a", "b"] * 30}, "date repeats"),
        ({"x": V[:, 1], "y": V[:, 2]}, "v may be values too"),
    ],
)
def test_parquet_series_are_checked_as_text_is(tmp_path, columns, message):
    pd.DataFrame({**columns, "v": V[:, 0]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(DvrepError, match=message):
        dvrep.read_file(tmp_path / "a.parquet", **SERIES)


@pytest.mark.parametrize("name", ["a.jsonl", "a.ndjson"])
def test_lines_of_json_are_no_table(tmp_path, name):
    with pytest.raises(DvrepError, match="is not read"):
        read(tmp_path, name, '{"x":1.5,"y":2.5}\n')


def test_a_matrix_of_five_significant_digits(tmp_path):
    content = "0 1152.3 1400.1\n1152.4 0 987.65\n1400.1 987.65 0\n"
    assert_allclose(read(tmp_path, "a.txt", content, kind="distances")[0].values[0, 1], 1152.35)
    with pytest.raises(DvrepError, match="not symmetric"):
        read(tmp_path, "a.txt", content.replace("1152.4", "1152.6"), kind="distances")


@pytest.mark.parametrize("comment", ["box 10.0 10.0 10.0\n", ""])
def test_a_comment_that_looks_like_an_atom(tmp_path, comment):
    assert_array_equal(read(tmp_path, "a.xyz", f"5\n{comment}{rows(POINTS, before='OW ')}")[0].values, POINTS)


@pytest.mark.parametrize("form", RARE)
def test_rare_spellings_of_dates_may_rise(tmp_path, form):
    (cloud,) = read(tmp_path, "a.csv", csv(when=DAYS.strftime(form), v=V[:, 0]), **SERIES)
    assert_array_equal(cloud.values, V[:, 0])


def test_times_that_cannot_be_read_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="no known spelling"):
        read(tmp_path, "a.csv", csv(date=DAYS.strftime("day %j"), v=V[:, 0]), **SERIES)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("v\n1.5\n#N/A\n2.5\n", SERIES, "step 2 of 3 is missing"),
        ("v\n1.5\n#DIV/0!\n2.5\n", SERIES, "line 3.*is not a number"),
        ("1.5 2.5\n#N/A 3.5\n4.5 5.5\n", {}, "line 2 has a missing"),
        ("v\n\uff11.\uff15\n2.5\n3.5\n", SERIES, "line 2.*is not a number"),
        ("a,b\n1.5 kg,2.5 m\n" + rows(V[:9, :2], ","), SERIES, "line 2.*is not a number"),
    ],
)
def test_a_damaged_row_is_no_comment_and_no_header(tmp_path, content, options, message):
    with pytest.raises(DvrepError, match=message):
        read(tmp_path, "a.csv", content, **options)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": range(60), "T": V[:, 1]}, "which of T, v"),
        ({"date": DAYS.date, "t": V[:, 1]}, "which of t, v"),
        ({"date": DAYS, "target": V[:, 1]}, "--coordinates v,target"),
        ({"when": DAYS[::-1].strftime("%m/%d/%Y")}, "when goes backwards"),
    ],
)
def test_parquet_loses_no_channel_and_no_direction(tmp_path, columns, message):
    pd.DataFrame(columns | {"v": V[:, 0]}).to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(DvrepError, match=message):
        dvrep.read_file(path, **SERIES)


def test_a_target_of_each_series_is_no_channel_in_parquet(tmp_path):
    table = pd.DataFrame({"cloud_id": np.arange(60) // 10, "target": V[:6, 1].repeat(10), "v": V[:, 0]})
    table.to_parquet(path := tmp_path / "a.parquet")
    assert_array_equal([one.values for one in dvrep.read_file(path, **SERIES)], V[:, 0].reshape(6, 10))


def test_arrays_keep_their_axes(tmp_path):
    with pytest.raises(DvrepError, match="a column for each point"):
        read(tmp_path, "a.npy", npy(V[:, :10].reshape(20, 3, 10)))
    assert_array_equal(read(tmp_path, "a.npz", npz(x=V[:, 0], y=V[:, 1], Z=V[:, 2]))[0].values, V[:, :3])
