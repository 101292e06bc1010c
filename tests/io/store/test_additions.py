"""What users add to a store with other tools is no damage, and outlives what dgrf does there."""

import numpy as np
import pytest
import xarray as xr
import zarr

import dgrf
from dgrf import DgrfError
from dgrf.io.store import open_store
from tests.stores import assert_holds, command, small, snapshot, status, write_part

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated", "ignore:Object at")


def field(**options):
    return small(chunks=20, realizations=1, **options)


@pytest.fixture
def store(tmp_path):
    dgrf.write(field(), tmp_path / "field.zarr")
    return tmp_path / "field.zarr"


def append(store, **options):
    xr.ones_like(field()).compute().rename("mine").drop_attrs().to_zarr(store, mode="a", **options)


def annotate(store):
    zarr.open_group(store, mode="r+").attrs["note"] = "mine"
    zarr.open_array(store / "field", mode="r+").attrs["units"] = "m/s"
    zarr.consolidate_metadata(store)


def add_group(store):
    xr.Dataset({"depth": ("well", [1.0, 2.0])}).to_zarr(store, group="wells", mode="a")


def add_all(store):
    for add in (append, add_group, annotate):
        add(store)


def assert_all_added(store):
    stored = xr.open_zarr(store, consolidated=True)
    assert (stored.mine == 1).all()
    assert stored.note == "mine"
    assert stored.field.units == "m/s"
    assert xr.open_zarr(store, group="wells", consolidated=True).depth.values.tolist() == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "add",
    [
        append,
        lambda store: append(store, consolidated=False),
        add_group,
        annotate,
        zarr.consolidate_metadata,
        lambda store: zarr.open_group(store, use_consolidated=False).attrs.update(note="mine"),
    ],
    ids=["variable", "unconsolidated", "group", "attributes", "consolidated", "root attribute"],
)
def test_an_addition_is_no_damage(store, add):
    add(store)
    before = snapshot(store)
    assert command("verify", store, "--repair", "--sample", 0) == 0
    dgrf.write(field(), store)
    assert snapshot(store) == before
    assert open_store(store).attrs["seed"] == 7
    assert status(store)["state"] == "complete"
    assert status(store)["statistics"]["variables"]["field"]["count"] == 600


@pytest.mark.slow
@pytest.mark.parametrize("key", ["field/c/0/0/0", "x/zarr.json"])
def test_a_repair_keeps_them(store, key):
    add_all(store)
    (store / key).write_bytes(b"{")
    assert command("verify", store, "--repair", "--sample", 0) == 0
    assert_all_added(store)
    assert_holds(store, field())
    assert command("verify", store, "--sample", 0) == 0


@pytest.mark.slow
def test_a_new_root_lists_them(store):
    add_all(store)
    (store / "zarr.json").unlink()
    assert command("verify", store, "--repair", "--sample", 0) == 0
    zarr.open_group(store, mode="r+").attrs["note"] = "mine"  # which only the root held
    assert_all_added(store)


@pytest.mark.slow
def test_a_resume_with_new_attributes_keeps_them(tmp_path):
    write_part(field().assign_attrs(old=1), store := tmp_path / "field.zarr", 1)
    add_all(store)
    assert status(store)["state"] == "unfinished"
    dgrf.write(field().assign_attrs(long_name="speed"), store)
    assert_all_added(store)
    assert {"old", "long_name"} & xr.open_zarr(store).field.attrs.keys() == {"long_name"}
    assert_holds(store, field())


@pytest.mark.slow
def test_an_overwrite_keeps_a_users_arrays_or_refuses(store):
    add_all(store)
    with pytest.raises(DgrfError, match="'mine' that dgrf did not write, with 30 along x"):
        dgrf.write(field().isel(x=slice(9)), store, overwrite=True)
    assert_all_added(store)
    dgrf.write(field(seed=8), store, overwrite=True)
    assert_holds(store, field(seed=8))
    assert (xr.open_zarr(store).mine == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("key", ["zarr.json", "field/zarr.json"])
def test_a_flipped_bit_in_an_attribute_is_still_damage(store, key):
    path = store / key
    path.write_text(path.read_text().replace('"seed": 7', '"seed": 6', 1))
    assert command("verify", store, "--sample", 0) == 1
    assert command("verify", store, "--sample", 0, "--repair") == 0
    assert '"seed": 6' not in path.read_text()


@pytest.mark.slow
def test_a_missing_coordinate_is_damage(store):
    (store / "x/c/0").unlink()
    assert status(store)["state"] == "damaged"
    dgrf.write(field(), store)
    np.testing.assert_array_equal(xr.open_zarr(store).x, field().x)
