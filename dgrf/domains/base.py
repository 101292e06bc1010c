"""What every domain can be asked.

A domain has two sides. In the *world* are its nodes' coordinates, the user's data, and trends. In
its *space* the model is stationary: there, covariance depends on the lag alone. Methods and kriging
see only `domain.space`, and data that have been through `domain.to_space`. For a `Grid` or `Points`
the two sides are the same.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.random import point_codes
from dgrf.core.types import Array
from dgrf.core.values import Value, is_lazy
from dgrf.domains.axis import AXIS_NAMES, Axis
from dgrf.domains.blocks import Block, Coordinates, PointBlock, Window, as_points

if TYPE_CHECKING:
    from dgrf.models import CoModel, ExpandedModel, Model

T = TypeVar("T")
# The dimensions of space that dgrf's own fields have, slowest first.
SPACE_DIMS = ("layer", "z", "row", "y", "column", "x", "point")
# Of the largest coordinate: what a round trip through float32 may change.
LABEL_SLACK = 2e-7
# For each coordinate of a result, its dimensions and its values.
Labels = dict[str, tuple[tuple[str, ...], "Axis | LazyLabel | Array"]]


class Domain(Value, ABC):
    """The nodes of a field. A subclass gives `dims`, `shape` and `places`.

    If the model is not stationary in the world's coordinates, it also gives `to_space`. If its
    nodes then make a grid, it returns the grid from `space`, and gets a grid's speed.
    """

    calendar: str | None = None  # of any dates among the coordinates that it was given
    crs: str | None = None  # as WKT, if it came from a file that has one
    isotropic = False  # whether a model must have the same length in every direction
    x_period: float | None = None  # if x goes round, as longitude does
    turn: np.ndarray | None = None  # if this is a rotated grid's space, the way back to the world

    @property
    @abstractmethod
    def dims(self) -> tuple[str, ...]:
        """The names of a field's dimensions, slowest first."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a field."""

    @abstractmethod
    def places(self, window: Window) -> Coordinates:
        """The x, y and z of a window's nodes, as arrays that broadcast to its shape."""

    # From the world to the model's space.

    def to_space(self, points: np.ndarray) -> np.ndarray:
        """Where points (n, ndim) of the world lie in `space`, which may have more coordinates."""
        return points

    @cached_property
    def space(self) -> "Domain":
        """The same nodes, in the same shape, where the model is stationary."""
        return Mapped(self)

    @property
    def rotation(self) -> np.ndarray | None:
        """If `space` is turned against the model, the matrix that turns its lags back."""
        return None

    def to_model(self, points: np.ndarray) -> np.ndarray:
        """As `to_space`, but along the axes that a model's lengths and angles refer to."""
        mapped = self.to_space(points)
        return mapped if self.rotation is None else mapped @ self.rotation.T

    def expand(self, model: "Model | CoModel") -> "ExpandedModel":
        """A model as it is in `space`."""
        expanded = model.expand(self.space.ndim)
        if self.rotation is None:
            return expanded
        terms = (replace(term, metric=term.metric @ self.rotation) for term in expanded.terms)
        return replace(expanded, terms=tuple(terms))

    # Domains that leave nodes out, or whose values belong to cells.

    def active(self, window: Window) -> np.ndarray | None:
        """Which of a window's nodes have values, as flags that broadcast to it; None for all."""
        return None

    @property
    def is_masked(self) -> bool:
        """Whether some nodes may have no value."""
        return self.active([slice(1)] * len(self.shape)) is not None

    def cells_of(self, points: np.ndarray) -> np.ndarray | None:
        """If data are averaged into cells, each point's flat cell number, or -1 outside."""
        return None

    # What follows from the above. A subclass overrides these only to be quicker.

    @property
    def ndim(self) -> int:
        """The number of coordinates of a place."""
        return len(self.places([slice(1)] * len(self.shape)))

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each of a field's dimensions."""
        return dict(zip(self.dims, self.shape, strict=True))

    def in_space(self, by_dimension: Mapping[str, T]) -> dict[str, T]:
        """A dict by this domain's dimensions, with the names that they have in `space`."""
        names = dict(zip(self.dims, self.space.dims, strict=True))
        return {names.get(dim, dim): value for dim, value in by_dimension.items()}

    @property
    def whole(self) -> Window:
        """The window that holds every node."""
        return [slice(None)] * len(self.shape)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, of shape (2, ndim)."""
        return np.array([(c.min(), c.max()) for c in self.places(self.whole)]).T

    def block(self, window: Window) -> Block:
        """A window's nodes, as kernels take them."""
        return PointBlock(as_points(self.places(window)))

    def map_terms(self, window: Window) -> tuple[np.ndarray, np.ndarray] | None:
        """Terms (2, columns) and (2, rows) that add up to each node's (x, y), if there are any."""
        if len(self.axes) < 2:
            return None
        x, y = (self.axes[i][window[-1 - i]].coordinates for i in range(2))
        return np.stack([x, 0 * x]), np.stack([0 * y, y])

    def labels(self) -> Labels:
        """The coordinates of a result, each along only the dimensions in which it varies."""
        labels: Labels = {}
        for name, values in zip(AXIS_NAMES, self.places(self.whole), strict=False):
            sizes = dict(zip(self.dims[::-1], values.shape[::-1], strict=False))
            dims = tuple(dim for dim in self.dims if sizes.get(dim) == self.sizes[dim])
            labels[name] = dims, values.reshape([sizes[dim] for dim in dims])
        return labels

    @property
    def label_attrs(self) -> dict[str, dict[str, str]]:
        """The CF attributes of those coordinates that have any."""
        return {}

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes x, y and z, if the nodes are all their combinations. Otherwise none."""
        return ()

    @property
    def lazy_points(self) -> Array | None:
        """The nodes (n, ndim), if they are in a Dask array that tasks must get block by block."""
        return None

    @property
    def steps(self) -> np.ndarray:
        """The least distance between neighbours along x, y and z; 0 where no axis has two."""
        return np.array([a.step * (len(a) > 1) for a in self.axes] or np.zeros(self.ndim))

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """`points`, with coordinates that miss an axis's node by round-off alone set to it.

        A rough covariance tells even 1e-12 from zero, and would not honour such a datum.
        """
        columns = [axis.snapped(c) for axis, c in zip(self.axes, points.T, strict=False)]
        return np.column_stack(columns) if columns else points

    def in_own_range(self, points: np.ndarray) -> np.ndarray:
        """`points`, with an x that goes round moved by whole turns to where the nodes are."""
        if self.x_period is None:
            return points
        turns = np.rint((points[:, 0] - self.bounds[:, 0].mean()) / self.x_period)
        return np.c_[points[:, 0] - turns * self.x_period, points[:, 1:]]

    def values_at(self, array: Array, points: np.ndarray) -> np.ndarray:
        """The values at `points` of an array on the nodes, whose sides may also be 1.

        They are interpolated linearly along the axes of `space`. Without any, points must be nodes.
        """
        if array.size == 1:
            return np.full(len(points), float(array.sum()))
        if self.space.axes:
            mapped = self.to_space(points)
            _warn_of_edges(self.space.axes, array.shape, mapped)
            return checks.floats("The array", interpolated(self.space.axes, array, mapped))
        rows = _rows_of(self.block(self.whole).points, points)
        nodes = np.unravel_index(rows, self.shape)
        return checks.floats("The array", _picked(np.broadcast_to(array, self.shape), nodes))

    def gaps_in(self, array: np.ndarray, window: Window) -> np.ndarray:
        """Where an array on a window's nodes, whose sides may be 1, is NaN at an active node."""
        gaps = np.isnan(array)
        active = self.active(window) if gaps.any() else None
        return gaps if active is None else gaps & active

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        """Refuse an array whose x, y and z say that it lies on other nodes than these."""
        sample = self.places(thinned(self.shape))
        for name, ours in zip(AXIS_NAMES, map(np.squeeze, sample), strict=False):
            if name not in coords:
                continue
            theirs = np.squeeze(coords[name][thinned(coords[name].shape)])
            slack = LABEL_SLACK * np.abs(ours).max()
            # On map coordinates that may be whole cells, which only float32 labels can excuse.
            if self.rotation is not None and name != "z" and (theirs.astype("f") != theirs).any():
                slack = min([slack, *(step / 4 for step in self.space.steps[:2] if step)])
            if theirs.shape != ours.shape or np.abs(theirs - ours).max() > slack:
                raise DgrfError(
                    f"The array's {name} differs from the domain's. Interpolate the array onto "
                    f"the nodes, or give it without coordinates, in the shape {self.shape}."
                )


@dataclass(frozen=True)
class LazyLabel:
    """A coordinate that is too large to hold, as a source of blocks along its `dims`."""

    domain: Domain
    name: str
    dims: tuple[str, ...]

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        parts = dict(zip(self.dims, window, strict=True))
        places = self.domain.places([parts.get(dim, slice(1)) for dim in self.domain.dims])
        shape = [len(range(self.domain.sizes[dim])[part]) for dim, part in parts.items()]
        return np.array(places[AXIS_NAMES.index(self.name)]).reshape(shape)


class Wrapped(Domain):
    """The nodes and labels of another domain. A subclass changes something else about them."""

    domain: Domain

    def wrap(self, domain: Domain, **arguments: object) -> None:
        self.define(domain=domain, **arguments)
        vars(self).update(calendar=domain.calendar, crs=domain.crs)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.domain.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return self.domain.shape

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.domain.axes

    @property
    def bounds(self) -> np.ndarray:
        return self.domain.bounds

    def places(self, window: Window) -> Coordinates:
        return self.domain.places(window)

    def map_terms(self, window: Window) -> tuple[np.ndarray, np.ndarray] | None:
        return self.domain.map_terms(window)

    def labels(self) -> Labels:
        return self.domain.labels()

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        self.domain.check_labels(coords)


class Mapped(Domain):
    """The nodes of another domain, moved one by one into its space."""

    world: Domain

    def __init__(self, world: Domain) -> None:
        self.define(world=world)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.world.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return self.world.shape

    def places(self, window: Window) -> Coordinates:
        places = self.world.places(window)
        shape = np.broadcast_shapes(*(c.shape for c in places))
        return tuple(c.reshape(shape) for c in self.world.to_space(as_points(places)).T)


def thinned(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Up to 32 evenly spread nodes along each axis. Thinning again keeps them all."""
    return tuple(slice(None, None, max(1, (size - 1) // 16)) for size in shape)


def corners_of(array: Array) -> np.ndarray:
    """The first and last values along each axis."""
    return np.asarray(array[tuple(slice(None, None, max(1, n - 1)) for n in array.shape)])


def warn_of_ambiguous_axis(shape: tuple[int, ...], sizes: Mapping[str, int]) -> None:
    """A bare 1-D array goes along the last dimension, as in NumPy, even if it fits others too."""
    fitting, last = [dim for dim, size in sizes.items() if (size,) == shape], list(sizes)[-1]
    if len(fitting) > 1 and last in fitting and shape != (1,):
        warn(
            f"An array of {shape[0]} values fits each of the axes {', '.join(fitting)}, and is "
            f"laid along {last}. Say which you mean: give a DataArray with that dimension, a shape "
            f"like {shape + (1,) * (len(sizes) - 1)}, or in a job a table with a "
            "coordinate column."
        )


def _warn_of_edges(axes: tuple[Axis, ...], shape: tuple[int, ...], points: np.ndarray) -> None:
    low, high = np.transpose([axis.ends for axis in axes])
    margin = np.array([axis.step for axis in axes]) / 2
    beyond = (points < low - margin) | (points > high + margin)
    if outside := beyond[:, np.array(shape[::-1]) > 1].any(axis=1).sum():
        warn(f"{outside} data lie outside the grid, so the array's edge value is used for them.")


def interpolated(axes: tuple[Axis, ...], array: Array, points: np.ndarray) -> np.ndarray:
    """An array on a grid's nodes, linearly between them, and with its edge values beyond.

    Beside a NaN there is nothing to interpolate to, so the nearest node's value serves.
    """
    each = zip(axes[::-1], points.T[::-1], array.shape, strict=True)
    places = [np.clip(axis.locate(given), 0, size - 1) for axis, given, size in each]
    total = np.zeros(len(points))
    for corner in itertools.product((np.floor, np.ceil), repeat=len(axes)):
        sides = list(zip(corner, places, strict=True))
        shares = [place % 1 if side is np.ceil else 1 - place % 1 for side, place in sides]
        nodes = tuple(side(place).astype(int) for side, place in sides)
        total += np.prod(shares, axis=0) * _picked(array, nodes)
    if (gaps := np.isnan(total)).any():
        total[gaps] = _picked(array, tuple(np.rint(place[gaps]).astype(int) for place in places))
    return total


def _picked(array: Array, nodes: tuple[np.ndarray, ...]) -> np.ndarray:
    picked = (array.vindex if is_lazy(array) else array)[nodes]
    return checks.floats("The array", picked, missing=True)


def _rows_of(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    codes, wanted = point_codes(nodes), point_codes(points)
    order = np.argsort(codes)
    rows = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), len(codes) - 1)]
    if (absent := points[codes[rows] != wanted]).size:
        raise DgrfError(
            f"An array on Points has no value at the datum {absent[0].tolist()}; "
            "add the data's places to the points."
        )
    return rows
