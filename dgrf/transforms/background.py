"""A user's array on the field's own nodes, such as a mean or a background model."""

import itertools

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import Value, is_lazy, unlabelled
from dgrf.domains import AXIS_NAMES, Domain, has_axes
from dgrf.domains.base import warn_of_ambiguous_axis
from dgrf.domains.geometry import as_upright


class Background(Value, kind="background"):
    """A NumPy or Dask array that broadcasts to the field, or a DataArray on its dimensions."""

    values: Array
    coords: dict[str, np.ndarray] | None

    def __init__(self, values: Array, coords: dict[str, np.ndarray] | None = None) -> None:
        if isinstance(values, xr.DataArray | xr.Variable):
            values, corners = as_upright(xr.DataArray(values))
            order = AXIS_NAMES[::-1] if has_axes(values) else ("point",)
            for dim in values.dims:
                checks.choice("dimension", dim, order)
            coords = {str(dim): values[dim].values for dim in values.dims if dim in values.coords}
            coords |= _places(values) | corners
            absent = [dim for dim in order if dim not in values.dims]
            values = values.expand_dims(absent).transpose(*order)
        values = unlabelled(values)
        self.define(
            values=values if is_lazy(values) else checks.floats("The array", values, missing=True),
            coords={dim: checks.floats(dim, c) for dim, c in (coords or {}).items()} or None,
        )

    @classmethod
    def of(cls, values: Array) -> "Background":
        return values if isinstance(values, cls) else cls(values)

    def check_domain(self, domain: Domain) -> None:
        """Warn if this array may have been meant to lie on the domain in another way."""
        warn_of_ambiguous_axis(self.values.shape, domain.sizes)

    def on(self, domain: Domain) -> Array:
        """The array with one axis for each of the domain's, of its length or of length 1."""
        shape, ndim = self.values.shape, len(domain.shape)
        extra, fitted = shape[:-ndim], (1,) * (ndim - len(shape)) + shape[-ndim:]
        if any(n != 1 for n in extra) or any(
            n not in (1, size) for n, size in zip(fitted, domain.shape, strict=True)
        ):
            raise DgrfError(
                f"An array of shape {shape} does not fit a field of shape {domain.shape}, whose "
                f"dimensions are {domain.dims}."
            )
        domain.check_labels(self.coords or {})
        if not is_lazy(self.values):
            domain.check_complete(self.values.reshape(fitted))
        return self.values.reshape(fitted)

    def at(self, domain: Domain, points: np.ndarray) -> np.ndarray:
        """Its values at data: interpolated linearly on a grid, or those of the same points."""
        return domain.values_at(self.on(domain), points)


def _places(array: xr.DataArray) -> dict[str, np.ndarray]:
    """The x, y and z of a DataArray's points, as far as it has them in memory."""
    held = (n for n, c in array.coords.items() if c.dims == ("point",) and not is_lazy(c.data))
    names = itertools.takewhile(set(held).__contains__, AXIS_NAMES)
    return {name: array[name].values for name in names}
