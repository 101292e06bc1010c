"""The nodes that one task works on. Kernels are quicker on a box than on its points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgrf.domains.axis import Axis

# A slice for each of a field's dimensions of space, slowest first.
Window = Sequence[slice]
# Arrays of x, y and z that broadcast to the shape of some nodes.
Coordinates = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class GridBlock:
    """A box of a grid's nodes. Its axes are in (x, y, z) order, and its shape the reverse."""

    axes: tuple[Axis, ...]
    node_bytes = 0  # that a device needs for the place of each node

    def __getitem__(self, window: Window) -> "GridBlock":
        return GridBlock(tuple(a[part] for a, part in zip(self.axes, window[::-1], strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def coordinates(self) -> Coordinates:
        return tuple(a.coordinates.reshape(-1, *[1] * i) for i, a in enumerate(self.axes))

    @property
    def points(self) -> np.ndarray:
        return as_points(self.coordinates)


@dataclass(frozen=True, eq=False)
class PointBlock:
    """Some points, of shape (n, d)."""

    points: np.ndarray
    exact: bool = False  # whether to take no shortcut, as kriging would magnify its error
    node_bytes = 32

    def __getitem__(self, window: Window) -> "PointBlock":
        return PointBlock(self.points[window[0]], self.exact)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @property
    def coordinates(self) -> Coordinates:
        return tuple(self.points.T)


Block = GridBlock | PointBlock


def as_points(coordinates: Coordinates) -> np.ndarray:
    """A row (x, y, z) for each node, in the order of a flattened field."""
    return np.stack(np.broadcast_arrays(*coordinates), axis=-1).reshape(-1, len(coordinates))
