"""The fit of one variable: to its variograms, to its likelihood, or to one checked by the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError, warn
from dgrf.fitting import diagnosis
from dgrf.fitting.curves import Curve, along_axes, from_variogram, in_all_directions
from dgrf.fitting.least_squares import Solution, lags_along, solve
from dgrf.fitting.likelihood import Likelihood, Optimum, noisy
from dgrf.fitting.parameters import Parameters
from dgrf.fitting.sample import Sample
from dgrf.transforms import NormalScore

_WORTH_A_NUGGET = 1.0  # in log-likelihood: Akaike's price of one more parameter
# A fit to the variograms stands unless the likelihood finds one that is plainly better. Another
# nugget must lower the held-out error by 1%, and differ by a quarter of that error's square.
_NUGGET_BETTER, _NUGGET_DIFFERS = 0.01, 0.25
# Other lengths must lower that error by 3% and by 0.015 σ, with this gain in log-likelihood.
_LENGTH_BETTER, _LENGTH_NOTABLE, _LENGTH_GAIN = 0.03, 0.015, 4.0


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that say how to search."""

    likelihood: bool
    robust: bool
    max_lag: float | None
    isotropic: bool
    doubt_isotropy: bool  # whether one horizontal length is a default, and not the user's choice


@dataclass(frozen=True)
class Result:
    solution: Solution  # along the principal axes
    angles: tuple[float | None, ...] = ()  # of those, if they were fitted
    standard_errors: Mapping[str, float] | None = None
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def of_variograms(
    wanted: Parameters,
    variograms: Sequence[xr.Dataset],
    frame: np.ndarray,
    options: Options,
    label: str,
) -> Result:
    """`frame` has the principal axes as its columns, unless those are to be found."""
    directions = {str(item.attrs.get("direction")) for item in variograms}
    one_length = wanted.ndim == 2 and not options.isotropic and (0, 1) in wanted.open_groups
    if one_length and len(directions) == 1:
        raise diagnosis.unspanned(wanted, (0, 1), label)
    curves = [from_variogram(item, frame, options.max_lag) for item in variograms]
    if wanted.angles:
        needed = len(wanted.open_groups) + wanted.angles.count(None)
        if len(directions) < needed or directions & {"None", "horizontal"}:
            raise DgrfError(
                f'angles="fit" needs variograms along {needed} or more single directions; give '
                "variogram() each one, or fit the data."
            )
        curves = [replace(curve, axes=tuple(range(wanted.ndim))) for curve in curves]
    solution = _solve(wanted, curves, label)
    diagnosis.check_resolved(wanted, solution, label)
    return Result(solution, solution.parameters.angles)


def of_sample(wanted: Parameters, sample: Sample, options: Options) -> Result:
    """The sample is in the principal frame, unless that is to be found."""
    sample = _checked(wanted, sample, options)
    solution = _by_variograms(wanted, sample, options)
    result, found = Result(solution), solution.parameters
    # Classes, and the outliers that a robust estimator is for, have no Gaussian likelihood.
    gaussian = sample.link is None and not options.robust
    doubted = options.doubt_isotropy and (0, 1) in wanted.open_groups
    if options.likelihood:
        found, result = _by_likelihood(wanted, sample, found, doubted, result)
    elif gaussian and (doubted or wanted.nugget is None):
        # Holding the smoothness saves a table of Bessel functions at each step.
        each = zip(wanted.parts, found.parts, strict=True)
        held = replace(wanted, parts=tuple(replace(w, smoothness=f.smoothness) for w, f in each))
        rough = Likelihood(replace(sample, mean=None), found.metric(), rough=True)
        best = rough.maximum(held, dict.fromkeys([found, noisy(held, found)]))
        if best.converged and doubted:
            diagnosis.check_isotropy(held, rough, best, sample.label)
        if best.converged and (better := _overruling(held, rough, best, found)):
            # With the right nugget, the variograms may well do. They know the long lags better.
            solution = _by_variograms(replace(wanted, nugget=better.nugget), sample, options)
            loss = rough.held_out_error(solution.parameters) / rough.held_out_error(better) - 1
            unresolved = any(diagnosis.has_no_sill(solution, g) for g in wanted.open_groups)
            found = better if unresolved or loss > _NUGGET_BETTER / 2 else solution.parameters

    angles = found.angles
    if angles or found != solution.parameters:
        sample, found = sample.turned(found.frame), replace(found, angles=())
        curves = _along_axes(found, sample, found.by_axis(), options)
        solution = Solution(found, curves, solution.misfit * (not options.likelihood))
    diagnosis.check_resolved(wanted, solution, sample.label)
    return replace(result, solution=solution, angles=angles)


def _checked(wanted: Parameters, sample: Sample, options: Options) -> Sample:
    values, label = sample.values, sample.label
    if len(np.unique(sample.points, axis=0)) < 3 or not np.ptp(values):
        raise DgrfError(f"A fit needs unequal values at three places or more in {label}.")
    if not options.isotropic:
        diagnosis.check_spanned(wanted, sample.points, label)
    if options.likelihood and sample.link:
        raise DgrfError(
            'The likelihood is that of Gaussian values, so it cannot take match="values", nor the '
            f'classes or heavy ties of {label}. Use method="variogram".'
        )
    if sample.link:
        return sample
    if (share := sample.noise / values.var()) > 1:
        warn(
            f"The error_variance of {label}, {sample.noise:.3g}, exceeds their whole variance, "
            f"{values.var():.3g}, so little is left to fit. It must be a variance, and after any "
            "transform."
        )
    elif share and wanted.sill and isinstance(sample.last, NormalScore):
        # The scores have a variance of 1 with their errors, and the model must have it without.
        factor = 1 / max(1 - share, 0.1)
        return replace(sample, values=values * factor**0.5, errors=sample.errors * factor)
    return sample


def _by_variograms(wanted: Parameters, sample: Sample, options: Options) -> Solution:
    """Bin the data on the scale of their extent, fit, and bin again on that of the lengths."""
    extents = [np.ptp(sample.points[:, group], axis=0).max() for group in wanted.groups]
    scales = np.repeat(np.where(extents, extents, max(extents)), list(map(len, wanted.groups)))
    metric = np.diag(1 / scales) if wanted.open_groups else wanted.metric()
    scales = scales if wanted.open_groups else wanted.by_axis()
    # Along one line, the bins are the same on any scale.
    spanned = np.ptp(sample.points, axis=0) > 0
    # In a plane, the first fit is near enough for the likelihood to start from.
    for attempt in range(1 if options.likelihood and wanted.ndim < 3 else 3):
        if wanted.angles:
            curves = in_all_directions(sample, metric, options.max_lag, options.robust)
        else:
            curves = _along_axes(wanted, sample, scales, options)
        try:
            solution = _solve(wanted, curves, sample.label)
        except DgrfError:
            if not attempt:
                raise
            break  # on the scale of a length far beyond the data, its axis has no pairs
        used, metric, scales = metric, solution.parameters.metric(), solution.parameters.by_axis()
        if np.linalg.cond((metric @ np.linalg.inv(used))[:, spanned]) < 1.5:
            break
    return solution


def _along_axes(
    wanted: Parameters, sample: Sample, scales: np.ndarray, options: Options
) -> list[Curve]:
    curves = (along_axes(sample, g, scales, options.max_lag, options.robust) for g in wanted.groups)
    return [curve for curve in curves if curve.gamma.size]


def _solve(wanted: Parameters, curves: Sequence[Curve], label: str) -> Solution:
    curves = [curve for curve in curves if curve.gamma.size]
    for curve in () if wanted.angles else curves:
        if not any(set(curve.axes) <= set(group) for group in wanted.groups):
            raise DgrfError(
                "A variogram of several directions together cannot be fitted with unequal lengths "
                "along them; give variogram() a direction, or fit the data."
            )
    for group in wanted.open_groups:
        if len(group) < wanted.ndim and not lags_along(group, curves).size:
            raise diagnosis.unspanned(wanted, group, label)
    bins = sum(np.count_nonzero(curve.gamma) for curve in curves)
    # A nugget is left out unless it helps, and so is not counted.
    unknowns = len(replace(wanted, nugget=0.0, sill=None).unknowns(wanted))
    if bins <= unknowns:
        raise DgrfError(
            f"The variogram of {label} has {bins} lags, too few to fit {unknowns} parameters. Give "
            "more data or longer lags, or fix some parameters."
        )
    return solve(wanted, curves)


def _overruling(
    wanted: Parameters, likelihood: Likelihood, best: Optimum, found: Parameters
) -> Parameters | None:
    """Parameters that predict plainly better than `found`, if there are any.

    A variogram has few short lags from which to reach lag 0. The likelihood uses every datum.
    """
    if wanted.nugget is not None:
        return None
    error, least = likelihood.held_out_error(found), likelihood.held_out_error(best.found)
    if least > error * (1 - _NUGGET_BETTER):
        return None
    value = likelihood.value(found)
    if abs((best.found.nugget or 0.0) - (found.nugget or 0.0)) > _NUGGET_DIFFERS * least**2:
        return wanted.rounded(best.found) if best.value - value > _WORTH_A_NUGGET / 2 else None
    same_nugget = replace(wanted, nugget=found.nugget)
    other = likelihood.maximum(same_nugget, [best.found])
    saved = error - likelihood.held_out_error(other.found)
    notable = max(_LENGTH_BETTER * error, _LENGTH_NOTABLE * likelihood.variance**0.5)
    if saved > notable and other.value - value > _LENGTH_GAIN:
        return same_nugget.rounded(other.found)
    return None


def _by_likelihood(
    wanted: Parameters, sample: Sample, start: Parameters, doubted: bool, result: Result
) -> tuple[Parameters, Result]:
    """Ascend a rough likelihood from two starts, and then the whole from the best."""
    rough = Likelihood(sample, start.metric(), rough=True)
    best = rough.maximum(wanted, dict.fromkeys([start, noisy(wanted, start)]))
    if doubted:
        diagnosis.check_isotropy(wanted, rough, best, sample.label)
    whole = rough if rough.exact else Likelihood(sample, best.found.metric())
    best = best if rough.exact else whole.maximum(wanted, [best.found])
    if not best.converged:
        warn(
            f"The likelihood of {sample.label} did not reach its maximum, so the parameters and "
            "their errors are rough. Fix some parameters, or try another kind."
        )
    errors, intervals = whole.uncertainty(wanted, best.found)
    found, nugget = best.found, best.found.nugget or 0.0
    if wanted.nugget is None and nugget < 3 * errors["nugget"]:  # it may be 0
        farthest = whole.along_nuggets(wanted, best, intervals["nugget"][1]) or {}
        for name, value in farthest.items():
            if not name.startswith("angles"):
                intervals[name] = min(intervals[name][0], value), max(intervals[name][1], value)
        quiet = whole.maximum(replace(wanted, nugget=0.0), [found]) if nugget else best
        if best.value - quiet.value < _WORTH_A_NUGGET:
            found, intervals["nugget"] = quiet.found, (0.0, intervals["nugget"][1])
    return wanted.rounded(found), replace(result, standard_errors=errors, intervals=intervals)
