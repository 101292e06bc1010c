"""Nodes at all combinations of one to three axes."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains.axis import AXIS_NAMES, Axis
from dgrf.domains.base import Domain, Labels
from dgrf.domains.blocks import Coordinates, GridBlock, Window

_LONGEST_AXIS = 2**31
Length = float | datetime.timedelta | np.timedelta64
Place = Length | datetime.date | np.datetime64


class Grid(Domain, kind="grid"):
    """Nodes at ``origin + i * spacing``, in 1 to 3 dimensions.

    Arguments are in (x, y, z) order. A field's dimensions are the reverse, so that x is fastest.

    Parameters
    ----------
    size : int or sequence of int
        The number of nodes along each axis.
    spacing : float or sequence of float
        The step, in the unit of the model's lengths. With a negative step, the axis descends.
    origin : float or sequence of float
        The place of the first node. A date counts in days since 1970, and a duration in days.
    angle : float
        Turns the grid about its origin, in degrees anticlockwise from +x. A field then has the
        dimensions ``row`` and ``column``, and lazy 2-D coordinates ``x`` and ``y``. A model's
        angles, and data, still refer to the world.

    Examples
    --------
    >>> import dgrf
    >>> grid = dgrf.Grid((4, 3), spacing=25, origin=(1000, 0))
    >>> grid.dims, grid.shape
    (('y', 'x'), (3, 4))
    >>> grid.bounds.tolist()
    [[1000.0, 0.0], [1075.0, 50.0]]
    >>> grid.replace(angle=90).bounds.tolist()
    [[950.0, 0.0], [1000.0, 75.0]]
    """

    size: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    angle: float = 0.0
    _axes: tuple[Axis, ...]

    def __init__(
        self,
        size: int | Sequence[int],
        spacing: Length | Sequence[Length] = 1.0,
        origin: Place | Sequence[Place] = 0.0,
        angle: float = 0.0,
    ) -> None:
        counts = checks.per_axis("size", size, lambda n, v: checks.count(n, v, 1, _LONGEST_AXIS))
        counts = counts if isinstance(counts, tuple) else (counts,)
        steps, starts = (
            tuple(checks.number(name, checks.days(v)) for v in _for_each_axis(name, given, counts))
            for name, given in (("spacing", spacing), ("origin", origin))
        )
        for step, start in zip(steps, starts, strict=True):
            if start + step == start:
                raise DgrfError(f"spacing {step:g} does not separate nodes at origin {start:g}.")
        self.define(size=counts, spacing=steps, origin=starts)
        calendars = map(checks.calendar, _for_each_axis("origin", origin, counts))
        each = zip(starts, steps, counts, calendars, strict=True)
        self._set_axes(tuple(Axis(a, step, range(n), calendar=c) for a, step, n, c in each))
        if checks.number("angle", angle) % 360:
            from dgrf.domains.rotated import RotatedGrid  # which builds on this class

            if self.ndim < 2:
                raise DgrfError(f"A grid with an angle needs 2 or 3 axes, not size {counts}.")
            self.define(angle=float(angle))
            # It takes the same arguments, but answers nearly every question in its own way.
            object.__setattr__(self, "__class__", RotatedGrid)

    def _set_axes(self, axes: tuple[Axis, ...]) -> None:
        calendars = (axis.calendar for axis in axes if axis.calendar)
        vars(self).update(_axes=axes, calendar=next(calendars, None))

    @staticmethod
    def from_coords(x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> "Grid":
        """A grid on strictly monotonic axes, which may descend or be unevenly spaced.

        Parameters
        ----------
        x, y, z : array
            The nodes along each axis. Dates count in days since 1970, and durations in days.

        Returns
        -------
        Grid
            Its `spacing` is NaN along an uneven axis.

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Grid.from_coords(x=[0, 10, 20], y=[0, -1, -3, -7]).spacing
        (10.0, nan)
        """
        return _CoordinateGrid(x, y, z)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._axes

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
            if (
                given.shape != (len(axis),)
                or np.abs(given - axis.coordinates).max() > axis.step / 100
            ):
                raise DgrfError(
                    f"The array's {dim} runs from {given.flat[0]:g} to {given.flat[-1]:g}, on "
                    "other nodes than the grid's. Interpolate it onto the grid first."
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
        self._set_axes(axes)
        vars(self).update(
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


def _for_each_axis(name: str, value: object, size: tuple[int, ...]) -> tuple[object, ...]:
    values = checks.per_axis(name, value, lambda _, item: item)
    if not isinstance(values, tuple):
        return (values,) * len(size)
    if len(values) != len(size):
        raise DgrfError(
            f"{name} {values} has {len(values)} values but size {size} has {len(size)}; "
            "give one, or one per axis."
        )
    return values
