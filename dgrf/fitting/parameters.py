"""The numbers of nested structures and a nugget, as a fit varies them. None is still to find."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class Parameters:
    groups: tuple[Group, ...]
    parts: tuple[Part, ...]
    variance: float | None  # of all structures
    nugget: float | None
    sill: float | None = None  # what variance and nugget must add up to, if the variance is fitted

    @property
    def ndim(self) -> int:
        return sum(map(len, self.groups))

    @property
    def open_groups(self) -> list[Group]:
        """Those whose lengths are still to be fitted."""
        lengths = self.parts[0].lengths
        return [group for group, length in zip(self.groups, lengths, strict=True) if not length]

    @property
    def unknowns(self) -> int:
        own = sum([*part.lengths, part.smoothness].count(None) + 1 for part in self.parts)
        return own - (self.variance is not None)

    def by_axis(self, part: Part | None = None) -> np.ndarray:
        """The lengths of a part, by default of the one with the most variance."""
        part = part or max(self.parts, key=lambda part: part.share)
        return np.repeat(np.array(part.lengths, float), [len(group) for group in self.groups])

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        """At lags other than 0, along the principal axes."""
        rise = np.zeros(len(lags))
        for part in self.parts:
            distances = np.linalg.norm(lags / self.by_axis(part), axis=1)
            rise += part.share * (
                1 - part.structure().unit_correlation(self.ndim).correlation(distances)
            )
        return (self.nugget or 0.0) + (self.variance or 0.0) * rise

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
    kind: Any, given: Mapping[str, Any], ndim: int, isotropic: bool, standard: bool
) -> Parameters:
    """From the arguments of `fit` for one variable, which is `standard` if its sill must be 1."""
    kinds = [_kind(item) for item in (kind if isinstance(kind, list | tuple) else [kind])]
    checks.count("The number of kinds", len(kinds), 1, _MOST_STRUCTURES)
    for key in SMOOTHNESS.values():
        if given.get(key) is not None and key not in map(SMOOTHNESS.get, kinds):
            raise DgrfError(
                f"The {kinds[0].kind} model has no {key}; leave it out, or change the kind."
            )

    def held(key: str, check: Callable[[str, Any], float] = checks.positive) -> float | None:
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
    groups, lengths = _lengths(given.get("length"), ndim, isotropic)
    parts = (Part(k, lengths, held(SMOOTHNESS[k]) if k in SMOOTHNESS else 0.0) for k in kinds)
    return Parameters(groups, tuple(parts), variance, nugget, sill)


def frame_of(angles: Any, ndim: int) -> np.ndarray:
    """The principal axes, as columns."""
    return Exponential(angles=angles)._metric(ndim).T


def _kind(kind: Any) -> type[Structure]:
    if isinstance(kind, str):
        return _KINDS[checks.choice("kind", kind, _KINDS)]
    if not isinstance(kind, type) or kind not in _KINDS.values():
        raise DgrfError(
            f"kind must be a class such as dgrf.VonKarman, or one of {', '.join(_KINDS)}, "
            f"not {checks.show(kind)}."
        )
    return kind


def is_free(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == "fit")


def _lengths(
    given: Any, ndim: int, isotropic: bool
) -> tuple[tuple[Group, ...], tuple[float | None, ...]]:
    every = tuple(range(ndim))
    if isinstance(given, list | tuple) or np.ndim(given) > 0:
        if len(given) != ndim or isotropic:
            allowed = "isotropic=True takes one" if isotropic else f"give one, or {ndim}"
            raise DgrfError(f"length {checks.show(given)} has {len(given)} entries; {allowed}.")
        lengths = tuple(None if is_free(v) else checks.positive("length", v) for v in given)
        return tuple((axis,) for axis in every), lengths
    if not is_free(given):
        return (every,), (checks.positive("length", given),)
    return ((every,), (None,)) if isotropic or ndim < 3 else (((0, 1), (2,)), (None, None))
