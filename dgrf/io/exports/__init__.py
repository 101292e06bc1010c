"""Fields as other tools' files. Each format is one module, and one line of `FORMATS`."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.io.exports import binary, gslib, netcdf, vtk
from dgrf.io.exports.streaming import BOX
from dgrf.io.selection import FieldOrStore, as_dataset, with_variables
from dgrf.io.staging import check_room, local_path, staged
from dgrf.simulation.recipe import provenance_of

__all__ = ["FORMATS", "export", "format_of"]

# Each format's writer and extensions.
FORMATS: dict[str, tuple[Callable[[xr.Dataset, Path], None], tuple[str, ...]]] = {
    "raw": (binary.write_raw, (".bin", ".raw")),
    "npy": (binary.write_npy, (".npy",)),
    "netcdf": (netcdf.write, (".nc", ".nc4")),
    "vtk": (vtk.write_legacy, (".vtk",)),
    "vti": (vtk.write_image, (".vti",)),
    "vtr": (vtk.write_rectilinear, (".vtr",)),
    "vtu": (vtk.write_points, (".vtu",)),
    "gslib": (gslib.write, (".gslib", ".dat", ".out")),
}


def export(
    field: FieldOrStore,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    variable: str | Sequence[str] | None = None,
    dtype: DTypeLike | None = None,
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
        "raw", "npy", "netcdf", "vtk", "vti", "vtr", "vtu" or "gslib". By default the extension
        tells.
    variable : str or list of str, optional
        The variables to write. By default all.
    dtype : "float32" or "float64", optional
        By default each variable keeps its own.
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
    write, _ = FORMATS[format_of(path, format)]
    dataset = with_variables(as_dataset(field, storage_options), variable)
    for name, array in dataset.items():
        if array.dtype.kind not in "biuf" or not array.size:
            raise DgrfError(f"{name!r} holds no real numbers; check the selection and variable.")
    if dtype is not None:
        wanted = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
        dataset = dataset.astype(checks.choice("dtype", wanted, ("float32", "float64")))
    _warn_of_repeats(field)
    with staged(path, overwrite) as partial:
        check_room(partial, sum(array.nbytes for array in dataset.values()))
        write(dataset, partial)
    return target


def format_of(path: str | os.PathLike[str], format: str | None = None) -> str:
    """The name of the format that `export` would write."""
    suffix = Path(path).suffix.lower()
    implied = next((name for name, (_, endings) in FORMATS.items() if suffix in endings), None)
    if format is None and implied is None:
        endings = ", ".join(endings[0] for _, endings in FORMATS.values())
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
