"""SEG-Y revision 1, with IEEE floats: a trace for each column of nodes, from the top down.

Inlines count rows and crosslines count columns, from 1. The format has no NaN, so a node without a
value gets 0, and a trace without any is marked dead.
"""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.domains import Axis
from dgrf.domains.geometry import has_axes, is_depth, leading, space_dims, standard
from dgrf.io.exports.streaming import TEXT_VALUES, in_order, the_array
from dgrf.io.staging import check_room

_SHORT, _LONG = 2**15 - 1, 2**31 - 1
_IEEE_FLOAT, _REVISION_1, _LIVE, _DEAD = 5, 0x0100, 1, 2
# Each header entry's first byte, counted from 1 as the standard does, and its type.
_FILE_HEADER = {
    "interval": (17, ">i2"),
    "samples": (21, ">i2"),
    "format": (25, ">i2"),
    "revision": (301, ">i2"),
    "fixed_length": (303, ">i2"),
}
_TRACE_HEADER = {
    "number": (1, ">i4"),
    "number_in_file": (5, ">i4"),
    "cdp": (21, ">i4"),
    "state": (29, ">i2"),
    "place_scalar": (71, ">i2"),
    "delay": (109, ">i2"),
    "samples": (115, ">i2"),
    "interval": (117, ">i2"),
    "x": (181, ">i4"),
    "y": (185, ">i4"),
    "inline": (189, ">i4"),
    "crossline": (193, ">i4"),
    "delay_scalar": (215, ">i2"),
}


def write(dataset: xr.Dataset, path: Path) -> None:
    array, first, step = _downwards(the_array(standard(dataset)))
    *lines, samples = array.shape
    if samples > _SHORT or math.prod(lines) > _LONG:
        raise DgrfError(f"SEG-Y holds {_LONG:,} traces of {_SHORT:,} samples at most; take a part.")
    check_room(path, math.prod(lines) * (240 + 8 * samples))
    shared = _sampling(first, step) | {"samples": samples}
    plan = {dim: array.sizes[dim] for dim in array.dims[:-1]}
    places = {n: array[n].variable for n in "xy" if n in array.coords and n != array.dims[-1]}
    scale = _scale(max((float(abs(c).max().values) for c in places.values()), default=0), _LONG)
    count = max(1, 16 * TEXT_VALUES // samples)
    columns = [in_order(c, plan, count, path.parent) for c in places.values()]
    traces = in_order(array.variable, array.sizes, count * samples, path.parent)
    layout = _TRACE_HEADER | {"values": (241, f"({samples},)>f4")}
    with path.open("wb") as file:
        file.write(_text_header(array, first, step))
        header = {"format": _IEEE_FLOAT, "revision": _REVISION_1, "fixed_length": 1} | shared
        file.write(_records(_FILE_HEADER, 400, 1, header))
        for i, (values, *coordinates) in enumerate(zip(traces, *columns, strict=True)):
            values = values.reshape(-1, samples)
            index, gaps = i * count + np.arange(len(values)), np.isnan(values)
            entries: dict[str, Array] = {
                **dict.fromkeys(("number", "number_in_file", "cdp"), index + 1),
                **{n: np.rint(c * float(scale)) for n, c in zip(places, coordinates, strict=True)},
                "place_scalar": -scale,
                "inline": index // (lines or [1])[-1] + 1,
                "crossline": index % (lines or [1])[-1] + 1,
                "state": np.where(gaps.all(axis=1), _DEAD, _LIVE),
                "values": np.where(gaps, 0, values),
            }
            file.write(_records(layout, 240 + 4 * samples, len(values), shared | entries))


def _downwards(array: xr.DataArray) -> tuple[xr.DataArray, float, float]:
    """The field with its traces' axis last and running down, its first depth, and its step."""
    if several := [dim for dim in leading(array) if array.sizes[dim] > 1]:
        raise DgrfError(f"SEG-Y holds one field; select one {' and '.join(several)}.")
    array = array.squeeze(leading(array))
    # In two dimensions, a model for a wave solver has y for its depth.
    dim = space_dims(array)[0] if has_axes(array) and array.ndim else None
    if dim not in ("z", "y", "x"):
        raise DgrfError("SEG-Y needs traces at shared depths; export this field as .vtk or .csv.")
    depths = checks.floats(dim, array[dim].values) * (1 if is_depth(array[dim]) else -1)
    if (step := Axis.through(dim, depths).even_step) is None:
        raise DgrfError(f"SEG-Y needs an evenly spaced {dim}; export this field as .vtk or .nc.")
    array = array.isel({dim: slice(None, None, 1 if step > 0 else -1)})
    return array.transpose(..., dim), float(depths.min()), abs(step)


def _sampling(first: float, step: float) -> dict[str, int]:
    """Depths take the place of milliseconds, so the interval is in thousandths of their unit."""
    unit = 1 if round(step * 1000) <= _SHORT else 1000
    scale = _scale(abs(first) / unit, _SHORT)
    interval = int(np.clip(round(step * 1000 / unit), 1, _SHORT))
    delay = round(first / unit * scale) if abs(first) / unit <= _SHORT else 0
    while scale > 1 and delay % 10 == 0:  # older programs ignore the scalar
        scale, delay = scale // 10, delay // 10
    read = delay / scale, interval / 1000
    if abs(read[0] - first) > 1e-3 * step or not math.isclose(read[1], step, rel_tol=1e-6):
        warn(
            f"SEG-Y's headers cannot hold samples from {first:g} in steps of {step:g}. Programs "
            f"will read them as from {read[0]:g} in steps of {read[1]:g}; the text header is exact."
        )
    return {"interval": interval, "delay": delay, "delay_scalar": -scale if scale > 1 else 1}


def _scale(largest: float, limit: int) -> int:
    """The largest power of ten that the standard allows and that keeps a number within `limit`."""
    if largest > _LONG:
        raise DgrfError(f"SEG-Y cannot hold the coordinate {largest:g}; use a larger unit.")
    return next((scale for scale in (10_000, 1000, 100, 10) if largest * scale <= limit), 1)


def _records(
    layout: Mapping[str, tuple[int, str]], length: int, count: int, entries: Mapping[str, Array]
) -> bytes:
    fields = {name: (form, byte - 1) for name, (byte, form) in layout.items()}
    formats, offsets = zip(*fields.values(), strict=True)
    form = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": length}
    records: Array = np.zeros(count, np.dtype(form))  # type: ignore[call-overload]
    for name in layout.keys() & entries.keys():
        records[name] = entries[name]
    return records.view(np.uint8).tobytes()


def _text_header(array: xr.DataArray, first: float, step: float) -> bytes:
    """40 lines of 80 characters, in EBCDIC."""
    name = "".join(c if " " <= c <= "~" else "?" for c in str(array.name))
    dim = array.dims[-1]
    lines = [
        f"dgrf field: {name}",
        f"Samples along {dim if is_depth(array[dim]) else f'-{dim}'}: {array.shape[-1]}",
        f"First sample at {first:.12g}, step {step:.12g}",
        "Inline in bytes 189-192, crossline in 193-196",
        "X in bytes 181-184, Y in 185-188, their scalar in 71-72",
        "0 where there is no value",
    ]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{i:2} {line:76.76}" for i, line in enumerate(lines, 1)).encode("cp037")
