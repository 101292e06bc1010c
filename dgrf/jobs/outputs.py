"""A job's files besides its store: a picture, a mesh and exports, made from the finished store.

None is left half written, or replaces another file unasked.
"""

import filecmp
import os
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Output:
    """`write(fields, path)` makes the file, and the `companions` that it refers to.

    `check(fields)` refuses, from the lazy result, what `write` would refuse only after the run.
    """

    label: str
    path: Path
    write: Callable[[xr.Dataset, Path], object]
    check: Callable[[xr.Dataset], object] = lambda fields: None
    companions: tuple[Path, ...] = ()


def check_paths(outputs: list[Output], inputs: set[Path], store: Path | None) -> None:
    """Refuse paths that could not be written, or only at the cost of something else."""
    taken = dict.fromkeys(inputs, "an input of this job")
    files = [path for output in outputs for path in (output.path, *output.companions)]
    for path in [store, *files] if store else files:
        resolved = path.resolve()
        for other, role in taken.items():
            if resolved.is_relative_to(other) or other.is_relative_to(resolved):
                raise DgrfError(f"{path} would overlap {other}, {role}; give it another name.")
        taken[resolved] = "another output of this job"
    for path in files:
        if path.is_dir():
            raise DgrfError(f"{path} is a folder; give the name of a file.")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise DgrfError(f"{path} cannot be written in {folder}; choose another folder.")


def produce(output: Output, fields: xr.Dataset, overwrite: bool) -> str:
    """Write one output, and return its line of the summary."""
    folder = output.path.parent
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dgrf-", dir=folder) as scratch:
        output.write(fields, Path(scratch, output.path.name))
        made = {new: folder / new.name for new in Path(scratch).iterdir()}
        for new, old in made.items():
            if old.exists() and not overwrite and not filecmp.cmp(new, old, shallow=False):
                raise exists(old)
        for new, old in made.items():
            new.replace(old)
    return f"{output.label}: {output.path}"


def exists(path: Path) -> DgrfError:
    return DgrfError(f"{path} exists and holds something else; move it, or give overwrite=True.")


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
        try:
            export(fields.sel(labels, drop=True), path, **given)
        except DgrfError as error:  # which speaks of Python's argument
            raise DgrfError(str(error).replace("variable=", 'variable = "name"')) from error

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
