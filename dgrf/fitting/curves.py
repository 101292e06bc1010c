"""The experimental variograms that a fit is made to, chosen from data or given by the user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import spatial

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.fitting.pairs import Cone, measure

_MOST_PAIRS = 2e8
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

    @property
    def distance(self) -> np.ndarray:
        return np.linalg.norm(self.lags[:, self.axes or slice(None)], axis=1)


def from_data(
    points: np.ndarray, values: np.ndarray, group: Group, scales: np.ndarray, max_lag: float | None
) -> Curve:
    """The variogram along a group of axes, of `points` in the principal frame.

    Angles and bins are taken after dividing by `scales`. If those are near the lengths, the pairs
    of one bin are about equally correlated, however flat the layers.
    """
    ndim, scaled = points.shape[1], points / scales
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
    nearest = _spacing(scaled)
    if not farthest > nearest:
        return Curve(group, np.empty((0, ndim)), np.empty(0), np.empty(0))
    count = np.clip(math.ceil(_BINS_PER_DECADE * math.log10(farthest / nearest)), 8, 64)
    # The first bin takes the few pairs that are closer still, but none at the very same place.
    edges = np.r_[1e-6 * nearest, np.geomspace(nearest * 1.1, max(farthest, nearest * 1.2), count)]
    for cone in cones:
        lags = measure(scaled, values[:, None], edges, cone, most_pairs=_MOST_PAIRS)
        filled = lags.pairs[0, 0] > 0
        if lags.pairs.sum() >= len(values) / 2 and filled.sum() >= 3:
            break
    offsets = lags.offsets[0, 0, filled]
    offsets *= (lags.distance[0, 0, filled] / np.linalg.norm(offsets, axis=1))[:, None]
    return Curve(group, offsets * scales, lags.gamma[0, 0, filled], lags.pairs[0, 0, filled])


def from_variogram(variogram: xr.Dataset, frame: np.ndarray, max_lag: float | None) -> Curve:
    """`frame` has the principal axes as its columns."""
    ndim, direction = len(frame), variogram.attrs.get("direction")
    if direction is None or isinstance(direction, str):
        # A mixture of directions can tell only a length that they all share.
        axes = tuple(range(ndim if direction is None else 2))
        unit = np.eye(ndim)[0]
    else:
        unit = np.abs(np.asarray(direction) @ frame)
        axes = tuple(np.flatnonzero(unit >= math.cos(math.radians(22.5))).tolist())
    distance, gamma, pairs = (variogram[name].values for name in ("distance", "gamma", "pairs"))
    if distance.ndim != 1 or not distance.shape == gamma.shape == pairs.shape:
        raise DgrfError("A variogram's distance, gamma and pairs must lie along one dimension.")
    keep = (pairs > 0) & np.isfinite(gamma) & (distance > 0) & (distance <= (max_lag or math.inf))
    if (gamma[keep] < 0).any():
        raise DgrfError("This variogram is negative, so it is a cross one; fit the whole Dataset.")
    return Curve(axes, distance[keep, None] * unit, gamma[keep], pairs[keep])


def checked_variograms(given: Any) -> Sequence[xr.Dataset]:
    items = list(given) if isinstance(given, list | tuple) else [given]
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


def _spacing(points: np.ndarray) -> float:
    """The usual distance from a place to its nearest neighbour."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        return math.inf
    probes = places[:: max(1, len(places) // 1000)]
    return float(np.median(spatial.KDTree(places).query(probes, k=2)[0][:, 1]))
