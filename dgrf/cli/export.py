"""`dgrf export`: a store, or a part of one, as another tool's file."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dgrf.cli import options
from dgrf.cli.printing import say

if TYPE_CHECKING:
    import xarray as xr


def export(
    store: options.Store,
    path: Annotated[Path, Argument(metavar="FILE", hidden=True)],
    format: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The format, if the extension does not tell: raw, npy, netcdf, vtk, vti, vtr, "
            "vts, vtu, gslib, csv, geotiff, asc, grdecl or segy.",
        ),
    ] = None,
    variable: options.Variables = None,
    isel: options.ByNumber = None,
    sel: options.ByCoordinate = None,
    dtype: Annotated[
        str | None, Option(metavar="TYPE", help="float32 or float64. Default: as stored.")
    ] = None,
    order: Annotated[
        str | None,
        Option(
            metavar="DIMS",
            help="For raw and npy: the dimensions, slowest first. With x,y,z, "
            "z varies fastest. Default: as stored, with x fastest.",
        ),
    ] = None,
    byte_order: Annotated[
        str | None, Option(metavar="ORDER", help="For raw and npy: little (the default) or big.")
    ] = None,
    keyword: Annotated[
        str | None, Option(metavar="NAME", help="For GRDECL: the property's keyword, such as PORO.")
    ] = None,
    overwrite: options.Overwrite = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Write a store, or part of it, in another file format.

    STORE is the path or URL of a Zarr store. The extension of FILE chooses the format: .bin (raw
    binary), .npy, .nc (NetCDF), .vtk, .vti, .vtr, .vts, .vtu (VTK), .gslib, .csv, .tif (GeoTIFF),
    .asc (ESRI ASCII), .grdecl (Eclipse) or .sgy (SEG-Y).

    \b
    Examples:
      dgrf export crust.zarr crust.vti
      dgrf export crust.zarr plane.tif --sel z=500
      dgrf export crust.zarr vp.bin --order x,y,z --byte-order big
      dgrf export field.zarr poro.grdecl --isel realization=0 --keyword PORO
    """
    from dgrf.cli.selection import chosen_nodes
    from dgrf.domains.geometry import with_direction
    from dgrf.io import exports
    from dgrf.io.exports.binary import ordered
    from dgrf.io.selection import as_dataset, with_variables

    format = exports.format_of(path, format)
    dataset = with_variables(as_dataset(options.locate_store(store, storage_option)), variable)
    if format in ("grdecl", "segy"):  # which run from the top, and in 2-D SEG-Y along y
        dataset = with_direction(dataset, "z" if "z" in dataset.coords else "y")
    dataset = dataset.isel(chosen_nodes(dataset, isel, sel))
    dims = [dim.strip() for dim in order.split(",")] if order and "," in order else order
    written = exports.export(
        dataset,
        path,
        format=format,
        dtype=dtype,
        order=dims,
        byte_order=byte_order,
        keyword=keyword,
        overwrite=overwrite,
    )
    say(f"Wrote {written} ({written.stat().st_size:,} bytes).")
    if format in ("raw", "npy"):
        for line in _description(ordered(dataset, dims or ()), dtype, byte_order or "little"):
            say(line)


def _description(array: "xr.DataArray", dtype: str | None, byte_order: str) -> Iterator[str]:
    """What a reader must be told of a file that holds no coordinates."""
    from dgrf.domains import Axis

    yield f"It holds {byte_order}-endian {dtype or array.dtype}, slowest dimension first:"
    for dim, size in array.sizes.items():
        line = f"  {dim}: {size:,}"
        if dim in array.indexes and dim != "realization" and array[dim].dtype.kind in "iuf":
            values, index = array[dim].values, array.indexes[dim]
            ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
            step = Axis.through(str(dim), values).even_step if ordered and index.is_unique else None
            line += f" from {values[0]:.12g} to {values[-1]:.12g}"
            line += ", unevenly spaced" if step is None else f", step {step:.12g}" * (size > 1)
        yield line
