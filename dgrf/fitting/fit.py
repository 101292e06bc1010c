"""`fit`: a covariance model from data, or from their variograms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError
from dgrf.data import Data
from dgrf.fitting import cross
from dgrf.fitting.curves import Curve, checked_variograms, from_data, from_variogram, names_in
from dgrf.fitting.diagnosis import check_resolved, check_spanned, unspanned
from dgrf.fitting.least_squares import Solution, lags_along, solve
from dgrf.fitting.parameters import Parameters, frame_of, is_free, wanted_parameters
from dgrf.fitting.sample import Link, gaussian_side, gaussian_variogram, link_of
from dgrf.models import CoModel, Model


@dataclass(frozen=True)
class Fitted:
    """A model, with the parameters and the variograms of each of its variables."""

    model: Model | CoModel
    variables: dict[str, Solution]


def fit(
    kind: Any,
    data: Any,
    *,
    length: Any = None,
    angles: Any = None,
    variance: Any = None,
    sigma: Any = None,
    nugget: Any = None,
    hurst: Any = None,
    nu: Any = None,
    correlation: Any = None,
    isotropic: bool = False,
    max_lag: float | None = None,
    transform: Any = None,
    match: str = "scores",
    domain: Any = None,
) -> Any:
    """The model of a `kind` that best follows the variograms of `data`.

    A parameter that is given is held fixed; None or "fit" is fitted. The result is that structure,
    plus a `Nugget` if one is given or clearly improves the fit. Data with named variables give a
    valid `CoModel`; `kind`, the parameters and `transform` may then be dicts by variable.

    kind: `Exponential`, `Gaussian`, `Spherical`, `Matern` or `VonKarman`, or its job-file name.
        A list nests several, from short to long; what is held fixed then holds for each.
    data: A `Data`, a result of `variogram`, or a list of those in different directions.
    length: By default one is fitted, or in 3-D a horizontal and a vertical one. Give one entry per
        axis to fit or fix each: (500, 500, None) suits a single vertical well.
    angles: Those of the principal axes. They are never fitted.
    variance: That of the structures together, without the nugget. After a transform that expects
        a variance of 1, such as `NormalScore`, the two are fitted to add up to 1.
    correlation: As for `CoModel`. By default the data's, lowered with a warning if need be.
    isotropic: Fit one length for all axes, even from a single well.
    max_lag: The longest lag that is fitted. By default, half the data's extent.
    transform, domain: As for `variogram`. The model is that of the Gaussian side.
    match: With a transform that gives a distribution, "scores" follows the variograms and
        correlations of the data's Gaussian scores. "values" chooses the model so that the field
        has those of the data once it has their distribution.
    """
    fixed = {"length": length, "variance": variance, "sigma": sigma, "nugget": nugget}
    return fit_with_curves(
        kind,
        data,
        fixed | {"hurst": hurst, "nu": nu},
        angles=angles,
        correlation=correlation,
        isotropic=isotropic,
        max_lag=max_lag,
        transform=transform,
        match=match,
        domain=domain,
    ).model


def fit_with_curves(
    kind: Any,
    data: Any,
    fixed: dict[str, Any],
    *,
    angles: Any = None,
    correlation: Any = None,
    isotropic: bool = False,
    max_lag: float | None = None,
    transform: Any = None,
    match: str = "scores",
    domain: Any = None,
) -> Fitted:
    """`fit`, with what a picture of it needs."""
    max_lag = None if max_lag is None else checks.positive("max_lag", max_lag)
    isotropic = checks.flag("isotropic", isotropic)
    if isinstance(data, Data):
        names, values, standard, links = _observed(data, transform, domain, match)
        ndim, variograms = data.ndim, None
    else:
        variograms = checked_variograms(data)
        if transform is not None or domain is not None or match != "scores":
            raise DgrfError("A variogram cannot be transformed; give transform= to variogram().")
        names, ndim = names_in(variograms[0]), variograms[0].attrs.get("ndim", 1)
        standard = [False] * len(names or [None])
        # A variogram of all directions together says nothing of their differences.
        undirected = all("direction" not in item.attrs for item in variograms)
        isotropic = isotropic or (undirected and is_free(fixed.get("length")))
    if names is None and correlation is not None:
        raise DgrfError("correlation is for several variables; give the data's values as a dict.")
    frame = frame_of(angles, ndim)
    settings = {key: per_variable.each(key, given, names) for key, given in fixed.items()}
    variables = {}
    for i, own_kind in enumerate(per_variable.each("kind", kind, names)):
        name, label = (names[i], repr(names[i])) if names else ("", "the data")
        own = {key: each[i] for key, each in settings.items()}
        wanted = wanted_parameters(own_kind, own, ndim, isotropic, standard[i])
        if variograms is None:
            points = (data.points - data.points[0]) @ frame
            solution = _fit_data(wanted, points, values[:, i], links[i], max_lag, isotropic, label)
        else:
            direct = (v.sel(first=name, second=name) if names else v for v in variograms)
            curves = [from_variogram(item, frame, max_lag) for item in direct]
            if ndim == 2 and not isotropic and (0, 1) in wanted.open_groups:
                _check_two_directions(wanted, variograms, label)
            solution = _fit_curves(wanted, curves, label)
        check_resolved(wanted, solution, label)
        variables[name] = solution

    models = {name: solution.parameters.model(angles) for name, solution in variables.items()}
    if names is None:
        return Fitted(models[""], variables)
    if correlation is not None:
        model = CoModel(models, correlation)
        model.expand(ndim)
    elif variograms is None:
        model = cross.admitted(models, cross.of_data(values, names, links), ndim)
    else:
        model = cross.admitted(models, cross.of_variograms(variograms, names), ndim)
    return Fitted(model, variables)


def _observed(
    data: Data, transform: Any, domain: Any, match: str
) -> tuple[tuple[str, ...] | None, np.ndarray, list[bool], list[Link | None]]:
    """Names, the values to fit, which must have a sill of 1, and how they follow from the field."""
    checks.choice("match", match, ("scores", "values"))
    names, values, last = gaussian_side(data, transform, domain)
    links = [link_of(step, match) if step and step.standard else None for step in last]
    for column, link in zip(values.T, links, strict=True):
        if link and match == "values":
            column[~np.isnan(column)] = link(column[~np.isnan(column)])
    return names, values, [bool(step and step.standard) for step in last], links


def _check_two_directions(wanted: Parameters, variograms: Sequence[Any], label: str) -> None:
    if len({str(item.attrs.get("direction")) for item in variograms}) == 1:
        raise unspanned(wanted, (0, 1), label)


def _fit_data(
    wanted: Parameters,
    points: np.ndarray,
    values: np.ndarray,
    link: Link | None,
    max_lag: float | None,
    isotropic: bool,
    label: str,
) -> Solution:
    """Bin the data on the scale of their extent, fit, and bin again on that of the lengths."""
    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    if len(np.unique(points, axis=0)) < 3 or not np.ptp(values):
        raise DgrfError(f"A fit needs unequal values at three places or more in {label}.")
    if not isotropic:
        check_spanned(wanted, points, label)
    extents = [np.ptp(points[:, group], axis=0).max() for group in wanted.groups]
    scales = np.repeat(np.where(extents, extents, max(extents)), list(map(len, wanted.groups)))
    if not wanted.open_groups:
        scales = wanted.by_axis()
    # Along one line, the bins are the same on any scale.
    spanned = np.ptp(points, axis=0) > 0
    unlink = gaussian_variogram(link) if link else np.asarray
    for _ in range(3):
        curves = [from_data(points, values, group, scales, max_lag) for group in wanted.groups]
        curves = [replace(curve, gamma=unlink(curve.gamma)) for curve in curves]
        solution = _fit_curves(wanted, curves, label)
        used, scales = scales, solution.parameters.by_axis()
        if np.ptp(np.log(scales / used)[spanned]) < np.log(1.5):
            break
    return solution


def _fit_curves(wanted: Parameters, curves: Sequence[Curve], label: str) -> Solution:
    curves = [curve for curve in curves if curve.gamma.size]
    for curve in curves:
        if not any(set(curve.axes) <= set(group) for group in wanted.groups):
            raise DgrfError(
                "A variogram of several directions together cannot be fitted with unequal lengths "
                "along them; give variogram() a direction, or fit the data."
            )
    for group in wanted.open_groups:
        if len(group) < wanted.ndim and not lags_along(group, curves).size:
            raise unspanned(wanted, group, label)
    bins = sum(np.count_nonzero(curve.gamma) for curve in curves)
    if bins <= wanted.unknowns:
        raise DgrfError(
            f"The variogram of {label} has {bins} lags, too few to fit {wanted.unknowns} "
            "parameters. Give more data or longer lags, or fix some."
        )
    return solve(wanted, curves)
