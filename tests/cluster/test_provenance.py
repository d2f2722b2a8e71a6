"""A frame keeps the parameters that made it, and never takes those of another frame."""

import functools
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from clouds import long_table, make_clouds, matrix, persistence
from dask.tokenize import tokenize
from distributed import wait
from distributed.protocol import deserialize_bytes, serialize_bytes

import dvrep
from dvrep import DvrepError, Vrep
from dvrep.cluster.frames import to_frame
from dvrep.storage.datasets import read_manifest
from dvrep.storage.files import Location
from dvrep.storage.schemas import epd_type, feature_type, note_of

CLOUDS = make_clouds(8)


@functools.cache
def epds_of(**overrides):
    with dask.config.set(scheduler="sync"):
        return persistence(**overrides).transform(dvrep.as_clouds(long_table(CLOUDS))).compute()


def features_of(seed):
    with dask.config.set(scheduler="sync"):
        return Vrep(max_codebooks=3, random_state=seed).fit_transform(dd.from_pandas(epds_of(), 1)).compute()


@pytest.fixture(scope="module")
def pairs():
    """By the name of a column, two frames of equal Arrow types and different origins."""
    return {"features": (features_of(1), features_of(2)), "h1": (epds_of(), epds_of(filtration="alpha"))}


@pytest.fixture(params=["features", "h1"])
def column(request):
    return request.param


@pytest.fixture(params=["threads", "cluster"])
def anywhere(request):
    if request.param == "cluster":
        request.getfixturevalue("client")


def note(series):
    return note_of(series.dtype.pyarrow_dtype)


def assert_notes(frame, column, expected):
    """The lazy frame, each partition and the computed frame all have the note."""
    found = [frame, *dask.compute(*frame.to_delayed()), frame.compute()]
    assert [note(one[column]) for one in found] == [expected] * len(found)


def write(frame, column, path):
    (dvrep.write_features if column == "features" else dvrep.write_epds)(frame, path)


def test_pickling_keeps_the_note(pairs, column):
    frame = pairs[column][0]
    assert note(frame[column])["parameters"]
    for rows in (frame, frame[:0], frame[3:5], frame.reindex([1, 99])):
        for copy in (pickle.loads(pickle.dumps(rows)), deserialize_bytes(serialize_bytes(rows))):
            assert note(copy[column]) == note(frame[column])
            assert pa.array(copy[column]).equals(pa.array(rows[column]))


def test_a_pickled_schema_keeps_the_note():
    schema = pickle.loads(pickle.dumps(pa.schema({"features": feature_type(3, {"model": 1})})))
    assert note_of(schema.field("features").type) == {"parameters": {"model": 1}}


@pytest.mark.parametrize("make", [lambda parameters: feature_type(3, parameters), epd_type])
def test_frames_that_differ_only_in_their_notes_are_two_frames_to_dask(make):
    frames = [to_frame(pa.table({"values": pa.nulls(2, make({"model": model}))})) for model in (1, 2)]
    assert tokenize(frames[0]) != tokenize(frames[1])
    assert tokenize(frames[0]["values"].dtype) != tokenize(frames[1]["values"].dtype)
    lazy = [dd.from_pandas(frame, 1) for frame in frames]
    assert [note(frame["values"])["parameters"] for frame in lazy] == [{"model": 1}, {"model": 2}]


def ids(frame):
    return dd.from_pandas(frame[["cloud_id"]].compute().assign(site=1), 3)


STEPS = {
    "persist": lambda frame: frame.persist(),
    "repartition": lambda frame: frame.repartition(npartitions=2),
    "filter": lambda frame: frame[frame["cloud_id"] > "c005"],
    "shuffle": lambda frame: frame.shuffle("cloud_id", npartitions=9),
    "shuffle by tasks": lambda frame: frame.shuffle("cloud_id", shuffle_method="tasks"),
    "sort": lambda frame: frame.sort_values("cloud_id", ascending=False),
    "merge": lambda frame: frame.merge(ids(frame), on="cloud_id", broadcast=False),
    "outer merge": lambda frame: frame.partitions[0].merge(ids(frame), on="cloud_id", how="outer"),
    "concat": lambda frame: dd.concat([frame, frame]),
    "map_partitions": lambda frame: frame.map_partitions(pd.DataFrame.copy),
    "from_pandas": lambda frame: dd.from_pandas(frame.compute(), 2),
}


@pytest.mark.parametrize("step", STEPS)
def test_two_frames_each_keep_their_note(step, pairs, column, anywhere):
    results = [STEPS[step](dd.from_pandas(frame, 3)) for frame in pairs[column]]
    for frame, result in zip(pairs[column], results, strict=True):
        assert_notes(result, column, note(frame[column]))


def test_two_columns_of_one_frame_each_keep_their_note(pairs, column, anywhere):
    first, second = pairs[column]
    both = dd.from_pandas(first, 2).merge(dd.from_pandas(second, 3), on="cloud_id", broadcast=False)
    both = both.map_partitions(pd.DataFrame.copy)
    assert_notes(both, f"{column}_x", note(first[column]))
    assert_notes(both, f"{column}_y", note(second[column]))


def test_persisted_features_that_moved_between_workers_are_stored_with_their_model(client, tmp_path):
    epds = dd.from_pandas(epds_of(), 2)
    models = [Vrep(max_codebooks=3, random_state=seed).fit(epds) for seed in (1, 2)]
    frames = [model.transform(epds).persist() for model in models]
    wait(frames)
    client.replicate(frames)
    for index, (model, frame) in enumerate(zip(models, frames, strict=True)):
        parameters, folder = model.fitted_model().parameters, tmp_path / str(index)
        dvrep.write_features(pickle.loads(pickle.dumps(frame)), folder)
        assert read_manifest(Location(folder))["parameters"] == parameters
        assert_notes(dvrep.read_features(folder), "features", {"parameters": parameters})


def test_a_frame_that_workers_spilled_to_disk_keeps_its_note(client, pairs, column):
    frame = dd.from_pandas(pairs[column][0], 4).persist()
    wait(frame)
    spilled = client.run(lambda dask_worker: [dask_worker.data.evict() for _ in list(dask_worker.data.fast)])
    assert sum(size > 0 for sizes in spilled.values() for size in sizes) >= 4
    assert_notes(frame, column, note(pairs[column][0][column]))


MIXTURES = {
    "pandas": lambda frames: pd.concat(frames).sort_values("cloud_id"),
    "dask": lambda frames: dd.concat([dd.from_pandas(frame, 2) for frame in frames]),
    "computed": lambda frames: MIXTURES["dask"](frames).compute(),
    "one partition": lambda frames: MIXTURES["dask"](frames).repartition(npartitions=1).persist(),
    "shuffled": lambda frames: MIXTURES["dask"](frames).shuffle("cloud_id").partitions[0].compute(),
    "partitions": lambda frames: dd.from_delayed([dask.delayed(frame) for frame in frames], frames[0][:0]),
}


@pytest.mark.parametrize("mixture", MIXTURES)
def test_a_mixture_is_refused(mixture, pairs, column, anywhere, tmp_path):
    frame = MIXTURES[mixture](pairs[column])
    assert len(frame)
    with pytest.raises(DvrepError, match="several models" if column == "features" else "filtration="):
        write(frame, column, tmp_path / "out")


def test_features_of_an_unknown_model_do_not_take_the_model_of_others(pairs, tmp_path):
    known, other = pairs["features"]
    values = pa.FixedSizeListArray.from_arrays(matrix(other).ravel(), matrix(other).shape[1])
    unknown = other.assign(features=pd.arrays.ArrowExtensionArray(values))
    dvrep.write_features(unknown, tmp_path / "alone")
    assert read_manifest(Location(tmp_path / "alone"))["parameters"] == {}
    with pytest.raises(DvrepError, match="model is unknown"):
        dvrep.write_features(pd.concat([known, unknown]), tmp_path / "both")


def test_comparable_epds_keep_the_parameters_that_they_share(tmp_path):
    first, second = epds_of()[:4], epds_of(n_subsamples=6)[4:]
    shared = {k: v for k, v in note(first["h1"])["parameters"].items() if k != "n_subsamples"}
    dvrep.write_epds(dd.concat([first, second]), tmp_path / "epds")
    for epds in (pd.concat([first, second]), dvrep.read_epds(tmp_path / "epds")):
        assert Vrep().fit(epds).epd_parameters_ == shared


def test_stored_and_computed_epds_of_one_origin_keep_their_parameters(tmp_path):
    epds = epds_of()
    dvrep.write_epds(epds[:4], tmp_path)
    both = dd.concat([dvrep.read_epds(tmp_path), epds[4:]])
    assert note(both["h1"]) == {"parameters": note(epds["h1"])["parameters"]}


def test_the_column_still_acts_as_a_plain_arrow_list(pairs):
    features = pairs["features"][0]["features"]
    values = np.stack(features.to_numpy())
    plain = pd.ArrowDtype(pa.list_(pa.float32(), values.shape[1]))
    assert features.dtype == plain and plain == features.dtype
    assert features.list.len().tolist() == [values.shape[1]] * len(values)
    np.testing.assert_array_equal(features.list.flatten(), values.ravel())


def test_exploded_columns_take_the_type_of_their_values():
    values = to_frame(pa.table({"values": [[1.0, 2.0], [3.0]]}))["values"].explode()
    assert type(values.dtype) is pd.ArrowDtype
    assert pd.concat([values, values]).sum() == 12
