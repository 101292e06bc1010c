"""A real S3 server behind a proxy that refuses, fails or holds up chosen requests."""

import contextlib
import functools
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import fsspec
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError
from dgrf.io.store import bucket, writing
from dgrf.io.store.location import locate
from tests.service.proxy import error, proxy
from tests.stores import assert_holds, command, small, status

s3fs = pytest.importorskip("s3fs")
pytestmark = pytest.mark.slow

A, B = (
    functools.partial(small, seed=seed, chunks={"x": 15, "y": 20}) for seed in (7, 8)
)  # two chunks
CHUNK = "field/c/0/1"


def deny_removals(request):
    if request.method == "DELETE":
        return error(403, "AccessDenied")
    if request.removes:
        keys = re.findall(rb"<Key>.*?</Key>", request.body)
        errors = b"".join(b"<Error>%s<Code>AccessDenied</Code></Error>" % key for key in keys)
        return 200, [], b"<DeleteResult>%s</DeleteResult>" % errors
    return None


@contextlib.contextmanager
def held_up(storage, action, is_chosen, then=lambda request: None):
    """Run `action(options)` until it makes the chosen request, which waits for the block to end."""
    reached, go_on = threading.Event(), threading.Event()

    def answer(request):
        if not reached.is_set() and is_chosen(request):
            reached.set()
            go_on.wait()
            return then(request)
        return None

    with proxy(storage.url, answer) as endpoint, ThreadPoolExecutor(1) as pool:
        options = {"endpoint_url": endpoint, "config_kwargs": {"read_timeout": 600}}
        outcome = pool.submit(action, options)
        try:
            while not reached.wait(0.02):
                assert not outcome.done(), outcome.result()
            yield outcome
        finally:
            go_on.set()


def writer(field, url, **more):
    return lambda options: dgrf.write(field, url, storage_options=options, **more)


def test_with_no_right_to_delete_every_removal_is_an_error(storage, url, capsys):
    dgrf.write(A(), url)
    with proxy(storage.url, deny_removals) as endpoint:
        options, flag = {"endpoint_url": endpoint}, f"--storage-option=endpoint_url={endpoint}"
        with pytest.raises(DgrfError, match=r"Cannot remove from .* access is refused"):
            dgrf.write(B(), url, overwrite=True, storage_options=options)
        assert status(url)["seed"] == 7
        assert_holds(url, A())

        locate(url).put(CHUNK, locate(url).get(CHUNK)[::-1])
        assert command("verify", url, "--repair", flag) == 1
        assert "access is refused" in capsys.readouterr().err

        writing.begin(B(), locate(url), overwrite=True)
        assert command("cancel", url, flag) == 1
        assert "access is refused" in capsys.readouterr().err
        dgrf.write(B(), url, storage_options=options)  # which needs no such right
    assert_holds(url, B())


def test_a_refusal_for_only_some_keys_leaves_the_store_unfinished(storage, url):
    dgrf.write(A(), url)

    def answer(request):
        return deny_removals(request) if CHUNK in request.path + repr(request.body) else None

    with proxy(storage.url, answer) as endpoint, pytest.raises(DgrfError, match="refused"):
        writer(B(), url, overwrite=True)({"endpoint_url": endpoint})
    assert status(url)["state"] == "unfinished"
    dgrf.write(B(), url)
    assert_holds(url, B())


def marks_complete(request):
    return request.puts(".zarr/zarr.json") and b'"complete"' in request.body


@pytest.mark.parametrize(
    ("is_chosen", "then"),
    [
        (lambda request: request.puts(CHUNK), lambda request: error(503, "SlowDown")),
        (lambda request: request.puts(CHUNK), lambda request: None),
        (lambda request: request.puts("x/c/0"), lambda request: None),
        (marks_complete, lambda request: None),
    ],
    ids=["a retried chunk", "a late chunk", "a late coordinate", "a late root"],
)
def test_nothing_of_a_replaced_run_reaches_a_finished_field(storage, url, is_chosen, then):
    other = B().assign_coords(x=B().x + 5)
    with held_up(storage, writer(A(), url), is_chosen, then) as outcome:
        dgrf.write(other, url, overwrite=True)
    assert "cancelled" in str(outcome.exception())
    assert status(url)["seed"] == 8
    assert_holds(url, other)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_late_chunk_that_finds_its_key_empty_is_replaced(storage, url, interrupted):
    with held_up(storage, writer(A(), url), lambda request: request.puts(CHUNK)):
        run = writing.begin(B(), locate(url), overwrite=True)
    assert status(url)["chunks_done"] == 1
    (writing.resume(locate(url)) if interrupted else run).fill()
    assert_holds(url, B())


def test_a_late_upload_in_parts_is_refused_too(storage, url, monkeypatch):
    in_parts = functools.partialmethod(s3fs.S3FileSystem._pipe_file, chunksize=5 * 2**20)
    monkeypatch.setattr(s3fs.S3FileSystem, "_pipe_file", in_parts)
    s3fs.S3FileSystem.clear_instance_cache()
    one, other = (xr.DataArray([n], dims="x").expand_dims(y=11 * 2**17) for n in (1.0, 2.0))

    def completes(request):
        return request.method == "POST" and "uploadId" in request.path

    with held_up(storage, writer(one, url), completes) as outcome:
        writing.begin(other, locate(url), overwrite=True, may_read_store=False).fill()
    assert "cancelled" in str(outcome.exception())
    assert (xr.open_zarr(url).field == 2).all()


@pytest.mark.parametrize("is_chosen", [lambda request: request.puts(CHUNK), marks_complete])
def test_a_server_without_conditions_has_a_late_write_undone(storage, url, is_chosen, monkeypatch):
    monkeypatch.setattr(bucket.Bucket, "try_conditions", lambda self, key: None)
    with held_up(storage, writer(A(), url), is_chosen) as outcome:
        dgrf.write(B(), url, overwrite=True)
    assert "cancelled" in str(outcome.exception())
    assert status(url)["state"] == "unfinished"
    assert command("resume", url) == 0
    assert_holds(url, B())


def test_a_late_removal_leaves_the_store_unfinished(storage, url):
    dgrf.write(A(), url)

    def removes_chunks(request):
        return request.removes and CHUNK.encode() in request.body

    with held_up(storage, writer(small(), url, overwrite=True), removes_chunks) as outcome:
        dgrf.write(B(), url, overwrite=True)
    assert "cancelled" in str(outcome.exception())
    assert status(url)["state"] == "unfinished"
    assert command("resume", url) == 0
    assert_holds(url, B())


def test_an_overwrite_sends_no_removal_that_could_cost_a_later_field_its_provenance(storage, url):
    dgrf.write(A(), url)
    requests = []
    with proxy(storage.url, requests.append) as endpoint:
        writer(B(), url, overwrite=True)({"endpoint_url": endpoint})
    removed = "".join(r.path + r.body.decode() for r in requests if r.removes)
    assert CHUNK in removed
    assert not re.search(r"_dgrf/(inputs|frame|zarr)", removed)
    assert command("verify", url) == 0


def test_a_damaged_upload_and_a_lost_answer_are_retried(storage, url):
    faults = [error(400, "IncompleteBody"), error(400, "BadDigest"), error(404, "NoSuchUpload")]
    answered = set()

    def answer(request):
        if request.puts(CHUNK) and faults:
            return faults.pop()
        if request.puts(".zarr/zarr.json") and request.body not in answered:
            answered.add(request.body)
            request.forward()
            return error(500, "InternalError")
        return None

    with proxy(storage.url, answer) as endpoint:
        writer(A(), url)({"endpoint_url": endpoint})
    assert (faults, len(answered)) == ([], 2)
    assert_holds(url, A())


def test_the_users_fsspec_configuration_is_kept(storage, url, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", {"config_kwargs": {"user_agent_extra": "mine"}})
    agents = set()
    with proxy(storage.url, lambda request: agents.add(request.headers["User-Agent"])) as endpoint:
        locate(url, {"endpoint_url": endpoint}).put("key", b"value")
    assert [agent.endswith("mine") for agent in agents] == [True]


def test_a_store_is_overwritten_by_what_is_read_from_it(url):
    dgrf.write(A(), url)
    hidden = dask.delayed(lambda: xr.open_zarr(url, chunks=None).field.values * 2)()
    field = A().copy(data=dask.array.from_delayed(hidden, A().shape, "float32"))
    dgrf.write(field, url, overwrite=True)
    assert_holds(url, A() * 2)
    assert not list(locate(url).walk("_dgrf/staged"))
