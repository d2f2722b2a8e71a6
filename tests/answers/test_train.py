"""dvrep train and dvrep predict. tests/test_examples.py runs five whole journeys."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call

import dvrep
from dvrep.storage.staging import PartWriter

TRAIN = "train parts -o out --recipe views.toml"
PREDICT = "predict new --model out -o found.csv"


def shape(kind, seed, size=1.0):
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    radii = 1 if kind == "ring" else np.sqrt(rng.random(24))
    return size * (
        np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]) + rng.normal(0, 0.03, (24, 2))
    )


def save(name, points):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    np.save(name, points)


def long_table(count=12, **columns):
    kinds = ["ring", "disc"] * (count // 2)
    x, y = np.concatenate([shape(kind, seed) for seed, kind in enumerate(kinds)]).T
    each = {"cloud_id": np.arange(count), "label": kinds} | columns
    return pd.DataFrame({**{name: np.repeat(values, 24) for name, values in each.items()}, "x": x, "y": y})


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, small_tasks, on_threads):
    monkeypatch.chdir(tmp_path)
    Path("views.toml").write_text("""
        [views.whole]
        persistence = { filtration = "alpha", n_subsamples = 1, subsample_size = 1.0 }
        vectorizer = { method = "mixed", families = [[6, 3, 1, 1.0]] }
    """)
    for seed in range(12):
        save(f"parts/{('ring', 'disc')[seed % 2]}/{seed}.npy", shape(("ring", "disc")[seed % 2], seed))
    for seed in range(8):
        save(f"new/{seed}.npy", shape(("ring", "disc")[seed % 2], 100 + seed, size=40))


def test_the_model_scales_new_files_as_its_own_were(monkeypatch):
    printed = call(f"{TRAIN} --center --scale")
    assert "Accuracy: 1.000 on 12 held-out clouds" in printed and "Report: out/report.html" in printed
    assert "were read: --center --scale" in call(PREDICT)
    found = pd.read_csv("found.csv")
    assert list(found) == [
        "cloud_id",
        "prediction",
        "probability_disc",
        "probability_ring",
        "far_from_training",
    ]
    assert found["prediction"].tolist() == ["ring", "disc"] * 4 and found["far_from_training"].sum() <= 1
    assert sorted(os.listdir()) == ["found.csv", "new", "out", "parts", "views.toml"]

    model = dvrep.load_model("out")
    clouds = [dvrep.read_file(f"new/{seed}.npy", center=True, scale=True)[0].values for seed in range(8)]
    np.testing.assert_allclose(model.predict_proba(clouds)[:, 1], found["probability_ring"], rtol=1e-5)
    with pytest.warns(UserWarning, match="8 of 8 clouds are far"):
        model.predict([np.load(f"new/{seed}.npy") for seed in range(8)])

    assert "Accuracy on the 12 with a label: 1.000" in call("predict parts --model out -o seen.csv")
    call("ingest new -o unscaled")
    call("predict unscaled --model out/model.npz -o again.parquet")
    np.testing.assert_allclose(
        pd.read_parquet("again.parquet")["probability_ring"], found["probability_ring"]
    )
    assert "with --scale, and these without" in call("run unscaled -o features --model out", 2)

    monkeypatch.setattr("dvrep.cli.from_flags.connect", None)  # Nothing is left to compute.
    assert call(f"{TRAIN} --center --scale").endswith(printed[printed.index("Accuracy") :])


def test_what_cannot_match_is_refused_or_flagged():
    call(TRAIN)
    assert "8 of 8 clouds are far" in call(PREDICT) and pd.read_csv("found.csv")["far_from_training"].all()
    assert "without --scale, and these with" in call("predict new --model out -o x.csv --scale", 2)
    call("ingest new -o scaled --scale")
    assert "without --scale, and these with" in call("predict scaled --model out -o x.csv", 2)
    save("solid/a.npy", np.random.default_rng(0).random((24, 3)))
    assert "3 coordinates" in call("predict solid --model out -o x.csv", 2) and not Path("x.csv").exists()


def test_a_model_of_one_view_remembers_its_clouds():
    call("ingest parts -o scaled --scale")
    call("run scaled -o out --n-subsamples 2")
    call("ingest new -o unscaled")
    assert "with --scale, and these without" in call("run unscaled -o more --model out/model.npz", 2)
    save("solid/a.npy", np.random.default_rng(0).random((24, 3)))
    call("ingest solid -o solids --scale")
    assert "3 coordinates, and the model's had 2" in call("run solids -o more --model out/model.npz", 2)
    assert "Make a model with dvrep train" in call(PREDICT, 2)


def test_parquet_is_read_in_place_and_groups_expose_a_leak():
    table = long_table(8, label=list("aabbaabb"), site=range(8))
    pd.concat([table.assign(cloud_id=table["cloud_id"] + 8 * copy) for copy in range(3)]).to_parquet(
        "all.parquet"
    )
    line = "train all.parquet -o out --recipe views.toml --keep site"
    assert "Accuracy: 1.000" in call(line) and not Path("out/clouds").exists()
    printed = call(f"{line} --groups site")
    assert "by site (8 in all)" in printed and "is beyond chance" not in printed
    held = pd.read_csv("out/held_out.csv")
    assert (held.groupby(held["cloud_id"] % 8)["fold"].nunique() == 1).all()
    assert (
        f"Accuracy: {(held['label'] == held['prediction']).mean():.3f}" in Path("out/report.html").read_text()
    )


def test_near_copies_make_neither_a_peak_real_nor_new_clouds_far():
    rng = np.random.default_rng(0)
    for site in range(12):
        for copy in range(7):
            points = pd.DataFrame(shape("disc", site) + rng.normal(0, 1e-4, (24, 2)), columns=["x", "y"])
            Path(folder := f"sites/{'ab'[site % 2]}").mkdir(parents=True, exist_ok=True)
            points.assign(site=site).to_csv(f"{folder}/{site}_{copy}.csv", index=False)
    call("train sites -o out --recipe views.toml --groups site")
    page = Path("out/report.html").read_text()
    assert "<b>may well be chance" in page and "<b>is beyond chance" not in page
    fresh = [shape("disc", 100 + seed) for seed in range(10)]
    assert dvrep.load_model("out").predict_table(fresh)["far_from_training"].sum() <= 2
    assert dvrep.load_model("out").predict_table([shape("ring", 0)])["far_from_training"].all()
    copies = [shape("disc", seed) for seed in range(12)] * 5
    model = dvrep.Classifier("views.toml").fit(copies, [0, 1] * 30)
    assert model.predict_table(fresh)["far_from_training"].sum() <= 2


def test_a_quantity_from_a_labels_file_with_gaps():
    sizes = np.linspace(1, 3, 21)
    for number, size in enumerate(sizes):
        save(f"rings/{number}.npy", shape("ring", number, size))
    pd.DataFrame({"file": range(20), "size": sizes[:20]}).to_csv("sizes.csv", index=False)
    line = "train rings -o out --recipe views.toml --labels sizes.csv"
    assert "Another 1 have no label" in call(line)
    record = json.loads(Path("out/training.json").read_text())
    assert record["task"] == "regress" and record["score"] < record["baseline"] / 3
    assert "Predicted against true" in Path("out/report.html").read_text()
    call("predict rings/10.npy --model out -o one.csv")
    assert pd.read_csv("one.csv")["prediction"][0] == pytest.approx(2, abs=0.15)
    assert "holds a regressor" in call(f"{line} --task classify", 2)


@pytest.fixture
def recording(workspace):
    """Writes day.csv and a recipe for it, and gives the two channels."""
    rng, steps = np.random.default_rng(0), np.arange(400)
    wave = np.sin(steps / np.where(steps < 200, 1, 4))
    table = pd.DataFrame({"pulse": wave + rng.normal(0, 0.05, 400), "heat": rng.normal(30, 1, 400)})
    table.assign(state=np.where(steps < 200, "fast", "slow")).to_csv("day.csv", index=False)
    Path("views.toml").write_text("""
        [views.pulse]
        prepare = [{ step = "channel", index = 0 }]
        persistence = { filtration = "sublevel" }
        vectorizer = { method = "mixed", families = [[6, 3, 1, 1.0]] }
    """)
    return table


def test_channels_go_by_name(recording):
    table = recording
    printed = call("train day.csv -o out --recipe views.toml --kind series --window 40 --label-column state")
    assert "a new recording may score worse" in printed
    table[["heat", "pulse"]].to_csv("swapped.csv", index=False)
    table[["heat", "pulse"]].to_parquet("swapped.parquet")
    table.set_axis(["p", "h"], axis=1).to_csv("renamed.csv", index=False)
    assert "pulse" in call("predict renamed.csv --model out -o found.csv", 2)
    assert "--window 40, and these with --window 50" in call(
        "predict day.csv --model out -o found.csv --window 50", 2
    )
    for source in ("day.csv", "swapped.csv", "swapped.parquet", "renamed.csv --coordinates p,h"):
        call(f"predict {source} --model out -o found.csv --overwrite")
        found = pd.read_csv("found.csv").sort_values("start")
        assert found["prediction"].tolist() == ["fast"] * 5 + ["slow"] * 5
        assert found["start"].tolist() == list(range(0, 400, 40))
    frame = dvrep.read_clouds("swapped.parquet", coordinates=["heat", "pulse"], kind="series", window=40)
    with pytest.raises(dvrep.DvrepError, match=r"channels are \['heat', 'pulse'\]"):
        dvrep.load_model("out").predict(frame)


def test_a_dataset_is_not_cut_with_its_channels_swapped(recording):
    for state, rows in (("fast", recording[:200]), ("slow", recording[200:])):
        Path(f"days/{state}").mkdir(parents=True)
        rows.to_csv(f"days/{state}/1.csv", index=False)
    call("ingest days -o whole --kind series --series-in columns")
    call("train whole -o out --recipe views.toml --window 40")
    recording[["heat", "pulse"]].to_csv("swapped.csv", index=False)
    call("ingest swapped.csv -o swapped --kind series --series-in columns")
    assert "are ['heat', 'pulse'], and the model's" in call("predict swapped --model out -o found.csv", 2)
    call("predict swapped.csv --model out -o found.csv")
    assert pd.read_csv("found.csv").sort_values("start")["prediction"].tolist() == ["fast"] * 5 + ["slow"] * 5


def test_unsorted_steps_are_sorted_or_refused(recording):
    pd.read_csv("day.csv").assign(t=range(400)).sample(frac=1, random_state=0).to_parquet("day.parquet")
    line = "train day.parquet -o out --recipe views.toml --kind series --coordinates pulse,heat --window 40"
    assert "go back in time" in call(f"{line} --label-column state", 2)
    assert "Accuracy: 1.000" in call(f"{line} --label-column state --order-by t")
    assert not Path("out/clouds").exists()
    assert "with a label: 1.000" in call("predict day.parquet --model out -o sorted.csv")
    with pytest.warns(UserWarning, match="were sorted by t"):
        assert "with a label: 1.000" in call("predict day.csv --model out -o found.csv")


def test_parquet_files_are_clouds_and_their_folders_classes(recording):
    for number in range(10):
        Path(folder := f"windows/{('fast', 'slow')[number // 5]}").mkdir(parents=True, exist_ok=True)
        recording[40 * number :][:40].to_parquet(f"{folder}/{number}.parquet", index=False)
    assert "on 10 held-out" in call(
        "train windows -o out --recipe views.toml --kind series --coordinates pulse"
    )
    assert "5 predictions: fast (5)" in call("predict windows/fast --model out -o found.csv")


def test_class_folders_label_parquet_that_has_ids():
    for label, rows in long_table().groupby("label"):
        Path(f"tables/{label}").mkdir(parents=True)
        rows.drop(columns="label").to_parquet(f"tables/{label}/all.parquet", index=False)
    assert "Accuracy: 1.000 on 12" in call("train tables -o out --recipe views.toml")


def test_datasets_made_in_different_ways_are_not_trained_on_together():
    call("ingest parts -o scaled --scale")
    call("ingest new -o unscaled")
    assert "with different --scale" in call("train scaled unscaled -o out", 2)


def test_predict_resumes_and_lists_what_it_skips(monkeypatch):
    call(f"{TRAIN} --scale --min-points 5")
    save("new/tiny.npy", np.eye(2))
    Path("new/broken.npy").write_text("?")
    write, written = PartWriter.write, []

    def stop_at_the_second(writer, index, *rest, **notes):
        if writer.header["format"] == "dvrep.predictions":
            written.append(index)
            if len(written) == 2:
                raise KeyboardInterrupt
        return write(writer, index, *rest, **notes)

    monkeypatch.setattr(PartWriter, "write", stop_at_the_second)
    call(f"{PREDICT} --on-error skip", 130)
    assert not Path("found.csv").exists()
    assert "Resuming: 1 of" in call(f"{PREDICT} --on-error skip") and written.count(written[0]) == 1
    assert pd.read_csv("found.csv")["prediction"].tolist() == ["ring", "disc"] * 4
    assert sorted(pd.read_csv("found.skipped.csv")["cloud_id"]) == ["broken", "tiny"]


def test_nothing_of_the_users_is_replaced_or_taken_for_data():
    call("train parts -o parts/out --recipe views.toml --scale")
    assert "up to date" in call("train parts -o parts/out --recipe views.toml --scale")
    Path("mine.csv").write_text("a,b\n")
    assert "holds no predictions" in call("predict new --model parts/out -o mine.csv", 2)
    for _ in range(2):
        assert "8 predictions" in call("predict new --model parts/out -o new/found.csv")
    for _ in range(2):
        assert "12 predictions" in call("predict parts --model parts/out -o seen")
    assert "is the input, or holds it" in call("predict new --model parts/out -o . --overwrite", 2)
    assert "add --overwrite" in call("predict new/0.npy --model parts/out -o new/found.csv", 2)
    Path("out").mkdir()
    Path("out/held_out.csv").write_text("mine")
    assert "dvrep did not write it" in call(TRAIN, 2)
    assert "no labels" in call("train new/0.npy new/1.npy -o other", 2)


def test_a_new_run_takes_the_old_score_away():
    long_table().to_parquet("all.parquet")
    call("train all.parquet -o out --recipe views.toml")
    assert "already holds another run" in call(
        "train all.parquet -o out --recipe views.toml --random-state 1", 2
    )
    call("run all.parquet -o out --recipe views.toml --random-state 1 --overwrite")
    assert not {"training.json", "held_out.csv", "report.html"} & set(os.listdir("out"))
    assert isinstance(dvrep.load_model("out"), dvrep.Recipe)


def test_on_a_cluster(cluster, monkeypatch, tmp_path):
    monkeypatch.setattr("dvrep.cli.from_flags.connect", dvrep.cli.session.connect)
    monkeypatch.setattr("dvrep.cluster.heads.MOST_LANDMARKS", 8)
    call(f"{TRAIN} --scale --scheduler {cluster.scheduler_address}")
    call(f"predict new --model out -o found --scheduler {cluster.scheduler_address}")
    assert pd.read_parquet("found")["prediction"].tolist() == ["ring", "disc"] * 4


def test_channels_keep_their_names_when_a_dataset_is_cut_again():
    pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["heat", "pulse"]).to_csv(
        "day.csv", index=False
    )
    call("ingest day.csv -o whole --kind series")
    call("ingest whole -o windows --window 10")
    assert json.loads(Path("windows/_dvrep.json").read_text())["summary"]["channels"] == ["heat", "pulse"]


def test_earlier_predictions_among_the_files_are_no_data():
    call(f"{TRAIN} --center --scale")
    for name in ("a.csv", "b.parquet", "c.csv"):
        assert "8 predictions" in call(f"predict new --model out -o new/{name}")


@pytest.mark.parametrize("source", ["parts", "table.csv", "table.parquet"])
def test_an_absent_column_of_groups_is_called_by_its_flag(source):
    long_table().to_csv("table.csv", index=False)
    long_table().to_parquet("table.parquet")
    printed = call(f"train {source} -o out --recipe views.toml --groups nope", 2)
    assert "--groups" in printed and "nope" in printed and "--keep" not in printed
