"""A real cluster and a real S3 server, and what happens when a part of them dies."""

import contextlib
import json
import os
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

import dgrf
from dgrf.io.store import workers
from dgrf.io.store.location import locate
from dgrf.lazy import batches
from tests.service.processes import Cluster, wait_for
from tests.stores import assert_holds, command, job_file, small, status

s3fs = pytest.importorskip("s3fs")


@pytest.fixture(scope="module")
def _cluster(processes, storage):
    return Cluster(processes)


@pytest.fixture
def cluster(_cluster):
    yield _cluster.ready()
    _cluster.gate.unlink(missing_ok=True)


def arguments(cluster, folder, url, method="srm"):
    return "run", job_file(folder, method, 2), "--output", url, "--scheduler", cluster.file


def field(method="srm"):
    return small(method=method, realizations=2)


def wait_for_the_middle(url):
    def begun():
        with contextlib.suppress(dgrf.DgrfError):
            return status(url)["chunks_done"] >= 2

    wait_for(begun, "the first chunks")
    assert status(url)["chunks_done"] < status(url)["chunks"]


@contextlib.contextmanager
def in_the_middle(cluster, url, action):
    def disturb():
        try:
            wait_for_the_middle(url)
            action()
        finally:
            cluster.gate.unlink(missing_ok=True)

    cluster.gate.touch()
    with ThreadPoolExecutor(1) as pool:
        disturbance = pool.submit(disturb)
        yield
        disturbance.result()


@pytest.mark.slow
def test_a_job_to_s3_gives_the_field_of_a_local_run(cluster, url, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(batches, "batch_size", lambda: 5)
    assert command(*arguments(cluster, tmp_path, url), "--stored-chunks", 4) == 0
    assert_holds(url, field())
    assert capsys.readouterr().err == ""
    files, secret = s3fs.S3FileSystem(), os.environ["AWS_SECRET_ACCESS_KEY"].encode()
    logs = [process.log.read_bytes() for process in (cluster.scheduler, *cluster.workers)]
    assert not any(secret in text for text in [*logs, *map(files.cat_file, files.find(url))])
    assert not any(b"run_spec" in text for text in logs)  # batches agree on the tasks they share


@pytest.mark.slow
def test_damaged_objects_are_repaired_by_the_cluster(cluster, url):
    dgrf.write(field("fftma"), url)
    location = locate(url)
    content = location.get("field/c/0/0/0")
    location.remove("field/c/0/0/0")
    for i, damaged in enumerate([b"", content[:50], content[::-1]]):
        location.put(f"field/c/1/1/{i}", damaged)
    assert command("verify", url, "--scheduler", cluster.file) == 1
    assert command("verify", url, "--scheduler", cluster.file, "--repair") == 0
    assert_holds(url, field("fftma"))
    dgrf.write(small(), url, overwrite=True)
    assert_holds(url, small())


@pytest.mark.slow
def test_a_missing_bucket_and_a_refused_key_are_named(url, tmp_path, capsys):
    job = job_file(tmp_path)
    assert command("run", job, "--output", "s3://absent/field.zarr") == 1
    assert "the bucket 'absent' does not exist" in capsys.readouterr().err
    assert not s3fs.S3FileSystem().exists("absent")
    job.write_text(job.read_text() + '[storage_options]\nkey = "who"\nsecret = "not-this-one"\n')
    assert command("run", job, "--output", url) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{url}: access is refused" in line
    assert "not-this-one" not in line


@pytest.mark.slow
def test_a_worker_that_draws_other_fields_is_found_first(
    cluster, url, tmp_path, monkeypatch, capsys
):
    original = workers._draw
    monkeypatch.setattr(workers, "_draw", lambda *pair: original(*pair)[::-1])
    assert command(*arguments(cluster, tmp_path, url)) == 1
    assert "draws other srm fields" in capsys.readouterr().err
    assert not locate(url).children()


@pytest.mark.slow
def test_a_worker_without_dgrf_is_found_first(cluster, url, tmp_path, capsys):
    def hide():
        import sys

        sys.hidden, sys.modules["dgrf"] = sys.modules["dgrf"], None

    def restore():
        import sys

        sys.modules["dgrf"] = sys.hidden

    with cluster.client(set_as_default=False) as client:
        one = list(client.nthreads())[:1]
        client.run(hide, workers=one)
        try:
            assert command(*arguments(cluster, tmp_path, url)) == 1
        finally:
            client.run(restore, workers=one)
    assert f"1 of 2 workers have no dgrf, such as {one[0]}" in capsys.readouterr().err
    assert not locate(url).children()


@pytest.mark.slow
def test_a_store_that_the_workers_cannot_see_is_not_called_complete(cluster):
    url = f"memory://{uuid.uuid4().hex}.zarr"  # as a disk of the client's own would be
    with cluster.client(), pytest.raises(dgrf.DgrfError, match="A worker does not see"):
        dgrf.write(field(), url)
    assert status(url)["state"] == "unfinished"


@pytest.mark.slow
def test_a_detached_run_is_followed_cancelled_and_resumed(cluster, url, tmp_path, capsys):
    cluster.gate.touch()
    assert command(*arguments(cluster, tmp_path, url), "--detach") == 0
    wait_for_the_middle(url)
    capsys.readouterr()
    assert command("status", url, "--json") == 0
    assert json.loads(capsys.readouterr().out)["state"] == "running"
    assert command("cancel", url) == 0
    cluster.gate.unlink()
    with cluster.client(set_as_default=False) as client:
        wait_for(lambda: not any(client.processing().values()), "the cluster to be idle")
    assert status(url)["state"] == "unfinished"
    assert status(url)["chunks_done"] <= 4

    # The second time, the worker that drives the run dies.
    cluster.gate.touch()
    assert command("resume", url, "--scheduler", cluster.file, "--detach") == 0
    wait_for(lambda: status(url)["chunks_done"] > 4, "the resume")
    with cluster.client(set_as_default=False) as client:
        tasks, processes = client.processing(), client.run(os.getpid)
    (driver,) = (w for w, keys in tasks.items() if any("dgrf-run" in str(key) for key in keys))
    cluster.kill(next(worker for worker in cluster.workers if worker.pid == processes[driver]))
    cluster.gate.unlink()
    wait_for(lambda: status(url)["state"] == "complete", "the end of the run")
    assert_holds(url, field())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma"])
def test_a_killed_worker_costs_nothing(cluster, url, tmp_path, method):
    # Peer to peer, as for an FFT that is too large for memory.
    with (
        dask.config.set({"array.rechunk.method": "p2p"}),
        in_the_middle(cluster, url, lambda: cluster.kill(cluster.workers[0])),
    ):
        assert command(*arguments(cluster, tmp_path, url, method)) == 0
    assert_holds(url, field(method))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "how"), [("fftma", signal.SIGKILL), ("srm", signal.SIGINT)])
def test_a_killed_client_leaves_a_store_that_resumes(
    cluster, processes, url, tmp_path, method, how
):
    cluster.gate.touch()
    client = processes.start("dgrf", *arguments(cluster, tmp_path, url, method))
    wait_for_the_middle(url)
    client.send_signal(how)
    assert client.wait() == {signal.SIGKILL: -9, signal.SIGINT: 130}[how]
    assert "Traceback" not in client.log.read_text()
    cluster.gate.unlink()
    assert status(url)["state"] != "complete"
    assert command("resume", url, "--scheduler", cluster.file) == 0
    assert_holds(url, field(method))


@pytest.mark.slow
def test_a_run_outlasts_a_restart_of_the_s3_server(cluster, storage, url, tmp_path):
    def restart():
        storage.kill()
        cluster.gate.unlink()  # the workers now meet a dead store
        storage.start()

    with in_the_middle(cluster, url, restart):
        assert command(*arguments(cluster, tmp_path, url, "fftma")) == 0
    assert_holds(url, field("fftma"))


@pytest.mark.slow
def test_a_run_gives_up_on_a_dead_s3_server_and_resumes(cluster, storage, url, tmp_path, capsys):
    with dask.config.set({"dgrf.retry-seconds": 1}), in_the_middle(cluster, url, storage.kill):
        code = command(*arguments(cluster, tmp_path, url))
    storage.start()
    assert code == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{url}: no good answer" in line
    assert command(*arguments(cluster, tmp_path, url)) == 0
    assert_holds(url, field())


@pytest.mark.slow
def test_a_killed_scheduler_leaves_a_store_that_resumes(cluster, url, tmp_path, capsys):
    with in_the_middle(cluster, url, lambda: cluster.kill(cluster.scheduler)):
        assert command(*arguments(cluster, tmp_path, url, "fftma")) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "Lost the scheduler" in line
    assert status(url)["state"] == "unfinished"
    assert command("resume", url) == 0
    assert_holds(url, field("fftma"))
