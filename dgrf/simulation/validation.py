"""`cross_validate`: how well a model predicts each datum from the others.

Given values for all data, that prediction is Gaussian and has a closed form. Draws for intervals
have seen the datum that is left out, and are weighted by one over its likelihood to forget it
(Gelfand, Dey and Chang 1992, Bayesian Statistics 4).
"""

import math

import numpy as np
import xarray as xr
from scipy import special

from dgrf.core import allowance
from dgrf.core.errors import DgrfError, warn
from dgrf.data import Data
from dgrf.data.observations import Observations
from dgrf.domains import Points
from dgrf.domains.templates import DomainLike, Template
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.conditioning import Conditioning
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import MeanLike, Recipe, TransformLike, arranged
from dgrf.transforms.moments import backward, moments

_DRAWS, _MOST_VALUES = 1024, 2**22  # fewer draws for many data, but at least `_FEWEST`
_FEWEST = 64
# A warning comes if over this share of the data have weights worth fewer than ten equal draws.
_UNEVEN = 0.1


@allowance.analysis
def cross_validate(
    model: Model | CoModel,
    data: Data,
    *,
    mean: MeanLike = None,
    transform: TransformLike = None,
    cokriging: bool = True,
    domain: DomainLike | None = None,
) -> xr.Dataset:
    """Each datum's kriging estimate from all the others.

    Parameters
    ----------
    model : Model or CoModel
        The covariance to test.
    data : Data
        The observations.
    mean : float, array, "linear", ExternalDrift or dict, optional
        As for `krige`. Without a `domain`, an array holds a value for each datum.
    transform : Transform, list or dict, optional
        As for `krige`. It is fitted once, to all the data.
    cokriging : bool
        False estimates each variable of a `CoModel` from its own data alone.
    domain : Grid, Points, Layers, Sphere, DataArray or Dataset, optional
        On which any arrays lie, and in whose space distances are measured.

    Returns
    -------
    Dataset
        Along ``point`` and in the data's units: `estimate`, `residual` (datum less estimate) and
        the residual's `variance`. If the model fits, residual / √variance has mean 0 and variance
        1. A `CoModel` gives `<name>_estimate` and so on. Data that were merged into a duplicate
        get NaN, and so does an interval's residual.

    Examples
    --------
    >>> import dgrf
    >>> data = dgrf.Data([0, 10], [1, 2])
    >>> dgrf.cross_validate(dgrf.Exponential(10), data, mean=0).estimate.values.round(3).tolist()
    [0.736, 0.368]
    """
    if not isinstance(data, Data):
        raise DgrfError("Kriging needs data; give data=dgrf.Data(points, values).")
    template = Template.of(Points(data.points) if domain is None else domain, model, data)
    recipe = Recipe(
        model,
        template.domain,
        mean=mean if domain is None else arranged(template, mean, transform),
        data=data,
        transform=transform,
        cokriging=cokriging,
        dtype="float64",
    )
    problem = GaussianProblem.of(recipe, placed=domain is not None)
    data, observed = recipe.data or data, problem.observed
    assert observed is not None
    conditioning = Conditioning.of(problem)
    means, variances, shares = _left_out(conditioning, observed)
    variables, points = {}, Points(data.points)
    for variable, prefix in enumerate(labels.prefixes(recipe)):
        columns, mine = np.full((3, len(data)), np.nan), observed.variable == variable
        if (rows := observed.rows[mine]).size:
            steps, known = problem.steps[variable], problem.means[variable]
            places = recipe.domain.in_own_range(data.points[rows])  # as the transforms saw them
            arrays = [step.background for step in steps]
            if domain is None:
                backgrounds = [a.at_rows(recipe.domain, rows) if a else None for a in arrays]
            else:
                backgrounds = [a.at(recipe.domain, places) if a else None for a in arrays]
            around = tuple(places.T), backgrounds
            estimate, variance = moments(
                steps, means[:, mine] + known, variances[mine], *around, shares[:, mine]
            )
            datum = backward(steps, observed.values[mine] + known, *around)
            columns[:, rows] = estimate, datum - estimate, variance
            given = data.observations(problem.columns[variable])
            columns[1, given.rows[given.bounded]] = np.nan
        for label, column in zip(("estimate", "residual", "variance"), columns, strict=True):
            variables[prefix + label] = (points.dims, column)
    attrs = labels.attributes(recipe) | conditioning.report
    return xr.Dataset(variables, labels.coordinates(points, None), attrs)


def _left_out(
    conditioning: Conditioning, observed: Observations
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each datum's law as a mixture: means (draw, datum), their one variance, and their shares."""
    system = conditioning.system
    sets, weights = conditioning.typical(max(_FEWEST, min(_DRAWS, _MOST_VALUES // len(observed))))
    variances = system.leave_one_out()[1]
    residuals = weights.data.T * variances / system.scales
    means, sigmas = sets - residuals, np.sqrt(variances)
    if len(sets) == 1:
        return means, variances, np.ones(means.shape)
    surprise, own = (residuals / sigmas) ** 2 / 2, observed.bounded
    low, high = (observed.bounds[own].T[:, None] - means[:, own]) / sigmas[own]
    low, high = np.where(low > 0, (-high, -low), (low, high))  # small probabilities keep digits
    surprise[:, own] = -np.log((special.ndtr(high) - special.ndtr(low)).clip(min=1e-300))
    shares = np.exp(surprise - surprise.max(axis=0))
    # A cap keeps one draw from deciding alone (Ionides 2008, J. Comput. Graph. Statist. 17).
    shares = np.minimum(shares, shares.mean(axis=0) * math.sqrt(len(sets)))
    shares /= shares.sum(axis=0)
    if (uneven := np.mean((shares**2).sum(axis=0) > 0.1)) > _UNEVEN:
        warn(
            f"For {uneven:.0%} of the data, the draws for nearby intervals cannot forget the datum "
            "that is left out, so its estimate looks too good. Hold out some data, and use krige."
        )
    return means, variances, shares
