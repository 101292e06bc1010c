"""GSLIB text: x fastest, then y, z and realisation, with every axis rising as GSLIB expects.

Each row carries its coordinates, so the file is point data as well as a grid. Rows have one width,
and so can be written in any order.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains.geometry import axes_of, leading
from dgrf.io.exports.streaming import BOX, boxes, in_space, part_of, put
from dgrf.io.staging import check_room

# Below -1e21, the lower trimming limit of GSLIB's parameter files.
_NO_VALUE = -1e30
_ROWS_AT_ONCE = 2**16


def write(dataset: xr.Dataset, path: Path) -> None:
    dataset = in_space(dataset)
    first = next(iter(dataset.values()))
    names = [*(name for name in "xyz" if name in first.coords or name in first.dims)]
    names += [*leading(first), *map(str, dataset.data_vars)]
    columns = [dataset[name].variable for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind not in "biuf":
            raise DgrfError(f"GSLIB holds only numbers, so select one {name}, or export as .nc.")
    # Enough digits to give back the same bits.
    widths = [16 if column.dtype == np.float32 else 25 for column in columns]
    row = "".join(f"%{width}.{9 if width == 16 else 17}g" for width in widths) + "\n"
    length = sum(widths) + 1
    check_room(path, length * first.size)

    lines = [_title(dataset), str(len(names)), *(" ".join(name.split()) for name in names)]
    with path.open("wb") as file:
        start = file.write(("\n".join(lines) + "\n").encode())
        for box in boxes(first.variable, BOX // len(dataset)):
            arrays = np.broadcast_arrays(*(part_of(c, first.dims, box) for c in columns))
            for inner in boxes(arrays[0], _ROWS_AT_ONCE):
                table = np.stack([array[inner] for array in arrays], axis=-1, dtype=np.float64)
                table[np.isnan(table)] = _NO_VALUE
                text = (row * (table.size // len(names))) % tuple(table.ravel().tolist())
                rows = np.frombuffer(text.encode(), f"S{length}").reshape(table.shape[:-1])
                each = zip(box, inner, strict=True)
                place = tuple(slice(b.start + i.start, b.start + i.stop) for b, i in each)
                put(file, start, first.shape, place, rows)


def _title(dataset: xr.Dataset) -> str:
    """With the grid definition that GSLIB's parameter files ask for, where there is one."""
    if not (axes := axes_of(dataset)):
        return "dgrf field at points"  # which is also how GSLIB must read a rotated or layered one
    steps = [axis.even_step for axis in axes]
    if None in steps:
        return "dgrf field on a stretched grid; read it as point data"
    each = zip("xyz", axes, steps, strict=True)
    return "dgrf field: " + " ".join(
        f"n{n}={len(axis)} {n}mn={axis.origin:.15g} {n}siz={step:.12g}" for n, axis, step in each
    )
