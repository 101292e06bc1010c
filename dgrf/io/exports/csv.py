"""CSV in UTF-8: a row for each value, with its coordinates, x fastest. NaN is an empty cell."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dgrf.domains import AXIS_NAMES, SPACE_DIMS
from dgrf.domains.geometry import locating_dims
from dgrf.io.exports.streaming import TEXT_VALUES, check_same_dimensions, in_order, text_form
from dgrf.io.staging import check_room


def write(dataset: xr.Dataset, path: Path) -> None:
    check_same_dimensions(dataset)
    dataset = dataset.transpose(..., *(dim for dim in SPACE_DIMS if dim in dataset.dims))
    first = next(iter(dataset.values()))
    places = [name for name in AXIS_NAMES if name in first.coords]
    dims = locating_dims(first)[::-1]
    others = [name for name, c in first.coords.items() if not _is_crs(c)]
    names = list(dict.fromkeys([*places, *dims, *others, *dataset.data_vars]))
    check_room(path, first.size * sum(text_form(a.dtype)[1] for a in dataset.values()))
    columns = [in_order(dataset[n].variable, first.sizes, TEXT_VALUES, path.parent) for n in names]
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, parts in enumerate(zip(*columns, strict=True)):
            header = [_as_text(str(name)) for name in names] if i == 0 else False
            table = pd.DataFrame(dict(enumerate(map(_cells, parts))))
            table.to_csv(file, header=header, index=False, lineterminator="\n")


def _is_crs(coordinate: xr.DataArray) -> bool:
    return not coordinate.attrs.keys().isdisjoint({"crs_wkt", "spatial_ref", "grid_mapping_name"})


def _cells(values: np.ndarray) -> np.ndarray | list[Hashable]:
    return list(map(_as_text, values.tolist())) if values.dtype.kind in "OUT" else values


def _as_text(cell: Hashable) -> Hashable:
    """With the mark that stops a spreadsheet from running a name such as "=A1" as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
