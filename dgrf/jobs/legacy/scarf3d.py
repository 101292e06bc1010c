"""SCARF3D's input file, as a job."""

import difflib
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from scipy.spatial.transform import Rotation

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.jobs.config.files import Files
from dgrf.jobs.config.models import read_model
from dgrf.jobs.config.tables import TomlTable
from dgrf.jobs.legacy.fortran import Line, take, whole
from dgrf.models.base import rotation

T = TypeVar("T")
_KEYWORDS = (
    *("dimension", "npts", "ds", "acf", "cl", "sigma", "hurst", "seed", "method", "pad"),
    *("alpha", "beta", "gamma", "poi", "mute", "taper", "rescale", "filename", "nwriters"),
)


def recognises(lines: list[Line]) -> bool:
    return len({_word(line) for line in lines} & set(_KEYWORDS)) >= 2


def translate(lines: list[Line]) -> TomlTable:
    given = _Entries(lines)
    ndim = given.option("dimension", (2, 3))
    size = given.numbers("npts", ndim, checks.count)
    step = given.number("ds", checks.positive)
    uses_srm = given.option("method", (0, 1), default=0)
    model = _model(given, ndim)
    if uses_srm:  # its FIM keeps every wavenumber of the grid, those in the corners too
        if max(size) <= 2:
            raise DgrfError(f"npts {size} holds no wave of two steps or more; give more points.")
        model["band"] = [2 * step, max(size) * step]
    periodic = not given.option("pad", (0, 1), default=0)
    name = given.filename()
    job: TomlTable = {
        "output": f"{name.removesuffix(Path(name).suffix)}.zarr",
        # Fortran's seeds may be negative.
        "seed": given.number("seed", lambda n, v: checks.count(n, v, -(2**31))) % 2**32,
        "method": "srm" if uses_srm else {"kind": "fim", "periodic": periodic},
        "grid": {"size": size, "spacing": step},
        "model": model,
    }
    points = [take("poi", entry, ndim) for entry in given.entries.get("poi", [])]
    mute, taper = (given.number(key, checks.non_negative, 0.0) for key in ("mute", "taper"))
    if points and (mute or taper):
        job["transform"] = {"kind": "mute", "points": points, "radius": mute, "taper": taper}
    elif points or mute or taper:
        warn("Nothing is muted: that takes both a '# poi', and a '# mute' or '# taper' above 0.")
    if given.option("rescale", (0, 1), default=0):
        job |= _rescaled(job["model"], ndim, muted="transform" in job)
    return job | {"export": {"path": name, "format": "raw"}}


def _model(given: "_Entries", ndim: int) -> TomlTable:
    acf = given.option("acf", (0, 1, 2))
    if acf == 2:
        raise DgrfError(
            "acf 2 is a spectrum compiled into SCARF3D; give it as a table in a job file, "
            'with kind = "spectrum".'
        )
    model: TomlTable = {
        "kind": "gaussian" if acf else "von_karman",
        "length": given.numbers("cl", ndim, checks.positive),
        "sigma": given.number("sigma", checks.positive),
    }
    if not acf:
        model["hurst"] = given.number("hurst", checks.positive)
    alpha, beta, gamma = (given.number(k, checks.number, 0.0) for k in ("alpha", "beta", "gamma"))
    return model | orientation(ndim, alpha, beta, gamma)


def orientation(ndim: int, alpha: float, beta: float, gamma: float) -> TomlTable:
    """The `angles` key of a model that has SCARF3D's angles, or no key if it is not turned."""
    if ndim == 2 and (beta or gamma):
        warn("beta and gamma are ignored in two dimensions, where only alpha turns the field.")
    if ndim == 3 and (beta or gamma):
        return {"angles": our_angles(alpha, beta, gamma)}
    return {"angles": -alpha} if alpha else {}


def _rescaled(model: TomlTable, ndim: int, muted: bool) -> TomlTable:
    """The keys that give the field exactly `sigma`, before any muting."""
    if not muted:
        return {"rescale": {"sigma": model["sigma"]}}
    # Under a transform, rescaling aims at what the band leaves of the model, so make that sigma.
    left = read_model(model, Files(Path())).expand(ndim).sigmas[0]
    if not left:
        raise DgrfError("No variance is left on this grid to rescale; check cl and ds.")
    return {"rescale": True, "model": model | {"sigma": float(model["sigma"] ** 2 / left)}}


def our_angles(alpha: float, beta: float, gamma: float) -> list[float]:
    """SCARF3D's principal axes are the rows of Rz·Ry·Rx, and ours are the columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a tilt of 90° the angles are not unique, yet right
        angles = Rotation.from_matrix(rotation(alpha, beta, gamma).T).as_euler("ZYX", degrees=True)
    return [round(float(angle), 10) + 0.0 for angle in angles]


def _word(line: Line) -> str | None:
    match = re.match(r"#+\s*(\w+)", line.text)
    return match[1].lower() if match else None


class _Entries:
    """For each keyword, the lines that follow each of its repeats."""

    def __init__(self, lines: list[Line]) -> None:
        self.entries: dict[str, list[list[Line]]] = {}
        starts = [i for i, line in enumerate(lines) if line.is_comment]
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
            self._add(lines[start], lines[start + 1 : end])

    def _add(self, head: Line, values: list[Line]) -> None:
        word = _word(head)
        alone = re.fullmatch(r"#+\s*\w+[\s:=]*", head.text) is not None
        numeric = bool(values) and re.match(r"[-+−]?\.?\d", values[0].text) is not None
        if word in _KEYWORDS and values and (alone or numeric or word == "filename"):
            self.entries.setdefault(word, []).append(values)
        elif word in _KEYWORDS and (alone or re.match(r"#+\s*\w+[\s:=]+[-+]?\.?\d", head.text)):
            warn(str(head.error("skipped, since the next line gives it no value.")))
        elif word and (numeric or (alone and difflib.get_close_matches(word, _KEYWORDS, 1, 0.7))):
            advice = checks.suggest(word, _KEYWORDS)
            warn(str(head.error(f"skipped, since it is not one of SCARF3D's keywords. {advice}")))
        elif numeric:
            warn(str(values[0].error("skipped, since no keyword comes just before it.")))

    def numbers(self, key: str, count: int, check: Callable[[str, float], T]) -> list[T]:
        if key not in self.entries:
            raise DgrfError(f"'# {key}' is missing; add that line, with its value on the next.")
        lines = self.entries[key][-1]
        values = take(key, lines, count)
        try:
            return [check(key, whole(value)) for value in values]
        except DgrfError as error:
            raise lines[0].error(str(error)) from None

    def number(self, key: str, check: Callable[[str, float], T], default: T | None = None) -> T:
        if key not in self.entries and default is not None:
            return default
        return self.numbers(key, 1, check)[0]

    def option(self, key: str, options: tuple[int, ...], default: int | None = None) -> int:
        return self.number(key, lambda n, v: checks.count(n, v, options[0], options[-1]), default)

    def filename(self) -> str:
        if "filename" not in self.entries:
            return "random_field.bin"
        text = self.entries["filename"][-1][0].text
        quoted = re.match(r"""(["'])(.+?)\1""", text)
        return quoted[2] if quoted else text.split()[0]
