"""A store or a field as a Dataset of the chosen variables."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import is_lazy
from dgrf.io.store import open_store
from dgrf.io.store.location import Location

FieldOrStore: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str] | Location


def as_dataset(
    source: FieldOrStore, storage_options: dict[str, object] | None = None
) -> xr.Dataset:
    """A DataArray, a Dataset, or the store at a path or URL."""
    if isinstance(source, xr.DataArray):
        unnamed = source.name is None or source.name in source.coords
        return source.to_dataset(name="field" if unnamed else source.name)
    if isinstance(source, np.ndarray) or is_lazy(source):
        raise DgrfError("A plain array has no coordinates; give an xarray object or a store.")
    dataset = source if isinstance(source, xr.Dataset) else open_store(source, storage_options)
    mappings = {array.attrs.get("grid_mapping") for array in dataset.data_vars.values()}
    return dataset.set_coords([name for name in dataset.data_vars if name in mappings])


def with_variables(dataset: xr.Dataset, names: str | Sequence[str] | None) -> xr.Dataset:
    known = [str(name) for name in dataset.data_vars]
    if not known:
        raise DgrfError("The dataset has no variables.")
    names = [names] if isinstance(names, str) else names or known
    return dataset[[checks.choice("variable", name, known) for name in dict.fromkeys(names)]]
