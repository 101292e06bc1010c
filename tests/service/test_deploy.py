"""The files that deploy dgrf, as far as they can be tried with no Docker, Kubernetes or Slurm."""

import contextlib
import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import xarray as xr
import yaml

from dgrf.jobs.job import load_job
from tests.service.processes import Processes, free_ports, program, seaweed_options, wait_for

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"


def passes(*arguments):
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_compose_file_meets_its_schema():
    passes(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


@pytest.mark.slow
def test_the_dockerfile_passes_its_linter():
    passes(program("hadolint"), ROOT / "deploy/Dockerfile")


def test_containers_are_not_root_and_ports_are_on_loopback():
    stages = (ROOT / "deploy/Dockerfile").read_text().split("\nFROM ")[1:]
    users = {re.search(r"AS (\w+)", stage)[1]: "\nUSER 1000" in stage for stage in stages}
    for service in yaml.safe_load(COMPOSE.read_text())["services"].values():
        assert service["user"] == "1000:1000"
        assert users[service["build"]["target"]]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_a_bad_job_ends_the_kubernetes_pod(tmp_path):
    """The operator removes the cluster only once the job's pod has succeeded or failed."""
    pod = yaml.safe_load((ROOT / "deploy/kubernetes.yaml").read_text())["spec"]["job"]["spec"]
    assert pod["restartPolicy"] == "Never"
    for ending, calls in [(1, 3), (0, 1)]:
        (tmp_path / "dgrf").write_text(f"#!/bin/sh\necho called\nexit {ending}\n")
        (tmp_path / "dgrf").chmod(0o755)
        environment = {"PATH": f"{tmp_path}{os.pathsep}{os.defpath}"}
        done = subprocess.run(pod["containers"][0]["command"], env=environment, capture_output=True)
        assert (done.returncode, done.stdout.count(b"called")) == (ending, calls)


@pytest.mark.slow
def test_the_manifest_meets_the_operators_schema():
    operator = importlib.util.find_spec("dask_kubernetes")  # only for its files
    (path,) = Path(operator.origin).parent.glob("**/crds/daskjob.yaml")
    (version,) = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"][
        "versions"
    ]
    manifest = yaml.safe_load((ROOT / "deploy/kubernetes.yaml").read_text())
    jsonschema.validate(manifest, version["schema"]["openAPIV3Schema"])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_the_slurm_example_makes_its_batch_script():
    pytest.importorskip("dask_jobqueue")
    options = ["--queue=batch", "--cores=8", "--interface=lo", "--show"]
    script = passes(sys.executable, ROOT / "deploy/slurm.py", "job.toml", *options)
    assert "#SBATCH -p batch" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    assert re.search(r"tcp://127.0.0.1:\d+ .*--nthreads 4 .*--nworkers 2", script)


@pytest.mark.slow
def test_the_compose_files_own_commands_run_its_job(tmp_path):
    pytest.importorskip("s3fs")
    ports = dict(zip(("8333", "8786", "8787"), map(str, free_ports(3)), strict=True))

    def here(text):
        """With variables at their defaults, and containers and their ports on loopback."""
        text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)
        text = re.sub(r"(?<=[=/])(store|scheduler)\b", "127.0.0.1", text)
        text = re.sub("|".join(ports), lambda port: ports[port[0]], text)
        return text.replace("/jobs/", f"{ROOT}/deploy/")

    services = yaml.safe_load(COMPOSE.read_text())["services"]
    environment = {name: here(value) for name, value in services["job"]["environment"].items()}

    def start(words, *more):
        return processes.start(*map(here, words), *more, environment=environment)

    def is_healthy(name):
        return start(services[name]["healthcheck"]["test"][1:]).wait() == 0

    with contextlib.closing(Processes(tmp_path)) as processes:
        room = "-volume.max=16", "-volume.minFreeSpace=64MiB"  # however full this disk is
        start(services["store"]["command"], *seaweed_options(tmp_path, ports["8333"]), *room)
        start(services["scheduler"]["command"])
        wait_for(lambda: is_healthy("store"), "the store")
        for _ in range(2):  # as on a second start
            assert start(services["bucket"]["command"]).wait() == 0
        wait_for(lambda: is_healthy("scheduler"), "the scheduler")
        start(services["worker"]["command"], "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0")
        job = start(services["job"]["command"])
        assert job.wait() == 0, job.log.read_text()

        loaded = load_job(ROOT / "deploy/job.toml")
        options = {
            "key": environment["AWS_ACCESS_KEY_ID"],
            "secret": environment["AWS_SECRET_ACCESS_KEY"],
            "endpoint_url": environment["AWS_ENDPOINT_URL"],
        }
        stored = xr.open_zarr(loaded.output, storage_options=options).field
        xr.testing.assert_allclose(stored[-1], loaded.build()[-1], rtol=0, atol=2e-4 * 0.05)
