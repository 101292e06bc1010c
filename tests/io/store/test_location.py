"""Retries and secrets, on a file system in memory that fails when it is told to."""

import errno
import traceback
import uuid

import dask
import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import dgrf
from dgrf import DgrfError
from dgrf.io.store.location import locate
from tests.stores import small, status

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


def test_passing_faults_are_retried(url):
    busy = OSError(errno.EBUSY, "Slow down")
    Flaky.faults = iter([busy, None, ConnectionResetError(), *[None] * 12, TimeoutError(), busy])
    dgrf.write(small(), url)
    assert next(Flaky.faults, "all met") == "all met"
    assert status(url)["state"] == "complete"


@pytest.mark.parametrize(
    ("fault", "message", "retried"),
    [
        (PermissionError(f"bad key {SECRET}"), "access is refused", False),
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


def test_no_secret_reaches_the_store(url):
    dgrf.write(small(), url, storage_options={"secret": SECRET})
    files = Flaky()
    assert not any(SECRET.encode() in files.cat_file(path) for path in files.find(url))
    assert repr(locate(f"az://me:{SECRET}@box/a.zarr?sig={SECRET}")) == "az://box/a.zarr"


def test_removing_takes_no_neighbour(url):
    location = locate(url)
    for key in ("a[1]/c/0", "a1/c/0", "a[1]b/c/0"):
        location.put(key, b"x")
    location.remove("a[1]")
    assert sorted(location.children()) == ["a1", "a[1]b"]
