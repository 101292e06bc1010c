"""Meshes, through meshio: where their nodes or cells lie, and fields written back onto them."""

import contextlib
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.domains.geometry import leading
from dgrf.lazy import format_bytes

if TYPE_CHECKING:
    from meshio import CellBlock

# meshio holds a whole mesh, and all that is written onto it, in memory.
_MOST_BYTES = 2**33
_MOST_ARRAYS = 10_000
# Other formats drop the values, or some of them, without a word.
_WRITTEN = {".vtu": "vtu", ".vtk": "vtk", ".xdmf": "xdmf", ".xmf": "xdmf"}


class Mesh:
    """The nodes of a mesh file, or the centres of its cells, in the file's order."""

    def __init__(self, path: Path, at: str = "nodes", format: str | None = None) -> None:
        self.at = checks.choice("at", at, ("nodes", "cells"))
        if (size := path.stat().st_size) > _MOST_BYTES:
            raise DgrfError(
                f"{path} has {format_bytes(size)}, beyond the limit of {format_bytes(_MOST_BYTES)} "
                "for a mesh. Save its points as .npy, which streams."
            )
        with _reported(f"{path} cannot be read as a mesh") as meshio:
            self._mesh = meshio.read(path, format)
        if not len(self._mesh.points if at == "nodes" else self._mesh.cells):
            raise DgrfError(f"{path} has no {at}; check that it is a whole mesh.")
        if format == "abaqus" or (format is None and path.suffix.lower() == ".inp"):
            _check_abaqus(path)

    @property
    def points(self) -> np.ndarray:
        """Of shape (n, 2) or (n, 3). A cell's centre is the mean of its nodes."""
        nodes = np.asarray(self._mesh.points, np.float64)
        if self.at == "nodes":
            return nodes
        return np.concatenate([_centres(nodes, block) for block in self._mesh.cells])

    @staticmethod
    def check_output(path: Path, fields: xr.Dataset) -> None:
        """Refuse what `write` could not write."""
        checks.choice("mesh format", path.suffix.lower(), _WRITTEN)
        if _WRITTEN[path.suffix.lower()] == "xdmf":
            try:
                import h5py  # noqa: F401
            except ImportError:
                raise DgrfError("XDMF needs h5py: pip install h5py, or write .vtu.") from None
        arrays = sum(math.prod(array.shape[:-1]) for array in fields.data_vars.values())
        size = sum(array.nbytes for array in fields.data_vars.values())
        if arrays > _MOST_ARRAYS or size > _MOST_BYTES:
            raise DgrfError(
                f"{arrays:,} arrays of {format_bytes(size)} in all are too much for one mesh file, "
                f"whose limits are {_MOST_ARRAYS:,} and {format_bytes(_MOST_BYTES)}. Add a summary."
            )

    def write(self, fields: xr.Dataset, path: Path) -> None:
        """The mesh with its own data, and an array for each variable and realisation."""
        mesh = self._mesh
        point_data, cell_data = dict(mesh.point_data), dict(mesh.cell_data)
        ends = np.cumsum([len(block) for block in mesh.cells])[:-1]
        for name, values in _arrays(fields):
            while name in (point_data if self.at == "nodes" else cell_data):
                name += "_dgrf"
            if self.at == "nodes":
                point_data[name] = values
            else:
                cell_data[name] = np.split(values, ends)
        points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
        with _reported(f"The mesh cannot be written to {path.name}") as meshio:
            result = meshio.Mesh(points, mesh.cells, point_data, cell_data)
            meshio.write(path, result, _WRITTEN[path.suffix.lower()])


def companions(path: Path) -> tuple[Path, ...]:
    """The files beside a mesh file in which meshio keeps its arrays."""
    return (path.with_suffix(".h5"),) if _WRITTEN.get(path.suffix.lower()) == "xdmf" else ()


def _check_abaqus(path: Path) -> None:
    """meshio keeps only the last block of nodes, and does not move a part's instances."""
    blocks, moved, keyword = 0, False, b""
    with path.open("rb") as file:
        for line in file:
            if not line.startswith(b"*"):
                moved |= keyword == b"*instance" and bool(re.search(rb"[1-9]", line))
            elif not line.startswith(b"**"):
                keyword = line.partition(b",")[0].strip().lower()
                blocks += keyword == b"*node"
    remedy = "Export the assembly as one mesh with a single *Node block, or as .vtu."
    if blocks > 1:
        warn(f"{path.name} has {blocks} *Node blocks, and only the last is read. {remedy}")
    if moved:
        warn(f"{path.name} moves or turns an *Instance, but its part is read unmoved. {remedy}")


def _centres(nodes: np.ndarray, block: "CellBlock") -> np.ndarray:
    if block.type.startswith("polyhedron"):  # lists of faces
        return np.array([nodes[np.unique(np.hstack(cell))].mean(axis=0) for cell in block.data])
    return sum(nodes[corner] for corner in block.data.T) / block.data.shape[1]


def _arrays(fields: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    for name, array in fields.data_vars.items():
        values = array.transpose(*leading(array), ...).values
        labels = [[f"{dim}_{v}" for v in array[dim].values] for dim in leading(array)]
        rows = values.reshape(-1, values.shape[-1])
        for label, row in zip(itertools.product(*labels), rows, strict=True):
            # meshio writes names into XML and blank-separated headers as they are.
            words = "_".join([str(name), *label])
            yield "".join(c if c.isalnum() or c in ".-" else "_" for c in words), row


@contextlib.contextmanager
def _reported(failure: str) -> Iterator[ModuleType]:
    """meshio, which prints its errors and then exits, or raises whatever its parser ran into."""
    meshio = checks.installed("meshio", "mesh", "A mesh")
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            yield meshio
    except (OSError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        reason = printed.getvalue() if isinstance(error, SystemExit) else repr(error)
        raise DgrfError(f"{failure}: {' '.join(reason.split())[:200]}") from None
    if kinds := re.findall(r"cannot handle \(type (\d+)", " ".join(printed.getvalue().split())):
        warn(
            f"The mesh's cells of VTK type {', '.join(sorted(set(kinds)))} cannot be read, and are "
            "left out. Convert them to triangles or tetrahedra."
        )
