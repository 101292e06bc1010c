"""Eclipse keywords, to include beside a grid: a value for each cell, I fastest, K from the top.

Whole numbers, such as facies, have no decimal point. The format has no NaN, so a cell without a
value gets 0, as inactive cells do in other programs' files.
"""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains.geometry import has_axes, is_depth, leading, space_dims, standard
from dgrf.io.exports.streaming import TEXT_VALUES, check_same_dimensions, in_order, text_form
from dgrf.io.staging import check_room

_PER_LINE = 5  # of the longest numbers, within Eclipse's 132 characters


def write(dataset: xr.Dataset, path: Path, keyword: str | None = None) -> None:
    dataset = standard(dataset)
    check_same_dimensions(dataset)
    if not has_axes(dataset):
        raise DgrfError("GRDECL holds a grid's cells; export points as .csv or .gslib.")
    if keyword is not None and len(dataset) > 1:
        raise DgrfError(f"A keyword names one variable, but there are {list(dataset)}.")
    if "z" in dataset.indexes and not is_depth(dataset["z"]):
        dataset = dataset.sortby("z", ascending=False)
    elif "z" in dataset.indexes and not dataset.indexes["z"].is_monotonic_increasing:
        dataset = dataset.sortby("z")
    elif _layers_reversed(dataset):
        dataset = dataset.isel(layer=slice(None, None, -1))
    arrays = _by_keyword(dataset, keyword, path)
    check_room(path, sum(text_form(a.dtype)[1] * a.size for a in arrays.values()))
    sizes = [dataset.sizes[dim] for dim in space_dims(dataset)[::-1]]
    with path.open("w", newline="") as file:
        file.write(
            f"-- dgrf field of {' x '.join(map(str, sizes))} cells; 0 where it has no value\n"
        )
        for name, array in arrays.items():
            file.write(f"\n{name}\n")
            for values in in_order(array, array.sizes, TEXT_VALUES * _PER_LINE, path.parent):
                if np.isinf(values).any():
                    raise DgrfError(f"GRDECL cannot hold the infinite values of {name}; clip them.")
                form = " " + text_form(array.dtype)[0]
                lines, rest = divmod(len(values), _PER_LINE)
                layout = (form * _PER_LINE + "\n") * lines + (form * rest + "\n") * (rest > 0)
                file.write(layout % tuple(np.nan_to_num(values).tolist()))
            file.write("/\n")


def _layers_reversed(dataset: xr.Dataset) -> bool:
    """Whether the layers run against their grid's order, by a z that says which way is up."""
    z = dataset.coords.get("z")
    if z is None or "layer" not in z.dims or "positive" not in z.attrs:
        return False
    change = float((z.variable.isel(layer=-1) - z.variable.isel(layer=0)).mean())
    from_top = z.attrs.get("first_layer") != "base"
    return change < 0 if is_depth(z) == from_top else change > 0


def _by_keyword(dataset: xr.Dataset, keyword: str | None, path: Path) -> dict[str, xr.Variable]:
    """Each variable under its name in capitals. Realisation 7 of several is like PORO_7."""
    arrays: dict[str, xr.Variable] = {}
    for name, array in dataset.items():
        # FIELD means something else to Eclipse, so poro.grdecl holds PORO.
        stem = keyword or (path.name.partition(".")[0] if name == "field" else name)
        dims = leading(array)
        for index in np.ndindex(array.shape[: len(dims)]):
            each = zip(dims, index, strict=True)
            labels = [array[dim].values[i] for dim, i in each if array.sizes[dim] > 1]
            word = "_".join(map(str, [stem, *labels])).upper()
            if not re.fullmatch(r"[A-Z][A-Z0-9_+-]{0,7}", word) or word in arrays:
                raise DgrfError(
                    f"{word!r} cannot be a keyword, which is unique, starts with a letter and has "
                    'up to 8 characters. Give one such as keyword="PORO"'
                    + (f", or select one {' and '.join(dims)}." if labels else ".")
                )
            arrays[word] = array.variable[index]
    return arrays
