"""A job's field at a solver's own points, in place of the job's nodes.

The job's domain still says what its data, its arrays and its coordinates mean. So a point on a
node gets the node's value, whichever other points are asked for with it.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array, Plain
from dgrf.core.values import Value
from dgrf.domains import Domain, Points
from dgrf.domains.blocks import Coordinates, Window
from dgrf.methods import SRM
from dgrf.models import CoModel, ExpandedModel, Model
from dgrf.simulation import estimate, realize
from dgrf.simulation.recipe import FieldProvenance
from dgrf.transforms import Background


def fields_at(origin: FieldProvenance, points: np.ndarray) -> xr.Dataset:
    """The lazy variables of a job's recipe, at `points` (n, d)."""
    recipe = origin.recipe
    if recipe.method is not None and not isinstance(recipe.method, SRM):
        raise DgrfError(
            f"With the method {recipe.method.kind!r}, a seed names a field on the job's own nodes "
            'only. Fill a box, or use method = "srm".'
        )
    if points.shape[1] != recipe.domain.ndim:
        raise DgrfError(
            f"The points have {points.shape[1]} coordinates, but the job has {recipe.domain.ndim}."
        )
    recipe = recipe.replace(
        domain=_PointsIn(recipe.domain, points),
        mean=_interpolating(recipe.mean),
        transform=_interpolating(recipe.transform),
    )
    found = (estimate if recipe.method is None else realize)(recipe, device=origin.device)
    return found if isinstance(found, xr.Dataset) else found.to_dataset(name="field")


class _PointsIn(Domain):
    """Points that reach the model's space as the nodes of `domain` do."""

    domain: Domain
    points: Points

    def __init__(self, domain: Domain, coords: np.ndarray) -> None:
        self.define(domain=domain, points=Points(domain.in_own_range(coords)))
        vars(self).update(calendar=domain.calendar, x_period=domain.x_period)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.points.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return self.points.shape

    def places(self, window: Window) -> Coordinates:
        return self.points.places(window)

    def in_own_range(self, points: np.ndarray) -> np.ndarray:
        return self.domain.in_own_range(points)

    def to_space(self, points: np.ndarray) -> np.ndarray:
        return self.domain.space.snapped(self.domain.to_space(points))

    def expand(self, model: Model | CoModel) -> ExpandedModel:
        return self.domain.expand(model)

    @cached_property
    def space(self) -> Points:
        space, whole = Points(self.to_space(self.points.coords)), self.domain.space
        # The data are near the job's domain, and need not be near one rank's part of it.
        bounds = np.vstack([space.bounds, whole.bounds])
        vars(space).update(turn=whole.turn, bounds=np.array([bounds.min(0), bounds.max(0)]))
        return space


class _Interpolated(Background):
    """An array on the job's nodes, read wherever it is needed as it is at the data."""

    array: Background

    def __init__(self, array: Background) -> None:
        self.define(array=array)
        vars(self).update(values=array.values, coords=None)

    def check_domain(self, domain: Domain) -> None:
        """The job has checked it."""

    def on(self, domain: Domain) -> Array:
        assert isinstance(domain, _PointsIn)
        return self.at(domain, domain.points.coords)

    def at(self, domain: Domain, points: np.ndarray) -> np.ndarray:
        assert isinstance(domain, _PointsIn)
        return self.array.at(domain.domain, points)


def _interpolating(setting: Plain) -> Plain:
    """A mean or some transforms, with each array in them made an `_Interpolated`."""
    if isinstance(setting, Background):
        return _Interpolated(setting)
    if isinstance(setting, Mapping):
        return {name: _interpolating(item) for name, item in setting.items()}
    if isinstance(setting, tuple):
        return tuple(map(_interpolating, setting))
    if isinstance(setting, Value):
        arrays = {name: setting.arguments.get(name) for name in ("background", "maps")}
        changes = {name: _interpolating(item) for name, item in arrays.items() if item is not None}
        return setting.replace(**changes) if changes else setting
    return setting
