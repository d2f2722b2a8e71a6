"""Input, output and models on S3, which has no rename and no lock, against a moto server."""

import json
import logging
import uuid

import numpy as np
import pytest
import s3fs
from fault_helpers import FLAGS, Process, expected, features, invoke
from moto.server import ThreadedMotoServer

import dvrep


@pytest.fixture(scope="module")
def storage():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        yield {"endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "key": "1", "secret": "2"}
        server.stop()


@pytest.fixture
def s3(storage):
    return s3fs.S3FileSystem(**storage, use_listings_cache=False)


@pytest.fixture
def bucket(s3, source):
    name = f"s3://{uuid.uuid4().hex}"
    s3.mkdir(name)
    for file in source.iterdir():
        s3.pipe_file(f"{name}/clouds/{file.name}", file.read_bytes())
    return name


@pytest.fixture
def flags(storage, cluster):
    options = [f"--storage-option={name}={value}" for name, value in storage.items()]
    return *options, "--scheduler", cluster.scheduler_address


def test_a_killed_run_resumes_and_its_model_makes_zarr(tmp_path, s3, bucket, storage, flags, control):
    command = ("run", f"{bucket}/clouds", "-o", f"{bucket}/out", *FLAGS, *flags)
    control.hold("epds", 3)
    with Process(tmp_path, "dvrep", *command) as run:
        run.until(control.held, "some parts")
        second = invoke(*command)
        assert second.exit_code == 2 and "another dvrep run is writing" in second.output
    with pytest.raises(dvrep.DvrepError, match="unfinished"):
        dvrep.read_epds(f"{bucket}/out", storage_options=storage)

    def written():
        files = s3.glob(f"{bucket}/out/epds/**/part-0*")
        return {name.rpartition("/")[2].removesuffix(".staged"): s3.info(name)["ETag"] for name in files}

    finished = written()
    control.release()
    result = invoke(*command)
    assert result.exit_code == 0 and "Resuming" in result.output, result.output
    assert int(result.output.partition("Resuming: ")[2].split()[0]) >= len(finished) >= 3
    assert written().items() > finished.items()
    np.testing.assert_array_equal(features(f"{bucket}/out", storage_options=storage), expected())
    assert "up to date" in invoke(*command).output
    assert not s3.glob(f"{bucket}/**/.dvrep.lock")
    assert b"endpoint_url" not in s3.cat_file(f"{bucket}/out/run.json")

    arguments = ("--model", f"{bucket}/out/model.npz", "-o", f"{bucket}/tiles", "--format", "zarr")
    result = invoke("transform", f"{bucket}/out/epds", *arguments, *flags)
    assert result.exit_code == 0, result.output
    blocks = dvrep.read_feature_blocks(f"{bucket}/tiles", storage_options=storage)
    np.testing.assert_array_equal(blocks.compute(), expected())


def test_the_lease_of_a_dead_machine_lapses(s3, bucket, flags, monkeypatch):
    monkeypatch.setattr("dvrep.storage.lock._LAPSE", 1.0)
    s3.pipe_file(f"{bucket}/epds/.dvrep.lock", json.dumps({"host": "gone", "pid": 1, "id": "x"}).encode())
    result = invoke("epd", f"{bucket}/clouds", "-o", f"{bucket}/epds", "--n-subsamples", "1", *flags)
    assert result.exit_code == 0 and "540 clouds" in result.output, result.output


def test_a_missing_bucket_is_named(s3, bucket, flags):
    for source, output in (
        (f"{bucket}-not/clouds", f"{bucket}/out"),
        (f"{bucket}/clouds", f"{bucket}-not/o"),
    ):
        result = invoke("run", source, "-o", output, *flags)
        assert result.exit_code == 2 and f"{bucket}-not" in result.output, result.output
    assert not s3.exists(f"{bucket}-not")
