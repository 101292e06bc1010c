"""Which slices of a field to show, and which data lie on each."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dgrf.domains import AXIS_NAMES
from dgrf.domains.geometry import has_axes, space_dims
from dgrf.plotting.cells import in_world
from dgrf.plotting.marks import Marks
from dgrf.plotting.windows import affordable, nearest_nodes, thickness

# The values that may be read for one panel: a gigabyte in float32.
BUDGET = 2**28
_PIXELS = 1200  # about the width of a whole picture
_POINTS = 40_000  # more dots than this only hide each other


@dataclass(frozen=True)
class Panel:
    array: xr.DataArray  # in memory
    axes: tuple[str, ...]  # across, and up
    title: str
    marks: Marks | None
    scattered: bool = False  # whether it is drawn as dots, and not as cells


def panels_of(array: xr.DataArray, marks: Marks | None, budget: float) -> list[Panel]:
    """For an array that has only dimensions of space."""
    if not has_axes(array):
        return _of_points(array, marks, budget)
    if marks is not None:
        # Data lie on an axis that was cut to one node only if they are exactly there.
        for name in marks.places.keys() & _cuts(array):
            marks = marks[nearest_nodes(array[name].values[None], marks.places[name]) == 0]
    dims = space_dims(array)[::-1]
    long = [dim for dim in dims if array.sizes[dim] > 1] or dims[:1]
    planes = itertools.combinations(long, min(2, len(long)))
    return [_of_plane(array, axes, marks, budget) for axes in planes]


def _cuts(array: xr.DataArray) -> list[str]:
    """The dimensions of space that were cut to one node, and live on as scalar coordinates."""
    names: tuple[str, ...] = ("column", "row") if "column" in array.coords else ("x", "y")
    names += ("layer",) if "layer" in array.coords and "z" in array.coords else ("z",)
    return [name for name in names if name in array.coords and not array[name].ndim]


def _of_plane(
    array: xr.DataArray, axes: tuple[str, ...], marks: Marks | None, budget: float
) -> Panel:
    across = [str(dim) for dim in array.dims if dim not in axes]
    budget /= thickness(array, across)
    for dim in across:
        node = array.sizes[dim] // 2
        if marks is not None and dim in marks.places:
            nodes = nearest_nodes(array[dim].values, marks.places[dim])
            counts = np.bincount(nodes[nodes >= 0], minlength=array.sizes[dim])
            fullest = np.flatnonzero(counts == counts.max())
            node = int(fullest[np.abs(fullest - node).argmin()])
            marks = marks[nodes == node]
        array = array.isel({dim: node})
    box = affordable(array, budget)
    part = array.isel(box)
    most = _PIXELS if len(axes) == 2 else 8 * _PIXELS
    strides = {dim: slice(None, None, -(-size // most)) for dim, size in part.sizes.items()}
    title = [f"{name} = {float(array[name]):.10g}" for name in _cuts(array)]
    title += ["central part"] * (part.shape != array.shape)
    part, axes, marks = in_world(part.isel(strides).compute(), axes, marks)
    return Panel(part, axes, ", ".join(title), marks)


def _of_points(array: xr.DataArray, marks: Marks | None, budget: float) -> list[Panel]:
    part = array.isel(affordable(array, budget / 8))  # three float64 coordinates come along
    part = part[:: -(-part.size // _POINTS)].compute()
    share = f"{part.size:,} of {array.size:,} points" if part.size < array.size else ""
    names = [name for name in AXIS_NAMES if name in part.coords]
    if not names:  # so the values are drawn against their numbers
        (dim,) = space_dims(part)
        return [Panel(part.assign_coords({dim: part[dim]}), (dim,), share, None, scattered=True)]
    varying = [name for name in names if np.ptp(part[name].values) > 0] or names[:1]
    if len(varying) < 3:
        return [Panel(part, tuple(varying), share, marks, scattered=True)]
    panels = []
    for *axes, across in ("x", "y", "z"), ("x", "z", "y"), ("y", "z", "x"):
        depth = part[across].values
        offsets = np.abs(depth - np.median(depth))
        inside = offsets <= np.quantile(offsets, min(1.0, max(0.1, 300 / depth.size)))
        low, high = depth[inside].min(), depth[inside].max()
        near = marks and marks[(marks.places[across] >= low) & (marks.places[across] <= high)]
        title = ", ".join(filter(None, [f"{across} from {low:.6g} to {high:.6g}", share]))
        panels.append(Panel(part[inside], tuple(axes), title, near, scattered=True))
    return panels
