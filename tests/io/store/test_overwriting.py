"""An overwrite never mixes two fields, and never loses the old one before the new one is safe."""

import itertools
import os
import shutil

import dask
import dask.array as da
import pytest
import xarray as xr
import zarr

import dgrf
from dgrf import DgrfError
from dgrf.io.store import writing
from dgrf.io.store.location import locate
from tests.stores import assert_holds, command, dask_in_order, small, snapshot, status, watching


@pytest.fixture
def store(tmp_path):
    dgrf.write(small(chunks=20), tmp_path / "field.zarr")
    return tmp_path / "field.zarr"


def inline(store):
    return xr.open_dataset(store, engine="zarr", chunks={}, inline_array=True).field


def hidden(store):
    values = dask.delayed(lambda: zarr.open_array(store / "field")[:])()
    return small().copy(data=da.from_delayed(values, (20, 30), "float32").rechunk(20))


@pytest.mark.slow
@pytest.mark.parametrize(
    "doubled",
    [
        lambda store: inline(store) * 2,
        lambda store: hidden(store) * 2,
        lambda store: small().copy(data=da.from_zarr(store / "field", inline_array=True) * 2),
        lambda store: small(mean=hidden(store).data),
    ],
    ids=["inline", "in a function", "from_zarr", "as the mean"],
)
def test_a_graph_may_read_the_store_that_it_replaces(store, doubled):
    dgrf.write(doubled(store), store, overwrite=True)
    assert_holds(store, small() * 2)
    assert not [key for key in snapshot(store) if "staged" in key or "work" in key]
    assert command("verify", store) == 0


@pytest.mark.slow
def test_an_array_that_fails_leaves_the_old_field_as_it_was(store):
    before = snapshot(store)
    failing = small().copy(data=small().data.map_blocks(lambda block: 1 / 0, dtype="float32"))
    with pytest.raises(ZeroDivisionError):
        dgrf.write(failing, store, overwrite=True)
    assert snapshot(store) == before


@pytest.mark.slow
def test_a_staged_write_can_be_cancelled(store):
    cancel = lambda: writing.cancel(locate(store))  # noqa: E731
    with dask_in_order(), watching(1, cancel), pytest.raises(DgrfError, match="cancelled"):
        dgrf.write(inline(store) * 2, store, overwrite=True)
    assert_holds(store, small())


def before_each_rename(patch, action):
    """Every change to a store on a disk is a rename, so this reaches every moment that matters."""
    count = itertools.count()
    for name in ("replace", "rename"):
        original = getattr(os, name)
        patch.setattr(os, name, lambda *paths, f=original: (action(next(count)), f(*paths))[1])


@pytest.mark.slow
def test_one_of_the_two_fields_survives_an_end_at_any_moment(store, tmp_path, monkeypatch):
    def end(number):
        if number >= moment:
            raise KeyboardInterrupt

    states = set()
    for moment in itertools.count():
        copy = shutil.copytree(store, tmp_path / str(moment))
        with monkeypatch.context() as patch, dask_in_order():
            before_each_rename(patch, end)
            try:
                dgrf.write(hidden(copy) * 2, copy, overwrite=True)
                break
            except KeyboardInterrupt:
                pass
        states.add(state := status(copy)["state"])
        if state != "complete":
            assert status(copy)["resumable"]
            writing.resume(locate(copy)).fill()
        assert_holds(copy, small() * (1 if state == "complete" else 2))
    assert states >= {"complete", "unfinished"}


@pytest.mark.slow
def test_a_run_that_is_held_up_at_any_moment_leaves_its_successor_alone(
    store, tmp_path, monkeypatch
):
    def overtake(number):
        if number == moment:
            dgrf.write(last, copy, overwrite=True)
            expected.update(snapshot(copy))

    first, last = small(seed=8, chunks=20), small(seed=9, chunks=20).assign_coords(x=range(5, 35))
    for moment in itertools.count():
        copy, expected = shutil.copytree(store, tmp_path / str(moment)), {}
        with monkeypatch.context() as patch, dask_in_order():
            before_each_rename(patch, overtake)
            try:
                dgrf.write(first, copy, overwrite=True)
            except DgrfError as error:
                assert "cancelled" in str(error)  # noqa: PT017
                assert {k: v for k, v in snapshot(copy).items() if "work" not in k} == expected
            else:  # it had yet to begin, and so came last
                assert_holds(copy, first)
        if not expected:
            break
    assert moment > 15
