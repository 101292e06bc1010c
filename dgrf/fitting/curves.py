"""The experimental variograms that a fit is made to, chosen from data or given by the user."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import spatial

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.fitting.pairs import Cone, Lags, measure
from dgrf.fitting.sample import Sample, gaussian_variogram

_MOST_PAIRS = 2e8  # in one variogram: all those of 20,000 data
_BINS_PER_DECADE = 8

# Principal axes that share one length.
Group = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Curve:
    """The bins of one variogram that have pairs."""

    axes: Group  # the principal axes whose length it tells
    lags: np.ndarray  # (bins, d): a typical lag of each, along the principal axes
    gamma: np.ndarray
    pairs: np.ndarray
    noise: float = 0.0  # the part of `gamma` that is measurement error

    @property
    def distance(self) -> np.ndarray:
        return np.linalg.norm(self.lags[:, self.axes or slice(None)], axis=1)


def along_axes(
    sample: Sample, group: Group, scales: np.ndarray, max_lag: float | None, robust: bool
) -> Curve:
    """The variogram along a group of axes, of a sample in the principal frame.

    Angles and bins are taken after dividing by `scales`. If those are near the lengths, the pairs
    of one bin are about equally correlated, however flat the layers.
    """
    ndim, scaled = sample.points.shape[1], sample.points / scales
    others = [axis for axis in range(ndim) if axis not in group]
    cones: list[Cone | None] = [None]
    if others:
        across = len(group) > 1
        axis = np.eye(ndim)[others[0] if across else group[0]]
        # Wells and grids have plenty of pairs exactly in line; scattered data need a tolerance.
        cones = [Cone(axis, tolerance, across=across) for tolerance in (1e-3, 22.5)]
    farthest = float(np.linalg.norm(np.ptp(scaled[:, group], axis=0))) / 2
    if max_lag is not None:
        farthest = min(2.001 * farthest, max_lag / scales[group[0]])
    if (edges := _edges(spacing(scaled), farthest)) is None:
        return Curve(group, np.empty((0, ndim)), np.empty(0), np.empty(0))
    values, weights = sample.values[:, None], sample.weights
    for cone in cones:
        lags = measure(scaled, values, edges, cone, None, _MOST_PAIRS, weights, robust)
        if lags.pairs.sum() >= len(values) / 2 and np.count_nonzero(lags.pairs) >= 3:
            break
    offsets = lags.offsets[0, 0]
    offsets *= (lags.distance[0, 0] / np.linalg.norm(offsets, axis=1))[:, None]
    return _curve(sample, group, offsets * scales, lags)


def in_all_directions(
    sample: Sample, metric: np.ndarray, max_lag: float | None, robust: bool
) -> list[Curve]:
    """Variograms in directions that are evenly spread after `metric`, from which to find angles."""
    scaled, values, weights = sample.points @ metric.T, sample.values[:, None], sample.weights
    if len(metric) == 2:
        turns, tolerance = np.radians(np.arange(0, 180, 30)), 15.0
        directions = np.c_[np.cos(turns), np.sin(turns)]
    else:  # from the centre of a cube to its faces, edges and corners
        directions, tolerance = np.array(list(itertools.product((1, 0, -1), repeat=3))[:13]), 22.5
    curves, nearest, most = [], spacing(scaled), _MOST_PAIRS / len(directions)
    for unit in directions / np.linalg.norm(directions, axis=1, keepdims=True):
        heading, farthest = np.linalg.solve(metric, unit), np.ptp(scaled @ unit) / 2
        if max_lag is not None:
            farthest = min(2.001 * farthest, max_lag / np.linalg.norm(heading))
        if (edges := _edges(nearest, farthest)) is not None:
            lags = measure(
                scaled, values, edges, Cone(unit, tolerance), None, most, weights, robust
            )
            axes = tuple(np.flatnonzero(abs(heading) >= 0.3 * abs(heading).max()).tolist())
            curves.append(_curve(sample, axes, np.outer(lags.distance, heading), lags))
    return curves


def variogram_map(sample: Sample) -> tuple[np.ndarray, np.ndarray] | None:
    """Edges of distance, and semivariances (direction, distance) in the x-y plane, if data span it.

    The directions are evenly spread over half a turn from +x.
    """
    points = sample.points
    if points.shape[1] < 2 or not (extents := np.ptp(points, axis=0))[:2].all():
        return None
    if points.shape[1] == 3:
        # Pairs lie within thin slabs, but thick enough to hold several places.
        slabs = np.clip(len(points) // 50, 1, 100)
        groups = ((points[:, 2] - points[:, 2].min()) / (extents[2] or 1) * slabs).astype(np.int64)
    else:
        groups = None
    count = int(np.clip(math.sqrt(len(points)) / 2, 6, 18))
    edges = np.linspace(1e-9, 1, count + 1) * np.linalg.norm(extents[:2]) / 3
    turns, values = np.arange(count) * np.pi / count, sample.values[:, None]
    cones = (Cone(unit, 90 / count) for unit in np.c_[np.cos(turns), np.sin(turns)])
    most = _MOST_PAIRS / count
    gamma = np.array([measure(points[:, :2], values, edges, c, groups, most).gamma for c in cones])
    # One crooked well has pairs in a few directions only.
    return (edges, gamma[:, 0, 0]) if np.isfinite(gamma).mean() > 0.25 else None


def _edges(nearest: float, farthest: float) -> np.ndarray | None:
    if not farthest > nearest:
        return None
    count = np.clip(math.ceil(_BINS_PER_DECADE * math.log10(farthest / nearest)), 8, 64)
    # The first bin takes the few pairs that are closer still, but none at the very same place.
    return np.r_[1e-6 * nearest, np.geomspace(nearest * 1.1, max(farthest, nearest * 1.2), count)]


def _curve(sample: Sample, axes: Group, offsets: np.ndarray, lags: Lags) -> Curve:
    filled = lags.pairs[0, 0] > 0
    gamma = lags.gamma[0, 0, filled]
    gamma = gaussian_variogram(sample.link)(gamma) if sample.link else gamma
    return Curve(axes, offsets[filled], gamma, lags.pairs[0, 0, filled], sample.noise)


def from_variogram(variogram: xr.Dataset, frame: np.ndarray, max_lag: float | None) -> Curve:
    """`frame` has the principal axes as its columns."""
    ndim, direction = len(frame), variogram.attrs.get("direction")
    if direction is None or isinstance(direction, str):
        # A mixture of directions can tell only a length that they all share.
        axes = tuple(range(ndim if direction is None else 2))
        unit = np.eye(ndim)[0]
    else:
        unit = np.asarray(direction) @ frame
        axes = tuple(np.flatnonzero(abs(unit) >= math.cos(math.radians(22.5))).tolist())
    distance, gamma, pairs = (variogram[name].values for name in ("distance", "gamma", "pairs"))
    if distance.ndim != 1 or not distance.shape == gamma.shape == pairs.shape:
        raise DgrfError("A variogram's distance, gamma and pairs must lie along one dimension.")
    keep = (pairs > 0) & np.isfinite(gamma) & (distance > 0) & (distance <= (max_lag or math.inf))
    noise = float(variogram.coords.get("error_variance", 0.0))
    if (gamma[keep] < 0).any():
        raise DgrfError("This is a cross variogram, as it is negative; fit the whole Dataset.")
    return Curve(axes, distance[keep, None] * unit, gamma[keep], pairs[keep], noise)


def checked_variograms(given: xr.Dataset | Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    items = list(given) if isinstance(given, Sequence) else [given]
    if not items or not all(
        isinstance(item, xr.Dataset) and {"distance", "gamma", "pairs"} <= set(item.variables)
        for item in items
    ):
        raise DgrfError(
            "fit takes a dgrf.Data, or one or more variograms with distance, gamma and pairs, not "
            f"{checks.show(given)}."
        )
    if len({(item.attrs.get("ndim"), names_in(item)) for item in items}) > 1:
        raise DgrfError("The variograms differ in their variables or number of dimensions.")
    return items


def names_in(variogram: xr.Dataset) -> tuple[str, ...] | None:
    return tuple(variogram["first"].values.tolist()) if "first" in variogram.dims else None


def spacing(points: np.ndarray) -> float:
    """The usual distance from a place to its nearest neighbour."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        return math.inf
    probes = places[:: max(1, len(places) // 1000)]
    return float(np.median(spatial.KDTree(places).query(probes, k=2)[0][:, 1]))
