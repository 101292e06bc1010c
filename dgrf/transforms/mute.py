"""Calm zones around points, such as the sources and receivers of a wave simulation."""

from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.transforms.base import Coordinates, Transform


class Mute(Transform, kind="mute"):
    """Calm the field around some points, such as the sources and receivers of a wave simulation.

    The field is multiplied by a weight for each point. At a distance r the weight is 0 up to
    `radius`, ½[1 - cos(π(r - radius) / taper)] over the next `taper`, and 1 beyond, as in SCARF3D.

    Parameters
    ----------
    points : array of shape (n, d)
        In (x, y, z) order and the domain's units.
    radius, taper : float
        In the domain's units.

    Examples
    --------
    >>> import dgrf
    >>> calm = dgrf.Mute([[8]], radius=2, taper=3)
    >>> field = dgrf.simulate(dgrf.Exponential(4), dgrf.Grid(16), seed=1, transform=calm)
    >>> field.x.values[field.values == 0].tolist()
    [6.0, 7.0, 8.0, 9.0, 10.0]
    """

    points: np.ndarray
    radius: float
    taper: float

    def __init__(self, points: ArrayLike, *, radius: float = 0.0, taper: float = 0.0) -> None:
        self.define(
            points=checks.places("points", points),
            radius=checks.non_negative("radius", radius),
            taper=checks.non_negative("taper", taper),
        )

    def check_dimensions(self, ndim: int) -> None:
        if ndim != self.points.shape[1]:
            raise DgrfError(
                f"The points of Mute have {self.points.shape[1]} coordinates, but the domain has "
                f"{ndim} dimensions; give them as rows, such as [[x, y]]."
            )

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values / self.from_gaussian(np.ones(values.shape), coordinates, None)

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        reach = (self.radius + self.taper) * (1 + 1e-9)
        low, high = np.array([(c.min(), c.max()) for c in coordinates]).T
        near = ((self.points >= low - reach) & (self.points <= high + reach)).all(axis=1)
        result = values.copy() if near.any() else values
        for point in self.points[near]:
            window, distances = _surroundings(point, reach, coordinates)
            result[window] *= self._weights(distances)
        return result

    def _weights(self, distances: np.ndarray) -> np.ndarray:
        if not self.taper:
            return distances > self.radius
        return (1 - np.cos(np.pi * np.clip((distances - self.radius) / self.taper, 0, 1))) / 2


def _surroundings(
    point: np.ndarray, reach: float, coordinates: Coordinates
) -> tuple[tuple[EllipsisType | np.ndarray, ...], np.ndarray]:
    """An index of the nodes in a box around `point`, and their distances from it."""
    offsets = [column - centre for column, centre in zip(coordinates, point, strict=True)]
    inside = [np.abs(offset) <= reach for offset in offsets]
    if coordinates[-1].ndim == 1:  # scattered points, or a line
        rows = np.flatnonzero(np.all(inside, axis=0))
        return (..., rows), np.sqrt(sum(offset[rows] ** 2 for offset in offsets))
    # On a rotated or layered grid, one coordinate varies along several dimensions.
    shape = np.broadcast_shapes(*(offset.shape for offset in offsets))
    near = [np.ones(size, bool) for size in shape]
    for flags in inside:
        for axis in range(-flags.ndim, 0):
            near[axis] &= flags.any(axis=tuple(a for a in range(-flags.ndim, 0) if a != axis))
    window = np.ix_(*near)
    squares = (np.broadcast_to(offset, shape)[window] ** 2 for offset in offsets[::-1])
    return (..., *window), np.sqrt(sum(squares))
