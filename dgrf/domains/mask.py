"""A domain of which only some nodes are wanted: by flags, a raster or polygons."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import Value, on_host
from dgrf.domains import maps
from dgrf.domains.base import Domain, Wrapped, warn_of_ambiguous_axis
from dgrf.domains.blocks import Window
from dgrf.domains.geometry import crs_of
from dgrf.domains.polygons import POLYGON_SUFFIXES, Polygons, is_shape, read_polygons
from dgrf.domains.templates import Template

if TYPE_CHECKING:
    from dgrf.models import CoModel, ExpandedModel, Model

MaskLike: TypeAlias = ArrayLike | str | os.PathLike[str] | Mapping[str, object] | None
# Up to so many nodes on the map, a mask is tried on each to see that it keeps any.
_TRIED_AT_ONCE = 2**22


class Cells(Value, kind="cells"):
    """The flagged cells of a raster, as a region of the map."""

    grid: Domain
    flags: np.ndarray

    def __init__(self, grid: Domain, flags: np.ndarray) -> None:
        self.define(grid=grid, flags=flags)

    @property
    def bounds(self) -> np.ndarray:
        return self.grid.bounds + np.outer((-1, 1), self.grid.space.steps)

    def covers(self, domain: Domain, window: Window, shift: float = 0.0) -> np.ndarray:
        x, y, *_ = domain.places(window)
        nodes, inside = maps.nearest_cells(self.grid, x + shift, y)
        return inside & self.flags[nodes]


class Masked(Wrapped, kind="masked"):
    """`keep` is a region of the map, or flags with an axis for each dimension, of its size or 1."""

    keep: np.ndarray | Cells | Polygons

    def __init__(self, domain: Domain, keep: np.ndarray | Cells | Polygons) -> None:
        self.wrap(domain, keep=keep)
        vars(self).update(isotropic=domain.isotropic, x_period=domain.x_period)

    def active(self, window: Window) -> np.ndarray:
        if isinstance(self.keep, np.ndarray):
            kept = part_of(self.keep, window)
        else:
            kept = self.keep.covers(self.domain, window)
            for shift in (-self.x_period, self.x_period) if self.x_period else ():
                kept = kept | self.keep.covers(self.domain, window, shift)
        own = self.domain.active(window)
        return kept if own is None else kept & own

    @property
    def space(self) -> Domain:
        return self.domain.space

    @property
    def rotation(self) -> np.ndarray | None:
        return self.domain.rotation

    @property
    def label_attrs(self) -> dict[str, dict[str, str]]:
        return self.domain.label_attrs

    def to_space(self, points: np.ndarray) -> np.ndarray:
        return self.domain.to_space(points)

    def expand(self, model: "Model | CoModel") -> "ExpandedModel":
        return self.domain.expand(model)

    def cells_of(self, points: np.ndarray) -> np.ndarray | None:
        return self.domain.cells_of(points)

    def values_at(self, array: Array, points: np.ndarray) -> np.ndarray:
        return self.domain.values_at(array, points)


def masked(template: Template, mask: MaskLike) -> Template:
    """The template, with only the nodes that a user's `mask` keeps."""
    domain = template.domain
    if mask is None or not isinstance(domain, Domain):
        return template
    if domain.lazy_points is not None:
        raise DgrfError("Points in a Dask array take no mask; select the points instead.")
    keep: np.ndarray | Cells | Polygons
    if isinstance(mask, str | os.PathLike) and Path(mask).suffix.lower() in POLYGON_SUFFIXES:
        keep = read_polygons(Path(mask), domain.crs)
    elif isinstance(mask, Polygons):
        keep = mask
    elif is_shape(mask):
        keep = Polygons.of(mask, domain.crs)
    elif isinstance(mask := maps.opened(mask), xr.DataArray):  # type: ignore[assignment]
        keep = _labelled(template, mask)
    else:
        keep = _on_nodes(template, _flags(mask))
    if not isinstance(keep, np.ndarray) and domain.ndim < 2:
        raise DgrfError("A raster or polygons need a domain with x and y; give an array of flags.")
    result = Masked(domain, keep)
    _check_some_are_kept(result)
    return replace(template, domain=result)


def part_of(array: np.ndarray, window: Window) -> np.ndarray:
    """A window of an array that has an axis for each dimension, of its size or of size 1."""
    each = zip(window, array.shape, strict=True)
    return array[tuple(part if size > 1 else slice(None) for part, size in each)]


def _flags(given: Array) -> np.ndarray:
    """True where a value is neither 0 nor missing."""
    given = on_host(given)
    if getattr(given, "dtype", None) == np.dtype(bool):
        return np.array(np.ma.filled(given, False) if np.ma.isMaskedArray(given) else given)
    return np.abs(checks.floats("mask", given, missing=True)) > 0


def _labelled(template: Template, mask: xr.DataArray) -> np.ndarray | Cells:
    """By its dimensions if it lies on the domain's nodes, and else by its places."""
    if template.has_nodes_of(mask):
        maps.check_same_crs("The mask", crs_of(mask), template.domain.crs)
        absent = [dim for dim in template.sizes if dim not in mask.dims]
        flags = mask.variable.set_dims([*absent, *mask.dims]).transpose(*template.sizes)
        return _on_nodes(template, _flags(flags.data))
    grid, values = maps.on_own_grid("mask", mask, template.domain)
    return Cells(grid, _flags(values))


def _on_nodes(template: Template, flags: np.ndarray) -> np.ndarray:
    """Flags that broadcast to the form in which the domain was given, in the domain's own."""
    domain, given, sizes = template.domain, template.given, template.sizes
    shape = (1,) * (len(sizes) - flags.ndim) + flags.shape
    if len(shape) > len(sizes) or any(
        n not in (1, size) for n, size in zip(shape, sizes.values(), strict=True)
    ):
        hint = " Transpose it." * (flags.shape[::-1] == tuple(sizes.values()))
        raise DgrfError(f"A mask of shape {flags.shape} does not fit a field of {sizes}.{hint}")
    warn_of_ambiguous_axis(flags.shape, sizes)
    flags = flags.reshape(shape)
    if given is None:
        return flags
    arranged = template.arranged(xr.DataArray(flags, dims=template.dims).squeeze())
    if isinstance(arranged, xr.DataArray):
        absent = [dim for dim in domain.dims if dim not in arranged.dims]
        arranged = arranged.expand_dims(absent).transpose(*domain.dims).values
    return np.ascontiguousarray(arranged)


def _check_some_are_kept(domain: Masked) -> None:
    if isinstance(keep := domain.keep, np.ndarray):
        if not keep.any():
            raise DgrfError("The mask is false everywhere; make it true where values are wanted.")
        return
    ours = domain.bounds[:, :2]
    if math.prod(domain.shape[-2:]) <= _TRIED_AT_ONCE:
        top = [slice(1)] * (len(domain.shape) - 2) + [slice(None)] * min(2, len(domain.shape))
        some = domain.active(top).any() or domain.active(domain.whole).any()
    else:
        overlap = (keep.bounds[0] <= ours[1]) & (keep.bounds[1] >= ours[0])
        some = overlap.all() | (domain.x_period is not None)
    if not some:
        spans = [
            ", ".join(f"{a:.10g} to {b:.10g}" for a, b in box.T) for box in (keep.bounds, ours)
        ]
        raise DgrfError(
            f"The mask keeps no node. Its x and y span {spans[0]}, and the domain's {spans[1]}. "
            "Check that both are in the same coordinate system."
        )
