"""Which of a model's parameters a fit is to find, and whether the data can tell them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dgrf import checks
from dgrf.analysis.curves import Curve, Group
from dgrf.analysis.least_squares import SMOOTHNESS, SMOOTHNESS_RANGE, Parameters, lags_along
from dgrf.domain import AXIS_NAMES
from dgrf.errors import DgrfError, warn
from dgrf.models import Exponential, Gaussian, Matern, Spherical, Structure, VonKarman

KINDS: dict[str, type[Structure]] = {
    kind.kind: kind for kind in (Exponential, Gaussian, Spherical, Matern, VonKarman)
}


def wanted_parameters(
    kind: Any, given: Mapping[str, Any], ndim: int, isotropic: bool, standard: bool
) -> Parameters:
    """From the arguments of `fit` for one variable, which is `standard` if its sill must be 1."""
    name = kind.kind if isinstance(kind, type) and kind in KINDS.values() else kind
    if not isinstance(name, str):
        raise DgrfError(
            f"kind must be a class such as dgrf.VonKarman, or one of {', '.join(KINDS)}, "
            f"not {checks.show(kind)}."
        )
    kind = KINDS[checks.choice("kind", name, KINDS)]
    for key in SMOOTHNESS.values():
        if given.get(key) is not None and SMOOTHNESS.get(kind) != key:
            raise DgrfError(f"The {name} model has no {key}; leave it out, or change the kind.")

    def held(key: str, check: Callable[[str, Any], float] = checks.positive) -> float | None:
        return None if _is_free(given.get(key)) else check(key, given[key])

    variance, sigma, nugget = held("variance"), held("sigma"), held("nugget", checks.non_negative)
    if variance and sigma:
        raise DgrfError(f"Give sigma ({sigma}) or variance ({variance}), not both.")
    variance = sigma**2 if sigma else variance
    sill = 1.0 if standard and variance is None else None
    if sill and (nugget or 0) >= sill:
        raise DgrfError(f"This transform needs a sill of 1, so nugget must be less, not {nugget}.")
    if standard and variance and variance <= 1 and nugget is None:
        nugget = 1 - variance
    smoothness = held(SMOOTHNESS[kind]) if kind in SMOOTHNESS else 0.0
    groups, lengths = _lengths(given.get("length"), ndim, isotropic)
    return Parameters(kind, groups, lengths, smoothness, variance, nugget, sill)


def frame_of(angles: Any, ndim: int) -> np.ndarray:
    """The principal axes, as columns."""
    return Exponential(angles=angles)._metric(ndim).T


def check_spanned(wanted: Parameters, points: np.ndarray, label: str) -> None:
    """Refuse a length that `points`, in the principal frame, are too nearly on one line to tell."""
    spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    if len(wanted.groups) == 1:
        return
    # A well that wanders has pairs in every direction, but only at lags that are all along it.
    on_a_line = spreads[-2] < 0.1**2 * spreads[-1]
    steep = points.shape[1] < 3 or abs(axes[2, -1]) > 0.25
    if on_a_line and steep:
        main = np.abs(axes[:, -1]).argmax()
        for group, length in zip(wanted.groups, wanted.lengths, strict=True):
            if length is None and main not in group and not _side_by_side(points, main):
                raise unspanned(wanted, group, label)


def unspanned(wanted: Parameters, group: Group, label: str) -> DgrfError:
    ndim = len(wanted.by_axis)
    if len(group) == ndim:
        return DgrfError(f"There are no pairs to fit in {label}; give more data, or longer lags.")
    missing = (0, 1) if ndim == 3 and 2 not in group else group
    example = ", ".join("100" if axis in missing else '"fit"' for axis in range(ndim))
    cause = ", as from one vertical well" if missing == (0, 1) else ""
    return DgrfError(
        f"There are no {direction_name(group, ndim)} pairs in {label}{cause}, so that length cannot "
        f"be fitted. Give it, as in length=({example})."
    )


def check_resolved(
    wanted: Parameters, found: Parameters, curves: Sequence[Curve], label: str
) -> None:
    """Warn of fitted parameters that lie beyond what the variograms show."""
    ndim = len(wanted.by_axis)
    for group, given, length in zip(wanted.groups, wanted.lengths, found.lengths, strict=True):
        if given is not None or length is None:
            continue
        lags = lags_along(group, curves)
        which = "length" if len(group) == ndim else f"{direction_name(group, ndim)} length"
        if length > 2 * lags.max():
            warn(
                f"The fitted {which} of {label}, {length:.4g}, is far beyond the longest lag, "
                f"{lags.max():.4g}, since the variogram has no sill. Remove a Trend, or fix it."
            )
        elif _correlation_at(found, lags.min(), group) < 0.1:
            warn(
                f"The fitted {which} of {label}, {length:.4g}, is a guess: there is hardly any "
                f"correlation left at the shortest lag, {lags.min():.4g}. Fix it if you know it."
            )
    low, high = SMOOTHNESS_RANGE
    if wanted.smoothness is None and not 1.01 * low < (found.smoothness or 0) < high / 1.01:
        warn(
            f"The fitted {SMOOTHNESS[found.kind]} of {label} is at its limit, "
            f"{found.smoothness:.3g}. Fix it, or try another kind."
        )


def direction_name(group: Group, ndim: int) -> str:
    if len(group) == ndim:
        return "all directions"
    if ndim == 3 and group in ((0, 1), (2,)):
        return "vertical" if group == (2,) else "horizontal"
    return f"{AXIS_NAMES[group[0]]}-axis"


def _correlation_at(found: Parameters, lag: float, group: Group) -> float:
    near, far = found.variogram(np.outer([lag, 1e30], np.eye(len(found.by_axis))[group[0]]))
    return 1 - near / far


def _side_by_side(points: np.ndarray, main: np.intp) -> bool:
    """Whether points that follow each other along an axis mostly lie apart across it.

    Those of several close wells do, and those of one crooked well do not.
    """
    steps = np.abs(np.diff(points[np.argsort(points[:, main], kind="stable")], axis=0))
    return bool(np.mean(np.delete(steps, main, axis=1).max(axis=1) > 3 * steps[:, main]) > 0.1)


def _is_free(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == "fit")


def _lengths(
    given: Any, ndim: int, isotropic: bool
) -> tuple[tuple[Group, ...], tuple[float | None, ...]]:
    every = tuple(range(ndim))
    if isinstance(given, list | tuple) or np.ndim(given) > 0:
        if len(given) != ndim or isotropic:
            allowed = "isotropic=True takes one" if isotropic else f"give one, or {ndim}"
            raise DgrfError(f"length {checks.show(given)} has {len(given)} entries; {allowed}.")
        lengths = tuple(None if _is_free(v) else checks.positive("length", v) for v in given)
        return tuple((axis,) for axis in every), lengths
    if not _is_free(given):
        return (every,), (checks.positive("length", given),)
    return ((every,), (None,)) if isotropic or ndim < 3 else (((0, 1), (2,)), (None, None))
