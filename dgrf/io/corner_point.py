"""`read_grid`: a reservoir's corner-point grid, or a raster."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains.corner_point import CornerPointGrid
from dgrf.domains.rasters import RASTER_SUFFIXES, read_raster
from dgrf.io.eclipse import read_egrid, read_grdecl

_SUFFIXES = (".egrid", ".fegrid", ".grdecl", ".roff")


def read_grid(
    path: str | os.PathLike[str], band: int | None = None
) -> CornerPointGrid | xr.DataArray:
    """A corner-point grid or a raster, as a domain.

    Parameters
    ----------
    path : str or Path
        A GRDECL file; an EGRID or ROFF file, which needs ``dgrf[reservoir]``; or a GeoTIFF or ESRI
        ASCII raster, which needs ``dgrf[raster]``.
    band : int, optional
        Which band to read from a raster that has several, counted from 1.

    Returns
    -------
    Domain or DataArray
        On a corner-point grid a field has the dimensions ``layer``, ``row`` and ``column``, which
        are K, J and I. Correlation follows the layers across faults, inactive cells are NaN, and
        data are averaged into their cells. A raster comes with its values and its CRS, so that it
        also serves as a mean, a mask or a surface.

    Examples
    --------
    >>> import dgrf, pathlib, tempfile
    >>> header = "ncols 2\\nnrows 2\\nxllcorner 0\\nyllcorner 0\\ncellsize 10\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "top.asc").write_text(header + "1 2\\n3 4\\n")
    ...     top = dgrf.read_grid(pathlib.Path(folder, "top.asc")).load()
    >>> dgrf.simulate(dgrf.Exponential(30), top, seed=1).y.values.tolist()
    [15.0, 5.0]
    """
    path = Path(path)
    if (suffix := path.suffix.lower()) in RASTER_SUFFIXES:
        raster = read_raster(path, band)
        raster.encoding["source"] = str(path)  # so that as a mean it is interpolated
        return raster
    if suffix not in _SUFFIXES:
        known = ", ".join([*_SUFFIXES, *RASTER_SUFFIXES])
        raise DgrfError(f"{path.name} is not a known kind of grid; its name must end in {known}.")
    if band is not None:
        raise DgrfError(f"Only a raster has bands, not {path.name}; remove band={band}.")
    if not path.is_file():
        raise DgrfError(f"{path} does not exist.")
    if suffix in (".egrid", ".fegrid"):
        return read_egrid(path)
    if suffix == ".grdecl":
        return read_grdecl(path)
    xtgeo = checks.installed("xtgeo", "reservoir", "A ROFF file")
    try:
        grid = xtgeo.grid_from_file(path, fformat="roff")
    except Exception as error:  # each of its parsers has errors of its own
        raise DgrfError(f"Cannot read a corner-point grid from {path}: {error}") from None
    flags = np.ma.filled(grid.get_actnum().values, 0).T > 0
    grid.activate_all()  # or xtgeo hides where the inactive cells are
    columns = [np.ma.getdata(column.values).T for column in grid.get_xyz_corners()]
    return CornerPointGrid(np.stack(columns, axis=-1).reshape(*flags.shape, 8, 3), flags)
