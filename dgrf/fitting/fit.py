"""`fit`: a covariance model from data, or from their variograms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict, Unpack, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import allowance, checks, per_variable
from dgrf.core.errors import DgrfError
from dgrf.core.per_variable import PerVariable
from dgrf.data import Data
from dgrf.domains.templates import DomainLike
from dgrf.fitting import cross, search
from dgrf.fitting.curves import checked_variograms, names_in
from dgrf.fitting.pairs import ESTIMATORS
from dgrf.fitting.parameters import frame_of, is_free, wanted_parameters
from dgrf.fitting.sample import GaussianSide, Sample, data_of_raster
from dgrf.models import CoModel, Model, Structure
from dgrf.simulation.recipe import MeanLike, TransformLike

KindLike = PerVariable[type[Structure] | str | Sequence[type[Structure] | str]]
Source = Data | xr.DataArray | xr.Dataset | Sequence[xr.Dataset]
# A number is fixed. None and "fit" are fitted.
Setting = float | str | None
PerAxisSetting = Setting | Sequence[Setting] | np.ndarray
CorrelationLike = ArrayLike | Mapping[tuple[str, str], float] | None

_BY_VARIABLE = ("length", "variance", "sigma", "nugget", "hurst", "nu")


class FitKeywords(TypedDict, total=False):
    """The keywords of `fit`, written once for all its overloads."""

    method: str
    length: PerVariable[PerAxisSetting]
    angles: PerAxisSetting
    variance: PerVariable[Setting]
    sigma: PerVariable[Setting]
    nugget: PerVariable[Setting]
    hurst: PerVariable[Setting]
    nu: PerVariable[Setting]
    correlation: CorrelationLike
    isotropic: bool
    max_lag: float | None
    estimator: str
    mean: MeanLike
    transform: TransformLike
    match: str
    domain: DomainLike | None


@dataclass(frozen=True)
class Fitted:
    """A model, with each variable's search and data. A single unnamed variable has the key ""."""

    model: Model | CoModel
    models: dict[str, Model]
    results: dict[str, search.Result]
    samples: dict[str, Sample]  # on the Gaussian side; none for a fit to variograms


@overload
def fit(
    kind: KindLike, data: Data[None] | xr.DataArray, **keywords: Unpack[FitKeywords]
) -> Model: ...
@overload
def fit(
    kind: KindLike, data: Data[tuple[str, ...]], **keywords: Unpack[FitKeywords]
) -> CoModel: ...
@overload
def fit(kind: KindLike, data: Source, **keywords: Unpack[FitKeywords]) -> Model | CoModel: ...
def fit(
    kind: KindLike,
    data: Source,
    *,
    method: str = "variogram",
    length: PerVariable[PerAxisSetting] = None,
    angles: PerAxisSetting = None,
    variance: PerVariable[Setting] = None,
    sigma: PerVariable[Setting] = None,
    nugget: PerVariable[Setting] = None,
    hurst: PerVariable[Setting] = None,
    nu: PerVariable[Setting] = None,
    correlation: CorrelationLike = None,
    isotropic: bool = False,
    max_lag: float | None = None,
    estimator: str = "matheron",
    mean: MeanLike = None,
    transform: TransformLike = None,
    match: str = "scores",
    domain: DomainLike | None = None,
) -> Model | CoModel:
    """Find the covariance model of a given kind that suits the data best.

    A parameter that is given is fixed, and one that is None or "fit" is fitted. With named
    variables, `kind`, `mean`, `transform` and each parameter but `angles` may be a dict by name.

    Parameters
    ----------
    kind : class, str or list
        `Exponential`, `Gaussian`, `Spherical`, `Matern` or `VonKarman`, or its job-file name. A
        list nests several, from short to long; a fixed parameter then applies to each.
    data : Data, raster, variogram, or list of variograms in different directions
        The data's `error_variance` is measurement noise, and is left out of the model.
    method : "variogram" or "likelihood"
        Weighted least squares on the variograms, or restricted maximum likelihood. The second
        gives the model `standard_errors` and 90% `intervals`, as dicts by parameter.
    length : float or one per axis, optional
        In the coordinates' units. By default one is fitted, or in 3-D a horizontal and a vertical
        one. (500, 500, None) suits a single vertical well.
    angles : float, three floats or "fit", optional
        The angles of the anisotropy, in degrees. "fit" finds them, and a length per axis. In 3-D,
        ("fit", 0, 0) finds only the angle about z.
    variance, sigma : float, optional
        The variance or standard deviation of all structures, without the nugget. After a transform
        that expects a variance of 1, such as `NormalScore`, variance and nugget add up to 1.
    nugget : float, optional
        The nugget's variance. By default it is fitted, and left out unless the data show one.
    hurst, nu : float, optional
        The smoothness of `VonKarman` and of `Matern`.
    correlation : float, matrix or dict, optional
        As for `CoModel`. By default it is measured from the data, and lowered with a warning if
        the fitted models do not admit it.
    isotropic : bool
        Fit one length for all axes, even from a single well or to anisotropic data.
    max_lag : float, optional
        The longest lag of the variograms. By default, half the data's extent.
    estimator, mean, transform, domain
        As for `variogram`. The model describes the transformed data, less their mean.
    match : "scores" or "values"
        For a transform that gives a distribution. "scores" fits the variograms and correlations of
        the data's normal scores. "values" chooses the model so that simulated fields, after the
        transform, have the variograms and correlations of the data.

    Returns
    -------
    Model or CoModel
        The structure, plus any `Nugget`. Named variables give a valid `CoModel`.

    Examples
    --------
    >>> import dgrf
    >>> depths = range(500)
    >>> log = dgrf.simulate(dgrf.Exponential(5), dgrf.Points(depths), seed=1).values
    >>> model = dgrf.fit(dgrf.Exponential, dgrf.Data(depths, log), method="likelihood")
    >>> low, high = model.intervals["length"]
    >>> low < 5 < high
    True
    """
    return fit_in_full(
        kind,
        data,
        method=method,
        length=length,
        angles=angles,
        variance=variance,
        sigma=sigma,
        nugget=nugget,
        hurst=hurst,
        nu=nu,
        correlation=correlation,
        isotropic=isotropic,
        max_lag=max_lag,
        estimator=estimator,
        mean=mean,
        transform=transform,
        match=match,
        domain=domain,
    ).model


@allowance.analysis
def fit_in_full(kind: KindLike, data: Source, **given: Unpack[FitKeywords]) -> Fitted:
    """`fit`, with what a picture or a cross-validation of it needs."""
    match = checks.choice("match", given.get("match", "scores"), ("scores", "values"))
    domain, angles, side = given.get("domain"), given.get("angles"), None
    variograms: Sequence[xr.Dataset] = ()
    own = None
    if isinstance(data, xr.DataArray):
        data, own, _ = data_of_raster(data, domain)
    if isinstance(data, Data):
        on = own if domain is None else domain
        side = GaussianSide.of(data, given.get("transform"), given.get("mean"), on)
        samples = {sample.name: sample for sample in side.samples}
        side = side.matching(match)
        names, ndim = data.names, side.points.shape[1]
    else:
        variograms, samples = checked_variograms(data), {}
        names, ndim = names_in(variograms[0]), variograms[0].attrs.get("ndim", 1)
    options = _options(given, side, variograms)
    if names is None and given.get("correlation") is not None:
        raise DgrfError("correlation is for several variables; give the data's values as a dict.")

    held = {k: v for k, v in given.items() if k in _BY_VARIABLE}
    settings = {key: per_variable.each(key, value, names) for key, value in held.items()}
    results, models = {}, {}
    for i, own_kind in enumerate(per_variable.each("kind", kind, names)):
        name = names[i] if names else ""
        own_settings = {key: each[i] for key, each in settings.items()} | {"angles": angles}
        standard = side is not None and side.samples[i].standard
        wanted = wanted_parameters(own_kind, own_settings, ndim, options.isotropic, standard)
        frame = frame_of(None if wanted.angles else angles, ndim)
        if side is not None:
            result = search.of_sample(wanted, side.samples[i].turned(frame), options)
        else:
            direct = [v.sel(first=name, second=name) if names else v for v in variograms]
            label = repr(name) if names else "the data"
            result = search.of_variograms(wanted, direct, frame, options, label)
        found = result.angles[0] if len(result.angles) == 1 else result.angles or angles
        results[name], models[name] = result, result.solution.parameters.model(found)
        if options.likelihood:
            uncertainty = {"standard_errors": result.standard_errors, "intervals": result.intervals}
            vars(models[name]).update(uncertainty)

    if names is None:
        return Fitted(models[""], models, results, samples)
    if (correlation := given.get("correlation")) is not None:
        model = CoModel(models, correlation)
        model.expand(ndim)
    else:
        measured = cross.of_data(side, models) if side else cross.of_variograms(variograms, names)
        model = cross.admitted(models, measured, ndim)
    return Fitted(model, models, results, samples)


def _options(
    given: FitKeywords, side: GaussianSide | None, variograms: Sequence[xr.Dataset]
) -> search.Options:
    """How to search, with arguments that would have no effect refused."""
    method = checks.choice("method", given.get("method", "variogram"), ("variogram", "likelihood"))
    estimator = checks.choice("estimator", given.get("estimator", "matheron"), ESTIMATORS)
    likelihood, robust = method == "likelihood", estimator == "cressie"
    isotropic = checks.flag("isotropic", given.get("isotropic", False))
    max_lag = given.get("max_lag")
    if likelihood and (robust or max_lag is not None):
        raise DgrfError('max_lag and estimator are for variograms, not for method="likelihood".')
    free, unturned = is_free(given.get("length")), given.get("angles") is None
    if side is None:
        if likelihood:
            raise DgrfError('method="likelihood" needs the data themselves, not their variogram.')
        prepared = any(given.get(key) is not None for key in ("transform", "mean", "domain"))
        if prepared or robust or given.get("match", "scores") != "scores":
            raise DgrfError(
                "A variogram cannot be transformed; give transform=, mean=, domain= and estimator= "
                "to variogram()."
            )
        # A variogram of all directions together says nothing of their differences.
        isotropic |= free and all("direction" not in item.attrs for item in variograms)
    elif side.curved:
        if not unturned or isinstance(given.get("length"), list | tuple):
            raise DgrfError("This domain is curved, so its model has one length and no angles.")
        isotropic = True
    max_lag = None if max_lag is None else checks.positive("max_lag", checks.days(max_lag))
    return search.Options(likelihood, robust, max_lag, isotropic, unturned and not isotropic)
