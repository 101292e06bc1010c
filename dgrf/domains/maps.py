"""A raster, given as a file or as a DataArray, that is looked up at other places than its own."""

import os

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains.base import Domain, interpolated
from dgrf.domains.blocks import Coordinates, as_points
from dgrf.domains.geometry import crs_of
from dgrf.domains.grid import Grid
from dgrf.domains.naming import AXIS_OF
from dgrf.domains.rasters import goes_round, read_raster, same_crs
from dgrf.domains.rotated import turned
from dgrf.domains.templates import Template


def opened(given: object) -> object:
    """The raster at a path; anything else as it is."""
    return read_raster(given) if isinstance(given, str | os.PathLike) else given


def on_own_grid(name: str, raster: xr.DataArray, domain: Domain) -> tuple[Domain, np.ndarray]:
    """A map's grid, and its values in that grid's order, with NaN where it has none."""
    check_same_crs(f"The {name}", crs_of(raster), domain.crs)
    raster = raster.squeeze([dim for dim in raster.dims[:-2] if raster.sizes[dim] == 1])
    if domain.ndim == 3 and any(AXIS_OF.get(str(dim).lower()) == 2 for dim in raster.dims):
        raise DgrfError(f"The {name} varies with depth, so it must be on the domain's own nodes.")
    flat = raster if "z" in raster.dims else raster.drop_vars("z", errors="ignore")
    template = Template.placed(flat)
    if raster.ndim != 2 or len(template.domain.space.axes) != 2:
        raise DgrfError(
            f"{name} has the dimensions {dict(raster.sizes)}, and is neither on the domain's nodes "
            "nor a 2-D raster with coordinates."
        )
    for axis, label, ours in zip(template.domain.axes, "xy", domain.bounds.T, strict=False):
        if len(axis) == 1 and not np.allclose(ours, axis.origin, 2e-7, 1e-9):  # float32's round-off
            raise DgrfError(
                f"The {name} has the single {label} {axis.origin:.10g}, so the size of its cells "
                f"is unknown, and the domain's {label} runs from {ours[0]:.10g} to {ours[1]:.10g}. "
                "Give it two rows and two columns or more."
            )
    values = template.arranged(flat)
    values = values.transpose("y", "x").data if template.axes else values
    return template.domain, checks.floats(name, values, missing=True)


def resampled(name: str, raster: xr.DataArray, domain: Domain) -> np.ndarray:
    """A raster, interpolated linearly to a domain's x and y. It is NaN beyond its cells."""
    if domain.ndim < 2:
        raise DgrfError(f"A raster needs a domain with x and y; give the {name} as an array.")
    own, values = on_own_grid(name, raster, domain)
    x, y, *_ = domain.places(domain.whole)
    points = as_points((x, y))
    if domain.x_period:
        points[:, 0] -= domain.x_period * np.rint(
            (points[:, 0] - own.bounds[:, 0].mean()) / domain.x_period
        )
        across, down = own.space.axes
        step = across.even_step if own.rotation is None else None
        if step and goes_round(len(across), step, domain.x_period):
            centres = across.coordinates
            own = Grid.from_coords(
                np.r_[centres[0] - step, centres, centres[-1] + step], down.coordinates
            )
            values = np.pad(values, ((0, 0), (1, 1)), "wrap")
    cells, inside = nearest_cells(own, *points.T)
    if not inside.any():
        raise DgrfError(
            f"The {name} spans {own.bounds.tolist()}, and misses the domain, which spans "
            f"{domain.bounds[:, :2].tolist()}. Check that both are in the same coordinate system."
        )
    # Beside a gap, the weights of the cells that have data are scaled to add up to 1.
    places, known = own.space.snapped(own.to_space(points)), np.isfinite(values)
    smooth = interpolated(own.space.axes, np.nan_to_num(values), places)
    weight = 1.0 if known.all() else interpolated(own.space.axes, known, places)
    smooth = np.divide(smooth, weight, np.full(len(points), np.nan), where=inside & known[cells])
    return smooth.reshape(np.broadcast_shapes(x.shape, y.shape))


def nearest_cells(grid: Domain, x: np.ndarray, y: np.ndarray) -> tuple[Coordinates, np.ndarray]:
    """The row and column nearest to each place, and whether the place is in that cell."""
    places = (x, y) if grid.rotation is None else turned(grid.rotation.T, (x, y))
    nodes, inside = [], []
    for axis, given in zip(grid.space.axes, places, strict=True):
        nodes.append(np.rint(axis.locate(given)).clip(0, len(axis) - 1).astype(int))
        inside.append(np.abs(given - axis.at(nodes[-1])) <= axis.widest_step * (0.5 + 1e-9))
    return (nodes[1], nodes[0]), inside[0] & inside[1]


def check_same_crs(name: str, theirs: str | None, ours: str | None) -> None:
    if theirs and ours and not same_crs(theirs, ours):
        raise DgrfError(
            f"{name} has another CRS than the domain; reproject it, as `rio warp` does."
        )
