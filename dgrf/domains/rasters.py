"""GeoTIFF and ESRI ASCII rasters, read through rasterio. A value belongs to its cell's centre."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import scipy
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.domains.base import Domain

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

# GDAL's driver for each extension. Left to guess, it would also follow files that point to URLs.
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
RASTER_SUFFIXES = tuple(_DRIVERS)
# Smaller rasters are loaded, so that a store's provenance can hold them.
_LARGEST_LOADED = 2**25
_BLOCK_VALUES = 2**22
# In cells: a place this near to a cell's centre or edge lies on it, but for round-off.
_ROUND_OFF = 1e-6
# What programs write for no data. ESRI's format means the first, unless its header names another.
_USUAL_CODES = (-9999, -999, -999.25, -99999, -999999, -32767, -32768, 9999, 99999, 32767, 65535)
_HUGE = 1e20  # any number of this size is such a code
_HEADER_LINE = re.compile(r"\s*(ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s", re.I)
# GDAL reads -nan as 0.
_NUMBER = r"(?:[-+]?+(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eE][-+]?+\d++)?+|\+?(?i:nan))"
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER}(?:\s++|$))*+")


def is_raster(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in _DRIVERS


def read_raster(path: str | os.PathLike[str], band: int | None = None) -> xr.DataArray:
    """A raster's rows and columns in the file's order, with NaN in no-data cells.

    `x` and `y` are the cells' centres, and are 2-D if the raster is rotated. The coordinate `crs`
    holds any CRS. `band` counts from 1, as in GIS, and is needed only if there are several.
    """
    return Raster.open(path, band).labelled()


@dataclass(frozen=True)
class Raster:
    """One band of a file. The centre of a cell is `origin + column * across + row * down`."""

    path: Path
    band: int
    shape: tuple[int, int]  # rows, columns
    dtype: np.dtype
    origin: tuple[float, float]
    across: tuple[float, float]
    down: tuple[float, float]
    crs: str | None  # as WKT
    units: str | None
    ndim = 2

    @classmethod
    def open(cls, name: str | os.PathLike[str], band: int | None = None) -> "Raster":
        path = Path(name).expanduser()
        if "://" in str(name) or not path.is_file():
            raise DgrfError(f"{name} is not a local file; check the path.")
        checks.choice("raster format", path.suffix.lower(), _DRIVERS)
        count = _count_values(path) if path.suffix.lower() == ".asc" else None
        with _opened(path) as file:
            if count not in (None, math.prod(file.shape)):
                raise DgrfError(
                    f"{path} has {count:,} values, but its header says {file.height:,} rows of "
                    f"{file.width:,}; check that it is whole."
                )
            if band is None and file.count > 1:
                raise DgrfError(f"{path} has {file.count} bands; choose one with band=, from 1.")
            band = checks.count("band", 1 if band is None else band, 1, file.count)
            if (matrix := file.transform).is_identity or matrix.is_degenerate:
                raise DgrfError(f"{path} does not say where its cells lie; georeference it first.")
            if (stored := file.dtypes[band - 1]).startswith("complex"):
                raise DgrfError(f"{path} holds values of type {stored}; save real numbers.")
            a, b, c, d, e, f = matrix[:6]
            return cls(
                path.resolve(),  # workers run somewhere else
                band,
                file.shape,
                np.dtype("float32" if stored == "float32" else "float64"),
                (c + (a + b) / 2, f + (d + e) / 2),
                (a, d),
                (b, e),
                file.crs.to_wkt() if file.crs else None,
                file.units[band - 1] or None,
            )

    @property
    def values(self) -> Array:
        """With NaN for no data. A Dask array if the file is large."""
        if math.prod(self.shape) * self.dtype.itemsize <= _LARGEST_LOADED:
            return self[:, :]
        import dask.array as da

        status = self.path.stat()
        name = digest(str(self.path), self.band, status.st_size, status.st_mtime_ns)
        chunks = (max(1, _BLOCK_VALUES // self.shape[1]), -1)
        # Without `getitem`, Dask would also ask for single rows and for strides.
        meta, whole_blocks = np.empty((0, 0), self.dtype), Raster.__getitem__
        return da.from_array(self, chunks, f"raster-{name}", getitem=whole_blocks, meta=meta)

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        spans = [part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True)]
        with _opened(self.path) as file:
            stored = file.read(self.band, window=tuple(spans), masked=True)
            scale, offset = file.scales[self.band - 1], file.offsets[self.band - 1]
            implied = file.nodata is None and self.path.suffix.lower() == ".asc"
        stored = np.ma.masked_invalid(stored)
        if implied and stored.filled(0).min() == _USUAL_CODES[0]:
            stored = np.ma.masked_equal(stored, _USUAL_CODES[0])
        known = stored.filled(0)
        for end in float(known.min(initial=0)), float(known.max(initial=0)):
            if end in _USUAL_CODES or abs(end) >= _HUGE:
                remedy = "If this means no data, set its nodata value."
                warn(f"{self.path.name} holds {end:.7g}. {remedy}")
        return np.ma.filled(stored.astype(self.dtype), np.nan) * scale + offset

    def labelled(self) -> xr.DataArray:
        rows, columns = (np.arange(size) for size in self.shape)
        (x0, y0), (xa, ya), (xd, yd) = self.origin, self.across, self.down
        coords: dict[str, tuple]
        if ya == xd == 0:
            dims = ("y", "x")
            coords = {"y": ("y", y0 + rows * yd), "x": ("x", x0 + columns * xa)}
        else:
            dims = ("row", "column")
            x, y = x0 + columns * xa + rows[:, None] * xd, y0 + columns * ya + rows[:, None] * yd
            coords = {"y": (dims, y), "x": (dims, x)}
        attrs = {"units": self.units} if self.units else {}
        if self.crs:
            coords["crs"], attrs["grid_mapping"] = ((), 0, {"crs_wkt": self.crs}), "crs"
        return xr.DataArray(self.values, coords, dims, self.path.stem, attrs)

    def on(self, domain: Domain) -> np.ndarray:
        """`at` a domain's nodes, in an array that broadcasts to its shape."""
        if domain.ndim < 2:
            raise DgrfError(f"The raster {self.path.name} needs a domain with an x and a y.")
        x, y = domain.places(domain.whole)[:2]
        closed = False
        if period := domain.x_period:
            (rows, columns), step = self.shape, self.across[0]
            middle = self.origin[0] + ((columns - 1) * step + (rows - 1) * self.down[0]) / 2
            x = x - period * np.rint((x - middle) / period)
            closed = not self.across[1] and goes_round(columns, step, period)
        values = self.at(x, y, closed)
        return values.reshape((1,) * (len(domain.shape) - values.ndim) + values.shape)

    def at(self, x: np.ndarray, y: np.ndarray, closed: bool = False) -> np.ndarray:
        """The values at places, bilinear between the centres of the cells that have data.

        A place in a no-data cell, or outside the raster, gets NaN. In a `closed` raster the first
        column follows the last.
        """
        inverse = np.linalg.inv(np.transpose([self.down, self.across]))
        places = [a * (x - self.origin[0]) + b * (y - self.origin[1]) for a, b in inverse]
        inside = np.ones(places[0].shape, bool)
        seam = closed and bool(((places[1] < 0) | (places[1] > self.shape[1] - 1)).any())
        window = []
        for axis, size in enumerate(self.shape):
            place = places[axis]
            if axis == 1 and seam:
                window.append(slice(0, size))
                places[axis] = place + 1
                continue
            inside &= (place >= -0.5 - _ROUND_OFF) & (place <= size - 0.5 + _ROUND_OFF)
            place = np.where(abs(place - place.round()) < _ROUND_OFF, place.round(), place)
            place = place.clip(0, size - 1)
            window.append(slice(int(place.min()), int(np.ceil(place.max())) + 1))
            places[axis] = place - window[axis].start
        cells = self[tuple(window)]
        cells = np.pad(cells, ((0, 0), (1, 1)), "wrap") if seam else cells
        own = np.where(inside, cells[tuple((p + 0.5).astype(int) for p in places)], np.nan)
        total, weight = (
            scipy.ndimage.map_coordinates(part, places, np.float64, order=1, mode="nearest")
            for part in (np.nan_to_num(cells), np.isfinite(cells).astype(np.uint8))
        )
        return np.divide(total, weight, out=np.full(own.shape, np.nan), where=np.isfinite(own))


def _count_values(path: Path) -> int:
    """How many an .asc file holds. GDAL would read other text, and absent values, as 0."""
    count, keys = 0, set()
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            if not count and (key := _HEADER_LINE.match(line)):
                keys.add(key[1].lower())
                value = line[key.end() :].strip()
                if key[1].lower() != "nodata_value" and not re.fullmatch(_NUMBER, value):
                    raise DgrfError(
                        f"Line {number} of {path} gives {key[1]} as {value[:40]!r}; write one "
                        "plain number."
                    )
                continue
            if end := _NUMBERS.sub("", line, count=1):
                raise DgrfError(
                    f"Line {number} of {path} holds {end.split()[0][:20]!r}, not a number. "
                    "Mend it, and save the file as plain ASCII with no byte-order mark."
                )
            count += len(line.split())
    # With any other pair GDAL puts the raster at 0, 0.
    if not (keys >= {"xllcorner", "yllcorner"} or keys >= {"xllcenter", "yllcenter"}):
        raise DgrfError(
            f"The header of {path} has {sorted(keys)}; give xllcorner and yllcorner, or xllcenter "
            "and yllcenter."
        )
    return count


def goes_round(columns: int, step: float, period: float) -> bool:
    """Whether so many cells span one whole turn."""
    return abs(columns * abs(step) - period) < abs(step) / 100


def same_crs(first: str, second: str) -> bool:
    """Whether two texts, such as WKT or "EPSG:32631", give a map's places the same meaning."""
    rasterio = load_rasterio()
    one, other = map(rasterio.CRS.from_user_input, (first, second))
    # A .prj has other names and another order of axes, which PROJ's short form leaves out.
    return one == other or one.to_dict() == other.to_dict() != {}


def load_rasterio() -> ModuleType:
    return checks.installed("rasterio", "raster", "A raster")


@contextmanager
def _opened(path: Path) -> Iterator["DatasetReader"]:
    rasterio = load_rasterio()
    try:
        # GDAL would round the text of an .asc to float32.
        with rasterio.Env(AAIGRID_DATATYPE="Float64"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                file = rasterio.open(path, driver=_DRIVERS[path.suffix.lower()])
            with file:
                yield file
    except rasterio.errors.RasterioError as error:
        raise DgrfError(f"{path} cannot be read as a raster: {error.__cause__ or error}") from None
