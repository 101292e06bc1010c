"""CSimMDMV's rows of (az, hurst, n0), as the nearest valid model of several variables."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dgrf.core.errors import DgrfError, warn
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.models import read_model
from dgrf.jobs.config.tables import TomlTable
from dgrf.models import CoModel, VonKarman

Pair = tuple[str, str]
Lengths = Sequence[float | str]  # along x and y; text names a key of the sweep


class Row(NamedTuple):
    length: float
    hurst: float
    nugget: float


def model_of_rows(rows: dict[Pair, Row | None], horizontal: Lengths) -> TomlTable:
    """The `[model]`. All rows share the `horizontal` lengths, so they do not affect validity."""
    direct = {a: row for (a, b), row in rows.items() if a == b and row}
    asked = {p: row for p, row in rows.items() if p[0] != p[1] and row and row.nugget != 1}
    shapes, correlation = {}, {}
    for (a, b), row in asked.items():
        shapes[a, b], correlation[a, b] = _nearest(direct[a], direct[b], row)

    def table(lengths: Lengths, weight: float) -> TomlTable:
        model: TomlTable = {"models": {name: _direct(row, lengths) for name, row in direct.items()}}
        for (a, b), shape in shapes.items():
            value = round(weight * correlation[a, b], 12)
            if value != round(1 - asked[a, b].nugget, 12):
                value = math.trunc(1000 * value) / 1000  # a limit, so on the safe side of it
            model.setdefault("correlation", {}).setdefault(a, {})[b] = value
            if shape:
                model.setdefault("cross", {}).setdefault(a, {})[b] = _structure(shape, lengths)
        return model

    # Pairs that are each valid may not be so together. Then all give way in proportion.
    good, bad = (1.0, 1.0) if _valid(table([1, 1], 1.0)) else (0.0, 1.0)
    while bad - good > 1e-3:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _valid(table([1, 1], middle)) else (good, middle)
    model = table(horizontal, good)
    for (a, b), row in asked.items():
        shape, result = shapes[a, b], model["correlation"][a][b]
        if shape != row or result != round(1 - row.nugget, 12):
            used = (
                f"a cross model with hurst {shape.hurst:.5g}"
                if shape
                else "the geometric mean of their two spectra"
            )
            warn(
                f"The cross model of {a} and {b} is not valid with a correlation of "
                f"{1 - row.nugget:g}. The nearest valid one is {used}, and the correlation that "
                f"results is {result:g}."
            )
    return model


def _nearest(first: Row, second: Row, cross: Row) -> tuple[Row | None, float]:
    """The least changed cross model that admits the correlation, or else that admits the most."""
    wanted = 1 - cross.nugget
    a, b = (read_model(_direct(row, [1, 1]), Files(Path())) for row in (first, second))
    # A cross-spectrum that falls off more slowly than the mean of the two exceeds them somewhere.
    least = round((first.hurst + second.hurst) / 2, 12)
    smooth = cross._replace(hurst=max(cross.hurst, least))
    shape = VonKarman((1, 1, smooth.length), hurst=smooth.hurst)
    limits = {
        smooth: CoModel.largest_correlation(a, b, 3, shape),  # type: ignore[arg-type]
        None: CoModel.largest_correlation(a, b, 3),  # type: ignore[arg-type]
    }
    best = max(limits, key=lambda option: min(limits[option], abs(wanted)))
    return best, math.copysign(min(limits[best], abs(wanted)), wanted)


def _valid(table: TomlTable) -> bool:
    try:
        read_model(table, Files(Path()))
    except DgrfError:
        return False
    return True


def _structure(row: Row, horizontal: Lengths) -> TomlTable:
    return {"kind": "von_karman", "length": [*horizontal, row.length], "hurst": row.hurst}


def _direct(row: Row, horizontal: Lengths) -> TomlTable | list[TomlTable]:
    if not row.nugget:
        return _structure(row, horizontal)
    return [
        _structure(row, horizontal) | {"variance": round(1 - row.nugget, 12)},
        {"kind": "nugget", "variance": row.nugget},
    ]
