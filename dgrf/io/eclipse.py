"""A grid's cells from Eclipse's keywords.

xtgeo is not used for these: it closes gaps between layers, turns some feet into metres, and passes
over keywords that are indented or in an included file.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.domains.corner_point import CornerPointGrid

Keywords = dict[str, np.ndarray]

# By a unit's first letter: metres, feet, centimetres and US survey feet.
_METRES = {"M": 1.0, "F": 0.3048, "C": 0.01, "U": 1200 / 3937}
_ARRAYS = ("COORD", "ZCORN", "ACTNUM", "MAPAXES")
_SETTINGS = ("SPECGRID", "DIMENS", "GRIDUNIT", "MAPUNITS")
# Each has records up to an empty one, which name the array that they change.
_EDITS = ("EQUALS", "ADD", "MULTIPLY", "COPY", "COPYBOX", "OPERATE", "MINVALUE", "MAXVALUE")
_UNSUPPORTED = ("ADDZCORN", "EQLZCORN", "GDFILE")
_KNOWN = "|".join([*_ARRAYS, *_SETTINGS, *_EDITS, *_UNSUPPORTED, "INCLUDE"])
_KEYWORD = re.compile(rf"^[ \t]*({_KNOWN})(?=\s)", re.M | re.I)
_COMMENT = re.compile(r"('[^'\n]*')|--.*")
_SKIPPED = re.compile(r"^[ \t]*SKIP\s*$.*?(?:^[ \t]*ENDSKIP|\Z)", re.M | re.I | re.S)
# What follows the slash on its line is a comment.
_RECORD = re.compile(r"""((?:[^/'"]++|'[^'\n]*'|"[^"\n]*")*+)/.*""")
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")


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


def read_grdecl(path: Path) -> CornerPointGrid:
    found: Keywords = {}
    for name, record in _records([path]):
        if name in _ARRAYS:
            found[name] = _array(path, name, record)
        else:
            found["SPECGRID" if name == "DIMENS" else name] = np.array(_split(record))
    return _grid(path, found)


def _records(files: list[Path]) -> Iterator[tuple[str, str]]:
    """The grid's keywords and their text in the last of `files`, where each includes the next."""
    path, end = files[-1], 0
    text = path.read_text("utf-8-sig", errors="surrogateescape")
    text = _SKIPPED.sub("", _COMMENT.sub(r"\1", text))

    def record() -> str:
        nonlocal end
        if not (match := _RECORD.match(text, end)):
            raise DgrfError(f"{path}: {name} does not end with a slash; add it, or export again.")
        end = match.end()
        return match[1]

    while keyword := _KEYWORD.search(text, end):
        name, end = keyword[1].upper(), keyword.end()
        changes = name in _UNSUPPORTED
        if name == "INCLUDE":
            yield from _records([*files, _included(files, "".join(_split(record())[:1]))])
        elif name in _EDITS:
            while words := _split(record().upper()):
                changes |= "ACTNUM" in (words[1:2] if name == "COPY" else words[:1])
        elif not changes:
            yield name, record()
        if changes:
            raise DgrfError(
                f"{path} changes its grid with {name}, which dgrf cannot follow. Give the EGRID "
                "file that the simulator writes."
            )


def _included(files: list[Path], name: str) -> Path:
    """A simulator looks beside the first file."""
    paths = (file.parent / name.replace("\\", "/") for file in files)
    if (path := next(filter(Path.is_file, paths), None)) is None:
        raise DgrfError(f"{files[-1]} includes {name!r}, which does not exist; mend that path.")
    if any(map(path.samefile, files)):
        raise DgrfError(f"{path} includes itself; remove that INCLUDE from {files[-1]}.")
    return path


def _split(record: str) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(record)]


def _array(path: Path, name: str, record: str) -> np.ndarray:
    """Numbers, where 3*1.5 is 1.5 three times, and 1D3 is 1000."""
    words = record.upper().replace("D", "E").split()
    counts = np.ones(len(words), int)
    try:
        for i in [i for i, word in enumerate(words) if "*" in word]:
            count, _, value = words[i].partition("*")
            counts[i], words[i] = int(count), value or words[i]
        return np.repeat(np.array(words, float), counts)
    except (ValueError, OverflowError) as error:
        raise DgrfError(f"{path}: {name} must hold only numbers ({error}); mend it.") from None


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
