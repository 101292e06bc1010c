"""`variogram`: how the differences between data grow with their distance."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import allowance, checks
from dgrf.core.errors import DgrfError
from dgrf.data import Data
from dgrf.domains import AXIS_NAMES
from dgrf.domains.templates import DomainLike, Template
from dgrf.fitting.pairs import ESTIMATORS, Cone, joined, measure, measure_raster
from dgrf.fitting.sample import GaussianSide, data_of_raster
from dgrf.simulation.recipe import MeanLike, TransformLike

_MOST_BINS = 10**5


@allowance.analysis
def variogram(
    data: Data | xr.DataArray,
    bins: int | ArrayLike | None = None,
    *,
    direction: str | float | Sequence[float] | np.ndarray | None = None,
    tolerance: float = 22.5,
    bandwidth: float | None = None,
    wells: bool | ArrayLike | None = None,
    estimator: str = "matheron",
    weights: ArrayLike | None = None,
    mean: MeanLike = None,
    transform: TransformLike = None,
    domain: DomainLike | None = None,
) -> xr.Dataset:
    """The experimental semivariogram of data, or of a raster.

    Parameters
    ----------
    data : Data or xarray.DataArray
        A raster's cells may be NaN.
    bins : int or array, optional
        Edges in the coordinates' units, each bin including its lower one; or a number of equal
        bins. By default 20 reach half way across the data.
    direction : str, float or vector, optional
        "x", "y", "z", "horizontal" for any in the x-y plane, degrees anticlockwise from +x, or a
        vector. By default all pairs count.
    tolerance : float
        The largest angle between a pair and `direction`, in degrees.
    bandwidth : float, optional
        The largest distance of a pair's far end from the line or plane of `direction`.
    wells : bool or array, optional
        Keep only pairs within a well. True groups the data by x and y; or give a label each.
    estimator : "matheron" or "cressie"
        Half the mean squared difference, or Cressie and Hawkins' estimator, which resists outliers.
    weights : array, optional
        One for each datum, as from `decluster`. A pair's weight is the product of its data's.
    mean : "linear", array or ExternalDrift, optional
        As for `krige`. The mean is removed first; an unknown one is fitted by least squares.
    transform : transform or list, optional
        As for `simulate`. The data are first transformed to their Gaussian values.
    domain : domain, optional
        Lags are measured in its space, and arrays in `mean` and `transform` lie on it. By default
        such arrays have a value for each datum.

    Returns
    -------
    xarray.Dataset
        `gamma`, the number of `pairs` and their mean `distance`, along `lag`. An empty bin has NaN
        and its centre. Named variables add the dimensions `first` and `second`, whose unequal
        entries are cross variograms.

    Examples
    --------
    >>> import dgrf
    >>> found = dgrf.variogram(dgrf.Data([0, 1, 2, 3], [0, 1, 3, 6]), bins=[0.5, 1.5, 2.5])
    >>> found.gamma.values.round(2).tolist(), found.pairs.values.tolist()
    ([2.33, 8.5], [3, 2])
    """
    robust = checks.choice("estimator", estimator, ESTIMATORS) == "cressie"
    seen, steps, turn = None, [], None
    on: DomainLike | Template | None = domain
    if isinstance(data, xr.DataArray):
        data, template, seen = data_of_raster(data, domain)
        if domain is None:
            on, own, turn = template, template.domain, template.domain.rotation
            steps = [axis.even_step if len(axis) > 1 else 1.0 for axis in own.space.axes]
    if not isinstance(data, Data):
        raise DgrfError(
            f"data must be a dgrf.Data(points, values) or a DataArray, not {checks.show(data)}."
        )
    side = GaussianSide.of(data, transform, mean, on)
    if side.curved and direction is not None:
        raise DgrfError("This domain is curved, so directions vary over it; leave direction out.")
    points, values, ndim = side.points, side.table, side.points.shape[1]
    cone, groups = _cone(direction, tolerance, bandwidth, ndim), _wells(wells, side.data)
    edges, shares = _edges(bins, points, cone, groups), _weights(weights, side.data)
    by_pair = robust or groups is not None or shares is not None
    if seen is not None and steps and None not in steps and not by_pair:
        raster = np.full(seen.shape, np.nan)
        raster[seen] = values[:, 0]
        along = replace(cone, axis=cone.axis @ turn) if cone and turn is not None else cone
        lags = measure_raster(raster.T, np.array(steps), edges, along)
    else:
        labels = [column for column in (groups, shares) if column is not None]
        rows, values = joined(np.column_stack([points, *labels]), values)
        groups, shares = (None if column is None else column[rows] for column in (groups, shares))
        lags = measure(points[rows], values, edges, cone, groups, weights=shares, robust=robust)

    dims = ("first", "second", "lag")
    distance = np.where(lags.pairs > 0, lags.distance, (edges[:-1] + edges[1:]) / 2)
    attrs: dict[str, object] = {"ndim": ndim}
    if cone is not None:
        attrs["direction"] = "horizontal" if cone.across else cone.axis.tolist()
    elif line := _common_direction(lags.offsets[lags.pairs > 0]):
        attrs["direction"] = line
    result = xr.Dataset(
        {"distance": (dims, distance), "gamma": (dims, lags.gamma), "pairs": (dims, lags.pairs)},
        {"lower": ("lag", edges[:-1]), "upper": ("lag", edges[1:])},
        attrs,
    )
    # `gamma` includes the measurements' errors, which `fit` must not take for a nugget.
    if any(noise := [s.errors.mean() if s.rows.size else 0.0 for s in side.samples]):
        result.coords["error_variance"] = dims[:2], np.diag(noise)
    if data.names is None:
        return result.isel(first=0, second=0)
    return result.assign_coords(first=list(data.names), second=list(data.names))


def _weights(weights: ArrayLike | None, data: Data) -> np.ndarray | None:
    if weights is None:
        return None
    shares = checks.floats("weights", weights)
    if shares.shape != (len(data),) or (shares <= 0).any():
        raise DgrfError(
            f"weights must be {len(data)} numbers above 0, one for each row that the data kept, "
            f"not {checks.show(weights)}."
        )
    return shares / shares.mean()


def _cone(direction: object, tolerance: float, bandwidth: float | None, ndim: int) -> Cone | None:
    if not 0 <= checks.number("tolerance", tolerance) <= 90:
        raise DgrfError(f"tolerance must be from 0 to 90 degrees, not {tolerance}.")
    width = None if bandwidth is None else checks.positive("bandwidth", checks.days(bandwidth))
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


def _wells(wells: ArrayLike | None, data: Data) -> np.ndarray | None:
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
    bins: ArrayLike | None, points: np.ndarray, cone: Cone | None, groups: np.ndarray | None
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
