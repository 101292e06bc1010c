"""The nodes of a field that a report reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import is_lazy
from dgrf.domains import Domain, Grid, Points
from dgrf.domains.base import Wrapped
from dgrf.domains.blocks import Coordinates
from dgrf.models import ExpandedModel
from dgrf.plotting.windows import affordable

# The values that may be read for each variable.
BUDGET = 2**27
# The sample's size, by the number of axes. The references cost 48 times as many values.
_NODES = {1: 2**14, 2: 2**16, 3: 2**17}
# All pairs of points are formed, so there are fewer: some three million pairs.
_POINTS = 2400
# Nodes are skipped only while this many are left within the model's shortest length.
_PER_LENGTH = 8
# The points that are read to choose from.
_MOST_READ = 2**22


@dataclass(frozen=True)
class Sample:
    domain: Domain  # its nodes in the model's space
    world: Coordinates  # and where they truly are
    index: Mapping[str, slice | np.ndarray]  # into the field, by dimension
    text: str

    @property
    def points(self) -> np.ndarray:
        return self.domain.block(self.domain.whole).points

    def of(self, array: Array) -> np.ndarray:
        """The sampled part of an array whose last axes are the field's, or have length 1."""
        parts, sizes = list(self.index.values()), array.shape[-len(self.index) :]
        if self.domain.axes:
            each = zip(parts, sizes, strict=True)
            return np.asarray(array[..., *(part if n > 1 else slice(None) for part, n in each)])
        nodes = tuple(np.asarray(part) % size for part, size in zip(parts, sizes, strict=True))
        return np.asarray(array.vindex[nodes] if is_lazy(array) else array[..., *nodes])


class _Turned(Wrapped):
    """Nodes that are in a space already, and turned against the model as that space is."""

    matrix: np.ndarray

    def __init__(self, domain: Domain, matrix: np.ndarray) -> None:
        self.wrap(domain, matrix=matrix)

    @property
    def space(self) -> Domain:
        return self.domain

    @property
    def rotation(self) -> np.ndarray:
        return self.matrix


def as_in(domain: Domain, nodes: Domain) -> Domain:
    """Some nodes of `domain.space`, as a domain on which a model means what it does there."""
    return nodes if domain.rotation is None else _Turned(nodes, domain.rotation)


def choose_sample(
    array: xr.DataArray, domain: Domain, model: ExpandedModel | None, budget: float
) -> Sample:
    """For one member of a field: a grid, unless there is none or some of its nodes are masked."""
    if domain.space.axes:
        index = _middle(array, domain, model, budget)
        active = domain.active(list(index.values()))
        if active is None or active.all():
            return _of_grid(array, domain, index)
    return scattered_sample(array, domain, budget)


def _middle(
    array: xr.DataArray, domain: Domain, model: ExpandedModel | None, budget: float
) -> dict[str, slice]:
    """Evenly picked nodes round the middle, close enough to show the model's shortest length."""
    box, dims = affordable(array, budget), [str(dim) for dim in array.dims]
    axes = dict(zip(dims[::-1], domain.space.axes, strict=True))
    index: dict[str, slice] = {}
    left = float(_NODES[max(1, sum(size > 1 for size in array.shape))])
    lengths = dict(zip(axes, _lengths(model, len(dims)), strict=True))
    # Short axes go first, and leave what they cannot use to the others.
    for done, dim in enumerate(sorted(dims, key=lambda dim: box[dim].stop - box[dim].start)):
        start, size = box[dim].start, box[dim].stop - box[dim].start
        count = min(size, round(left ** (1 / (len(dims) - done))))
        left /= count
        ends = axes[dim].at(np.array([start, start + size - 1]))
        step = abs(ends[1] - ends[0]) / max(size - 1, 1) or 1.0
        stride = int(np.clip(lengths[dim] / _PER_LENGTH / step, 1, size // count))
        start += (size - (count - 1) * stride - 1) // 2
        index[dim] = slice(start, start + (count - 1) * stride + 1, stride)
    return {dim: index[dim] for dim in dims}


def _of_grid(array: xr.DataArray, domain: Domain, index: dict[str, slice]) -> Sample:
    axes = dict(zip(reversed(index), domain.space.axes, strict=True))
    grid = Grid.from_coords(*(axis[index[dim]].coordinates for dim, axis in axes.items()))
    text = f"all {_size(grid.size)} nodes"
    if grid.shape != array.shape:
        strides = [index[dim].step for dim in axes]
        apart = f", taken {_size(strides)} steps apart" if max(strides) > 1 else ""
        text = f"{_size(grid.size)} nodes from the middle of {_size(array.shape[::-1])}{apart}"
    return Sample(as_in(domain, grid), domain.places(list(index.values())), index, text)


def _lengths(model: ExpandedModel | None, ndim: int) -> list[float]:
    """Along each axis, the lag at which the shortest structure's correlation falls to 1/e."""
    terms = model.direct_terms() if model else []
    each = [term.lengths * term.unit.reach(1 / math.e) for term in terms] or [np.zeros(ndim)]
    return np.min(each, axis=0).tolist()


def scattered_sample(
    array: xr.DataArray, domain: Domain, budget: float, by_values: bool = False
) -> Sample:
    """Some of the active nodes, or `by_values`, of those that are not NaN."""
    window = _window(array, domain, budget / 8)  # float64 coordinates come along
    shape = tuple(part.stop - part.start for part in window)
    active = ~np.isnan(array[*window].values) if by_values else domain.active(window)
    rows = np.flatnonzero(np.broadcast_to(True if active is None else active, shape))
    if not rows.size:
        raise DgrfError(f"{array.name!r} has only NaN where it was read, so nothing is measured.")
    places = domain.space.block(window).points[rows]
    if len(rows) > _POINTS:
        # Half spread out for the long lags, and half close together for the short ones.
        spread = np.random.default_rng(0).choice(len(rows), _POINTS // 2, replace=False)
        offsets = (places - np.median(places, axis=0)) / (places.std(axis=0) + 1e-300)
        # Round the node nearest to the middle, since on a globe the middle is no node.
        offsets -= offsets[(offsets**2).sum(axis=1).argmin()] * (len(shape) > 1)
        close = np.argpartition((offsets**2).sum(axis=1), _POINTS // 2)[: _POINTS // 2]
        chosen = np.union1d(spread, close)
        rows, places = rows[chosen], places[chosen]
    nodes = np.unravel_index(rows, shape)
    world = tuple(np.broadcast_to(c, shape)[nodes] for c in domain.places(window))
    index = {str(d): n + part.start for d, n, part in zip(array.dims, nodes, window, strict=True)}
    whole = len(rows) == array.size
    text = f"all {array.size:,} points" if whole else f"{len(rows):,} of {array.size:,} points"
    return Sample(as_in(domain, Points(places)), world, index, text)


def _window(array: xr.DataArray, domain: Domain, budget: float) -> list[slice]:
    """A part of the field that can be read, round an active node if it has a mask."""
    sizes = [part.stop - part.start for part in affordable(array, budget).values()]
    while math.prod(sizes) > _MOST_READ:
        sizes[sizes.index(max(sizes))] = max(sizes) * 7 // 8
    centre = np.array(array.shape) // 2
    strides = [-(-size // round(_MOST_READ ** (1 / array.ndim))) for size in array.shape]
    active = domain.active([slice(None, None, stride) for stride in strides])
    if active is not None and active.any():
        nodes = np.argwhere(active.reshape((1,) * (array.ndim - active.ndim) + active.shape))
        centre = nodes[np.abs(nodes - nodes.mean(axis=0)).sum(axis=1).argmin()] * strides
    starts = np.clip(centre - np.array(sizes) // 2, 0, np.subtract(array.shape, sizes))
    return [slice(start, start + size) for start, size in zip(starts.tolist(), sizes, strict=True)]


def _size(counts: tuple[int, ...] | list[int]) -> str:
    return " × ".join(f"{count:,}" for count in counts)
