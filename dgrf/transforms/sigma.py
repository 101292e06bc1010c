"""A standard deviation that varies with depth or place.

For a field Z of variance 1 and correlation ρ, σ(x)·Z(x) has the covariance σ(x)·σ(y)·ρ(x - y).
"""

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import is_lazy
from dgrf.transforms.background import Background
from dgrf.transforms.base import Coordinates, Transform


class Sigma(Transform, kind="sigma"):
    """Give a field of mean 0 and variance 1 the standard deviation σ(x).

    To add a mean, put a `Trend` or a `Perturbation` before it in the list of transforms.

    Parameters
    ----------
    background : array
        σ, which is 0 or more, in the units of the result. It lies on the domain, or broadcasts to
        it as a profile along depth does.

    Examples
    --------
    >>> import dgrf
    >>> model, grid = dgrf.Exponential(2), dgrf.Grid((5, 3))
    >>> field = dgrf.simulate(model, grid, seed=1, transform=dgrf.Sigma([[4], [2], [1]]))
    >>> (field / dgrf.simulate(model, grid, seed=1)).isel(x=0).values.tolist()
    [4.0, 2.0, 1.0]
    """

    standard = True

    def __init__(self, background: ArrayLike | Background) -> None:
        sigma = Background.of(background)
        if not is_lazy(sigma.values):
            _check(sigma.values)
        self.define(background=sigma)

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values / _check(background)

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values * _check(np.asarray(background, values.dtype))


def _check(sigma: np.ndarray) -> np.ndarray:
    if (sigma < 0).any():
        raise DgrfError(f"Sigma must be 0 or more everywhere, but falls to {np.nanmin(sigma):g}.")
    return sigma
