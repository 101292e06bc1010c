"""Whether data can tell a model's parameters: refusals before a fit, and warnings after it."""

from dataclasses import replace

import numpy as np

from dgrf.core.errors import DgrfError, warn
from dgrf.domains import AXIS_NAMES
from dgrf.fitting.curves import Group
from dgrf.fitting.least_squares import Solution, lags_along
from dgrf.fitting.likelihood import Likelihood, Optimum
from dgrf.fitting.parameters import SMOOTHNESS, SMOOTHNESS_RANGE, Parameters

_POOR_FIT = 0.25  # a relative misfit that is plain to see in the picture
# Anisotropy is clear at this ratio of lengths, and this gain in log-likelihood for each structure.
# Chance gives such a gain to one isotropic data set in e⁸, about 3,000.
_CLEAR_RATIO, _CLEAR_GAIN = 1.8, 8.0


def check_spanned(wanted: Parameters, points: np.ndarray, label: str) -> None:
    """Refuse a length that `points`, in the principal frame, are too nearly on one line to tell."""
    if wanted.ndim == 1:
        return
    # A well that wanders has pairs in every direction, but only at lags that are all along it.
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    main = np.abs(axes[:, -1]).argmax()
    if spreads[-2] < 0.1**2 * spreads[-1] and not _side_by_side(points, main):
        for group in wanted.open_groups:
            if group != (main,) and (main not in group or len(group) == wanted.ndim):
                raise unspanned(wanted, group, label)


def unspanned(wanted: Parameters, group: Group, label: str) -> DgrfError:
    ndim = wanted.ndim
    if len(group) == ndim:
        return DgrfError(
            f"The pairs in {label} all lie along one line, which cannot tell the length across it. "
            'Give this length, as in length=(100, "fit"), or pass isotropic=True.'
        )
    missing = (0, 1) if ndim == 3 and 2 not in group else group
    example = ", ".join("100" if axis in missing else '"fit"' for axis in range(ndim))
    cause = ", as from one vertical well" if missing == (0, 1) else ""
    return DgrfError(
        f"There are no {direction_name(group, ndim)} pairs in {label}{cause}, so that length "
        f"cannot be fitted. Give it, as in length=({example})."
    )


def check_resolved(wanted: Parameters, solution: Solution, label: str) -> None:
    """Warn of a poor fit, and of fitted parameters that lie beyond what the variograms show."""
    found, (low, high) = solution.parameters, SMOOTHNESS_RANGE
    if solution.misfit > _POOR_FIT:
        warn(
            f"The model misses the variogram of {label} by about {solution.misfit:.0%}, beyond "
            "sampling error. Fix fewer parameters, try another kind, or nest two."
        )
    for group in wanted.open_groups:
        lags, ndim = lags_along(group, solution.curves), wanted.ndim
        which = "length" if len(group) == ndim else f"{direction_name(group, ndim)} length"
        length = max(found.by_axis(part)[group[0]] for part in found.parts)
        if not lags.size:  # after a fitted angle, or on the scale of a very long length
            warn(
                f"The fitted {which} of {label}, {length:.4g}, is a guess: there are no pairs "
                + (
                    "along that turned axis. Fix it, or the angles."
                    if wanted.angles
                    else "along that axis on its scale. Fix it."
                )
            )
            continue
        near, far = found.variogram(np.outer([lags.min(), 1e30], found.frame[:, group[0]]))
        if has_no_sill(solution, group):
            warn(
                f"The fitted {which} of {label}, {length:.4g}, is far beyond the longest lag, "
                f"{lags.max():.4g}, since the variogram has no sill. Remove the data's trend with "
                "dgrf.Trend, or fix the length."
            )
        elif near > 0.9 * far:
            warn(
                f"The fitted {which} of {label}, {length:.4g}, is a guess: there is hardly any "
                f"correlation left at the shortest lag, {lags.min():.4g}. Fix it if you know it."
            )
    for given, part in zip(wanted.parts, found.parts, strict=True):
        if given.smoothness is None and not 1.01 * low < (part.smoothness or 0) < high / 1.01:
            warn(
                f"The fitted {SMOOTHNESS[part.kind]} of {label} is at its limit, "
                f"{part.smoothness:.3g}. Fix it, or try another kind."
            )


def has_no_sill(solution: Solution, group: Group) -> bool:
    """Whether a length along those axes is far beyond the variograms' lags."""
    found = solution.parameters
    length = max(found.by_axis(part)[group[0]] for part in found.parts)
    return bool(length > 2 * lags_along(group, solution.curves).max(initial=0))


def check_isotropy(wanted: Parameters, likelihood: Likelihood, best: Optimum, label: str) -> None:
    """Warn if the data clearly vary faster in one horizontal direction than in another."""
    ndim, found = wanted.ndim, best.found

    def stretched(given: Parameters, ratio: float, angle: float | None) -> Parameters:
        parts = []
        for part in given.parts:
            shared, *vertical = part.lengths
            first, second = (shared and shared * ratio**power for power in (0.5, -0.5))
            parts.append(replace(part, lengths=(first, second, *vertical)))
        groups, angles = tuple((axis,) for axis in range(ndim)), (angle, 0.0, 0.0)[: 2 * ndim - 3]
        return replace(given, groups=groups, parts=tuple(parts), angles=angles)

    start = max((stretched(found, 2, angle) for angle in range(0, 180, 30)), key=likelihood.value)
    if likelihood.value(start) <= best.value:
        return
    turned = likelihood.maximum(stretched(wanted, 1, None), [start])
    ratio = np.divide(*turned.found.by_axis()[:2])
    if ratio > _CLEAR_RATIO and turned.value - best.value > _CLEAR_GAIN * len(found.parts):
        angles = '"fit"' if ndim == 2 else '("fit", 0, 0)'
        remedy = "isotropic=True" if ndim == 2 else "angles=0"
        warn(
            f"One {'horizontal ' * (ndim == 3)}length was fitted to {label}, but they are clearly "
            f"anisotropic: about {ratio:.1f} times as long at {turned.found.angles[0]:.0f}° from "
            f"+x as across. Pass angles={angles}, or {remedy} to keep one length."
        )


def direction_name(group: Group, ndim: int) -> str:
    if len(group) in (0, ndim):
        return "all directions" if group else "oblique"
    if ndim == 3 and group in ((0, 1), (2,)):
        return "vertical" if group == (2,) else "horizontal"
    return f"{AXIS_NAMES[group[0]]}-axis"


def _side_by_side(points: np.ndarray, main: np.intp) -> bool:
    """Whether points that follow each other along an axis mostly lie apart across it.

    Those of several close wells do, and those of one crooked well do not.
    """
    steps = np.abs(np.diff(points[np.argsort(points[:, main], kind="stable")], axis=0))
    return bool(np.mean(np.delete(steps, main, axis=1).max(axis=1) > 3 * steps[:, main]) > 0.1)
