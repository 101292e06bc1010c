import contextlib
import uuid

import pytest

from tests.service.processes import Processes, Storage


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with contextlib.closing(Processes(tmp_path_factory.mktemp("service"))) as started:
        yield started


@pytest.fixture(scope="module")
def storage(processes):
    s3fs = pytest.importorskip("s3fs")
    server = Storage(processes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", server.url)
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir("fields")
        yield server
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def url(storage):
    return f"s3://fields/{uuid.uuid4().hex}.zarr"
