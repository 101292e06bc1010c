"""The files that a job names. Paths are relative to the job file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array, Plain
from dgrf.core.values import is_lazy, unlabelled
from dgrf.domains.rasters import Raster, is_raster, same_crs
from dgrf.io.arrays import read_npy, read_variable
from dgrf.io.tables import column_names, read_columns
from dgrf.io.tables.missing import find_codes
from dgrf.io.tables.table import Column
from dgrf.jobs.config import tables

TABLE_OPTIONS = ("sheet", "delimiter", "decimal", "encoding")
FILE_KEYS = ("path", "columns", "missing", *TABLE_OPTIONS, "variable", "band")
_NETCDF = (".nc", ".nc4")


class Files:
    """Finds and reads a job's inputs, each once however many cases of a sweep need it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.inputs: set[Path] = set()
        self.crs: str | None = None  # the job's, or else its first raster's
        self._arrays: dict[str, Array] = {}

    def path(self, value: object) -> Path:
        name = tables.text("A path", value)
        if any(character < " " for character in name):
            raise DgrfError(f"The path {name!r} holds an escape; write paths with /, not \\.")
        if "://" in name:
            raise DgrfError(f"Only the store can be at a URL, not {name!r}; give a local path.")
        path = Path(name.replace("\\", "/"))
        return self.folder / (path.expanduser() if path.parts[:1] == ("~",) else path)

    def input(self, value: object) -> Path:
        path = self.path(value)
        if not path.exists():
            raise DgrfError(f"{path} does not exist. Paths are relative to the job file.")
        self.inputs.add(path.resolve())
        return path

    def raster(self, value: Plain) -> Raster:
        """The raster of a table `{path = ..., band = ...}`."""
        given = tables.keyed(value, ["path", "band"], ["path"])
        raster = Raster.open(self.input(given["path"]), given.get("band"))
        if raster.crs and self.crs and not same_crs(raster.crs, self.crs):
            raise DgrfError(
                f"{raster.path.name} has another CRS than the job or its other rasters. Reproject "
                "it first, as `rio warp` does."
            )
        self.crs = self.crs or raster.crs
        return raster

    def array(self, value: Plain, columns: Plain = 0) -> Array:
        """The array of a table `{path = ...}`, by default these `columns`; all else as it is."""
        if not isinstance(value, Mapping):
            return value
        key = repr((value, columns))
        if key not in self._arrays:
            self._arrays[key] = self._read(value, columns)
        return self._arrays[key]

    def _read(self, value: Mapping[str, Plain], columns: Plain) -> Array:
        given = tables.keyed(value, FILE_KEYS, ["path"])
        path = self.input(given.pop("path"))
        if is_raster(path):
            return self.raster(value).labelled()
        if path.is_dir() or path.suffix.lower() in _NETCDF:
            return _watched(
                read_variable(path, tables.keyed(given, ["variable"]).get("variable")), path
            )
        if path.suffix.lower() == ".npy":
            array, chosen = read_npy(path), tables.keyed(given, ["columns"]).get("columns")
            return _watched(array if chosen is None else _columns_of(array, chosen, path), path)
        given = tables.keyed(given, tables.parameters(read_columns, "complete"))
        by_default = "columns" not in given
        if (columns := given.pop("columns", columns)) is None:
            raise DgrfError(f'Say which columns of {path.name} to read: columns = ["x", "y"].')
        array = read_columns(path, tables.listed(columns), complete=True, **given)
        if by_default:
            names = column_names(path, **{k: given[k] for k in TABLE_OPTIONS if k in given})
            if (sum(map(bool, names)) or len(names)) > array.shape[1]:
                warn_of_choice(path, names, tables.listed(columns))
        return array[:, 0] if array.shape[1] == 1 else array


def is_file(value: object) -> bool:
    """Whether a table stands for an array, and is not one by variable."""
    return isinstance(value, Mapping) and any(
        key.strip().lower() == "path" and isinstance(item, str) for key, item in value.items()
    )


def is_table(path: Path) -> bool:
    """Whether a file has rows and columns, and is no array."""
    return not (path.is_dir() or is_raster(path) or path.suffix.lower() in (".npy", *_NETCDF))


def warn_of_choice(path: Path, names: list[str], taken: Sequence[Column]) -> None:
    """The job names no columns, and the table has others than those that are taken."""
    titles = [column if isinstance(column, str) else names[column] or column for column in taken]
    warn(
        f"{path.name} has {len(names)} columns, of which {titles} are read. Say which you mean, "
        f"as in columns = {titles}."
    )


def _watched(array: Array, path: Path) -> Array:
    """`array`, with a warning if it is in memory and seems to hold a code for no value."""
    if not is_lazy(values := unlabelled(array)) and values.dtype.kind in "iuf":
        for index, code in find_codes(values.astype(np.float64).ravel()):
            place = [int(i) for i in np.unravel_index(index, values.shape)]
            warn(f"{path.name} holds {code:.7g} at index {place}. If it marks a gap, fill it in.")
    return array


def _columns_of(array: Array, columns: Plain, path: Path) -> Array:
    chosen = tables.listed(columns)
    if array.ndim != 2 or not all(type(c) is int and 0 <= c < array.shape[1] for c in chosen):
        raise DgrfError(f"{path.name} has shape {array.shape}, so it has no columns {columns}.")
    return array[:, chosen if len(chosen) > 1 else chosen[0]]
