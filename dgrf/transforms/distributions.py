"""Transforms to a distribution that has a formula.

If Z is standard normal, F⁻¹(Φ(Z)) has the distribution F. This is the Gaussian anamorphosis of
Chilès and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty.
"""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.transforms.base import Coordinates, Transform
from dgrf.transforms.score_table import REACH, ScoreTable, staircase

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen, rv_generic

_MOST_EM_STEPS = 2000  # enough with 95% of the data below a limit
_MOST_STEPS = 10**6  # of a discrete distribution, whose table every worker holds
# A table's error as a shift of the score: below the 1e-4 that a float32 field's seed promises.
_SCORE_TOLERANCE = 1e-5
# Beyond this score lie 4 values in 10⁸, and SciPy's quantiles are too noisy to refine against.
_REFINED_REACH = 5.5


class LogNormal(Transform, kind="log_normal"):
    """Make a field Z of mean 0 and variance 1 log-normal: exp(μ + s·Z).

    s² = ln(1 + sigma² / mean²) and μ = ln(mean) - s² / 2.

    Parameters
    ----------
    mean, sigma : float, optional
        The mean and standard deviation of the result itself, in its units. With neither, μ and s
        are estimated from the data's logarithms.

    Examples
    --------
    >>> import dgrf
    >>> skewed = dgrf.LogNormal(mean=100, sigma=250)
    >>> field = dgrf.simulate(dgrf.Exponential(2), dgrf.Grid(200), seed=1, transform=skewed)
    >>> bool(field.min() > 0)
    True
    """

    mean: float | None
    sigma: float | None
    standard = True

    def __init__(self, mean: float | None = None, sigma: float | None = None) -> None:
        if (mean is None) != (sigma is None):
            raise DgrfError("LogNormal needs both mean and sigma, or neither to use the data's.")
        self.define(
            mean=None if mean is None else checks.positive("mean", mean),
            sigma=None if sigma is None else checks.positive("sigma", sigma),
        )

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        if self.mean is not None:
            return self
        if values is not None and values.min() <= 0:
            raise DgrfError(f"LogNormal needs data greater than 0, not {values.min():g}.")
        if values is None or values.min() == values.max():
            raise DgrfError("LogNormal needs mean and sigma, or data that vary.")
        logs = np.log(values)
        mean = np.exp(logs.mean() + logs.var() / 2)
        return LogNormal(mean, mean * np.sqrt(np.expm1(logs.var())))

    def fit_to_intervals(
        self, coordinates: Coordinates, values: np.ndarray, bounds: np.ndarray
    ) -> Transform:
        """By maximum likelihood, in which each interval counts with its expected logarithm."""
        if self.mean is not None:
            return self
        from scipy import stats  # slow to load, and few fields need it

        plain = np.isnan(bounds[:, 0])
        if plain.sum() < 2 or (bounds[:, 1] <= 0).any():
            raise DgrfError("LogNormal needs mean and sigma, or data above 0 that have values.")
        first = self.fit_to_data(coordinates, values[plain])
        assert isinstance(first, LogNormal)
        (mean, sigma), logs = first._log_moments, np.log(values[plain])
        distinct, counts = np.unique(bounds[~plain], axis=0, return_counts=True)
        with np.errstate(divide="ignore"):
            ends = np.log(distinct.clip(min=0)).T
        for _ in range(_MOST_EM_STEPS):
            inner, spread = stats.truncnorm.stats(*(ends - mean) / sigma, mean, sigma)
            before, mean = (mean, sigma), (logs.sum() + counts @ inner) / len(values)
            squares = np.sum((logs - mean) ** 2) + counts @ ((inner - mean) ** 2 + spread)
            sigma = math.sqrt(squares / len(values))
            if math.dist(before, (mean, sigma)) < 1e-10:
                break
        average = math.exp(mean + sigma**2 / 2)
        return LogNormal(average, average * math.sqrt(math.expm1(sigma**2)))

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self.to_gaussian(bounds.clip(min=0), coordinates, background)

    @property
    def _log_moments(self) -> tuple[float, float]:
        assert self.mean
        assert self.sigma
        variance = math.log1p((self.sigma / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        mean, sigma = self._log_moments
        return (np.log(values) - mean) / sigma

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        mean, sigma = self._log_moments
        # Adding a large μ before the exponential would cost float32 a digit.
        result = np.exp(values * sigma)
        result *= math.exp(mean)
        return result


class Distribution(Transform, kind="distribution"):
    """Give a field Z of mean 0 and variance 1 a distribution F of `scipy.stats`: F⁻¹(Φ(Z)).

    Parameters
    ----------
    name : str or frozen distribution
        A continuous or discrete family, such as ``"beta"``, or ``scipy.stats.beta(1.8, 5)``.
    parameters : list or dict, optional
        With a name: a list in SciPy's order, or a dict by SciPy's names. `loc` and `scale` are in
        the units of the result.

    Examples
    --------
    >>> import dgrf
    >>> porosity = dgrf.Distribution("beta", {"a": 1.8, "b": 5, "scale": 0.4})
    >>> field = dgrf.simulate(dgrf.Exponential(2), dgrf.Grid(200), seed=1, transform=porosity)
    >>> bool(0 < field.min() < field.max() < 0.4)
    True
    """

    name: str
    parameters: dict[str, float]
    standard = True

    def __init__(
        self, name: "str | rv_frozen", parameters: ArrayLike | Mapping[str, float] | None = None
    ) -> None:
        families = _families()
        positional: tuple[float, ...] = ()
        named: dict[str, float] = {}
        if not isinstance(name, str):
            family = getattr(name, "dist", name)
            known = getattr(family, "name", None)
            if known not in families or type(family) is not type(families[known]):
                raise DgrfError(
                    "Distribution takes a name in scipy.stats or a frozen distribution such as "
                    f"beta(1.8, 5), not {checks.show(name)}. For any other, give a large sample of "
                    "it to NormalScore."
                )
            if family is not name and parameters is not None:
                raise DgrfError(f"This {known} is frozen with its parameters; give no others.")
            name, positional, named = known, getattr(name, "args", ()), getattr(name, "kwds", {})
        if name not in families:
            raise DgrfError(f"scipy.stats has no distribution {name!r}. {_hint(name, families)}")
        if isinstance(parameters, Mapping):
            named = dict(parameters)
        elif parameters is not None:
            positional = tuple(checks.floats("parameters", parameters).ravel())
        self.define(name=name, parameters=_parameters(families[name], positional, named))
        if np.isnan(self._frozen().support()).any():
            raise DgrfError(f"{name} does not admit {self.parameters}; see scipy.stats.{name}.")

    def _frozen(self) -> "rv_frozen":
        return _families()[self.name](**self.parameters)

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        self._table  # noqa: B018 - made here once, and not by every worker
        return self

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        frozen, table = self._frozen(), self._table
        if hasattr(frozen, "pmf"):
            return np.where(frozen.pmf(values) > 0, table.scores_of(values), np.nan)
        # A datum on a bound has an infinite score. Move it in by less than float32 can tell.
        (low, high), (lowest, highest) = frozen.support(), table.values[[0, -1]]
        nudge = 1e-7 * np.ptp(table.at(np.array([-1.0, 1.0])))
        values = np.where(values == low, max(low + nudge, lowest), values)
        return table.scores_of(np.where(values == high, min(high - nudge, highest), values))

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self._table.at(values)

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        ranges = self._table.ranges_of(bounds)
        if self.thresholds is None:  # so any flat part of the table is round-off
            ranges[bounds[:, 0] == bounds[:, 1]] = np.nan
        return ranges

    @property
    def thresholds(self) -> np.ndarray | None:
        steps = self._table.scores[1:-1:2]
        return steps if hasattr(self._frozen(), "pmf") and steps.size else None

    @cached_property
    def _table(self) -> ScoreTable:
        frozen = self._frozen()
        tabulate = _discrete_table if hasattr(frozen, "pmf") else _continuous_table
        # Where SciPy finds quantiles by searching, it may fail far out in the tails.
        for reach in (REACH, 6.5, _REFINED_REACH):
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    return tabulate(frozen, reach)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                reason = " ".join(str(error).split())
        raise DgrfError(f"The quantiles of {self!r} cannot be tabulated: {reason}")


def _families() -> dict[str, "rv_generic"]:
    from scipy import stats  # slow to load, and few fields need it

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: item for name, item in vars(stats).items() if isinstance(item, kinds)}


def _hint(name: str, families: dict[str, "rv_generic"]) -> str:
    hint = checks.suggest(name, families)
    return hint if len(hint) < 80 else "Use a name such as 'beta', 'gamma' or 'uniform'."


def _parameters(
    family: "rv_generic", positional: tuple[float, ...], named: dict[str, float]
) -> dict[str, float]:
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", *([] if hasattr(family, "pmf") else ["scale"])]
    given = dict(zip(names, positional, strict=False))
    for name in named:
        checks.choice(f"parameter of {family.name}", name, names)
    if len(positional) > len(names) or given.keys() & named or set(shapes) - {*given, *named}:
        raise DgrfError(
            f"{family.name} takes the parameters {', '.join(names)}, each once; it needs "
            f"{', '.join(shapes) or 'none'} of them."
        )
    given |= named
    return {name: checks.number(name, given[name]) for name in names if name in given}


def _quantiles(frozen: "rv_frozen", scores: np.ndarray) -> np.ndarray:
    """Each tail from its own side, where the probability has all its digits."""
    result, upper = np.empty(len(scores)), scores > 0
    result[upper] = frozen.isf(special.ndtr(-scores[upper]))
    result[~upper] = frozen.ppf(special.ndtr(scores[~upper]))
    if not np.isfinite(result).all():
        raise ValueError("some are not finite numbers.")
    return result


def _continuous_table(frozen: "rv_frozen", reach: float) -> ScoreTable:
    """Asks SciPy for as few quantiles as a cubic needs, since each may take milliseconds."""
    from scipy.interpolate import PchipInterpolator

    scores = np.linspace(-reach, reach, 129)
    quantiles = np.maximum.accumulate(_quantiles(frozen, scores))
    doubtful = np.arange(len(scores) - 1)
    for _ in range(8):
        middles = (scores[doubtful] + scores[doubtful + 1]) / 2
        found = _quantiles(frozen, middles).clip(quantiles[doubtful], quantiles[doubtful + 1])
        slopes = np.diff(quantiles)[doubtful] / np.diff(scores)[doubtful]
        errors = np.abs(PchipInterpolator(scores, quantiles)(middles) - found)
        wrong = (errors > _SCORE_TOLERANCE * slopes + 1e-12 * np.abs(found)) & (
            np.abs(middles) < _REFINED_REACH
        )
        scores = np.insert(scores, doubtful + 1, middles)
        quantiles = np.insert(quantiles, doubtful + 1, found)
        places = np.searchsorted(scores, middles[wrong])
        doubtful = np.union1d(places - 1, places)
        if not doubtful.size:
            break
    dense = np.union1d(scores, np.linspace(-reach, reach, 2**13 + 1))
    smooth = PchipInterpolator(scores, quantiles)(dense).clip(quantiles[0], quantiles[-1])
    return ScoreTable(dense, np.maximum.accumulate(smooth))


def _discrete_table(frozen: "rv_frozen", reach: float) -> ScoreTable:
    # Counting up to the last value would never end for some, so look at the tail's mass first.
    if frozen.sf(frozen.median() + _MOST_STEPS) > special.ndtr(-reach):
        raise ValueError(f"it has over {_MOST_STEPS:,} values; use a continuous distribution.")
    low, high = _quantiles(frozen, np.array([-reach, reach]))
    quantiles = np.arange(low, high + 0.5)
    below, above = frozen.cdf(quantiles[:-1]), frozen.sf(quantiles[:-1])
    thresholds = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    return staircase(np.maximum.accumulate(thresholds), quantiles)
