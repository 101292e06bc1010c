"""The nodes of a field that a report reads."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains import AXIS_NAMES, Domain, Grid, Points, has_axes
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
    domain: Domain
    index: dict[str, slice | np.ndarray]  # into the field, by dimension
    text: str

    @property
    def points(self) -> np.ndarray:
        return self.domain.block(self.domain.whole).points

    def of(self, array: np.ndarray) -> np.ndarray:
        """The sampled part of an array whose last axes are the field's, or have length 1."""
        sizes = array.shape[-len(self.index) :]
        each = zip(self.index.values(), sizes, strict=True)
        return np.asarray(array[..., *(part if size > 1 else slice(None) for part, size in each)])


def choose_sample(array: xr.DataArray, model: ExpandedModel | None, budget: float) -> Sample:
    """For one member of a field, in standard form."""
    if not has_axes(array):
        return _of_points(array, budget)
    box, dims = affordable(array, budget), [str(dim) for dim in array.dims]
    if not dims or dims != list(AXIS_NAMES[: len(dims)][::-1]):
        raise DgrfError(f"A report needs a whole field of x, y and z, not {dims}; use dgrf plot.")
    index: dict[str, slice | np.ndarray] = {}
    left = float(_NODES[max(1, sum(size > 1 for size in array.shape))])
    lengths = _lengths(model, len(dims))
    # Short axes go first, and leave what they cannot use to the others.
    for done, dim in enumerate(sorted(dims, key=lambda dim: box[dim].stop - box[dim].start)):
        start, size = box[dim].start, box[dim].stop - box[dim].start
        count = min(size, round(left ** (1 / (len(dims) - done))))
        left /= count
        ends = array[dim][[start, start + size - 1]].values
        step = abs(ends[1] - ends[0]) / max(size - 1, 1) or 1.0
        stride = int(np.clip(lengths[dim] / _PER_LENGTH / step, 1, size // count))
        start += (size - (count - 1) * stride - 1) // 2
        index[dim] = slice(start, start + (count - 1) * stride + 1, stride)
    index = {dim: index[dim] for dim in dims}
    grid = Grid.from_coords(*(array[dim][index[dim]].values for dim in dims[::-1]))
    text = f"{_size(grid.size)} nodes"
    if grid.shape == array.shape:
        return Sample(grid, index, f"all {text}")
    strides = [getattr(index[dim], "step", 1) for dim in dims[::-1]]
    apart = f", taken {_size(strides)} steps apart" if max(strides) > 1 else ""
    return Sample(grid, index, f"{text} from the middle of {_size(array.shape[::-1])}{apart}")


def _lengths(model: ExpandedModel | None, ndim: int) -> dict[str, float]:
    """Along each axis, the lag at which the shortest structure's correlation falls to 1/e."""
    terms = model.direct_terms() if model else []
    each = [term.lengths * term.unit.reach(1 / math.e) for term in terms] or [np.zeros(ndim)]
    return dict(zip(AXIS_NAMES, np.min(each, axis=0).tolist(), strict=False))


def _of_points(array: xr.DataArray, budget: float) -> Sample:
    ((dim, part),) = affordable(array, budget / 8).items()  # float64 coordinates come along
    names = [name for name in AXIS_NAMES if name in array.coords]
    if not names:
        raise DgrfError("The points have no coordinates, so nothing can be measured of them.")
    part = slice(part.start, min(part.stop, part.start + _MOST_READ))
    places = np.column_stack([array[name][part].values for name in names])
    rows = np.arange(len(places))
    if len(rows) > _POINTS:
        # Half spread out for the long lags, and half close together for the short ones.
        spread = np.random.default_rng(0).choice(rows, _POINTS // 2, replace=False)
        offsets = (places - np.median(places, axis=0)) / (places.std(axis=0) + 1e-300)
        close = np.argpartition((offsets**2).sum(axis=1), _POINTS // 2)[: _POINTS // 2]
        rows = np.union1d(spread, close)
    whole = len(rows) == array.size
    text = f"all {array.size:,} points" if whole else f"{len(rows):,} of {array.size:,} points"
    return Sample(Points(places[rows]), {dim: rows + part.start}, text)


def _size(counts: tuple[int, ...] | list[int]) -> str:
    return " × ".join(f"{count:,}" for count in counts)
