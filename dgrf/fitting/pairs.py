"""Experimental variograms on plain arrays, in memory that does not grow with the pairs."""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.core.parallel import cores, for_each
from dgrf.kernels.cpu.pairs import accumulate

_BUCKETS = 4096
# Fixed, so that the order of the sums and hence their last bits do not depend on the machine.
_PARTS = 16


@dataclass(frozen=True, eq=False)
class Cone:
    """Lags within `tolerance` degrees and `bandwidth` of an axis, or of the plane `across` it."""

    axis: np.ndarray
    tolerance: float = 22.5
    bandwidth: float | None = None
    across: bool = False


@dataclass(frozen=True, eq=False)
class Lags:
    """Each array has the axes (variable, variable, bin), and NaN where there are no pairs."""

    pairs: np.ndarray
    distance: np.ndarray  # the pairs' mean
    gamma: np.ndarray
    offsets: np.ndarray  # the root mean square lag along each axis of space, in a last axis


def measure(
    points: np.ndarray,
    values: np.ndarray,
    edges: np.ndarray,
    cone: Cone | None = None,
    groups: np.ndarray | None = None,
    most_pairs: float = math.inf,
) -> Lags:
    """Matheron's estimator for `values` (n, variables), which are NaN where not observed.

    Pairs lie within one of the `groups`. If there are more than `most_pairs`, only those from a
    scattered choice of the points to all later ones are counted.
    """
    (size, ndim), variables = points.shape, values.shape[1]
    groups = np.zeros(size, np.int64) if groups is None else groups
    # Sorted along the longest axis, a point's partners end at the last edge.
    longest = np.r_[np.argsort(-np.ptp(points, axis=0), kind="stable"), np.arange(ndim, 3)]
    order = np.lexsort((points[:, longest[0]], groups))
    axes = np.ascontiguousarray(np.pad(points[order], ((0, 0), (0, 3 - ndim))).T[longest])
    values = np.ascontiguousarray(values[order])
    starts = (np.arange(_BUCKETS) - 1e-6) * edges[-1] / _BUCKETS
    buckets = (np.searchsorted(edges, starts, "right") - 1).clip(min=0)
    cone = cone or Cone(np.zeros(ndim), 90.0)
    limits = math.sin(math.radians(cone.tolerance)) ** 2, (cone.bandwidth or 1e150) ** 2
    window = np.r_[np.pad(cone.axis, (0, 3 - ndim))[longest], limits]
    shared = axes, groups[order], np.nan_to_num(values), ~np.isnan(values), np.array(edges), buckets

    # Multiples of the golden ratio pick evenly, but in step with no grid.
    anchors = np.flatnonzero(np.arange(size) * 0.6180339887498949 % 1 < 2 * most_pairs / size**2)
    parts = np.zeros((_PARTS, len(edges) - 1, variables * (variables + 1) // 2, 6))

    def count(part: int) -> None:
        accumulate(parts[part], anchors[part::_PARTS].copy(), *shared, window, cone.across)

    for_each(count, range(_PARTS), cores() if size > 2000 else 1)
    pair = np.zeros((variables, variables), int)
    pair[np.tril_indices(variables)] = np.arange(parts.shape[2])
    sums = np.moveaxis(parts.sum(axis=0)[:, np.maximum(pair, pair.T)], 0, 2)
    with np.errstate(invalid="ignore"):
        means = sums / sums[..., :1]
    offsets = np.sqrt(means[..., 3:][..., np.argsort(longest)[:ndim]])
    return Lags(sums[..., 0].astype(np.int64), means[..., 1], means[..., 2] / 2, offsets)
