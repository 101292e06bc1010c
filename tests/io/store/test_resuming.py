"""Runs that end early, meet each other, or are taken up from the store alone."""

import errno
import itertools
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError
from dgrf.io.store import open_store, plan, read_recipe, runs, statistics, writing
from dgrf.io.store.leases import Lease
from dgrf.io.store.location import locate
from dgrf.io.store.record import read_root
from dgrf.io.store.tasks import Objects
from tests.stores import (
    assert_holds,
    command,
    dask_in_order,
    small,
    snapshot,
    status,
    watching,
    write_part,
)

DATA = dgrf.Data([[1.5, 2], [20, 11]], [1.0, 2.0], error_variance=[0.1, 0])
MODEL, GRID = dgrf.Exponential(length=4), dgrf.Grid((30, 20))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "field.zarr"


def resume(store):
    writing.resume(locate(store)).fill()


@pytest.mark.slow
def test_an_unfinished_store_says_so_and_has_nan_in_its_gaps(store):
    write_part(small(), store, 5)
    assert xr.open_zarr(store).attrs["dgrf_status"] == "unfinished"
    with pytest.raises(DgrfError, match="unfinished"):
        open_store(store)
    found, values = status(store), open_store(store, unfinished=True).field.values
    assert (found["state"], found["chunks_done"], found["chunks"]) == ("unfinished", 5, 12)
    assert found["failure"] == "an interrupt"
    assert np.isfinite(values).sum() == found["values_done"] < values.size


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma"])
@pytest.mark.parametrize("how", ["again", "other chunks", "provenance"])
def test_a_resume_computes_only_what_is_missing(store, method, how):
    options = {"method": method, "data": DATA, "transform": dgrf.LogNormal(mean=2, sigma=1)}
    write_part(small(**options), store, 5)
    with watching() as keys:
        if how == "provenance":
            resume(store)
        else:
            dgrf.write(small(**options, chunks=8 if how == "again" else 11), store)
    assert len(keys) == 7
    assert_holds(store, small(**options))
    assert status(store)["statistics"]["runs"] == 2
    before = snapshot(store)
    dgrf.write(small(**options), store)
    assert snapshot(store) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: dgrf.krige(MODEL, GRID, DATA, mean=np.ones(GRID.shape), chunks=16),
        lambda: dgrf.simulate(
            dgrf.CoModel({"kind": MODEL, "b": MODEL}, correlation=0.5), GRID, seed=1, chunks=16
        ).rename(b="vs", x="easting"),
        lambda: dgrf.simulate(MODEL, dgrf.Points(np.arange(40.0).reshape(20, 2)), seed=1, chunks=6),
        lambda: xr.Dataset({"one": small(), "other": small(seed=8, method="fim")}),
    ],
    ids=["kriging", "renamed variables", "points", "two recipes"],
)
def test_provenance_rebuilds_any_result(store, make, monkeypatch):
    monkeypatch.setattr(plan, "_LARGEST_PLAIN_COORDINATE", 4)  # as for millions of points
    write_part(make(), store, 1)
    resume(store)
    expected = make() if isinstance(make(), xr.Dataset) else make().to_dataset()
    xr.testing.assert_allclose(xr.open_zarr(store), expected, atol=2e-4)


@pytest.mark.slow
def test_a_resume_reads_back_only_what_has_no_statistics_yet(store, monkeypatch):
    monkeypatch.setattr(statistics, "PAGE", 1)
    write_part(small(), store, 6)
    first, second, *_ = sorted((store / "_dgrf/work/moments/field").iterdir())
    first.unlink()
    second.write_text("{")
    # What a power cut leaves: the right size, and no content.
    layout = plan.plan_for(small().to_dataset()).record.layouts[0]
    (store / layout.key(layout.index(int(first.name)))).write_bytes(bytes(layout.object_bytes))
    read, original = [], Objects.read
    monkeypatch.setattr(Objects, "read", lambda *a: read.append(1) or original(*a))
    with watching() as keys:
        resume(store)
    assert (len(read), len(keys)) == (2, 7)
    assert_holds(store, small())


@pytest.mark.slow
def test_a_derived_array_resumes_only_if_vouched_for(store):
    write_part(small() * 2, store, 5, identity="twice")
    for attempt in ({}, {"identity": "thrice"}):
        with pytest.raises(DgrfError, match="overwrite"):
            dgrf.write(small() * 2, store, **attempt)
    with pytest.raises(DgrfError, match="other values"):
        dgrf.write(small() * 3, store, identity="twice")
    with pytest.raises(DgrfError, match="job or script again"):
        resume(store)
    with watching() as keys:
        dgrf.write(small(chunks=5) * 2, store, identity="twice")
    assert len(keys) == 7
    assert_holds(store, small() * 2)


def test_an_identity_does_not_hide_another_recipe(store):
    write_part(small(), store, 5, identity="mine")
    with pytest.raises(DgrfError, match="other values"):
        dgrf.write(small(seed=8), store, identity="mine")


@pytest.mark.slow
def test_a_dask_input_that_changed_under_its_name_is_noticed(store):
    def field(level):
        return small(mean=da.from_array(np.full(GRID.shape, level), chunks=8, name="background"))

    write_part(field(1.0), store, 5)
    assert read_recipe(store) is None
    with pytest.raises(DgrfError, match="an input has changed"):
        dgrf.write(field(2.0), store)
    dgrf.write(field(1.0), store)
    assert_holds(store, field(1.0))


@pytest.mark.slow
def test_new_attributes_reach_a_complete_store(store):
    dgrf.write(small(), store)
    with watching() as keys:
        dgrf.write(small().assign_attrs(units="m/s"), store)
    assert (keys, xr.open_zarr(store).field.units) == ([], "m/s")
    assert_holds(store, small())


@pytest.mark.slow
def test_a_disk_that_fills_at_any_moment_leaves_a_store_that_resumes(tmp_path, monkeypatch):
    def replace(source, target, original=os.replace):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        original(source, target)

    field, states = small(chunks=15), []
    dgrf.write(small(seed=8), tmp_path / "old")
    for room in itertools.count():
        store, writes = shutil.copytree(tmp_path / "old", tmp_path / str(room)), itertools.count()
        with monkeypatch.context() as patch, dask_in_order():
            patch.setattr(os, "replace", replace)
            try:
                dgrf.write(field, store, overwrite=True)
                break
            except DgrfError as error:
                message = str(error)
        assert "No space left on device. Make room" in message
        assert not list(store.rglob("*.partial"))
        states.append(status(store)["state"])
        if untouched := states[-1] == "complete":
            assert_holds(store, small(seed=8))
        dgrf.write(field, store, overwrite=untouched)
        assert_holds(store, field)
    # The old field stands until the third write, which vacates the root.
    assert [i for i, state in enumerate(states) if state == "complete"] == [0, 1, 2]
    assert len(states) > 15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated")  # threads undo each other's filters
@pytest.mark.parametrize("attempt", range(3))
def test_two_runs_of_one_job_do_no_harm(store, attempt):
    gate = threading.Barrier(2)

    def run(field):
        gate.wait()
        dgrf.write(field, store)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [small(chunks=4), small(chunks=4 + attempt)]))
    assert_holds(store, small())


@pytest.mark.slow
def test_a_run_that_joins_as_another_ends_leaves_the_store_complete(store, monkeypatch):
    first = writing.begin(small(), locate(store))
    monkeypatch.setattr(Lease, "release", lambda _: None)  # as if it were held up before that
    turns = [first.fill]

    def join(root):
        while turns:  # between the second run's reading and its writing of the root
            turns.pop()()
        return root.listing({"addition": {}})

    Lease.take(locate(store), first.plan.record).edit_root(first.plan.record, join)
    root = read_root(locate(store))
    assert root.complete
    assert "addition" in root.listed


@pytest.mark.slow
def test_a_run_that_another_overtakes_succeeds(store):
    slow = writing.begin(small(), locate(store))
    dgrf.write(small(), store)
    slow.fill()
    assert_holds(store, small())


@pytest.mark.slow
def test_a_run_on_a_replaced_store_adds_nothing_to_it(store):
    def replace():
        if not other:
            other.append(writing.begin(small(seed=8), locate(store), overwrite=True))

    other = []
    with dask_in_order(), watching(3, replace), pytest.raises(DgrfError, match="cancelled"):
        dgrf.write(small(), store)
    assert status(store)["chunks_done"] == 0
    other[0].fill()
    assert_holds(store, small(seed=8))


def test_a_run_is_alive_until_it_is_cancelled_or_silent(store, monkeypatch):
    run = writing.begin(small(), locate(store))
    assert status(store)["state"] == "running"
    with monkeypatch.context() as patch:
        patch.setattr(runs, "_SILENT_SECONDS", 0)
        assert status(store)["state"] == "unfinished"
    assert writing.cancel(locate(store)) == 1
    with pytest.raises(DgrfError, match="cancelled"):
        run.fill()
    assert status(store)["state"] == "unfinished"


def test_a_chunk_that_vanishes_during_the_run_keeps_the_store_unfinished(store):
    def lose():
        (store / keys[0]).unlink(missing_ok=True)

    with dask_in_order(), watching(3, lose) as keys, pytest.raises(DgrfError, match="has lost 1"):
        dgrf.write(small(), store)
    assert status(store)["state"] == "unfinished"


@pytest.mark.slow
def test_a_store_of_format_1_opens_and_resumes(store):
    """The store was written once, with two of its four chunks. It must never be written again."""
    shutil.copytree(Path(__file__).with_name("format-1.zarr"), store)
    before = open_store(store, unfinished=True).field.compute()
    assert (before.dims, int(before.count())) == (("y", "x"), 24)
    assert read_recipe(store).data == dgrf.Data([[1, 1], [6, 4]], [2.0, -1.0])
    resume(store)
    after = open_store(store).field.compute()
    xr.testing.assert_equal(after.where(before.notnull()), before)
    field = dgrf.simulate(MODEL, dgrf.Grid((8, 6)), seed=7, data=read_recipe(store).data)
    assert_holds(store, field)
    dgrf.write(field, store)  # which would refuse, if the field's identity had changed


@pytest.mark.slow
def test_a_finished_store_of_format_1_verifies_and_can_be_overwritten(store):
    """Written once by dgrf 0.1.0, in shards. It must never be written again."""
    shutil.copytree(Path(__file__).with_name("format-1-finished.zarr"), store)
    field = dgrf.simulate(MODEL, dgrf.Grid((8, 6)), seed=7, realizations=1)
    before = snapshot(store)
    assert command("verify", store) == 0
    assert writing.resume(locate(store)) is None
    assert snapshot(store) == before
    with watching() as keys:
        dgrf.write(field, store)
    assert keys == []
    assert_holds(store, field)
    assert command("verify", store) == 0
    dgrf.write(small(), store, overwrite=True)
    assert_holds(store, small())
    assert not (store / "realization").exists()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["again", "provenance", "repair"])
def test_a_correction_of_one_node_since_an_older_version_is_noticed(store, how, monkeypatch):
    field = dgrf.simulate(MODEL, dgrf.Grid((400, 40)), seed=7, chunks=40, method=dgrf.SRM(100))
    with monkeypatch.context() as patch:
        patch.setattr(plan, "__version__", "0.1.0")
        write_part(field, store, 9)
    (layout,) = read_root(locate(store)).record.layouts
    path = next(path for path in (store / "field/c/0").iterdir())
    block = layout.decode((0, 0), path.read_bytes())
    block[3, 4] += 0.01
    path.write_bytes(b"".join(layout.encode(block)))
    if how == "repair":
        assert command("verify", store, "--repair", "--sample", 0) == 0
        assert_holds(store, field)
        return
    before = snapshot(store)
    with pytest.raises(DgrfError, match=r"other values in field/c/0/.*dgrf 0\.1\.0 began it"):
        dgrf.write(field, store) if how == "again" else resume(store)
    assert snapshot(store) == before


@pytest.mark.slow
def test_an_older_version_s_exact_kriging_variance_is_the_same_field(store, monkeypatch):
    points = np.random.default_rng(0).random((700, 2)) * 150
    data = dgrf.Data(points, {"v_p": 3 * np.random.default_rng(1).normal(size=700)}, 1.0)
    model = dgrf.CoModel.linear(["v_p"], [(dgrf.Exponential(20), [[9]])])

    def kriged():
        return dgrf.krige(model, dgrf.Grid((150, 150)), data, chunks=150)

    with monkeypatch.context() as patch:
        patch.setattr(plan, "__version__", "0.1.0")
        patch.setattr("dgrf.kriging.variances.tree_pays", lambda data, places: False)
        dgrf.write(kriged(), store)
    exact = xr.open_zarr(store).v_p_variance.values
    assert 1e-7 < np.abs(kriged().v_p_variance.values - exact).max() / 9 < 1e-4
    dgrf.write(kriged(), store)
    assert np.array_equal(xr.open_zarr(store).v_p_variance, exact)
