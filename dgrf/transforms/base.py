"""What a transform is. Data go forward through a list of them, and the field comes back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import Value
from dgrf.data.observations import Observations, stand_ins
from dgrf.domains import Domain
from dgrf.domains.blocks import Coordinates
from dgrf.transforms.background import Background


class Transform(Value, ABC):
    """A map between the Gaussian field and what is observed, applied value by value.

    A subclass gives `to_gaussian` and `from_gaussian`, which must not change their arguments.
    """

    background: Background | None = None
    # Whether its Gaussian side is taken to have mean 0 and variance 1.
    standard: ClassVar[bool] = False

    def fit_to_data(
        self, coordinates: Coordinates | None, values: np.ndarray | None
    ) -> "Transform":
        """Fill in what this transform takes from the data.

        Parameters
        ----------
        coordinates : tuple of arrays, or None
            The data's x, y and z.
        values : array or None
            The data as they reach this transform.

        Returns
        -------
        Transform
            One that needs no data.
        """
        return self

    def fit_to_intervals(
        self, coordinates: Coordinates, values: np.ndarray, bounds: np.ndarray
    ) -> "Transform":
        """`fit_to_data` where some values only stand in for `bounds` (n, 2); the rest have NaN."""
        return self.fit_to_data(coordinates, values)

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        """The Gaussian side of intervals (n, 2). Equal ends part if many scores give that value."""
        return np.sort(self.to_gaussian(bounds.T, coordinates, background).T, axis=1)

    @property
    def thresholds(self) -> np.ndarray | None:
        """The scores at which the result steps, if it is constant between them."""
        return None

    def check_dimensions(self, ndim: int) -> None:
        """Refuse a domain that this transform cannot apply to."""

    def for_realizations(self, realization_ids: range) -> "Transform":
        """This transform for values whose first axis holds those realisations."""
        return self

    @abstractmethod
    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        """The inverse of `from_gaussian`, with the same parameters.

        Returns
        -------
        array
            The Gaussian side. It is not finite for a value that no field could have.
        """

    @abstractmethod
    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        """What is observed where the Gaussian side has these values.

        Parameters
        ----------
        values : array
            The Gaussian side.
        coordinates : tuple of arrays
            The values' x, y and z, which broadcast against them.
        background : array or None
            The transform's `background` at the same places, if it has one.

        Returns
        -------
        array
            In the units of the data.
        """


class ArrayMean(Transform):
    """Adds a known mean that varies from node to node. It is always the last of a list."""

    def __init__(self, background: Background) -> None:
        self.define(background=background)

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values - background

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values + background


def to_gaussian_side(
    chain: Sequence[Transform], part: Observations | None, domain: Domain, placed: bool = True
) -> tuple[tuple[Transform, ...], Observations | None]:
    """Fit each transform to any data as they reach it, and pass them on to the Gaussian side.

    Unless `placed`, the domain is the data's own places, and arrays have a value for each row.
    """
    for step in chain:
        step.check_dimensions(domain.ndim)
        if step.background:
            step.background.check_domain(domain)
    if part is None:
        return tuple(step.fit_to_data(None, None) for step in chain), None
    points = domain.in_own_range(part.points)  # a trend must see a datum where the nodes see it
    fitted, coordinates = [], tuple(points.T)
    for given in chain:
        if (bounded := part.bounded).any():
            step = given.fit_to_intervals(coordinates, part.values, part.bounds)
        else:
            step = given.fit_to_data(coordinates, part.values)
        array = step.background
        background = array and (
            array.at(domain, points) if placed else array.at_rows(domain, part.rows)
        )
        ends = np.where(bounded[:, None], part.bounds, part.values[:, None])
        with np.errstate(all="ignore"):
            values = step.to_gaussian(part.values, coordinates, background)
            bounds = step.bounds_to_gaussian(ends, coordinates, background)
            low, high = bounds.T
            possible = np.where(bounded, (low <= high) & ~np.isnan(high - low), np.isfinite(values))
            bounds[~(bounded | (high > low))] = np.nan
        if not possible.all():
            i = possible.argmin()
            what = "a value from {:g} to {:g}" if bounded[i] else "the datum {:g}"
            raise DgrfError(
                f"{given!r} cannot produce {what.format(*ends[i])} at {part.points[i].tolist()}. "
                "Remove it, or choose another transform."
            )
        astray = bounded & ~(np.isfinite(values) & (low <= values) & (values <= high))
        part = replace(part, values=np.where(astray, stand_ins(bounds), values), bounds=bounds)
        fitted.append(step)
    return tuple(fitted), part
