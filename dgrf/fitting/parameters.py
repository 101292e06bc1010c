"""The parameters of nested structures and a nugget, as a fit varies them. None means unknown."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.fitting.curves import Group
from dgrf.models import (
    Exponential,
    Gaussian,
    Matern,
    Model,
    Nugget,
    Spherical,
    Structure,
    VonKarman,
)
from dgrf.models.base import rotation
from dgrf.models.correlation import UnitCorrelation

SMOOTHNESS: dict[type[Structure], str] = {Matern: "nu", VonKarman: "hurst"}
SMOOTHNESS_RANGE = (0.01, 10.0)
_KINDS: dict[str, type[Structure]] = {
    kind.kind: kind for kind in (Exponential, Gaussian, Spherical, Matern, VonKarman)
}
_MOST_STRUCTURES = 4


@dataclass(frozen=True)
class Part:
    """One structure."""

    kind: type[Structure]
    lengths: tuple[float | None, ...]  # one for each group of axes
    smoothness: float | None  # 0 for a kind that has none
    share: float = 1.0  # of the variance of all structures

    def structure(self, **arguments: object) -> Structure:
        if self.kind in SMOOTHNESS:
            arguments[SMOOTHNESS[self.kind]] = self.smoothness
        return self.kind(**arguments)  # type: ignore[arg-type]

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _unit_correlation(self.kind, self.smoothness, ndim)


@lru_cache(maxsize=64)
def _unit_correlation(
    kind: type[Structure], smoothness: float | None, ndim: int
) -> UnitCorrelation:
    return Part(kind, (), smoothness).structure().unit_correlation(ndim)


@dataclass(frozen=True)
class Parameters:
    groups: tuple[Group, ...]
    parts: tuple[Part, ...]
    variance: float | None  # of all structures
    nugget: float | None
    sill: float | None = None  # what variance and nugget must add up to, if the variance is fitted
    # Degrees about z, y and x, if any is to be found. Otherwise lags come in the principal frame.
    angles: tuple[float | None, ...] = ()

    @property
    def ndim(self) -> int:
        return sum(map(len, self.groups))

    @property
    def open_groups(self) -> list[Group]:
        """The groups of axes whose lengths are still to be fitted."""
        lengths = self.parts[0].lengths
        return [group for group, length in zip(self.groups, lengths, strict=True) if not length]

    def unknowns(self, found: "Parameters") -> list[tuple[str, float]]:
        """The kind of each unknown, and its value in `found`, in the order of `filled`."""
        pairs: list[tuple[str, float | None]] = []
        for i, (part, own) in enumerate(zip(self.parts, found.parts, strict=True)):
            pairs += [
                ("length", v) for w, v in zip(part.lengths, own.lengths, strict=True) if not w
            ]
            pairs += [("smoothness", own.smoothness)] * (part.smoothness is None)
            pairs += [("share", own.share / found.parts[0].share)] * (i > 0)
        pairs += [("variance", found.variance)] * (self.variance is None and self.sill is None)
        pairs += [("nugget", found.nugget)] * (self.nugget is None)
        pairs += [("angle", v) for w, v in zip(self.angles, found.angles, strict=True) if w is None]
        return [(kind, value or 0.0) for kind, value in pairs]

    def filled(self, unknowns: Iterable[float]) -> "Parameters":
        found = iter(unknowns)
        parts = [
            Part(
                part.kind,
                tuple(length or next(found) for length in part.lengths),
                next(found) if part.smoothness is None else part.smoothness,
                next(found) if i else 1.0,
            )
            for i, part in enumerate(self.parts)
        ]
        total = sum(part.share for part in parts)
        variance = self.variance or self.sill or next(found)
        nugget = next(found) if self.nugget is None else self.nugget
        return Parameters(
            self.groups,
            tuple(replace(part, share=part.share / total) for part in parts),
            round(variance - nugget, 15) if self.sill else variance,
            nugget,
            angles=tuple(next(found) if angle is None else angle for angle in self.angles),
        )

    def by_axis(self, part: Part | None = None) -> np.ndarray:
        """The lengths of a part, by default of the one with the most variance."""
        part = part or max(self.parts, key=lambda part: part.share)
        return np.repeat(np.array(part.lengths, float), [len(group) for group in self.groups])

    def metric(self, part: Part | None = None) -> np.ndarray:
        """The matrix that takes a lag to one in units of that part's lengths."""
        return self.frame.T / self.by_axis(part)[:, None]

    @property
    def frame(self) -> np.ndarray:
        """The principal axes, as columns."""
        angles = [angle or 0.0 for angle in (*self.angles, 0, 0, 0)[:3]]
        return rotation(*angles)[: self.ndim, : self.ndim]

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        """At lags other than 0."""
        rise, lags = np.zeros(len(lags)), lags @ self.frame if self.angles else lags
        for part in self.parts:
            distances = np.linalg.norm(lags / self.by_axis(part), axis=1)
            rise += part.share * (1 - part.unit_correlation(self.ndim).correlation(distances))
        return (self.nugget or 0.0) + (self.variance or 0.0) * rise

    def tidied(self, found: "Parameters") -> "Parameters":
        """`found` in its plainest form: the third axis is the steepest, and the first the longer.

        Where lengths or angles are held, axes cannot be exchanged, and only whole turns go.
        """
        held, free = [a for a in self.angles if a is not None], self.angles.count(None)
        if not free:
            return found
        frame, order = rotation(*np.r_[found.angles, 0, 0][:3]), [0, 1, 2]
        if any(held) or not (free == 3 or (free == 1 and self.angles[0] is None)):
            each = zip(self.angles, np.array(found.angles, float).tolist(), strict=True)
            return replace(found, angles=tuple(w or (a + 180) % 360 - 180 for w, a in each))
        if len(self.open_groups) == 3:
            order.append(order.pop(int(abs(frame[2]).argmax())))
        lengths = found.by_axis()
        if {(0,), (1,)} <= set(self.open_groups) and lengths[order[0]] < lengths[order[1]]:
            order[:2] = order[1::-1]
        first = frame[:, order[0]] * (np.sign(frame[0, order[0]]) or 1)
        third = frame[:, order[2]] * (np.sign(frame[2, order[2]]) or 1)
        turn = Rotation.from_matrix(np.c_[first, np.cross(third, first), third])
        angles = zip(self.angles, turn.as_euler("ZYX", degrees=True).tolist(), strict=False)
        parts = (
            replace(part, lengths=tuple(part.lengths[axis] for axis in order[: self.ndim]))
            for part in found.parts
        )
        return replace(
            found, parts=tuple(parts), angles=tuple(a if w is None else w for w, a in angles)
        )

    def rounded(self, found: "Parameters") -> "Parameters":
        """`found` with five digits in each unknown."""
        return self.filled(rounded(value) for _, value in self.unknowns(found))

    def named(self, found: "Parameters") -> dict[str, float]:
        """The numbers of `found` that were fitted, named as they are reached from the model."""
        numbers: dict[str, float | None] = {}
        for i, (part, own) in enumerate(zip(self.parts, found.parts, strict=True)):
            prefix = f"parts[{i}]." if len(self.parts) > 1 else ""
            for axis in (axis for group in self.open_groups for axis in group):
                index = f"[{axis}]" if len(self.groups) > 1 else ""
                numbers[f"{prefix}length{index}"] = found.by_axis(own)[axis]
            if part.smoothness is None:
                numbers[prefix + SMOOTHNESS[part.kind]] = own.smoothness
            if prefix or not (self.variance or (self.sill and self.nugget is not None)):
                numbers[f"{prefix}variance"] = (found.variance or 0.0) * own.share
        if self.nugget is None:
            numbers["nugget"] = found.nugget
        for i, angle in enumerate(self.angles):
            if angle is None:
                numbers["angles" if self.ndim == 2 else f"angles[{i}]"] = found.angles[i]
        return {name: float(value or 0.0) for name, value in numbers.items()}

    def model(self, angles: object) -> Model:
        variance = self.variance or 0.0
        models: list[Model] = [
            part.structure(
                length=self.by_axis(part) if len(self.groups) > 1 else part.lengths[0],
                angles=angles,
                variance=variance if part.share == 1 else rounded(variance * part.share),
            )
            for part in self.parts
        ]
        return sum([*models[1:], *([Nugget(self.nugget)] if self.nugget else [])], models[0])


def rounded(value: float) -> float:
    """To the digits that mean something, which are also the same on every machine."""
    return float(f"{value:.5g}")


def wanted_parameters(
    kind: object, given: Mapping[str, object], ndim: int, isotropic: bool, standard: bool
) -> Parameters:
    """From the arguments of `fit` for one variable, which is `standard` if its sill must be 1."""
    kinds = [_kind(item) for item in (kind if isinstance(kind, list | tuple) else [kind])]
    checks.count("The number of kinds", len(kinds), 1, _MOST_STRUCTURES)
    for key in SMOOTHNESS.values():
        if given.get(key) is not None and key not in map(SMOOTHNESS.get, kinds):
            raise DgrfError(
                f"The {kinds[0].kind} model has no {key}; leave it out, or change the kind."
            )

    def held(key: str, check: Callable[[str, object], float] = checks.positive) -> float | None:
        return None if is_free(given.get(key)) else check(key, given[key])

    variance, sigma, nugget = held("variance"), held("sigma"), held("nugget", checks.non_negative)
    if variance and sigma:
        raise DgrfError(f"Give sigma ({sigma}) or variance ({variance}), not both.")
    variance = sigma**2 if sigma else variance
    sill = 1.0 if standard and variance is None else None
    if sill and (nugget or 0) >= sill:
        raise DgrfError(f"This transform needs a sill of 1, so nugget must be less, not {nugget}.")
    if standard and variance and variance <= 1 and nugget is None:
        nugget = 1 - variance
    angles, length = _free_angles(given.get("angles"), ndim), given.get("length")
    if angles:
        length = [None] * ndim if is_free(length) else length
        if isotropic or ndim == 1 or not isinstance(length, list | tuple | np.ndarray):
            raise DgrfError(
                'angles="fit" needs two or three dimensions, and a length for each axis. Leave out '
                'isotropic=True or the single length, or give one as in length=(100, "fit").'
            )
    groups, lengths = _lengths(length, ndim, isotropic)
    parts = (Part(k, lengths, held(SMOOTHNESS[k]) if k in SMOOTHNESS else 0.0) for k in kinds)
    return Parameters(groups, tuple(parts), variance, nugget, sill, angles)


def frame_of(angles: object, ndim: int) -> np.ndarray:
    """The principal axes for the `angles` of a model, as columns."""
    return Part(Exponential, (), 0.0).structure(angles=angles).expand(ndim).terms[0].metric.T


def _free_angles(given: object, ndim: int) -> tuple[float | None, ...]:
    """With None for each that is to be found. Empty if none is."""
    count = 3 if ndim == 3 else 1
    if isinstance(given, str):
        checks.choice("angles", given, ["fit"])
        return (None,) * count
    if not isinstance(given, list | tuple) or not any(map(is_free, given)):
        return ()
    if len(given) != count:
        raise DgrfError(
            f'angles {checks.show(given)} do not fit {ndim} dimensions; give "fit", or in 3-D one '
            'each about z, y and x, as in ("fit", 0, 0).'
        )
    return tuple(None if is_free(angle) else checks.number("angles", angle) for angle in given)


def _kind(kind: object) -> type[Structure]:
    if isinstance(kind, str):
        return _KINDS[checks.choice("kind", kind, _KINDS)]
    if not isinstance(kind, type) or kind not in _KINDS.values():
        raise DgrfError(
            f"kind must be a class such as dgrf.VonKarman, or one of {', '.join(_KINDS)}, "
            f"not {checks.show(kind)}."
        )
    return kind


def is_free(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == "fit")


def _lengths(
    given: object, ndim: int, isotropic: bool
) -> tuple[tuple[Group, ...], tuple[float | None, ...]]:
    every = tuple(range(ndim))
    if not isinstance(given, list | tuple | str) and np.ndim(array := np.asarray(given)) > 0:
        given = list(array)
    if isinstance(given, list | tuple):
        if len(given) != ndim or isotropic:
            allowed = "isotropic=True takes one" if isotropic else f"give one, or {ndim}"
            raise DgrfError(f"length {checks.show(given)} has {len(given)} entries; {allowed}.")
        lengths = tuple(
            None if is_free(v) else checks.positive("length", checks.days(v)) for v in given
        )
        return tuple((axis,) for axis in every), lengths
    if not is_free(given):
        return (every,), (checks.positive("length", checks.days(given)),)
    return ((every,), (None,)) if isotropic or ndim < 3 else (((0, 1), (2,)), (None, None))
