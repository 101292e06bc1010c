"""Pictures of rotated, layered and curvilinear grids.

Slices are chosen by layer, row and column, as an upright grid's are by z, y and x. Each is then
drawn at its true places: a plan in x and y, and a section in distance and z.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage, spatial

from dgrf.domains.geometry import space_dims
from dgrf.plotting.marks import Marks

NUMBERED = ("layer", "row", "column")
_MOST_SEARCHED = 1000  # nodes along each side of the plan in which data are looked up


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """With the numbers of layers, rows and columns as coordinates, so that slices keep them."""
    dims = [dim for dim in space_dims(dataset) if dim in NUMBERED]
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in dims})


def in_cells(marks: Marks | None, field: xr.DataArray) -> Marks | None:
    """The marks that lie in a `numbered` field, with the numbers of their nearest nodes."""
    dims = space_dims(field)
    if marks is None or not set(dims) & set(NUMBERED) or not len(marks.wells):
        return marks
    level = [dim for dim in dims if dim not in ("layer", "z")]
    strides = {dim: -(-field.sizes[dim] // _MOST_SEARCHED) for dim in level}
    plan = field.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})
    plan = plan.isel(layer=plan.sizes.get("layer", 1) // 2, missing_dims="ignore")
    nodes, inside = {}, np.ones(len(marks.wells), bool)
    if level:
        names = [name for name in "xy" if name in marks.places and name in field.coords]
        sizes = {dim: plan.sizes[dim] for dim in level}
        places = np.stack([filled(plan[n].variable.set_dims(sizes).values) for n in names], -1)
        tree = spatial.KDTree(places.reshape(-1, len(names)))
        distances, nearest = tree.query(np.column_stack([marks.places[n] for n in names]))
        steps = [np.linalg.norm(np.diff(places, axis=a), axis=-1) for a in range(len(level))]
        inside = distances <= np.linalg.norm([step.max(initial=0) for step in steps]) / 2
        found = np.unravel_index(nearest, places.shape[:-1])
        nodes = {dim: index * strides[dim] for dim, index in zip(level, found, strict=True)}
    if "layer" in dims and "z" in marks.places:
        # Many samples share a column, which is read once.
        keys = np.reshape([*nodes.values(), np.zeros_like(marks.wells)], (-1, len(inside)))
        columns, own = np.unique(keys, axis=1, return_inverse=True)
        picks = {d: xr.Variable("datum", index) for d, index in zip(level, columns, strict=False)}
        z = field["z"].variable.isel(picks, missing_dims="ignore")
        z = z.set_dims({"datum": columns.shape[1], "layer": field.sizes["layer"]})
        gaps = np.abs(z.values[own.ravel()] - marks.places["z"][:, None])
        nodes["layer"] = np.nan_to_num(gaps, nan=np.inf).argmin(axis=1)
    return marks.with_places(**{d: n for d, n in nodes.items() if d in NUMBERED})[inside]


def in_world(
    array: xr.DataArray, dims: tuple[str, ...], marks: Marks | None
) -> tuple[xr.DataArray, tuple[str, ...], Marks | None]:
    """A slice along `dims`, the coordinates to draw it in, and its marks in those."""
    vertical = ("z",) * any(dim in ("layer", "z") for dim in dims)
    level = tuple(dim for dim in dims if dim not in ("layer", "z"))
    if len(level) == 2:
        return array, ("x", "y"), marks
    if not set(level) & set(NUMBERED) or not {"x", "y"} <= set(array.coords):
        return array, (*level, *vertical), marks
    # Distances are measured along the straight line from the section's start to its end.
    line = array.isel({dim: array.sizes[dim] // 2 for dim in dims if dim not in level})
    x, y = (filled(c.values) for c in xr.broadcast(line["x"], line["y"]))
    angle = np.arctan2(y[-1] - y[0], x[-1] - x[0])

    def distance(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        return (east - x[0]) * np.cos(angle) + (north - y[0]) * np.sin(angle)

    def measured(marks: Marks) -> Marks:
        return marks.with_places(distance=distance(marks.places["x"], marks.places["y"]))

    if (np.diff(distance(x, y)) < 0).any():  # it turns back, as on a ring
        return array, (*level, *vertical), marks
    east, north = xr.broadcast(array["x"], array["y"])
    units = {key: value for key, value in array["x"].attrs.items() if key == "units"}
    array = array.assign_coords(distance=(east.dims, distance(east.values, north.values), units))
    if marks is not None:
        marks = replace(measured(marks), paths=marks.paths and measured(marks.paths))
    return array, ("distance", *vertical), marks


def corners(centres: np.ndarray) -> np.ndarray:
    """One coordinate of the corners of a plane of cells: the mean of the four centres around."""
    padded = np.pad(filled(centres), 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[:-1, 1:] + padded[1:, :-1] + padded[:-1, :-1]) / 4


def filled(places: np.ndarray) -> np.ndarray:
    """A coordinate, with the nearest node's where it is NaN, as it may be in inactive cells."""
    if not (gaps := np.isnan(places)).any():
        return places.astype(float)
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.nan_to_num(places[tuple(nearest)])
