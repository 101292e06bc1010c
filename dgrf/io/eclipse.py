"""A grid's cells from Eclipse's keywords.

xtgeo is not used for these: it closes gaps between layers, and turns some feet into metres.
"""

import math
from pathlib import Path

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.domains.corner_point import CornerPointGrid

Keywords = dict[str, np.ndarray]

# By a unit's first letter: metres, feet, centimetres and US survey feet.
_METRES = {"M": 1.0, "F": 0.3048, "C": 0.01, "U": 1200 / 3937}


def read_egrid(path: Path) -> CornerPointGrid:
    resfo = checks.installed("resfo", "reservoir", "An EGRID file")
    found: Keywords = {}
    try:
        for name, values in resfo.read(path):
            found.setdefault(name.strip(), values)
            if name.strip() == "ENDGRID":  # local refinements follow
                break
    except Exception as error:  # resfo has no one class of error
        raise DgrfError(f"Cannot read a corner-point grid from {path}: {error}") from None
    if (head := found.get("GRIDHEAD")) is not None:
        radial = "T" if head[26:27].any() else "F"
        found["SPECGRID"] = np.array([*head[1:4], head[24:25].max(initial=1), radial], str)
    return _grid(path, found)


def _grid(path: Path, found: Keywords) -> CornerPointGrid:
    def numbers(name: str, count: int) -> np.ndarray:
        if len(found[name]) != count:
            raise DgrfError(
                f"{path} has {len(found[name]):,} values of {name}, but needs {count:,}. Export "
                "the whole grid again."
            )
        return checks.floats(f"{name} in {path}", found[name])

    if lost := [name for name in ("SPECGRID", "COORD", "ZCORN") if name not in found]:
        raise DgrfError(
            f"Cannot read a corner-point grid from {path}: it has no {' or '.join(lost)}. Give "
            "the file that holds the geometry."
        )
    size = _words(found, "SPECGRID")
    if len(size) < 3 or not all(word.isdecimal() and int(word) for word in size[:3]):
        raise DgrfError(f"{path} has the size {' '.join(size[:3])!r}; give three counts of cells.")
    if "T" in size[3:] or any(word.isdecimal() and int(word) > 1 for word in size[3:4]):
        raise DgrfError(f"{path} is radial or has several reservoirs; export one Cartesian grid.")
    nx, ny, nz = map(int, size[:3])
    cells = nx * ny * nz
    pillars = numbers("COORD", 6 * (nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1, 2, 3)
    z = numbers("ZCORN", 8 * cells).reshape(nz, 2, ny, 2, nx, 2).transpose(0, 2, 4, 1, 3, 5)
    flags = numbers("ACTNUM", cells) > 0 if "ACTNUM" in found else np.ones(cells, bool)

    j, i, far, right = np.indices((ny, nx, 2, 2))
    top, base = np.moveaxis(pillars[j + far, i + right][:, :, None], -2, 0)
    height = (base - top)[..., 2:]
    slopes = (base - top)[..., :2] / np.where(height == 0, math.inf, height)
    plan = top[..., :2] + slopes * (z - top[..., 2])[..., None]
    if "MAPAXES" in found and "MAP" not in _words(found, "GRIDUNIT"):
        on_y, origin, on_x = numbers("MAPAXES", 6).reshape(3, 2)
        axes = np.array([on_x, on_y]) - origin
        if (lengths := np.hypot(*axes.T)).all():  # programs write zeros for no axes
            plan = origin + plan @ (axes / lengths[:, None] * _to_map_unit(path, found))
    corners = np.concatenate([plan, z[..., None]], axis=-1)
    return CornerPointGrid(corners.reshape(nz, ny, nx, 8, 3), flags.reshape(nz, ny, nx))


def _words(found: Keywords, name: str) -> list[str]:
    return [word.strip().upper() for word in np.array(found.get(name, ()), str).tolist()]


def _to_map_unit(path: Path, found: Keywords) -> float:
    """A unit that the file does not state is taken to be the other one."""
    ours, theirs = ("".join(_words(found, name)[:1]) for name in ("GRIDUNIT", "MAPUNITS"))
    if not ours or not theirs or ours[0] == theirs[0]:
        return 1.0
    if unknown := [unit for unit in (ours, theirs) if unit[0] not in _METRES]:
        raise DgrfError(f"{path} has the unit {unknown[0]!r}; change it to METRES, FEET or CM.")
    warn(
        f"{path} has x and y in {theirs}, but depths in {ours}. Give the data and the model's "
        "lengths in the same way."
    )
    return _METRES[ours[0]] / _METRES[theirs[0]]
