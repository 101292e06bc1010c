"""What `write` stores, and what it refuses."""

import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError
from dgrf.io.store import open_store, read_recipe
from dgrf.lazy import batches
from dgrf.simulation import provenance_of
from tests.stores import assert_holds, small, snapshot, status

DATA = dgrf.Data([[1.5, 2], [20, 11]], [1.0, -2.0])
MODEL, GRID = dgrf.Exponential(length=4), dgrf.Grid((30, 20))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "field.zarr"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "turning_bands", "fftma", "fim"])
def test_every_method_is_stored_with_its_recipe(store, method, monkeypatch):
    monkeypatch.setattr(batches, "batch_size", lambda: 5)
    field = small(method=method, realizations=2, data=DATA, mean=0.5)
    dgrf.write(field, store)
    assert_holds(store, field)
    assert read_recipe(store) == provenance_of(field).recipe
    assert not (store / "_dgrf" / "work").exists()


@pytest.mark.slow
def test_xarray_needs_no_dgrf_and_gives_no_warning(store):
    dgrf.write(small(), store)
    script = (
        "import sys, warnings, xarray; sys.modules['dgrf'] = None\n"
        "with warnings.catch_warnings(record=True) as seen:\n"
        "    a = xarray.open_zarr(sys.argv[1]); xarray.open_zarr(sys.argv[1], consolidated=False)\n"
        "print(list(a), a.attrs['seed'], a.attrs['dgrf_format'], a.attrs['dgrf_status'], seen)"
    )
    done = subprocess.run([sys.executable, "-c", script, store], capture_output=True, text=True)
    assert done.stdout == "['field'] 7 1 complete []\n", done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("stored_chunks", [4, 3, {"x": 2}, 100])
def test_shards_hold_smaller_chunks(store, stored_chunks):
    dgrf.write(small(), store, stored_chunks=stored_chunks)
    assert_holds(store, small())
    encoding = xr.open_zarr(store).field.encoding
    expected = {4: [(4, 4), (8, 8)], 3: [(3, 3), (9, 9)], 100: [(8, 8), None]}
    wanted = [(8, 2), (8, 8)] if isinstance(stored_chunks, dict) else expected[stored_chunks]
    assert [encoding["chunks"], encoding["shards"]] == wanted


@pytest.mark.slow
def test_labels_are_kept(store):
    field = small().rename(x="easting").rename("porosity").assign_attrs(units="<%>", top=np.inf)
    field = field.assign_coords(crs=((), 0, {"epsg": np.int64(4326)}), zone=("y", ["a", "b"] * 10))
    field.easting.attrs["units"] = "m"
    field = field.expand_dims(time=pd.date_range("2000", periods=2), case=["low", "high"])
    dgrf.write(field, store)
    assert_holds(store, field)
    stored = open_store(store).porosity
    assert (stored.units, stored.top, stored.easting.units) == ("<%>", "inf", "m")
    assert stored.crs.attrs == {"epsg": 4326}
    json.loads((store / "zarr.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.slow
def test_an_axis_of_dates_comes_back_as_dates(store):
    field = small().assign_coords(x=pd.date_range("2000", periods=30))
    dgrf.write(field, store)
    xr.testing.assert_equal(open_store(store).x, field.x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: dgrf.krige(MODEL, GRID, DATA, chunks=16),
        lambda: dgrf.simulate(
            dgrf.CoModel({"a": MODEL, "b": MODEL}, correlation=0.5), GRID, seed=1
        ),
        lambda: dgrf.simulate(
            MODEL, dgrf.Points(da.arange(40.0, chunks=14).reshape(20, 2)), seed=1
        ),
        lambda: small().isel(x=slice(3, None), y=slice(None, None, -2)),
        lambda: small().compute(),
        lambda: xr.Dataset({"high": small() > 0, "mean": small().mean()}),
        lambda: small().isel(x=slice(0)),
    ],
    ids=["kriging", "variables", "dask points", "slice", "in memory", "mixed", "empty"],
)
def test_other_kinds_of_result(store, make):
    result = make()
    dgrf.write(result, store)
    expected = result.to_dataset() if isinstance(result, xr.DataArray) else result
    xr.testing.assert_allclose(xr.open_zarr(store), expected, atol=2e-4)


@pytest.mark.slow
def test_work_that_all_chunks_share_is_done_once(store, monkeypatch):
    monkeypatch.setattr(batches, "batch_size", lambda: 2)
    calls = []

    def counted(block):
        calls.append(block.shape)
        return block

    field = xr.DataArray(da.arange(64.0, chunks=2).map_blocks(counted, meta=np.empty(0)), dims="x")
    dgrf.write((field - field.mean()).rename("field"), store)
    assert len(calls) == 32
    assert_holds(store, xr.DataArray(np.arange(64) - 31.5, dims="x"))


@pytest.mark.slow
@pytest.mark.parametrize("derive", [lambda field: field, lambda field: field * 2])
def test_an_fft_is_not_repeated_for_each_batch(store, derive, monkeypatch):
    from dgrf.methods.fft.filtering import Filtering

    field = derive(small(method="fftma", realizations=2))
    calls, original = [], Filtering.middle
    monkeypatch.setattr(Filtering, "middle", lambda *a: calls.append(1) or original(*a))
    field.compute()
    needed = len(calls)
    monkeypatch.setattr(batches, "batch_size", lambda: 2)
    dgrf.write(field, store)
    assert len(calls) == 2 * needed > 0


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated")
def test_what_is_not_ours_is_left_alone(store, kind, overwrite):
    if kind == "file":
        store.write_text("thesis")
    elif kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("thesis")
    else:
        small().to_dataset().to_zarr(store)
    before = snapshot(store.parent)
    with pytest.raises(DgrfError, match=r"not a dgrf store|a file is in the way"):
        dgrf.write(small(), store, overwrite=overwrite)
    assert snapshot(store.parent) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: small(seed=8), "differs in its seed"),
        (lambda: small(data=DATA), "differs in its data"),
        (lambda: small().assign_coords(x=np.arange(30) * 2.0), "another field"),
        (lambda: small().rename("other"), "another field"),
        (lambda: small() * 2, "derived"),
        (lambda: small().copy(data=(small() * 2).data), "derived"),
    ],
)
def test_another_field_is_refused_until_it_may_overwrite(store, other, message):
    dgrf.write(small(chunks=4), store)
    (store / "notes.txt").write_text("mine")
    before = snapshot(store)
    with pytest.raises(DgrfError, match=message):
        dgrf.write(other(), store)
    assert snapshot(store) == before
    dgrf.write(other(), store, overwrite=True)
    assert_holds(store, other())
    assert sum("/c/" in key for key in snapshot(store)) == 12 + 2
    assert (store / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_new_variable_does_not_take_a_users_folder(store):
    dgrf.write(small(), store)
    (store / "mine").mkdir()
    (store / "mine" / "notes.txt").write_text("mine")
    before = snapshot(store)
    with pytest.raises(DgrfError, match="'mine' that dgrf did not write"):
        dgrf.write(small().rename("mine"), store, overwrite=True)
    assert snapshot(store) == before


@pytest.mark.slow
def test_a_store_is_not_overwritten_by_what_is_read_from_it(store):
    dgrf.write(small(), store)
    for field in (xr.open_zarr(store) * 2, xr.open_zarr(store, chunks=None)):
        with pytest.raises(DgrfError, match="itself"):
            dgrf.write(field, store, overwrite=True)
    assert_holds(store, small())
    dgrf.write(xr.open_zarr(store) * 2, store.with_name("double.zarr"))
    assert_holds(store.with_name("double.zarr"), small() * 2)
    assert read_recipe(store.with_name("double.zarr")) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"field": np.ones(3)}, "DataArray or a Dataset"),
        ({"field": xr.DataArray([1.0], name="../up")}, "cannot hold an array named"),
        ({"store": {}}, "path or a URL"),
        ({"store": "nowhere://a/b"}, "nowhere"),
        ({"overwrite": "no"}, "true or false"),
        ({"stored_chunks": 0}, "stored_chunks"),
        ({"stored_chunks": {"X": 2}}, "Did you mean 'x'"),
        ({"identity": 3}, "identity must be text"),
    ],
)
def test_bad_arguments_write_nothing(store, arguments, message):
    with pytest.raises(DgrfError, match=message):
        dgrf.write(**({"field": small(), "store": store} | arguments))
    assert not store.exists()


@pytest.mark.slow
def test_a_newer_format_is_refused(store):
    dgrf.write(small(), store)
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"dgrf_format": 1', '"dgrf_format": 2'))
    for use in (status, open_store, lambda path: dgrf.write(small(), path, overwrite=True)):
        with pytest.raises(DgrfError, match="upgrade dgrf"):
            use(store)
