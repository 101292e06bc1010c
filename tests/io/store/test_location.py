"""Retries and secrets, on a file system in memory that fails when it is told to."""

import errno
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import dask
import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import dgrf
from dgrf import DgrfError
from dgrf.io.store import bucket
from dgrf.io.store.location import locate
from tests.stores import command, job_file, small, status

SECRET = "s3cr3t-value"


class Flaky(MemoryFileSystem):
    protocol = "flaky"
    faults = iter(())

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("flaky://"))

    def pipe_file(self, path, value, **options):
        if fault := next(Flaky.faults, None):
            raise fault
        return super().pipe_file(path, value, **options)


@pytest.fixture
def url():
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    yield f"flaky://bucket-{uuid.uuid4().hex}/field.zarr"
    Flaky.faults = iter(())


def test_a_folder_loses_none_of_many_updates_at_once(tmp_path):
    def count(_):
        locate(tmp_path).update("counter", lambda old: (old or b"") + b"+", Mock())

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(60)))
    assert (tmp_path / "counter").read_bytes() == b"+" * 60


@pytest.mark.slow
def test_passing_faults_are_retried(url):
    busy = OSError(errno.EBUSY, "Slow down")
    Flaky.faults = iter([busy, None, ConnectionResetError(), *[None] * 12, TimeoutError(), busy])
    dgrf.write(small(), url)
    assert next(Flaky.faults, "all met") == "all met"
    assert status(url)["state"] == "complete"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message", "retried"),
    [
        (PermissionError(f"bad key {SECRET}"), "access is refused", False),
        (OSError("Forbidden: b/bucket/o\nno storage.objects.create"), "access is refused", False),
        (FileNotFoundError("gone"), "the bucket 'bucket-.*' does not exist", False),
        (OSError(f"no route to https://me:{SECRET}@host/a?sig=abc"), "no good answer", True),
    ],
)
def test_failures_are_named_without_secrets(url, fault, message, retried):
    Flaky.faults = iter([fault] * 100)
    location = locate(url, {"client_kwargs": {"aws_secret_access_key": SECRET}})
    with dask.config.set({"dgrf.retry-seconds": 0.5}), pytest.raises(DgrfError, match=message) as e:
        location.put("key", b"value")
    assert (len(list(Flaky.faults)) < 99) == retried
    text = "".join(traceback.format_exception(e.value))
    assert SECRET not in text
    assert "sig=" not in text


@pytest.mark.slow
def test_no_secret_reaches_the_store(url):
    dgrf.write(small(), url, storage_options={"secret": SECRET})
    files = Flaky()
    assert not any(SECRET.encode() in files.cat_file(path) for path in files.find(url))


def test_removing_takes_no_neighbour(url):
    location = locate(url)
    for key in ("a[1]/c/0", "a1/c/0", "a[1]b/c/0"):
        location.put(key, b"x")
    location.remove("a[1]")
    assert sorted(location.children()) == ["a1", "a[1]b"]


@pytest.mark.parametrize(
    "url",
    [
        f"s3://KEY:{SECRET}@fields/x.zarr",
        f"s3://KEY:a/b+{SECRET}@fields/x.zarr",
        f"s3://KEY:a@{SECRET}@fields/x.zarr",
        f"s3://{SECRET}@fields/x.zarr",
        f"simplecache::gs://me:{SECRET}@fields/x.zarr",
        f"az://box/x.zarr?sv=2024&sig={SECRET}",
    ],
)
def test_a_secret_in_a_url_is_refused_and_never_shown(url, tmp_path, capsys):
    job = job_file(tmp_path)
    assert command("run", job, "--output", url) == 1
    job.write_text(job.read_text().replace("field.zarr", url))
    assert command("run", job, "--print-job") == 1
    assert command("status", url) == 1
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("holds a key or a token")) == ("", 3)
    assert SECRET not in printed.err


@pytest.mark.parametrize(
    "url", ["abfs://container@account.dfs.core.windows.net/x.zarr", "s3://fields/me@2:30/x.zarr"]
)
def test_an_at_sign_alone_is_no_secret(url):
    location = locate(url)
    assert (repr(location), location.url, location.scrub(url)) == (url, url, url)


def test_a_removal_that_has_no_effect_is_an_error(url, monkeypatch):
    dgrf.write(small(), url)
    for name in ("rm", "rm_file"):
        monkeypatch.setattr(Flaky, name, lambda *arguments: None)
    with pytest.raises(DgrfError, match="still there"):
        dgrf.write(small(seed=8), url, overwrite=True)
    assert (status(url)["state"], status(url)["seed"]) == ("complete", 7)


def test_azure_gets_its_removals_in_bulk(url, monkeypatch):
    def rm(self, paths, **options):
        calls.append((len(paths), options))
        MemoryFileSystem.rm(self, paths)

    monkeypatch.setitem(bucket._SERVICES, "flaky", "azure")
    monkeypatch.setattr(Flaky, "rm", rm)
    location, calls = locate(url), []
    for i in range(30):
        location.put(f"field/c/{i}", b"x")
    location.remove("field")
    assert calls == [(30, {"expand_path": False})]  # or adlfs asks for each file in turn
