"""A job's units and coordinate reference system, as CF attributes."""

from collections.abc import Mapping

import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains import AXIS_NAMES
from dgrf.jobs.config import tables
from dgrf.jobs.config.tables import TomlTable, at


def squared(unit: str) -> str:
    return f"{unit}^2" if unit.isalpha() else f"({unit})^2"


def georeferenced(fields: xr.Dataset, document: TomlTable) -> xr.Dataset:
    axes: dict[str, TomlTable] = {name: {} for name in AXIS_NAMES if name in fields.coords}
    fields = fields.copy()
    if "crs" in document:
        with at("crs"):
            mapping, by_axis = grid_mapping(document["crs"])
        if "crs" in fields.data_vars:
            raise DgrfError("A variable is called 'crs', which the CRS needs; rename it.")
        for name in axes:
            axes[name] |= by_axis.get(name.upper(), {})
        fields = fields.assign_coords(crs=xr.Variable((), 0, mapping))
    if "crs" in fields.coords:  # the job's own, or that of its raster
        for array in fields.data_vars.values():
            array.attrs["grid_mapping"] = "crs"
    with at("coordinate_units"):
        for name, unit in by_name(document.get("coordinate_units", {}), list(axes)).items():
            axes[name] |= {"units": unit, "axis": name.upper()}
    for name, attrs in axes.items():
        fields[name].attrs.update(attrs)
    return fields


def by_name(units: object, names: list[str]) -> dict[str, str]:
    """Units that are given once for all of `names`, or in a table."""
    given = (
        tables.keyed(units, names) if isinstance(units, Mapping) else dict.fromkeys(names, units)
    )
    return {name: tables.text("A unit", unit) for name, unit in given.items()}


def grid_mapping(given: object) -> tuple[TomlTable, dict[str, TomlTable]]:
    """The attributes of the CRS itself, and of each axis by its letter."""
    text = f"EPSG:{given}" if type(given) is int else tables.text("crs", given)
    pyproj = checks.installed("pyproj", "crs", "A CRS")
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise DgrfError(
            f"{text[:80]!r} is not a known CRS; give a code such as 'EPSG:32631', or WKT."
        ) from None
    return crs.to_cf(), {axis.get("axis", ""): axis for axis in crs.cs_to_cf()}
