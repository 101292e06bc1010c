"""Which of a model's parameters a fit is to find, from the arguments of `fit`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.fitting.curves import Group
from dgrf.fitting.parameters import SMOOTHNESS, Parameters, Part
from dgrf.models import Exponential, Gaussian, Matern, Spherical, Structure, VonKarman

_KINDS: dict[str, type[Structure]] = {
    kind.kind: kind for kind in (Exponential, Gaussian, Spherical, Matern, VonKarman)
}
_MOST_STRUCTURES = 4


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
