"""No container engine or SLURM is needed: the commands of deploy/ run as plain processes on loopback."""

import contextlib
import json
import os
import re
import signal
import sys
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from fault_helpers import (
    Control,
    Process,
    closed_port,
    clouds,
    features,
    start_scheduler,
    start_worker,
    write_certificates,
    write_clouds,
)

import dvrep

DEPLOY = Path(__file__).resolve().parents[1] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
JOB, AUTOSCALER, POLICY = yaml.safe_load_all((DEPLOY / "daskjob.yaml").read_text())
CLUSTER = JOB["spec"]["cluster"]["spec"]
PODS = {"job": JOB["spec"]["job"], **CLUSTER}


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def right(tmp_path):
    """Writes clouds/, and gives its features with default settings."""
    write_clouds(tmp_path / "clouds", clouds()[::60])
    return dvrep.Vrep().fit_transform(dvrep.ExpectedPersistence().fit_transform(clouds()[::60]))


def start_runner(stack, folder, address, **env):
    """The job's container of daskjob.yaml, with ``folder`` for its bucket."""
    (container,) = PODS["job"]["spec"]["containers"]
    words = container["command"] + container["args"]
    assert not [word for word in words if "$" in word]  # Kubernetes would expand it.
    own = {one["name"]: one["value"] for one in container["env"]}
    env = own | {"DASK_SCHEDULER_ADDRESS": address, "PAUSE_SECONDS": "0"} | env
    command = [word.replace("s3://example-bucket", str(folder)) for word in words]
    return stack.enter_context(Process(folder, *command, env=env))


def test_nothing_runs_as_root_or_publishes_the_scheduler():
    assert re.findall(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE) == ["1000:1000"]
    assert not [service for service in SERVICES.values() if service.keys() & {"ports", "network_mode"}]
    assert all(pod["spec"]["securityContext"]["runAsNonRoot"] for pod in PODS.values())
    assert CLUSTER["scheduler"]["service"]["type"] == "ClusterIP"


def test_names_and_versions_agree():
    name = JOB["metadata"]["name"]
    assert AUTOSCALER["spec"]["cluster"] == name
    assert CLUSTER["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
    assert POLICY["spec"]["podSelector"]["matchLabels"] == {"dask.org/cluster-name": name}
    tags = {tag for file in DEPLOY.glob("*.yaml") for tag in re.findall(r"dvrep:(\d\S*)", file.read_text())}
    assert tags == {dvrep.__version__}


def test_the_compose_commands_with_tls_from_the_environment(tmp_path, right, stack):
    write_certificates(tmp_path / "tls")
    overlay = yaml.safe_load((DEPLOY / "compose.tls.yaml").read_text())["services"]

    def service(name, address):
        env = SERVICES[name]["environment"] | overlay[name]["environment"]
        env = {key: value.replace("/tls/", f"{tmp_path}/tls/") for key, value in env.items()}
        env["DASK_SCHEDULER_ADDRESS"] = env["DASK_SCHEDULER_ADDRESS"].replace("scheduler:8786", address)
        return [word.replace("/data/", f"{tmp_path}/") for word in SERVICES[name]["command"]], env

    command, env = service("scheduler", "127.0.0.1:0")
    _, address = start_scheduler(stack, tmp_path, *command, env=env)
    command, env = service("worker", address.removeprefix("tls://"))
    start_worker(stack, tmp_path, *command, env=env)
    command, env = service("job", address.removeprefix("tls://"))
    job = stack.enter_context(Process(tmp_path, *command, env=env))
    assert job.ends() == 0, job.output
    np.testing.assert_array_equal(features(tmp_path / "out"), right)


def test_the_kubernetes_commands_and_what_the_autoscaler_asks(tmp_path, right, stack):
    containers = {name: pod["spec"]["containers"][0] for name, pod in PODS.items()}
    env = {one["name"]: one["value"] for one in containers["scheduler"]["env"]}
    scheduler, address = start_scheduler(stack, tmp_path, *containers["scheduler"]["args"], env=env)
    start_worker(stack, tmp_path, *containers["worker"]["args"], env={"DASK_SCHEDULER_ADDRESS": address})
    job = start_runner(stack, tmp_path, address)
    assert job.ends() == 0 and "Try" not in job.output, job.output
    np.testing.assert_array_equal(features(tmp_path / "out"), right)

    port = re.search(r"dashboard at:.*:(\d+)", scheduler.output)[1]
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with get(
        f"http://127.0.0.1:{port}{containers['scheduler']['readinessProbe']['httpGet']['path']}"
    ) as reply:
        assert reply.status == 200
    with get(f"http://127.0.0.1:{port}/api/v1/adaptive_target") as reply:
        assert json.load(reply)["workers"] in (0, 1)


def test_restarts_are_bounded():
    assert PODS["job"]["spec"]["restartPolicy"] == "Never"  # Only a pod that ends frees its cluster.
    for service in SERVICES.values():
        assert re.fullmatch(r"no|on-failure:\d+", service.get("restart", "no"))


def test_a_permanent_error_ends_the_kubernetes_job_at_once(tmp_path, stack):
    with closed_port() as port:
        job = start_runner(stack, tmp_path, f"tcp://127.0.0.1:{port}")  # There is no clouds/.
        assert job.ends() == 2
    assert job.output.count("dvrep: error:") == 1 and "clouds" in job.output


def test_the_kubernetes_job_gives_up_on_a_scheduler_that_never_answers(tmp_path, right, stack):
    with closed_port() as port:
        impatient = {"TRIES": "2", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
        job = start_runner(stack, tmp_path, f"tcp://127.0.0.1:{port}", **impatient)
        assert job.ends() == 2
    assert job.output.count("cannot reach the scheduler") == 2


def test_the_kubernetes_job_resumes_after_a_kill_and_a_lost_scheduler(tmp_path, right, stack):
    control = Control(tmp_path)
    control.hold("epds", 0)
    commands = {name: CLUSTER[name]["spec"]["containers"][0]["args"] for name in ("scheduler", "worker")}
    scheduler, address = start_scheduler(stack, tmp_path, *commands["scheduler"])
    job = start_runner(stack, tmp_path, address)
    job.until(lambda: "Waiting for a worker" in job.output, "the first try")
    psutil.Process(job.popen.pid).children()[0].kill()  # As the kernel does for want of memory.
    job.until(lambda: job.output.count("Waiting for a worker") == 2, "the second try")
    with start_worker(stack, tmp_path, *commands["worker"], address, env=control.env):
        job.until(control.held, "a task")
        scheduler.popen.kill()
        scheduler.popen.wait()
    # The operator's service keeps the address.
    ports = ("--host", address, "--dashboard-address", "127.0.0.1:0")
    stack.enter_context(Process(tmp_path, *commands["scheduler"], *ports))
    start_worker(stack, tmp_path, *commands["worker"], address)
    assert job.ends() == 0, job.output
    assert re.findall(r"ended with status (\d+)", job.output) == ["137", "2"]
    np.testing.assert_array_equal(features(tmp_path / "out"), right)


def test_deleting_the_kubernetes_job_stops_it_in_order(tmp_path, right, stack):
    _, address = start_scheduler(stack, tmp_path, *CLUSTER["scheduler"]["spec"]["containers"][0]["args"])
    job = start_runner(stack, tmp_path, address)
    job.until(lambda: "Waiting for a worker" in job.output, "the job")
    job.popen.send_signal(signal.SIGTERM)
    assert job.ends() == 143 and "interrupted" in job.output and "Try" not in job.output


@pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is called lo on Linux")
def test_the_slurm_script_with_a_stand_in_for_sbatch(tmp_path, right, stack):
    scripts = {"sbatch": 'cp "$1" job.sh; bash job.sh >worker.log 2>&1 & echo $!', "scancel": "echo $1 >gone"}
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    flags = ("--jobs", "1", "--cores", "1", "--minutes", "90", "--queue", "short", "--interface", "lo")
    command = (sys.executable, DEPLOY / "slurm.py", *flags, "--", "run", "clouds", "-o", "out")
    job = stack.enter_context(Process(tmp_path, *command, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}))
    assert job.ends() == 0, job.output
    np.testing.assert_array_equal(features(tmp_path / "out"), right)
    script = (tmp_path / "job.sh").read_text()
    assert all(part in script for part in ("#SBATCH -p short", "#SBATCH -t 01:30:00", "tls://127.0.0.1"))
    assert (tmp_path / "gone").exists() and not list(tmp_path.glob(".dvrep-tls-*"))
