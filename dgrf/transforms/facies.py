"""Categories from thresholds on a Gaussian field: truncated Gaussian simulation.

Class i lies between the thresholds tᵢ₋₁ and tᵢ = Φ⁻¹(p₁ + … + pᵢ), for proportions p. The mean of
Z within it is (φ(tᵢ₋₁) - φ(tᵢ)) / pᵢ. See Armstrong et al. (2011), Plurigaussian Simulations in
Geosciences.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.transforms.base import Coordinates, Transform
from dgrf.transforms.score_table import ScoreTable, staircase

# Data with more different values than this are measurements, and not codes.
_MOST_FOUND = 64
# Proportions rounded to two decimals, such as three of 0.33, may miss 1 by this much.
_ROUNDING = 0.011


class Facies(Transform, kind="facies"):
    """Cut a field of mean 0 and variance 1 into classes.

    A datum confines the field to its class, within which each realisation draws its own value.

    Parameters
    ----------
    proportions : list of floats, optional
        Each class's share, from low Gaussian values to high. They add up to 1. By default they are
        counted in the data.
    codes : list of ints, optional
        The whole numbers that stand for the classes. By default 0, 1, 2 and so on. If
        `proportions` is left out too, the codes found in the data.

    Examples
    --------
    >>> import dgrf
    >>> rock = dgrf.Facies([0.3, 0.7], codes=[1, 5])
    >>> field = dgrf.simulate(dgrf.Exponential(2), dgrf.Grid(200), seed=1, transform=rock)
    >>> sorted(set(field.values.tolist()))
    [1.0, 5.0]
    """

    proportions: tuple[float, ...] | None
    codes: tuple[int, ...] | None
    standard = True

    def __init__(
        self, proportions: ArrayLike | None = None, *, codes: ArrayLike | None = None
    ) -> None:
        if proportions is not None:
            proportions = tuple(checks.share("A proportion", p) for p in _listed(proportions))
            if abs(sum(proportions) - 1) > _ROUNDING or len(proportions) < 2:
                raise DgrfError(
                    f"proportions must be two or more that add up to 1, not {proportions}."
                )
            codes = range(len(proportions)) if codes is None else codes
        if codes is not None:
            # float32 holds larger whole numbers only roughly.
            codes = tuple(checks.count("A facies code", c, -(2**24), 2**24) for c in _listed(codes))
            if len(set(codes)) < max(len(codes), 2) or len(codes) != len(proportions or codes):
                raise DgrfError(
                    f"codes must be two or more different numbers, one per proportion: {codes}."
                )
        self.define(proportions=proportions, codes=codes)

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        if self.proportions is not None:
            return self
        if values is None:
            raise DgrfError("Facies needs proportions, or data to count them in.")
        codes = np.unique(values) if self.codes is None else np.array(self.codes)
        if self.codes is None and not 2 <= len(codes) <= _MOST_FOUND:
            raise DgrfError(
                f"Facies needs data with 2 to {_MOST_FOUND} different codes, not {len(codes)}; "
                "give its proportions and codes."
            )
        counts = np.array([np.count_nonzero(values == code) for code in codes])
        if not counts.all():
            raise DgrfError(f"No datum has the code {codes[counts.argmin()]}; give proportions.")
        return Facies(counts / counts.sum(), codes=codes)

    def fit_to_intervals(
        self, coordinates: Coordinates, values: np.ndarray, bounds: np.ndarray
    ) -> Transform:
        return self.fit_to_data(None, values[np.isnan(bounds[:, 0])])

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        first, last, count = np.zeros((3, len(bounds)), int)
        for i, code in enumerate(self.codes or ()):
            within = (bounds[:, 0] <= code) & (code <= bounds[:, 1])
            first[within & (count == 0)], last[within] = i, i
            count += within
        ranges = np.c_[self._edges[first], self._edges[last + 1]]
        ranges[count != last - first + 1] = np.nan  # no class, or some that do not touch
        return ranges

    @property
    def thresholds(self) -> np.ndarray:
        return self._edges[1:-1]

    @cached_property
    def _edges(self) -> np.ndarray:
        total = np.cumsum([0.0, *(self.proportions or ())])
        return special.ndtri(total / total[-1])

    @cached_property
    def _table(self) -> ScoreTable:
        return staircase(self._edges[1:-1], np.array(self.codes))

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        density = np.exp(-(self._edges**2) / 2) / np.sqrt(2 * np.pi)
        means = -np.diff(density) / np.diff(special.ndtr(self._edges))
        result = np.full(values.shape, np.nan)
        for code, mean in zip(self.codes or (), means, strict=True):
            result[values == code] = mean
        return result

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self._table.at(values)


def _listed(given: ArrayLike) -> list[float]:
    return checks.floats("Each list of Facies", given).ravel().tolist()
