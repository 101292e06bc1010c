"""`--isel` and `--sel`: from texts such as "z=10" and "x=0:100" to the nodes that they choose."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError


def chosen_nodes(
    dataset: xr.Dataset, isel: Sequence[str] | None, sel: Sequence[str] | None
) -> dict[str, int | slice]:
    """The argument of `dataset.isel`, for node numbers in `isel` and coordinates in `sel`."""
    chosen: dict[str, int | slice] = {}
    for texts, locate in (isel, _by_number), (sel, _by_coordinate):
        for text in texts or ():
            dim, equals, value = (part.strip() for part in text.partition("="))
            if not equals or dim in chosen:
                raise DgrfError(f"Select each dimension once, as z=10 or x=0:100, not {text!r}.")
            checks.choice("dimension", dim, map(str, dataset.dims))
            chosen[dim] = locate(dataset[dim], value)
    return chosen


def _by_number(axis: xr.DataArray, text: str) -> int | slice:
    try:
        if ":" not in text:
            return range(axis.size)[int(text)]
        part = slice(*(int(end) if end.strip() else None for end in text.split(":")))
        ends = [abs(end) for end in (part.start, part.stop) if end is not None]
        if range(axis.size)[part] and max(ends, default=0) <= axis.size:
            return part
    except (ValueError, IndexError, TypeError):
        pass
    raise DgrfError(
        f"{axis.name}={text} is not a node or a range start:stop:step of the nodes 0 to "
        f"{axis.size - 1}. For coordinates use --sel."
    )


def _by_coordinate(axis: xr.DataArray, text: str) -> int | slice:
    values = axis.values
    if values.dtype.kind not in "iuf":
        labels = [str(value) for value in values]
        return labels.index(checks.choice(str(axis.name), text, labels))
    margin = np.abs(np.diff(values)).max() / 2 if len(values) > 1 else 0.0
    try:
        if ":" not in text:
            distances = np.abs(values - float(text))
            if distances.min() <= margin:
                return int(distances.argmin())
        else:
            first, last = (end.strip() for end in text.split(":"))
            low, high = sorted((float(first or "-inf"), float(last or "inf")))
            inside = np.flatnonzero(
                (values >= low - 1e-6 * margin) & (values <= high + 1e-6 * margin)
            )
            if inside.size and inside.size == np.ptp(inside) + 1:
                return slice(int(inside[0]), int(inside[-1]) + 1)
    except ValueError:
        pass
    raise DgrfError(
        f"{axis.name}={text} is not a coordinate or a range low:high within "
        f"{values.min():.10g} to {values.max():.10g}."
    )
