import json

import dask
import dask.dataframe as dd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from clouds import make_clouds, nested_table, write_files

import dvrep
from dvrep.cli import main

QUICK = "--n-splits 2 --n-trees 8"


def without_cluster(options):
    return dask.config.set(scheduler="sync")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run's output on 30 blobs and circles, which come in pairs from 15 sites."""
    folder = tmp_path_factory.mktemp("evaluate")
    table = nested_table(make_clouds(30)).drop_columns("label")
    table = table.append_column("label", pa.array(["blob", "circle"] * 15))
    table = table.append_column("site", pa.array([number // 2 for number in range(30)]))
    paths = [str(write_files(table, folder / "clouds", 3)), "-o", str(folder / "out")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dvrep.cli.from_flags.connect", without_cluster)
        flags = ["--keep", "site", "--n-subsamples", "4", "--subsample-size", "15"]
        assert CliRunner().invoke(main, ["run", *paths, *flags]).exit_code == 0
    return folder / "out"


@pytest.fixture
def call(out, monkeypatch):
    monkeypatch.setattr("dvrep.cli.evaluate.connect", without_cluster)

    def call(flags, path=out, code=0):
        result = CliRunner().invoke(main, ["evaluate", str(path), *flags.split()], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return call


def test_the_table_ranks_the_methods(call):
    lines = call(f"--method betti --method vrep --groups site {QUICK}").splitlines()
    assert lines[0] == "30 clouds in 2 classes. Splits: 2, each holding out 20%, keeping each site whole."
    rows = [line.split() for line in lines[3:6]]
    assert {row[0] for row in rows[:2]} == {"betti", "vrep"}
    assert float(rows[0][1]) >= float(rows[1][1].rstrip("*")) > 0.8
    assert rows[2] == ["majority", "class", "0.500"]


def test_a_quantity_is_scored_beside_its_mean(call):
    flags = f"--method betti --label-column site --task regress {QUICK}"
    lines, found = call(flags).splitlines(), json.loads(call(f"{flags} --json"))
    assert lines[0].startswith("30 clouds with a quantity to predict")
    assert lines[2].split()[:4] == ["method", "R2", "std", "MAE"]
    assert float(lines[3].split()[1]) == round(found["methods"][0]["r2"], 3)
    assert lines[4].split()[:2] == ["training", "mean"]
    assert float(lines[4].split()[-1]) == round(found["baseline_mae"], 2)


def test_json_holds_what_python_gives(call, out):
    flags = "--method image --homology-dimensions 1 --max-clouds 20 --n-splits 1 --n-trees 8 --json"
    found = json.loads(call(flags, out / "epds"), parse_constant=pytest.fail)
    table = dvrep.evaluate(
        dvrep.read_epds(out), methods="image", homology_dimensions=1, max_clouds=20, n_splits=1, n_trees=8
    )
    assert (found["clouds"], found["total_clouds"]) == (20, 30)
    [row] = found["methods"]
    assert (row["method"], row["std"]) == ("image", None)
    assert (row["scores"], row["chosen"]) == (table["scores"].item(), table["chosen"].item())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--label-column kind", "no column 'kind' to take labels from; they have cloud_id, label, site"),
        ("--label-column site --task classify", "each class needs at least 3 clouds"),
        ("--label-column h1", "one plain value"),
        ("--groups patient", "--keep"),
        ("--method best", "must be one of 'vrep'"),
        ("--homology-dimensions 2", "not 2"),
    ],
)
def test_mistakes_exit_with_a_message(call, flags, message):
    assert message in call(flags, code=2)


@pytest.mark.parametrize("max_clouds", ["auto", 18])
def test_a_cluster_gives_what_memory_gives_from_any_partitioning(out, client, max_clouds):
    settings = {"methods": ["silhouette", "sliced_wasserstein_kernel"], "n_splits": 2, "n_trees": 4}
    settings |= {"max_clouds": max_clouds, "homology_dimensions": 1}
    with dask.config.set(scheduler="sync"):
        table = dvrep.read_epds(out).compute()
        expected = dvrep.evaluate(table, **settings).drop(columns="cpu_seconds")
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    parts = [shuffled[:0], *(shuffled[start : start + 5] for start in range(0, 30, 5))]
    frame = dd.from_map(lambda number: parts[number], range(len(parts)), meta=table[:0])
    found = dvrep.evaluate(frame, **settings).drop(columns="cpu_seconds")
    assert found.equals(expected)
    assert found.attrs == expected.attrs


def test_lazy_epds_are_computed_once(out):
    seen = []
    frame = dvrep.read_epds(out)
    counted = frame.map_partitions(lambda part: seen.extend(part["cloud_id"]) or part, meta=frame.head(0))
    with dask.config.set(scheduler="sync"):
        dvrep.evaluate(counted, methods=["betti", "euler"], n_splits=2, n_trees=4)
    assert sorted(seen) == sorted(make_clouds(30))
