"""Where a field lives: a grid or a set of points, and the blocks that tasks take from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import Value, is_lazy, unlabelled

AXIS_NAMES = ("x", "y", "z")
# Names that tell which axis a coordinate is, the most telling first.
AXIS_ALIASES = (
    ("x", "easting", "lon", "longitude"),
    ("y", "northing", "lat", "latitude"),
    ("z", "depth", "height", "elevation", "level"),
)
_LONGEST_AXIS = 2**31


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes along one direction, at `origin + positions * spacing`.

    On an even axis the positions are a range of whole numbers. Parts of an axis keep its origin and
    spacing, so that no rounding depends on where a chunk starts.
    """

    origin: float
    spacing: float
    positions: range | np.ndarray
    given: np.ndarray | None = None  # the user's own coordinates, to the last bit

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: slice) -> "Axis":
        given = None if self.given is None else self.given[part]
        return Axis(self.origin, self.spacing, self.positions[part], given)

    @property
    def even(self) -> bool:
        return isinstance(self.positions, range)

    @property
    def offsets(self) -> np.ndarray:
        """The positions, as floats."""
        if isinstance(part := self.positions, range):
            return np.arange(part.start, part.stop, part.step, dtype=np.float64)
        return part

    @property
    def coordinates(self) -> np.ndarray:
        return self.origin + self.offsets * self.spacing if self.given is None else self.given

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest coordinate."""
        first, last = float(self[:1].coordinates[0]), float(self[-1:].coordinates[0])
        return min(first, last), max(first, last)

    @property
    def step(self) -> float:
        """The smallest distance between neighbours."""
        return abs(self.spacing) if self.even else float(np.abs(np.diff(self.coordinates)).min())

    def locate(self, coordinates: np.ndarray) -> np.ndarray:
        """Fractional node numbers of `coordinates`. An uneven axis clips them to its ends."""
        if self.even:
            return (coordinates - self.origin) / self.spacing
        order = np.argsort(self.coordinates)
        return np.interp(coordinates, self.coordinates[order], order)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The coordinates of some nodes of a whole axis."""
        return self.origin + nodes * self.spacing if self.given is None else self.given[nodes]


@dataclass(frozen=True, eq=False)
class GridBlock:
    """A box of a grid's nodes. Its axes are in (x, y, z) order, and its shape the reverse."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in reversed(self.axes))

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """(x, y, z) arrays that broadcast to `shape`."""
        return tuple(a.coordinates.reshape(-1, *[1] * i) for i, a in enumerate(self.axes))

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*self.coordinates), axis=-1).reshape(-1, len(self.axes))


@dataclass(frozen=True, eq=False)
class PointBlock:
    """Some points, of shape (n, d)."""

    points: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        return tuple(self.points.T)


Block = GridBlock | PointBlock


class Grid(Value, kind="grid"):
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
    def from_coords(x: Any, y: Any = None, z: Any = None) -> "Grid":
        """A grid on any strictly monotonic axes, descending or stretched ones too."""
        return _CoordinateGrid(x, y, z)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        each = zip(self.origin, self.spacing, self.size, strict=True)
        return tuple(Axis(origin, spacing, range(size)) for origin, spacing, size in each)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of a field's dimensions, slowest first."""
        return AXIS_NAMES[: self.ndim][::-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field, which is `size` reversed."""
        return self.size[::-1]

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, of shape (2, d)."""
        return np.array([axis.ends for axis in self.axes]).T

    def block(self, window: Sequence[slice]) -> GridBlock:
        return GridBlock(tuple(a[part] for a, part in zip(self.axes, window[::-1], strict=True)))


class _CoordinateGrid(Grid, kind="coordinate_grid"):
    def __init__(self, x: Any, y: Any = None, z: Any = None) -> None:
        if x is None or (y is None and z is not None):
            raise DgrfError("A grid's axes are x, or x and y, or x, y and z; one is missing.")
        given = {n: v for n, v in zip(AXIS_NAMES, (x, y, z), strict=True) if v is not None}
        axes = tuple(_axis_through(name, values) for name, values in given.items())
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


class Points(Value, kind="points"):
    """Scattered points or a mesh's nodes: a NumPy or Dask array of shape (n, d)."""

    coords: Any
    dims = ("point",)

    def __init__(self, coords: Any) -> None:
        coords = unlabelled(coords)
        if not is_lazy(coords):
            self.define(coords=checks.places("coords", coords))
            return
        if np.isnan(coords.shape).any():
            raise DgrfError("coords has an unknown length; call its compute_chunk_sizes() first.")
        coords = coords[:, None] if coords.ndim == 1 else coords
        checks.check_places_shape("coords", coords.shape)
        self.define(coords=coords.astype(np.float64))

    @property
    def ndim(self) -> int:
        return self.coords.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.coords.shape[0],)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, of shape (2, d). Reads Dask coordinates once."""
        return checks.floats("coords", np.stack([self.coords.min(axis=0), self.coords.max(axis=0)]))


Domain = Grid | Points


def _for_each_axis(name: str, value: Any, size: tuple[int, ...]) -> tuple[float, ...]:
    values = checks.per_axis(name, value, checks.number)
    if not isinstance(values, tuple):
        return (values,) * len(size)
    if len(values) != len(size):
        raise DgrfError(
            f"{name} {values} has {len(values)} values but size {size} has {len(size)}; "
            "give one, or one per axis."
        )
    return values


def _axis_through(name: str, values: Any) -> Axis:
    given = checks.floats(name, values)
    if given.ndim != 1 or not given.size:
        raise DgrfError(f"{name} must be a flat array of coordinates, not of shape {given.shape}.")
    steps = np.diff(given)
    wrong = np.flatnonzero(steps * np.sign(steps[:1]) <= 0)
    if wrong.size:
        i = wrong[0]
        raise DgrfError(
            f"{name} must rise or fall strictly, but {given[i + 1]:g} follows {given[i]:g} at "
            f"index {i + 1}. Sort it, or use Points."
        )
    spacing = float(given[-1] - given[0]) / steps.size if steps.size else 1.0
    even = Axis(float(given[0]), spacing, range(given.size))
    if np.abs(even.coordinates - given).max() <= 8 * np.spacing(np.abs(given).max()):
        return Axis(even.origin, spacing, even.positions, given)
    return Axis(even.origin, 1.0, given - given[0], given)
