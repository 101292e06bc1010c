"""The transform that `rescale` adds to a field's recipe."""

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.transforms.base import Coordinates, Transform


class Affine(Transform, kind="affine"):
    """(value - centre)·scale + mean, with a centre and a scale for each realisation."""

    centre: np.ndarray
    scale: np.ndarray
    mean: float

    def __init__(self, centre: ArrayLike, scale: ArrayLike, mean: float) -> None:
        self.define(
            centre=checks.floats("centre", centre).reshape(-1),
            scale=checks.floats("scale", scale).reshape(-1),
            mean=checks.number("mean", mean),
        )

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        if values is not None:
            raise DgrfError("A rescaled field cannot be conditioned; leave out the data.")
        return self

    def for_realizations(self, realization_ids: range) -> Transform:
        return self.replace(centre=self.centre[realization_ids], scale=self.scale[realization_ids])

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        centre, scale = self._per_realization(values)
        return (values - self.mean) / scale + centre

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        centre, scale = self._per_realization(values)
        result = values - centre
        result *= scale
        result += self.mean
        return result

    def _per_realization(self, values: np.ndarray) -> list[np.ndarray]:
        """The centres and the scales, along the first axis of `values` and in their type."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        return [part.reshape(shape).astype(values.dtype) for part in (self.centre, self.scale)]
