"""VTK files for ParaView: the XML formats with raw appended data, and the legacy binary one.

Values belong to points. Each realisation is an array of its own, named like `field_7`.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains import Axis
from dgrf.io.exports.streaming import BOX, append, boxes, in_space
from dgrf.io.selection import axes_of, leading

_MOST_ARRAYS = 10_000
_VERTEX = 1
_XML_TYPES = {"f4": "Float32", "f8": "Float64", "i8": "Int64", "u1": "UInt8"}
_LEGACY_TYPES = {"f4": "float", "f8": "double"}


@dataclass(frozen=True)
class _Array:
    name: str
    dtype: str  # without its byte order
    size: int
    write: Callable[[BinaryIO, str], None]
    components: int = 1


def write_image(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    axes = _grid_axes(dataset, ".vti")
    if not (lattice := _lattice(axes)):
        raise DgrfError("A .vti file holds only evenly spaced axes; export this grid as .vtr.")
    extent = _extent(axes)
    shape = f'WholeExtent="{extent}" Origin="{lattice[0]}" Spacing="{lattice[1]}"'
    _write_xml(path, "ImageData", shape, f'Extent="{extent}"', {"PointData": _values(dataset)})


def write_rectilinear(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    axes = _grid_axes(dataset, ".vtr")
    sections = {"PointData": _values(dataset), "Coordinates": _coordinates(axes)}
    extent = _extent(axes)
    _write_xml(path, "RectilinearGrid", f'WholeExtent="{extent}"', f'Extent="{extent}"', sections)


def write_points(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    if axes_of(dataset):
        raise DgrfError("A .vtu file is for scattered points; export this grid as .vti or .vtr.")
    count = dataset.sizes["point"]
    cells = [
        _counted("connectivity", "i8", count, lambda i: i),
        _counted("offsets", "i8", count, lambda i: i + 1),
        _counted("types", "u1", count, lambda i: np.full_like(i, _VERTEX)),
    ]
    sections = {"PointData": _values(dataset), "Points": [_places(dataset)], "Cells": cells}
    piece = f'NumberOfPoints="{count}" NumberOfCells="{count}"'
    _write_xml(path, "UnstructuredGrid", "", piece, sections)


def write_legacy(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    first, *others = _values(dataset)
    if first.size >= 2**30:
        raise DgrfError(
            f"{first.size:,} nodes are too many for .vtk; export as .vti, .vtr or .vtu."
        )
    parts = _legacy_geometry(dataset)
    kind = _LEGACY_TYPES[first.dtype]
    parts += [f"POINT_DATA {first.size}", f"SCALARS {quote(first.name)} {kind} 1"]
    parts += ["LOOKUP_TABLE default", first]
    # Readers load only the first SCALARS unless told otherwise, but the whole of a FIELD.
    parts += [f"FIELD others {len(others)}"] if others else []
    for array in others:
        parts += [f"{quote(array.name)} 1 {array.size} {_LEGACY_TYPES[array.dtype]}", array]
    with path.open("wb") as file:
        for part in ["# vtk DataFile Version 3.0", "dgrf field", "BINARY", *parts]:
            if isinstance(part, _Array):
                part.write(file, ">" + part.dtype)
            file.write(b"\n" if isinstance(part, _Array) else f"{part}\n".encode())


def _legacy_geometry(dataset: xr.Dataset) -> list[str | _Array]:
    if not (axes := axes_of(dataset)):
        count = dataset.sizes["point"]
        return [
            f"DATASET UNSTRUCTURED_GRID\nPOINTS {count} double",
            _places(dataset),
            f"CELLS {count} {2 * count}",
            _counted("cells", "i4", 2 * count, lambda i: np.where(i % 2, i // 2, 1)),
            f"CELL_TYPES {count}",
            _counted("types", "i4", count, lambda i: np.full_like(i, _VERTEX)),
        ]
    sizes = f"DIMENSIONS {' '.join(str(len(axis)) for axis in axes)}"
    if lattice := _lattice(axes):
        return ["DATASET STRUCTURED_POINTS", sizes, f"ORIGIN {lattice[0]}", f"SPACING {lattice[1]}"]
    parts: list[str | _Array] = ["DATASET RECTILINEAR_GRID", sizes]
    for axis in _coordinates(axes):
        parts += [f"{axis.name.upper()}_COORDINATES {axis.size} double", axis]
    return parts


def _write_xml(
    path: Path, kind: str, shape: str, piece: str, sections: dict[str, list[_Array]]
) -> None:
    lines = [
        '<?xml version="1.0"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f"<{kind} {shape}>",
        f"<Piece {piece}>",
    ]
    offset = 0
    for section, arrays in sections.items():
        shown = f" Scalars={quoteattr(arrays[0].name)}" if section == "PointData" else ""
        lines.append(f"<{section}{shown}>")
        for array in arrays:
            width = f' NumberOfComponents="{array.components}"' if array.components > 1 else ""
            lines.append(
                f'<DataArray type="{_XML_TYPES[array.dtype]}" Name={quoteattr(array.name)}{width} '
                f'format="appended" offset="{offset}"/>'
            )
            offset += 8 + array.size * int(array.dtype[1])
        lines.append(f"</{section}>")
    lines += ["</Piece>", f"</{kind}>", '<AppendedData encoding="raw">', "_"]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for array in (array for arrays in sections.values() for array in arrays):
            file.write(struct.pack("<Q", array.size * int(array.dtype[1])))
            array.write(file, "<" + array.dtype)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _values(dataset: xr.Dataset) -> list[_Array]:
    first = next(iter(dataset.values()))
    dims = leading(first)
    count = len(dataset) * int(np.prod(first.shape[: len(dims)]))
    if count > _MOST_ARRAYS:
        raise DgrfError(f"{count:,} arrays are too many for VTK; select {_MOST_ARRAYS:,} at most.")
    labels = [dataset[dim].values for dim in dims]
    arrays = []
    for name, array in dataset.items():
        for index in np.ndindex(array.shape[: len(dims)]):
            title = "_".join([str(name), *(str(v[i]) for v, i in zip(labels, index, strict=True))])
            arrays.append(_stored(re.sub(r"[\x00-\x1f]", " ", title), array.variable[index]))
    if len({array.name for array in arrays}) < len(arrays):
        raise DgrfError("Two arrays would share a name in the VTK file; export them one by one.")
    return arrays


def _stored(name: str, array: xr.Variable) -> _Array:
    dtype = "f4" if array.dtype == np.float32 else "f8"
    return _Array(name, dtype, array.size, lambda file, order: append(file, array, order))


def _counted(name: str, dtype: str, size: int, value: Callable[[np.ndarray], np.ndarray]) -> _Array:
    def write(file: BinaryIO, order: str) -> None:
        for start in range(0, size, BOX // 4):
            file.write(value(np.arange(start, min(start + BOX // 4, size))).astype(order).data)

    return _Array(name, dtype, size, write)


def _places(dataset: xr.Dataset) -> _Array:
    def write(file: BinaryIO, order: str) -> None:
        for (part,) in boxes(dataset["x"].variable, BOX // 8):
            places = np.zeros((part.stop - part.start, 3), order)
            for i, name in enumerate("xyz"):
                if name in dataset.coords:
                    places[:, i] = dataset[name].isel(point=part, missing_dims="ignore").values
            file.write(places.data)

    return _Array("points", "f8", 3 * dataset.sizes["point"], write, 3)


def _grid_axes(dataset: xr.Dataset, extension: str) -> list[Axis]:
    if not (axes := axes_of(dataset)):
        raise DgrfError(f"A {extension} file holds only grids; export points as .vtu.")
    return axes


def _coordinates(axes: list[Axis]) -> list[_Array]:
    return [
        _stored(n, xr.Variable(n, axis.coordinates)) for n, axis in zip("xyz", axes, strict=True)
    ]


def _extent(axes: list[Axis]) -> str:
    return " ".join(f"0 {len(axis) - 1}" for axis in axes)


def _lattice(axes: list[Axis]) -> tuple[str, str] | None:
    """The origin and the spacing as text, if all axes are even."""
    steps = [axis.even_step for axis in axes]
    if None in steps:
        return None
    return " ".join(repr(axis.origin) for axis in axes), " ".join(map(repr, steps))
