"""The arguments of SCARF3D's `scarf_initialize`, checked on one rank and then across all."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import digest
from dgrf.domains.blocks import Window
from dgrf.io.tables import column_names
from dgrf.jobs.config.files import Files, is_table
from dgrf.jobs.config.models import read_model
from dgrf.jobs.legacy.scarf3d import orientation
from dgrf.models import Model
from dgrf.transforms import Mute

# What a rank tells the others, in the 32 doubles that scarf3d.c carries. Vectors are (x, y, z).
SUMMARY = np.dtype(
    {
        "names": ["method", "rescale", "pad", "model", "ds", "dh", "near", "far", "start", "stop"],
        "formats": ["f8"] * 6 + ["3f8"] * 4,
        "itemsize": 32 * 8,
    }
)
# Of the digest of a model: so many hexadecimal digits fit in a double.
_DIGITS = 12
# In steps. Further from 0, a double no longer places a node between those of the lattice.
_FARTHEST = 2.0**40


@dataclass(frozen=True)
class Part:
    """One rank's nodes: a box of a Cartesian mesh, or scattered `points` (n, d)."""

    box: Window | None = None  # in nodes from 0, slowest axis first
    points: np.ndarray | None = None

    @classmethod
    def cartesian(cls, fs: list[int], fe: list[int]) -> "Part":
        for axis, first, last in zip("xyz", fs, fe, strict=False):
            if first < 1:
                raise DgrfError(f"fs counts from 1, but is {first} along {axis}.")
            if last < first - 1:
                raise DgrfError(
                    f"fe is {last} along {axis}, below fs = {first}. A rank with no nodes gives "
                    "fe = fs - 1."
                )
        part = cls(box=[slice(a - 1, b) for a, b in zip(fs, fe, strict=True)][::-1])
        checks.count("The number of this rank's nodes", math.prod(part.shape), 0, 2**48)
        return part

    @classmethod
    def scattered(cls, *coordinates: np.ndarray) -> "Part":
        for axis, values in zip("xyz", coordinates, strict=False):
            if not (finite := np.isfinite(values)).all():
                node = int(finite.argmin())
                raise DgrfError(f"{axis} must be finite, but is {values[node]} at node {node + 1}.")
        return cls(points=np.stack(coordinates, axis=1, dtype=np.float64))

    @property
    def shape(self) -> tuple[int, ...]:
        if self.points is not None:
            return (len(self.points),)
        return tuple(side.stop - side.start for side in self.box or ())

    def corners(self, ds: float) -> np.ndarray | None:
        """The lowest and the highest, or None if there are no nodes."""
        if 0 in self.shape:
            return None
        if self.points is not None:
            return np.array([self.points.min(axis=0), self.points.max(axis=0)])
        return ds * np.array([(side.start, side.stop - 1) for side in self.box or ()])[::-1].T


@dataclass(frozen=True)
class Settings:
    """`ds` and `dh` are as in SCARF3D's manual, with each standing in for the other by default."""

    model: Model
    lengths: list[float]
    sigma: float
    uses_srm: bool
    rescale: bool
    pad: bool
    ds: float
    dh: float
    mute: Mute | None
    corners: np.ndarray  # nc and fc. One that is unknown on this rank is infinite.
    dtype: np.dtype

    @classmethod
    def read(
        cls, part: Part, choices: np.ndarray, reals: list[np.ndarray], file: str
    ) -> "Settings":
        """From the arguments as scarf3d.c sends them. `file` holds any spectrum."""
        acf, method, rescale, pad = choices.tolist()
        (ds, dh, sigma, hurst, mute, taper, *angles), cl, nc, fc, poi = map(_as_typed, reals)
        for name, choice in ("method", method), ("rescale", rescale), ("pad", pad):
            checks.count(name, choice, 0, 1)
        if part.box is not None:
            ds, dh = checks.positive("ds", ds), checks.non_negative("dh", dh) or ds
        else:
            dh, ds = checks.positive("dh", dh), checks.non_negative("ds", ds) or dh
        lengths, ndim = [checks.positive("cl", length) for length in cl], len(cl)
        angles = list(map(checks.number, ("alpha", "beta", "gamma"), angles))
        table = {"length": lengths, "sigma": checks.positive("sigma", sigma)}
        table |= _shape_of_spectrum(acf, hurst, file) | orientation(ndim, *angles)
        model = read_model(table, Files(Path()))
        assert isinstance(model, Model)
        model.expand(ndim)  # which refuses a spectrum that has no finite variance

        mute, taper = checks.non_negative("mute", mute), checks.non_negative("taper", taper)
        places = checks.floats("poi", poi).reshape(-1, ndim)
        calm = Mute(places, radius=mute, taper=taper) if poi and (mute or taper) else None

        own = part.corners(ds)
        if own is not None and np.abs(own).max() > _FARTHEST * dh:
            raise DgrfError(f"dh = {dh:g} is too small for nodes as far as {np.abs(own).max():g}.")
        corners = np.outer([np.inf, -np.inf], np.ones(ndim)) if own is None else own
        for corner, name, given in zip(corners, ("nc", "fc"), (nc, fc), strict=True):
            corner[:] = checks.floats(name, given) if given else corner
            if (farthest := np.abs(corner[np.isfinite(corner)]).max(initial=0)) > _FARTHEST * dh:
                raise DgrfError(f"dh = {dh:g} is too small for a corner as far as {farthest:g}.")
        flags = method == 1, rescale == 1, pad == 1
        return cls(model, lengths, sigma, *flags, ds, dh, calm, corners, reals[0].dtype)

    def summary(self, part: Part) -> np.ndarray:
        summary, ndim = np.zeros((), SUMMARY), len(self.lengths)
        model = int(digest(self.model)[:_DIGITS], 16)
        summary[["method", "rescale", "model"]] = self.uses_srm, self.rescale, model
        summary[["pad", "ds", "dh"]] = self.pad, self.ds, self.dh
        summary["near"][:ndim], summary["far"][:ndim] = self.corners
        sides = (part.box or [slice(0, *part.shape)])[::-1]
        summary["stop"] = 1
        summary["start"][: len(sides)] = [side.start for side in sides]
        summary["stop"][: len(sides)] = [side.stop for side in sides]
        return summary


@dataclass(frozen=True)
class Mesh:
    """The whole mesh, as one rank sees it."""

    near: np.ndarray  # nc, in (x, y, z) order
    far: np.ndarray  # fc
    step: float  # the largest ds or dh of any rank
    shared: list[Window]  # the boxes of this rank's array that lower ranks hold too

    @classmethod
    def of(cls, summaries: np.ndarray, rank: int, ndim: int, cartesian: bool) -> "Mesh":
        _check_agreement(summaries)
        if not (summaries["stop"] > summaries["start"]).all(axis=1).any():
            raise DgrfError("No rank has any nodes; check fs and fe, or the number of points.")
        near, far = summaries["near"].min(axis=0)[:ndim], summaries["far"].max(axis=0)[:ndim]
        if (far < near).any():
            raise DgrfError(f"The far corner {far.tolist()} lies before the near {near.tolist()}.")

        own, lower = summaries[rank], summaries[: rank if cartesian else 0]
        lower = lower[lower["ds"] == own["ds"]]
        starts = (np.maximum(lower["start"], own["start"]) - own["start"]).astype(int)
        stops = (np.minimum(lower["stop"], own["stop"]) - own["start"]).astype(int)
        meets = (stops > starts).all(axis=1)
        boxes = zip(starts[meets, :ndim].tolist(), stops[meets, :ndim].tolist(), strict=True)
        shared: list[Window] = [list(map(slice, *ends))[::-1] for ends in boxes]
        return cls(near, far, float(max(summaries["ds"].max(), summaries["dh"].max())), shared)


def _check_agreement(summaries: np.ndarray) -> None:
    """Ranks that disagree would fill their parts from different fields."""
    names = {"method": "method", "rescale": "rescale", "model": "acf, cl, sigma, hurst or angles"}
    if not summaries["method"].any():
        names |= {"pad": "pad", "dh": "dh, which is ds unless it is given"}
    for key, name in names.items():
        if (differs := summaries[key] != summaries[key][0]).any():
            raise DgrfError(f"Ranks 0 and {differs.argmax()} differ in {name}; they must agree.")


def _shape_of_spectrum(acf: int, hurst: float, file: str) -> dict[str, object]:
    if checks.count("acf", acf, 0, 2) == 1:
        return {"kind": "gaussian"}
    if acf == 0:
        if not 0 < hurst <= 1:
            raise DgrfError(f"acf = 0 needs a hurst above 0 and at most 1, not {hurst:g}.")
        return {"kind": "von_karman", "hurst": hurst}
    if not (file := file or os.environ.get("DGRF_SPECTRUM", "")):
        raise DgrfError(
            "acf = 2 needs a table of k·cl and the power there. Name its file in the environment "
            "variable DGRF_SPECTRUM, or call scarf_set_spectrum first."
        )
    if not os.path.exists(file):
        raise DgrfError(f"The spectrum's file {os.path.abspath(file)} does not exist.")
    # This interface cannot choose columns, and the first two of a wider table may be any two.
    if is_table(Path(file)) and (count := len(column_names(file))) > 2:
        raise DgrfError(
            f"The spectrum's file {file} has {count} columns. Give only k·cl and the power, with "
            "a row for each wavenumber."
        )
    return {"kind": "spectrum", "f": {"path": file}}


def _as_typed(reals: np.ndarray) -> list[float]:
    """The shortest decimals that give these values, so that both precisions read 0.1 alike."""
    return [float(str(value)) for value in reals]
