"""Layers that follow two surfaces.

The model is stationary in flattened coordinates (x, y, w), the stratigraphic coordinates of Pyrcz
and Deutsch (2014, Geostatistical Reservoir Modeling). With bars for means over the map,

    proportional:  w = t̄ + (z - t)·(b̄ - t̄)/(b - t)
    top:           w = t̄ + (z - t)
    base:          w = b̄ + (z - b)

for the top t(x, y) and the base b(x, y). So w keeps the unit and the direction of z, and the cells'
centres make an even grid.
"""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains import maps
from dgrf.domains.axis import Axis
from dgrf.domains.base import Domain, Labels, LazyLabel, interpolated
from dgrf.domains.blocks import Coordinates, Window
from dgrf.domains.grid import Grid
from dgrf.domains.templates import DomainLike, Template

SurfaceLike: TypeAlias = ArrayLike | str | os.PathLike[str]
STYLES = ("proportional", "top", "base")
# Of the mean thickness. Where the layers are thinner they have pinched out, and have no cells.
_PINCHED = 1e-6
# In layers: a datum this near to a cell's centre is meant to be on it.
_ROUND_OFF = 1e-8


class Layers(Domain, kind="layers"):
    """`count` layers of cells between two surfaces, from the top down.

    Correlation follows the layers. Values belong to the cells' centres, whose place is the field's
    lazy 3-D coordinate ``z``. Data are given at their true x, y and z.

    Parameters
    ----------
    grid : Grid, DataArray or Dataset
        The 2-D map, which may be rotated.
    top, base : float, array, DataArray or path of a raster
        Depths or elevations, in the unit of the model's vertical length. An array has the grid's
        shape; a raster is interpolated. Where either is NaN, or they meet, the field is NaN.
    count : int
        The number of layers.
    style : "proportional", "top" or "base"
        Proportional layers divide the local thickness equally, so the model's vertical length is
        exact where the thickness equals its mean. With "top" or "base", layers run parallel to the
        named surface and fill the greatest thickness; cells beyond the other surface are NaN.

    Examples
    --------
    >>> import dgrf
    >>> layers = dgrf.Layers(dgrf.Grid((2, 1), 100), top=[[10, 20]], base=[[30, 60]], count=2)
    >>> field = dgrf.simulate(dgrf.Spherical((500, 500, 5)), layers, seed=1)
    >>> field.dims, field.z.values[:, 0].tolist()
    (('layer', 'y', 'x'), [[15.0, 30.0], [25.0, 50.0]])
    """

    grid: Domain
    top: np.ndarray
    base: np.ndarray
    count: int
    style: str

    def __init__(
        self,
        grid: DomainLike,
        top: SurfaceLike,
        base: SurfaceLike,
        count: int,
        style: str = "proportional",
    ) -> None:
        template = Template.placed(grid)
        if not isinstance(plan := template.domain, Grid) or plan.ndim != 2:
            raise DgrfError(f"Layers need a 2-D grid for their map, not {plan!r}.")
        self.define(
            grid=plan,
            top=_surface("top", top, template),
            base=_surface("base", base, template),
            count=checks.count("count", count),
            style=checks.choice("style", style, STYLES),
        )
        vars(self)["crs"] = plan.crs
        thickness = self.base - self.top
        counts = np.count_nonzero(thickness > 0), np.count_nonzero(thickness < 0)
        if not any(counts):
            raise DgrfError("The top and the base are equal or missing all over the grid.")
        if all(counts):
            raise DgrfError(
                f"The top and the base cross at {min(counts):,} of {thickness.size:,} nodes. Make "
                "them meet there instead; for depths, base = np.maximum(base, top)."
            )

    @cached_property
    def _present(self) -> np.ndarray:
        """Where on the map there are layers."""
        thickness = np.abs(self.base - self.top)
        return thickness > _PINCHED * np.nanmean(thickness)

    @cached_property
    def _step(self) -> float:
        """From one layer to the next in `space`."""
        thickness = (self.base - self.top)[self._present]
        greatest = thickness[np.abs(thickness).argmax()]
        return float(thickness.mean() if self.style == "proportional" else greatest) / self.count

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """On the map: the z at which the first layer starts, and the step to the next."""
        top, base = self.top, self.base
        if (missing := np.isnan(top + base)).any():  # take the nearest, for wells beside a gap
            nearest = tuple(scipy.ndimage.distance_transform_edt(missing, None, False, True))
            top, base = top[nearest], base[nearest]
        if self.style == "proportional":
            return top, (base - top) / self.count
        start = top if self.style == "top" else base - self.count * self._step
        return start, np.full(top.shape, self._step)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("layer", *self.grid.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.grid.shape)

    @cached_property
    def bounds(self) -> np.ndarray:
        z = self.places([slice(None, None, max(1, self.count - 1)), *self.grid.whole])[2]
        return np.c_[self.grid.bounds, (z.min(), z.max())]

    def places(self, window: Window) -> Coordinates:
        start, step = (surface[*window[1:]] for surface in self._columns)
        centres = np.arange(self.count)[window[0], None, None] + 0.5
        return (*self.grid.places(window[1:]), start + centres * step)

    def active(self, window: Window) -> np.ndarray | None:
        if self.style == "proportional":
            return None if self._present.all() else self._present[None, *window[1:]]
        z, top, base = self.places(window)[2], self.top[*window[1:]], self.base[*window[1:]]
        return (z - top) * (base - z) >= 0

    @property
    def rotation(self) -> np.ndarray | None:
        if (flat := self.grid.rotation) is None:
            return None
        return np.block([[flat, np.zeros((2, 1))], [np.zeros(2), 1]])

    @cached_property
    def space(self) -> Grid:
        first = float(self._columns[0][self._present].mean()) + self._step / 2
        axes = (*self.grid.space.axes, Axis(first, self._step, range(self.count)))
        if all(axis.even for axis in axes):
            return Grid([len(a) for a in axes], [a.spacing for a in axes], [a.origin for a in axes])
        return Grid.from_coords(*(axis.coordinates for axis in axes))

    def to_space(self, points: np.ndarray) -> np.ndarray:
        plan = self.grid.space
        flat = plan.snapped(self.grid.to_space(points[:, :2]))
        start, step = (interpolated(plan.axes, surface, flat) for surface in self._columns)
        step = np.copysign(np.maximum(abs(step), _PINCHED * abs(self._step)), self._step)
        layer = (points[:, 2] - start) / step - 0.5
        layer = np.where(abs(layer - np.rint(layer)) < _ROUND_OFF, np.rint(layer), layer)
        return np.c_[flat, self.space.origin[2] + layer * self._step]

    def map_terms(self, window: Window) -> tuple[np.ndarray, np.ndarray] | None:
        return self.grid.map_terms(window[1:])

    def labels(self) -> Labels:
        return self.grid.labels() | {"z": (self.dims, LazyLabel(self, "z", self.dims))}

    @property
    def label_attrs(self) -> dict[str, dict[str, str]]:
        return {"z": {"positive": "down" if self._step > 0 else "up"}}

    def check_labels(self, coords: Mapping[str, np.ndarray]) -> None:
        self.grid.check_labels(coords)
        super().check_labels({name: c for name, c in coords.items() if name == "z"})


def _surface(name: str, given: object, template: Template) -> np.ndarray:
    """A surface's values at the grid's nodes."""
    grid, given = template.domain, maps.opened(given)
    if isinstance(given, xr.DataArray) and any(c.ndim for c in given.coords.values()):
        return checks.floats(name, maps.resampled(name, given, grid), missing=True)
    if isinstance(given, xr.DataArray) and set(given.dims) == set(template.dims or grid.dims):
        given = given.transpose(*(template.dims or grid.dims))
    values = checks.floats(name, given, missing=True)
    shape = (
        grid.shape if template.given is None else [template.given.sizes[d] for d in template.dims]
    )
    if values.ndim and (
        values.ndim != 2 or any(n not in (1, m) for n, m in zip(values.shape, shape, strict=True))
    ):
        raise DgrfError(f"{name} has the shape {values.shape}, but the grid has {tuple(shape)}.")
    ours = template.arranged(np.broadcast_to(values, shape))
    ours = ours.transpose("y", "x") if isinstance(ours, xr.DataArray) else ours
    return checks.floats(name, ours, missing=True)
