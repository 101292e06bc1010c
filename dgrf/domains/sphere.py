"""Longitude and latitude on a globe.

A place maps to  R·(cos φ cos λ, cos φ sin λ, sin φ),  and the model is stationary there. So
covariance depends on the chord 2R·sin(θ/2), for the angle θ between two places. Any isotropic
model that is valid in three dimensions is then valid on the sphere (Yadrenko 1983; Gneiting 2013,
Bernoulli 19, 1327).
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import cosdg, sindg

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.domains.base import Domain, Mapped, Wrapped
from dgrf.domains.blocks import Coordinates, Window
from dgrf.domains.points import Points
from dgrf.domains.templates import DomainLike, Template

if TYPE_CHECKING:
    from dgrf.models import CoModel, ExpandedModel, Model

# In degrees: a last node at 90 may have gathered this much round-off.
_PAST_THE_POLE = 1e-9


class Sphere(Wrapped, kind="sphere"):
    """A 2-D domain on the globe, with no seam at the date line and one value at each pole.

    Distances are chords, which are within 0.1% of great-circle distances up to 1,000 km. The
    model must be isotropic, and the method "srm" or "turning_bands".

    Parameters
    ----------
    domain : Grid, Points, DataArray or Dataset
        Its x is longitude and its y latitude, in degrees, as are the data's. Longitudes may run
        from -180 or from 0.
    radius : float
        In the unit of the model's lengths. The default is the Earth's, in km.

    Examples
    --------
    Two places on either side of the date line are 111 km apart:

    >>> import dgrf
    >>> globe, datum = dgrf.Sphere(dgrf.Points([[-179.5, 0]])), dgrf.Data([[179.5, 0]], [1])
    >>> round(float(dgrf.krige(dgrf.Exponential(500), globe, datum, mean=0).estimate[0]), 4)
    0.8006
    """

    radius: float
    isotropic, x_period = True, 360.0

    def __init__(self, domain: DomainLike, radius: float = 6371.0) -> None:
        # A section at one height or time is a map, so the template is asked for two axes.
        template = Template.placed(domain, data=Points([[0, 0]]))
        flat = template.domain
        if flat.ndim != 2 or flat.space.ndim != 2:
            raise DgrfError(
                f"A Sphere has longitude and latitude only, but this is {flat.space.ndim}-D. "
                "Time or height as a further axis is not supported; select one map."
            )
        if flat.lazy_points is not None:
            flat = Points(np.asarray(flat.lazy_points))
        _check_degrees("The domain's", flat.bounds)
        self.wrap(flat, radius=checks.positive("radius", radius))
        if template.given is not None:
            vars(self)["template"] = replace(template, domain=flat)

    def to_space(self, points: np.ndarray) -> np.ndarray:
        _check_degrees("The data's", points)
        return np.column_stack(_cartesian(points[:, 0], points[:, 1], self.radius))

    @cached_property
    def space(self) -> Domain:
        return _Shell(self)

    def expand(self, model: "Model | CoModel") -> "ExpandedModel":
        refusal = "On a Sphere a model has one length, the same in every direction"
        try:
            expanded = model.expand(3)
        except DgrfError as error:
            raise DgrfError(f"{refusal}, and must be valid in three dimensions. {error}") from None
        for term in expanded.terms:
            rates = np.linalg.svd(term.metric, compute_uv=False)
            if not np.isclose(rates[0], rates[-1], rtol=1e-9, atol=0):
                raise DgrfError(f"{refusal}, unlike {model!r}.")
        return expanded

    @property
    def label_attrs(self) -> dict[str, dict[str, str]]:
        return {
            "x": {"standard_name": "longitude", "units": "degrees_east"},
            "y": {"standard_name": "latitude", "units": "degrees_north"},
        }

    def values_at(self, array: Array, points: np.ndarray) -> np.ndarray:
        return self.domain.values_at(array, self.in_own_range(points))


class _Shell(Mapped):
    """A sphere's nodes in three dimensions. On a grid, only its axes need sines and cosines."""

    world: Sphere

    def places(self, window: Window) -> Coordinates:
        longitude, latitude = self.world.places(window)
        return _cartesian(longitude, latitude, self.world.radius)

    @cached_property
    def bounds(self) -> np.ndarray:
        if not self.world.axes:
            return super().bounds
        # Each coordinate is a product, and is extreme only where both of its factors are.
        extremes = []
        for axis in self.world.axes:
            waves = np.array([cosdg(axis.coordinates), sindg(axis.coordinates)])
            extremes.append(axis.coordinates[np.r_[waves.argmin(axis=1), waves.argmax(axis=1)]])
        places = _cartesian(extremes[0], extremes[1][:, None], self.world.radius)
        return np.array([(c.min(), c.max()) for c in places]).T


def _cartesian(longitude: np.ndarray, latitude: np.ndarray, radius: float) -> Coordinates:
    # These functions of degrees are exact at the poles and the date line.
    longitude, latitude = longitude % 360, latitude.clip(-90, 90)
    ring = radius * cosdg(latitude)
    return ring * cosdg(longitude), ring * sindg(longitude), radius * sindg(latitude)


def _check_degrees(whose: str, points: np.ndarray) -> None:
    longitude, latitude = np.abs(points).max(axis=0, initial=0)
    if longitude > 720 or latitude > 90 + _PAST_THE_POLE:
        raise DgrfError(
            f"{whose} x reaches {longitude:.10g} and y {latitude:.10g} in size, but on a Sphere "
            "x is longitude and y latitude, in degrees. Are they swapped, or in metres?"
        )
