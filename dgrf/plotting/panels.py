"""Which slices of a field to show, and which data lie on each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dgrf.data import Data
from dgrf.domains import AXIS_NAMES, has_axes
from dgrf.plotting.windows import affordable, nearest_nodes, thickness

# The values that may be read for one panel: a gigabyte in float32.
BUDGET = 2**28
_PIXELS = 1200  # about the width of a whole picture
_POINTS = 40_000  # more dots than this only hide each other


@dataclass(frozen=True)
class Marks:
    """Data by axis name. `values` is None if they are not values of the variable shown."""

    places: Mapping[str, np.ndarray]
    values: np.ndarray | None

    def __getitem__(self, rows: np.ndarray) -> "Marks":
        places = {name: column[rows] for name, column in self.places.items()}
        return Marks(places, None if self.values is None else self.values[rows])


@dataclass(frozen=True)
class Panel:
    array: xr.DataArray  # in memory
    axes: tuple[str, ...]  # across, and up
    title: str
    marks: Marks | None
    scattered: bool = False  # whether it is drawn as dots, and not as cells


def marks_for(name: str, data: Data | None, alone: bool) -> Marks | None:
    """The data of the variable `name`, which may be the only one."""
    if data is None:
        return None
    places = dict(zip(AXIS_NAMES, data.points.T, strict=False))
    by_name = data.values if isinstance(data.values, dict) else {"field": data.values}
    for variable, values in by_name.items():
        own = (variable, f"{variable}_estimate", f"{variable}_mean")
        single = len(by_name) == 1 and (name in ("field", "estimate", "mean") or alone)
        if name in own or (single and not name.endswith(("variance", "exceedance"))):
            return Marks(places, values)[~np.isnan(values)]
    return Marks(places, None)


def panels_of(array: xr.DataArray, marks: Marks | None, budget: float) -> list[Panel]:
    """For an array that has only dimensions of space."""
    if not has_axes(array):
        return _of_points(array, marks, budget)
    if marks is not None:
        # Data lie on an axis that was cut to one node only if they are exactly there.
        for name in marks.places.keys() & array.coords.keys() - set(array.dims):
            marks = marks[nearest_nodes(array[name].values[None], marks.places[name]) == 0]
    dims = [name for name in AXIS_NAMES if name in array.dims]
    long = [dim for dim in dims if array.sizes[dim] > 1] or dims[:1]
    planes = [("x", "y"), ("x", "z"), ("y", "z")] if len(long) == 3 else [tuple(long)]
    return [_of_plane(array, axes, marks, budget) for axes in planes]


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
    fixed = [name for name in AXIS_NAMES if name in array.coords and name not in axes]
    title = [f"{name} = {float(array[name]):.10g}" for name in fixed]
    title += ["central part"] * (part.shape != array.shape)
    return Panel(part.isel(strides).compute(), axes, ", ".join(title), marks)


def _of_points(array: xr.DataArray, marks: Marks | None, budget: float) -> list[Panel]:
    part = array.isel(affordable(array, budget / 8))  # three float64 coordinates come along
    part = part[:: -(-part.size // _POINTS)].compute()
    share = f"{part.size:,} of {array.size:,} points" if part.size < array.size else ""
    names = [name for name in AXIS_NAMES if name in part.coords]
    if not names:
        return [
            Panel(part.assign_coords(point=part["point"]), ("point",), share, None, scattered=True)
        ]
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
