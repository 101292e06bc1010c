"""A grid that is turned about the vertical.

A node at s in the upright grid `space` lies at p = R·s in the world, where R is the rotation. A
model with the metric M in the world has M·R there, so methods see an upright grid, at its speed.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.special import cosdg, sindg

from dgrf.core.types import Plain
from dgrf.domains.axis import Axis
from dgrf.domains.base import Domain, Labels, LazyLabel
from dgrf.domains.blocks import Block, Coordinates, Window
from dgrf.domains.grid import Grid

# In last bits of the largest coordinate: what turning a node, and turning it back, may leave.
_ROUND_OFF = 32


class RotatedGrid(Grid, kind="rotated_grid"):
    """What `Grid` makes when it is given an angle."""

    def replace(self, **changes: Plain) -> Grid:  # type: ignore[override]
        return Grid(**(self.arguments | changes))

    def __repr__(self) -> str:
        return super().__repr__().removeprefix("Rotated")

    @property
    def dims(self) -> tuple[str, ...]:
        return ("z", "row", "column")[-self.ndim :]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return ()

    @cached_property
    def rotation(self) -> np.ndarray:
        return about_vertical(self.angle, self.ndim)

    @cached_property
    def space(self) -> Grid:
        origin = tuple(map(float, turned(self.rotation.T, self.origin)))
        space = Grid(self.size, self.spacing, origin)
        vars(space)["turn"] = self.rotation
        return space

    def places(self, window: Window) -> Coordinates:
        return turned(self.rotation, self.space.places(window))

    def to_space(self, points: np.ndarray) -> np.ndarray:
        mapped = np.column_stack(turned(self.rotation.T, points.T))
        # A rough covariance would not honour a datum that misses its node by round-off.
        slack = _ROUND_OFF * np.spacing(np.abs(self.bounds[:, :2]).max())
        for axis, column in zip(self.space.axes[:2], mapped.T, strict=False):
            nearest = axis.at(np.rint(axis.locate(column)))
            np.copyto(column, nearest, where=np.abs(column - nearest) <= slack)
        return mapped

    @cached_property
    def bounds(self) -> np.ndarray:
        corners = self.places([slice(None, None, max(1, size - 1)) for size in self.shape])
        return np.array([(c.min(), c.max()) for c in corners]).T

    def block(self, window: Window) -> Block:  # type: ignore[override]
        return Domain.block(self, window)

    def map_terms(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        columns, rows, *_ = self.space.places(window)
        return np.outer(self.rotation[:2, 0], columns), np.outer(self.rotation[:2, 1], rows)

    def labels(self) -> Labels:
        plane = self.dims[-2:]
        labels: Labels = {name: (plane, LazyLabel(self, name, plane)) for name in "xy"}
        return labels | ({"z": (("z",), self._axes[2])} if self.ndim == 3 else {})

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        Domain.check_labels(self, coords)


def about_vertical(angle: float, ndim: int) -> np.ndarray:
    """The matrix that turns anticlockwise by `angle` degrees. Right angles are exact."""
    cos, sin = cosdg(angle), sindg(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])[:ndim, :ndim] + 0.0


def turned(rotation: np.ndarray, coordinates: Sequence | np.ndarray) -> Coordinates:
    """x, y and any z under a rotation about the vertical."""
    # Spelt out, since a matrix product may round differently from one machine to the next.
    x, y, *z = coordinates
    return (*(a * x + b * y for a, b in rotation[:2, :2]), *z)
