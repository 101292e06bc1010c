"""Reads the keys of a job file that ask for outputs: a picture, a mesh and exports."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.types import Plain
from dgrf.data import Data
from dgrf.io.exports import export, format_of
from dgrf.io.meshes import Mesh, companions
from dgrf.jobs.config import tables
from dgrf.jobs.config.domains import mesh_keys
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.tables import TomlTable, at
from dgrf.jobs.outputs import Output


def read_outputs(
    document: TomlTable, files: Files, mesh: Mesh | None, data: Data | None
) -> list[Output]:
    outputs = []
    if "picture" in document:
        with at("picture"):
            outputs.append(_picture(document["picture"], files, data))
    if mesh is not None and "output" in (given := mesh_keys(document["mesh"])):
        with at("mesh.output"):
            path = files.path(given["output"])
        check = partial(mesh.check_output, path)
        outputs.append(Output("Mesh", path, mesh.write, check, companions(path)))
    with at("export"):
        outputs += [_export(value, files) for value in tables.listed(document.get("export", []))]
    return outputs


def _picture(value: Plain, files: Files, data: Data | None) -> Output:
    from dgrf.plotting import drawing, pictures  # Matplotlib is slow to load

    given = value if isinstance(value, dict) else {"path": value}
    given = tables.keyed(given, ["path", *tables.parameters(pictures.Look)], ["path"])
    drawing.format_of(path := files.path(given.pop("path")))
    look = pictures.Look(**given)
    return Output("Picture", path, partial(pictures.save_slices, data=data, look=look))


def _export(value: Plain, files: Files) -> Output:
    given = {"path": value} if isinstance(value, str) else value
    keys = tables.parameters(export, "field", "overwrite", "storage_options")
    given = tables.keyed(given, [*keys, "at"], ["path"])
    path, labels = files.path(given.pop("path")), tables.table(given.pop("at", {}))
    format_of(path, given.get("format"))

    def write(fields: xr.Dataset, path: Path) -> None:
        export(fields.sel(labels, drop=True), path, **given)

    def check(fields: xr.Dataset) -> None:
        """Export a corner of zeros, which meets the same objections as the whole would."""
        with at("export"), tempfile.TemporaryDirectory() as folder:
            for dim, label in labels.items():
                index = fields.indexes[checks.choice("dimension", dim, map(str, fields.indexes))]
                if isinstance(label, list | dict) or label not in index:
                    raise DgrfError(f"{dim} has no {label!r}, only {checks.show(index.tolist())}.")
            corner = fields.isel({dim: slice(3) for dim in fields.dims if dim not in labels})
            zeros = {name: np.zeros(array.shape, array.dtype) for name, array in corner.items()}
            with warnings.catch_warnings(action="ignore", category=DgrfWarning):
                write(corner.copy(data=zeros), Path(folder, path.name))

    return Output("Export", path, write, check)
