"""Nodes at all combinations of one to three axes."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains.axis import AXIS_NAMES, Axis
from dgrf.domains.base import Domain, Labels
from dgrf.domains.blocks import Coordinates, GridBlock, Window

_LONGEST_AXIS = 2**31


class Grid(Domain, kind="grid"):
    """Nodes at `origin + i * spacing`, in 1 to 3 dimensions, all given in (x, y, z) order.

    `spacing` and `origin` are one number or one per axis. A negative spacing descends.
    """

    size: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __init__(
        self,
        size: int | Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
    ) -> None:
        counts = checks.per_axis("size", size, lambda n, v: checks.count(n, v, 1, _LONGEST_AXIS))
        counts = counts if isinstance(counts, tuple) else (counts,)
        steps = _for_each_axis("spacing", spacing, counts)
        starts = _for_each_axis("origin", origin, counts)
        for step, start in zip(steps, starts, strict=True):
            if start + step == start:
                raise DgrfError(f"spacing {step:g} does not separate nodes at origin {start:g}.")
        self.define(size=counts, spacing=steps, origin=starts)

    @staticmethod
    def from_coords(x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> "Grid":
        """A grid on any strictly monotonic axes, descending or stretched ones too."""
        return _CoordinateGrid(x, y, z)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        each = zip(self.origin, self.spacing, self.size, strict=True)
        return tuple(Axis(origin, spacing, range(size)) for origin, spacing, size in each)

    @property
    def ndim(self) -> int:
        return len(self.size)

    @property
    def dims(self) -> tuple[str, ...]:
        return AXIS_NAMES[: self.ndim][::-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field, which is `size` reversed."""
        return self.size[::-1]

    @property
    def bounds(self) -> np.ndarray:
        return np.array([axis.ends for axis in self.axes]).T

    def block(self, window: Window) -> GridBlock:
        return GridBlock(self.axes)[window]

    def places(self, window: Window) -> Coordinates:
        return self.block(window).coordinates

    @property
    def space(self) -> "Grid":
        return self

    def labels(self) -> Labels:
        return {name: ((name,), axis) for name, axis in zip(AXIS_NAMES, self.axes, strict=False)}

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        for dim, axis in zip(AXIS_NAMES, self.axes, strict=False):
            if (given := coords.get(dim)) is None:
                continue
            if len(given) != len(axis) or np.abs(given - axis.coordinates).max() > axis.step / 100:
                raise DgrfError(
                    f"The array's {dim} runs from {given[0]:g} to {given[-1]:g}, on other nodes "
                    "than the grid's. Interpolate it onto the grid first."
                )


class _CoordinateGrid(Grid, kind="coordinate_grid"):
    def __init__(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> None:
        if x is None or (y is None and z is not None):
            raise DgrfError("A grid's axes are x, or x and y, or x, y and z; one is missing.")
        given = {n: v for n, v in zip(AXIS_NAMES, (x, y, z), strict=True) if v is not None}
        axes = tuple(Axis.through(name, values) for name, values in given.items())
        self.define(**{name: axis.given for name, axis in zip(given, axes, strict=True)})
        vars(self).update(
            axes=axes,
            size=tuple(len(axis) for axis in axes),
            origin=tuple(axis.origin for axis in axes),
            spacing=tuple(axis.spacing if axis.even else math.nan for axis in axes),
        )

    def __repr__(self) -> str:
        spans = (
            f"{name}=<{len(a)} {'even' if a.even else 'uneven'} nodes, "
            f"{a.coordinates[0]:.10g} to {a.coordinates[-1]:.10g}>"
            for name, a in zip(AXIS_NAMES, self.axes, strict=False)
        )
        return f"Grid.from_coords({', '.join(spans)})"


def _for_each_axis(name: str, value: object, size: tuple[int, ...]) -> tuple[float, ...]:
    values = checks.per_axis(name, value, checks.number)
    if not isinstance(values, tuple):
        return (values,) * len(size)
    if len(values) != len(size):
        raise DgrfError(
            f"{name} {values} has {len(values)} values but size {size} has {len(size)}; "
            "give one, or one per axis."
        )
    return values
