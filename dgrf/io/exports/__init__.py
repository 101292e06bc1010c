"""Fields as other tools' files. Each format is one module, and one line of `FORMATS`."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.io.exports import binary, csv, grdecl, gslib, netcdf, rasters, segy, vtk
from dgrf.io.exports.streaming import BOX
from dgrf.io.selection import FieldOrStore, as_dataset, with_variables
from dgrf.io.staging import check_room, local_path, staged
from dgrf.simulation.devices import off_the_gpu
from dgrf.simulation.recipe import provenance_of

__all__ = ["FORMATS", "export", "format_of"]


@dataclass(frozen=True)
class Format:
    write: Callable[..., None]  # takes a Dataset, a path, and any `options` but dtype
    extensions: tuple[str, ...]
    options: tuple[str, ...] = ("dtype",)  # the arguments of `export` that apply to it
    beside: Callable[[xr.Dataset], dict[str, str]] | None = None  # other files' text, by extension


FORMATS = {
    "raw": Format(binary.write_raw, (".bin", ".raw"), binary.OPTIONS),
    "npy": Format(binary.write_npy, (".npy",), binary.OPTIONS),
    "netcdf": Format(netcdf.write, (".nc", ".nc4")),
    "vtk": Format(vtk.write_legacy, (".vtk",)),
    "vti": Format(vtk.write_image, (".vti",)),
    "vtr": Format(vtk.write_rectilinear, (".vtr",)),
    "vts": Format(vtk.write_structured, (".vts",)),
    "vtu": Format(vtk.write_points, (".vtu",)),
    "gslib": Format(gslib.write, (".gslib", ".dat", ".out")),
    "csv": Format(csv.write, (".csv",)),
    "geotiff": Format(rasters.write_geotiff, (".tif", ".tiff")),
    "asc": Format(rasters.write_ascii, (".asc",), beside=rasters.projection_file),
    "grdecl": Format(grdecl.write, (".grdecl",), ("dtype", "keyword")),
    "segy": Format(segy.write, (".sgy", ".segy"), ()),
}


def export(
    field: FieldOrStore,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    variable: str | Sequence[str] | None = None,
    dtype: DTypeLike | None = None,
    order: Sequence[str] | None = None,
    byte_order: str | None = None,
    keyword: str | None = None,
    overwrite: bool = False,
    storage_options: dict[str, object] | None = None,
) -> Path:
    """Stream a field to another tool's file, which appears only once it is whole.

    Parameters
    ----------
    field : DataArray, Dataset, or a store's path or URL
        It is read a few chunks at a time, so it may be larger than memory.
    path : path
        A local file.
    format : str, optional
        "raw", "npy", "netcdf", "vtk", "vti", "vtr", "vts", "vtu", "gslib", "csv", "geotiff", "asc",
        "grdecl" or "segy". By default the extension tells.
    variable : str or list of str, optional
        The variables to write. By default all.
    dtype : "float32" or "float64", optional
        By default each variable keeps its own.
    order : str or list of str, optional
        For raw and npy: the dimensions, slowest first, so that "xyz" has z fastest. Any that are
        left out go before them. By default the field's own order.
    byte_order : "little" or "big", optional
        For raw and npy. By default "little".
    keyword : str, optional
        For GRDECL. By default the variable's name, or the file's if the variable has none.
    overwrite : bool
        Whether to replace a file that exists.
    storage_options : dict, optional
        For the file system of a store at a URL.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> import dgrf
    >>> field = dgrf.simulate(dgrf.Exponential(4), dgrf.Grid((20, 10)), seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dgrf.export(field, f"{folder}/field.bin").stat().st_size
    800
    """
    target = local_path(path, checks.flag("overwrite", overwrite))
    chosen = FORMATS[format := format_of(path, format)]
    given = {"dtype": dtype, "order": order, "byte_order": byte_order, "keyword": keyword}
    options = {name: value for name, value in given.items() if value is not None}
    for option in options:
        if option not in chosen.options:
            raise DgrfError(f"{option} does not apply to the format {format!r}; leave it out.")
    dataset = with_variables(as_dataset(field, storage_options), variable)
    for name, array in dataset.items():
        if array.dtype.kind not in "biuf" or not array.size:
            raise DgrfError(f"{name!r} holds no real numbers; check the selection and variable.")
    if options.pop("dtype", None) is not None:
        wanted = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
        dataset = dataset.astype(checks.choice("dtype", wanted, ("float32", "float64")))
    _warn_of_repeats(field)
    dataset = dataset.assign({name: off_the_gpu(dataset.variables[name]) for name in dataset})
    with ExitStack() as files:
        for extension, text in (chosen.beside(dataset) if chosen.beside else {}).items():
            other = target.with_suffix(extension)
            if not text:
                if other.is_file() and target.exists():
                    warn(f"{other} was there before, and may not fit the new field; check it.")
            elif not other.is_file() or other.read_bytes() != text.encode():
                files.enter_context(staged(other, overwrite)).write_bytes(text.encode())
        partial = files.enter_context(staged(path, overwrite))
        check_room(partial, sum(array.nbytes for array in dataset.values()))
        chosen.write(dataset, partial, **options)
    return target


def format_of(path: str | os.PathLike[str], format: str | None = None) -> str:
    """The name of the format that `export` would write."""
    suffix = Path(path).suffix.lower()
    implied = next((name for name, each in FORMATS.items() if suffix in each.extensions), None)
    if format is None and implied is None:
        endings = ", ".join(each.extensions[0] for each in FORMATS.values())
        raise DgrfError(f"{path} has none of the extensions {endings}; use one, or give a format.")
    # ParaView goes by the extension, so that picks among its formats.
    if implied and (format is None or (format == "vtk" and implied.startswith("vt"))):
        return implied
    return checks.choice("format", format, FORMATS)


def _warn_of_repeats(field: FieldOrStore) -> None:
    for array in field.values() if isinstance(field, xr.Dataset) else [field]:
        provenance = provenance_of(array) if isinstance(array, xr.DataArray) else None
        if (
            provenance
            and not provenance.independent
            and math.prod(provenance.recipe.domain.shape) > BOX
        ):
            warn(
                "An export is computed piece by piece, and each piece repeats this field's FFT. "
                "It is quicker to dgrf.write the field, and export the store."
            )
            return
