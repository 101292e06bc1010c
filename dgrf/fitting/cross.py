"""From models fitted one by one to a valid model of several variables.

Variables that were measured at the same places get their correlation there. Otherwise it is the ρ
that maximises the restricted likelihood of both together, whose covariances are K + ρ·C, with K
those within each variable and C those between them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import linalg, spatial

from dgrf.core.errors import DgrfError, warn
from dgrf.fitting.pairs import joined
from dgrf.fitting.sample import GaussianSide, Sample, gaussian_correlation
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.models import CoModel, Model

_ENOUGH_SHARED = 50  # places, which give a correlation of 0.8 to within 0.05
_AGREEING = 0.05  # the difference within which the shared places' correlation is confirmed
_EACH = 500  # data of each variable in the likelihood: those nearest to the other's
_DOUBTFUL, _UNKNOWN = 0.15, 0.3  # standard errors that get a warning, and a refusal


def of_data(side: GaussianSide, models: Mapping[str, Model]) -> np.ndarray:
    """Each pair's correlation, without the part of the data's variance that is error."""
    matrix, table = np.eye(len(side.samples)), joined(side.points, side.table)[1]
    for (i, a), (j, b) in itertools.combinations(enumerate(side.samples), 2):
        both = table[~np.isnan(table[:, [i, j]]).any(axis=1)][:, [i, j]]
        measured = math.nan
        if len(both) >= 3 and np.ptp(both, axis=0).all():
            noise = np.array([0.0 if s.link else s.errors.mean() for s in (a, b)])
            signal = (1 - noise / both.var(axis=0)).clip(min=0.1)
            measured = np.clip(np.corrcoef(both.T)[0, 1] / math.sqrt(signal.prod()), -1, 1)
        plenty = len(both) >= min(_ENOUGH_SHARED, max(len(a.values), len(b.values)))
        if math.isnan(measured) or not plenty:
            nearby, error = _most_likely(a, b, models[a.name], models[b.name])
            if error > _UNKNOWN and math.isnan(measured):
                raise _never_together(a.name, b.name)
            measured = measured if abs(measured - nearby) < _AGREEING else nearby
            if error > _DOUBTFUL:
                warn(
                    f"{a.label} and {b.label} are seldom observed near each other, so their "
                    f"correlation is only known as {measured:.2f} ± {error:.2f}. Give correlation= "
                    "if you know it."
                )
        matrix[i, j] = matrix[j, i] = gaussian_correlation(a.link, b.link, measured)
    return matrix


def _most_likely(a: Sample, b: Sample, first: Model, second: Model) -> tuple[float, float]:
    """The correlation of two samples that have those models, and its standard error."""
    ndim = a.points.shape[1]
    limit = 0.999 * CoModel.largest_correlation(first, second, ndim)
    model = CoModel({"a": first, "b": second}, limit).expand(ndim)
    correlations = Correlations.of(model)
    pair = [_nearest(own, other, correlations.metric) for own, other in ((a, b), (b, a))]
    variable = np.repeat([0, 1], [len(sample.values) for sample in pair])
    sites = Sites(np.concatenate([sample.points for sample in pair]), variable)
    sigmas = model.sigmas[variable]
    # Linked values are on a scale of their own.
    scales = [s.values.std() if s.link else model.sigmas[i] for i, s in enumerate(pair)]
    values = [(s.values - s.values.mean()) / scale for s, scale in zip(pair, scales, strict=True)]
    errors = np.concatenate([sample.errors for sample in pair]) / sigmas**2
    whole, same = correlations.matrix(sites, sites), np.equal.outer(variable, variable)
    # Smooth models and repeated places need a little on the diagonal.
    within = whole * same + np.diag(errors + 1e-4)
    # Contrasts hold nothing of the drift, and in this basis K + ρ·C is diagonal for every ρ.
    contrasts = linalg.null_space(linalg.block_diag(*(sample.basis for sample in pair)).T)
    matrices = (contrasts.T @ part @ contrasts for part in (whole * ~same / limit, within))
    rates, vectors = linalg.eigh(*matrices)
    squares = (np.concatenate(values) @ contrasts @ vectors) ** 2
    trials = np.linspace(-limit, limit, 2001)
    variances = (1 + np.outer(trials, rates)).clip(min=1e-9)
    likelihood = -(np.log(variances) + squares / variances).sum(axis=1) / 2
    chances = np.exp(likelihood - likelihood.max())
    # The error is a share of the range that the models admit, so a narrow one does not flatter it.
    error = math.sqrt(np.cov(trials / limit, aweights=chances, ddof=0))
    return float(trials[likelihood.argmax()]), error


def _nearest(own: Sample, other: Sample, metric: np.ndarray) -> Sample:
    """The data of `own` that lie closest to those of `other`, and one at each place."""
    distinct = np.unique(own.points, axis=0, return_index=True)[1]
    apart = spatial.KDTree(other.points @ metric.T).query(own.points[distinct] @ metric.T)[0]
    rows = distinct[np.argsort(apart, kind="stable")[:_EACH]]
    return replace(
        own,
        points=own.points[rows],
        values=own.values[rows],
        errors=own.errors[rows],
        basis=own.basis[rows],
    )


def of_variograms(variograms: Sequence[xr.Dataset], names: Sequence[str]) -> np.ndarray:
    """The ratios of cross to direct variograms, over the outer half of the lags."""
    outer = [v.isel(lag=slice(v.sizes["lag"] // 2, None)) for v in variograms]
    gamma, pairs = (
        np.concatenate([v[name].transpose("first", "second", "lag").values for v in outer], axis=2)
        for name in ("gamma", "pairs")
    )
    if "error_variance" in variograms[0].coords:
        gamma = gamma - variograms[0]["error_variance"].values[..., None]
    matrix = np.eye(len(names))
    for i, j in itertools.combinations(range(len(names)), 2):
        cross, first, second = np.nan_to_num(gamma[[i, i, j], [j, i, j]]) @ pairs[i, j]
        if not min(first, second) > 0:
            raise _never_together(names[i], names[j])
        matrix[i, j] = matrix[j, i] = np.clip(cross / math.sqrt(first * second), -1, 1)
    return matrix


def admitted(models: Mapping[str, Model], measured: np.ndarray, ndim: int) -> CoModel:
    """The models with the `measured` correlations, lowered where they do not admit them."""
    names, identity = list(models), np.eye(len(models))
    pairs = list(itertools.combinations(range(len(names)), 2))
    sizes = np.abs(measured) - identity
    for i, j in pairs:
        limit = CoModel.largest_correlation(models[names[i]], models[names[j]], ndim)
        sizes[i, j] = sizes[j, i] = min(sizes[i, j], limit)
    # What holds pair by pair may not hold together. Each then gives way in proportion to its own
    # sampling error, so that the strong correlations, which are well known, change least.
    for step in (0.0, *np.geomspace(0.005, 20, 25)):
        lowered = (sizes - step * np.maximum(1 - sizes**2, 0.05)).clip(min=0)
        matrix = identity + np.sign(measured) * np.floor(lowered * 1e4 + 1e-6) / 1e4
        try:
            model = CoModel(models, matrix)
            model.expand(ndim)
            break
        except DgrfError:
            continue
    if changes := [
        f"{names[i]!r} with {names[j]!r} from {measured[i, j]:.3f} to {matrix[i, j]:.3f}"
        for i, j in pairs
        if abs(measured[i, j] - matrix[i, j]) > 1e-3
    ]:
        warn(
            f"The fitted models do not admit the data's correlations, which were lowered: "
            f"{'; '.join(changes)}. Models with the same lengths, smoothness and share of nugget "
            "admit any correlation."
        )
    return model


def _never_together(first: str, second: str) -> DgrfError:
    return DgrfError(
        f"{first!r} and {second!r} are observed together, or near each other, at too few places to "
        "be correlated; give correlation=."
    )
