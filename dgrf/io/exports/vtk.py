"""VTK files for ParaView: the XML formats with raw appended data, and the legacy binary one.

Values belong to points. Each realisation is an array of its own, named like `field_7`.
"""

import math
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

from dgrf.core.errors import DgrfError, warn
from dgrf.domains import Axis
from dgrf.domains.geometry import (
    axes_of,
    has_axes,
    leading,
    map_grid,
    space_dims,
    with_standard_names,
)
from dgrf.io.exports.streaming import BOX, append, boxes, in_space, part_of, put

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
    dataset = _on_axes(dataset, ".vti")
    axes, direction = _turned_axes(dataset) or (_grid_axes(dataset, ".vti"), "")
    if not (lattice := _lattice(axes)):
        raise DgrfError("A .vti file holds only evenly spaced axes; export this grid as .vts.")
    extent = _extent([len(axis) for axis in axes])
    shape = f'WholeExtent="{extent}" Origin="{lattice[0]}" Spacing="{lattice[1]}"{direction}'
    _write_xml(path, "ImageData", shape, f'Extent="{extent}"', {"PointData": _values(dataset)})


def write_rectilinear(dataset: xr.Dataset, path: Path) -> None:
    dataset = _on_axes(dataset, ".vtr")
    axes = _grid_axes(dataset, ".vtr")
    sections = {"PointData": _values(dataset), "Coordinates": _coordinates(axes)}
    extent = _extent([len(axis) for axis in axes])
    _write_xml(path, "RectilinearGrid", f'WholeExtent="{extent}"', f'Extent="{extent}"', sections)


def write_structured(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    if not has_axes(dataset):
        raise DgrfError("A .vts file holds only grids; export points as .vtu.")
    sections = {"PointData": _values(dataset), "Points": [_places(dataset)]}
    extent = _extent(_sizes(dataset))
    _write_xml(path, "StructuredGrid", f'WholeExtent="{extent}"', f'Extent="{extent}"', sections)


def write_points(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    if has_axes(dataset):
        raise DgrfError("A .vtu file is for scattered points; export this grid as .vti or .vts.")
    count = math.prod(_sizes(dataset))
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
            f"{first.size:,} nodes are too many for .vtk; export as .vti, .vts or .vtu."
        )
    parts = _legacy_geometry(dataset)
    parts.append(f"POINT_DATA {first.size}")
    if "DATASET STRUCTURED_GRID" in parts:  # whose reader in VTK 9.7 crashes on "SCALARS field"
        others.insert(0, first)
    else:
        parts.append(f"SCALARS {quote(first.name)} {_LEGACY_TYPES[first.dtype]} 1")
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
    if not has_axes(dataset):
        count = math.prod(_sizes(dataset))
        return [
            f"DATASET UNSTRUCTURED_GRID\nPOINTS {count} double",
            _places(dataset),
            f"CELLS {count} {2 * count}",
            _counted("cells", "i4", 2 * count, lambda i: np.where(i % 2, i // 2, 1)),
            f"CELL_TYPES {count}",
            _counted("types", "i4", count, lambda i: np.full_like(i, _VERTEX)),
        ]
    sizes = f"DIMENSIONS {' '.join(map(str, _sizes(dataset)))}"
    if not (axes := axes_of(dataset)):
        places = _places(dataset)
        return ["DATASET STRUCTURED_GRID", sizes, f"POINTS {places.size // 3} double", places]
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
    dims = space_dims(dataset)
    shape = [dataset.sizes[dim] for dim in dims]
    columns = {i: dataset[n].variable for i, n in enumerate("xyz") if n in (*dataset.coords, *dims)}
    # Boxes follow the chunks of a coordinate that has every dimension, if there is one.
    full = (column for column in columns.values() if column.dims == tuple(dims))
    nodes = next(full, np.broadcast_to(0, shape))

    def write(file: BinaryIO, order: str) -> None:
        start = file.tell()
        for box in boxes(nodes, BOX // 8):
            places = np.zeros([*(part.stop - part.start for part in box), 3], order)
            for i, column in columns.items():
                places[..., i] = part_of(column, dims, box)
            put(file, start, [*shape, 3], (*box, slice(0, 3)), places)
        file.seek(start + 24 * nodes.size)

    return _Array("points", "f8", 3 * nodes.size, write, 3)


def _sizes(dataset: xr.Dataset) -> list[int]:
    """The number of nodes along each of VTK's three directions."""
    sizes = [dataset.sizes[dim] for dim in space_dims(dataset)[::-1]]
    return [len(axis) for axis in axes_of(dataset)] or [*sizes, 1, 1][:3]


def _on_axes(dataset: xr.Dataset, extension: str) -> xr.Dataset:
    """As `in_space`, but without a template's 2-D places if the format cannot hold them."""
    placed = in_space(dataset)
    if with_standard_names(dataset) is dataset or (extension == ".vti" and _turned_axes(placed)):
        return placed
    bent = [name for name, coordinate in dataset.coords.items() if coordinate.ndim > 1]
    warn(f"A {extension} file cannot hold {bent}, so it numbers the nodes; .vts would place them.")
    return in_space(dataset.drop_vars(bent))


def _grid_axes(dataset: xr.Dataset, extension: str) -> list[Axis]:
    if not has_axes(dataset):
        raise DgrfError(f"A {extension} file holds only grids; export points as .vtu.")
    if not (axes := axes_of(dataset)):
        raise DgrfError(f"A {extension} file cannot place these nodes; export this grid as .vts.")
    return axes


def _turned_axes(dataset: xr.Dataset) -> tuple[list[Axis], str] | None:
    """A rotated grid's own axes, and the attribute that turns them."""
    if space_dims(dataset)[-3:] not in (["row", "column"], ["z", "row", "column"]):
        return None
    if ("z" in dataset.coords and "z" not in dataset.dims) or not (grid := map_grid(dataset)):
        return None
    (x, y), (dx, dy), angle = grid.origin, grid.spacing, math.radians(grid.angle or 0)
    # VTK wants positive steps, so their signs go into the matrix.
    turn = np.eye(3)
    turn[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    turn *= np.sign([dx, dy, 1])
    axes = [Axis(x, abs(dx), range(grid.size[0])), Axis(y, abs(dy), range(grid.size[1]))]
    axes.append(Axis.through("z", dataset["z"].values if "z" in dataset.dims else [0]))
    return axes, f' Direction="{" ".join(map(repr, turn.ravel().tolist()))}"'


def _coordinates(axes: list[Axis]) -> list[_Array]:
    return [
        _stored(n, xr.Variable(n, axis.coordinates)) for n, axis in zip("xyz", axes, strict=True)
    ]


def _extent(sizes: list[int]) -> str:
    return " ".join(f"0 {size - 1}" for size in sizes)


def _lattice(axes: list[Axis]) -> tuple[str, str] | None:
    """The origin and the spacing as text, if all axes are even."""
    steps = [axis.even_step for axis in axes]
    if None in steps:
        return None
    return " ".join(repr(axis.origin) for axis in axes), " ".join(map(repr, steps))
