"""Maps for GIS: GeoTIFF through rasterio, and ESRI ASCII. Each node is the centre of a cell.

A GeoTIFF has a band for each variable, realisation and layer.
"""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError, warn
from dgrf.domains.geometry import crs_of, map_grid, space_dims, standard
from dgrf.domains.rasters import load_rasterio, same_crs
from dgrf.io.exports.streaming import TEXT_VALUES, boxes, in_order, in_space, text_form, the_array
from dgrf.io.staging import check_room

_MOST_BANDS = 65_535  # TIFF counts them in 16 bits
_TILE = 256
_GDAL_CACHE = 2**26  # bytes; by default GDAL takes a twentieth of the memory
_NO_DATA = -9999


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    rasterio = load_rasterio()
    dataset, transform = _as_map(dataset)
    first, crs = next(iter(dataset.values())), crs_of(dataset)
    *stack, height, width = first.shape
    if (count := len(dataset) * math.prod(stack)) > _MOST_BANDS:
        raise DgrfError(
            f"{count:,} bands are too many for GeoTIFF; select {_MOST_BANDS:,} at most."
        )
    bands = 1 + np.arange(count).reshape(len(dataset), *stack)
    dtype = np.result_type(np.float32, *dataset.dtypes.values())
    profile = {"count": count, "height": height, "width": width, "dtype": dtype, "nodata": np.nan}
    profile |= {"transform": rasterio.Affine(*transform), "crs": crs, "interleave": "band"}
    if min(height, width) > 2 * _TILE:
        profile |= {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE}
    # With PAM, GDAL would leave what the file cannot hold in another beside it.
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE, GDAL_PAM_ENABLED=False):
        with rasterio.open(path, "w", driver="GTiff", **profile) as file:
            for array, numbers in zip(dataset.values(), bands, strict=True):
                for box in boxes(array.variable):
                    values = array.variable[box].values.astype(dtype, copy=False)
                    file.write(
                        values.reshape(-1, *values.shape[-2:]),
                        np.ravel(numbers[box[:-2]]).tolist(),
                        tuple((part.start, part.stop) for part in box[-2:]),
                    )
            file.descriptions = [title for a in dataset.values() for title in _band_titles(a)]
            units = [str(array.attrs.get("units", "")) for array in dataset.values()]
            file.units = np.repeat(units, math.prod(stack)).tolist()
        with rasterio.open(path, driver="GTiff") as file:
            if crs and not (file.crs and same_crs(crs, file.crs.to_wkt())):
                warn("GeoTIFF cannot hold this field's CRS in full; .nc would keep it.")


def write_ascii(dataset: xr.Dataset, path: Path) -> None:
    dataset, (step, turn, left, _, down, top) = _as_map(dataset)
    array = the_array(dataset)
    *stack, height, width = array.shape
    if turn:
        raise DgrfError("An .asc file cannot be rotated; export this grid as .tif.")
    # One cell size must serve both axes, to within a thousandth of a cell at the far edge.
    if abs(step + down) * height > 1e-3 * step:
        raise DgrfError(
            f"An .asc file has square cells, not {step:g} by {-down:g}; export as .tif."
        )
    if math.prod(stack) > 1:
        dims = ", ".join(map(str, array.dims[:-2]))
        raise DgrfError(f"An .asc file holds one map; select one {dims}, or export as .tif.")
    form, length = text_form(array.dtype)
    check_room(path, (length + array.dtype.itemsize) * array.size)
    header = {"ncols": width, "nrows": height, "xllcorner": left, "yllcorner": top + height * down}
    header |= {"cellsize": step, "NODATA_value": _NO_DATA}
    row, count = " ".join([form] * width) + "\n", max(1, TEXT_VALUES // width) * width
    with path.open("w", newline="") as file:
        file.writelines(f"{key} {value!r}\n" for key, value in header.items())
        for values in in_order(array.variable, array.sizes, count, path.parent):
            if (values == _NO_DATA).any() or np.isinf(values).any():
                raise DgrfError(f"An .asc file cannot hold {_NO_DATA} or infinity; export as .tif.")
            numbers = np.where(np.isnan(values), _NO_DATA, values.astype(float)).tolist()
            file.write(row * (len(numbers) // width) % tuple(numbers))


def projection_file(dataset: xr.Dataset) -> dict[str, str]:
    """The text of the .prj that goes beside an .asc; empty if the field has no CRS."""
    if not (crs := crs_of(dataset)):
        return {".prj": ""}
    rasterio = load_rasterio()
    try:
        return {".prj": rasterio.CRS.from_wkt(crs).to_wkt(version="WKT1_ESRI")}
    except rasterio.errors.CRSError:
        raise DgrfError("A .prj file cannot hold this field's CRS; export as .nc.") from None


def _as_map(dataset: xr.Dataset) -> tuple[xr.Dataset, tuple[float, ...]]:
    """The field with its top row first, and the transform (a, b, c, d, e, f) of cells' corners.

    The corner before row r and column k lies at x = a·k + b·r + c, y = d·k + e·r + f.
    """
    dims = [dim for dim in space_dims(standard(dataset)) if dim not in ("z", "layer")]
    dataset = in_space(dataset)
    if len(dims) != 2 or (grid := map_grid(dataset)) is None:
        raise DgrfError(
            "A raster needs evenly spaced rows and columns in x and y. Export this field as .csv, "
            ".nc or .vtk."
        )
    cos, sin = math.cos(math.radians(grid.angle or 0)), math.sin(math.radians(grid.angle or 0))
    across, down = np.multiply([[cos, sin], [-sin, cos]], np.array(grid.spacing)[:, None])
    origin = np.array(grid.origin)
    if grid.spacing[0] * grid.spacing[1] > 0:
        dataset = dataset.isel({dims[0]: slice(None, None, -1)})
        origin, down = origin + (grid.size[1] - 1) * down, -down
    matrix = np.column_stack([across, down, origin - (across + down) / 2]) + 0.0  # no -0.0
    return dataset, tuple(matrix.ravel().tolist())


def _band_titles(array: xr.DataArray) -> list[str]:
    """Such as "vp realization=3 z=250"."""
    labels = [[f"{dim}={value}" for value in array[dim].values] for dim in array.dims[:-2]]
    return [
        " ".join([str(array.name), *(each[i] for each, i in zip(labels, index, strict=True))])
        for index in np.ndindex(array.shape[:-2])
    ]
