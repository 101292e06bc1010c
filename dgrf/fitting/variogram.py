"""`variogram`: how the differences between data grow with their distance."""

import math
from typing import Any

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.data import Data
from dgrf.domains import AXIS_NAMES
from dgrf.fitting.pairs import Cone, measure
from dgrf.fitting.sample import gaussian_side

_MOST_BINS = 10**5


def variogram(
    data: Data,
    bins: Any = None,
    *,
    direction: Any = None,
    tolerance: float = 22.5,
    bandwidth: float | None = None,
    wells: Any = None,
    transform: Any = None,
    domain: Any = None,
) -> xr.Dataset:
    """The experimental semivariogram: a Dataset of `distance`, `gamma` and `pairs` along `lag`.

    `gamma` is half the mean squared difference of the `pairs` in a bin, and `distance` their mean
    distance. An empty bin has NaN and its centre. Data with named variables add the dimensions
    `first` and `second`, whose unequal entries are cross variograms.

    bins: Edges, each bin including its lower one; or a number of equal bins. By default 20 reach
        half way across the data.
    direction: "x", "y", "z", a vector, "horizontal" for any in the x-y plane, or degrees
        anticlockwise from +x. None takes all pairs.
    tolerance: The largest angle between a pair and `direction`, in degrees.
    bandwidth: The largest distance of a pair's far end from that line or plane.
    wells: Keeps pairs within a well. True tells wells by their x and y; or give each datum a label.
    transform: As for `simulate`. The result is that of the Gaussian side.
    domain: The domain of any array in `transform`. By default such an array has a value per datum.
    """
    names, values, _ = gaussian_side(data, transform, domain)
    cone = _cone(direction, tolerance, bandwidth, data.ndim)
    groups = _wells(wells, data)
    edges = _edges(bins, data.points, cone, groups)
    lags = measure(data.points, values, edges, cone, groups)
    dims = ("first", "second", "lag")
    distance = np.where(lags.pairs > 0, lags.distance, (edges[:-1] + edges[1:]) / 2)
    attrs: dict[str, Any] = {"ndim": data.ndim}
    if cone is not None:
        attrs["direction"] = "horizontal" if cone.across else cone.axis.tolist()
    elif line := _common_direction(lags.offsets[lags.pairs > 0]):
        attrs["direction"] = line
    result = xr.Dataset(
        {"distance": (dims, distance), "gamma": (dims, lags.gamma), "pairs": (dims, lags.pairs)},
        {"lower": ("lag", edges[:-1]), "upper": ("lag", edges[1:])},
        attrs,
    )
    if names is None:
        return result.isel(first=0, second=0)
    return result.assign_coords(first=list(names), second=list(names))


def _cone(direction: Any, tolerance: float, bandwidth: float | None, ndim: int) -> Cone | None:
    if not 0 <= checks.number("tolerance", tolerance) <= 90:
        raise DgrfError(f"tolerance must be from 0 to 90 degrees, not {tolerance}.")
    width = None if bandwidth is None else checks.positive("bandwidth", bandwidth)
    if direction is None:
        if width is not None or tolerance != 22.5:
            raise DgrfError("tolerance and bandwidth go with a direction; give one.")
        return None
    if isinstance(direction, str):
        options = [*AXIS_NAMES[:ndim], *(["horizontal"] if ndim == 3 else [])]
        index = options.index(checks.choice("direction", direction, options))
        return Cone(np.eye(ndim)[min(index, 2)], tolerance, width, across=index == 3)
    vector = checks.floats("direction", direction)
    if vector.ndim == 0 and ndim > 1:
        angle = math.radians(vector)
        vector = np.array([math.cos(angle), math.sin(angle), 0.0])[:ndim]
    if vector.shape != (ndim,) or not vector.any():
        raise DgrfError(
            f"direction must be an axis, an angle or a vector of {ndim} numbers that are not all "
            f"0, not {checks.show(direction)}."
        )
    return Cone(vector / np.linalg.norm(vector), tolerance, width)


def _wells(wells: Any, data: Data) -> np.ndarray | None:
    """The number of each datum's well."""
    if wells is None or wells is False:
        return None
    if wells is True:
        groups = np.unique(data.points[:, :-1], axis=0, return_inverse=True)[1].ravel()
    elif np.shape(wells) == (len(data),):
        groups = np.unique(np.asarray(wells).astype(str), return_inverse=True)[1]
    else:
        raise DgrfError(
            f"wells must be True, or a label for each of the {len(data)} rows that the data kept, "
            f"not {checks.show(wells)}."
        )
    if groups.max() + 1 == len(data):
        raise DgrfError("No two data share a well. For deviated wells, give wells= a label each.")
    return groups.astype(np.int64)


def _edges(
    bins: Any, points: np.ndarray, cone: Cone | None, groups: np.ndarray | None
) -> np.ndarray:
    if bins is not None and np.ndim(bins) > 0:
        edges = checks.floats("bins", bins)
        if edges.ndim != 1 or not 2 <= len(edges) <= _MOST_BINS + 1:
            raise DgrfError(f"bins must be 2 to {_MOST_BINS:,} edges, not {checks.show(bins)}.")
        if edges[0] < 0 or (np.diff(edges) <= 0).any():
            raise DgrfError(
                f"bins must be edges that rise from 0 or more, not {checks.show(bins)}."
            )
        return edges
    count = 20 if bins is None else checks.count("bins", bins, 1, _MOST_BINS)
    if cone is not None:
        points = points[:, :2] if cone.across else points @ cone.axis[:, None]
    if groups is not None:
        points = points - points[np.unique(groups, return_index=True)[1]][groups]
    if not (extent := np.linalg.norm(np.ptp(points, axis=0))):
        raise DgrfError("The data do not spread in that direction, so they have no variogram.")
    return np.linspace(0, extent / 2, count + 1)


def _common_direction(offsets: np.ndarray) -> list[float] | None:
    """The last axis, if the pairs all run close to it, as they do down wells."""
    if offsets.size and (np.linalg.norm(offsets[:, :-1], axis=1) <= 0.4 * offsets[:, -1]).all():
        return np.eye(offsets.shape[1])[-1].tolist()
    return None
