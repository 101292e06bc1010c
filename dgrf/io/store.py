"""Fields in Zarr stores."""

from typing import Any

import xarray as xr

from dgrf.simulation import Recipe


def write(
    field: xr.DataArray | xr.Dataset,
    store: Any,
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write `field` to a Zarr store."""
    named = isinstance(field, xr.Dataset)
    dataset = field if named else field.to_dataset(name=field.name or "field")
    dataset.to_zarr(store, mode="w" if overwrite else "w-", consolidated=False)


def open_store(
    store: Any, storage_options: dict[str, Any] | None = None, *, unfinished: bool = False
) -> xr.Dataset:
    """A store's lazy Dataset."""
    return xr.open_zarr(store, consolidated=False)


def read_recipe(store: Any, storage_options: dict[str, Any] | None = None) -> Recipe | None:
    """The recipe of a store, if it has one."""
    return None
