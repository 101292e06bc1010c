"""Experimental variograms on plain arrays, in memory that does not grow with the pairs.

For the N differences d in a bin, Matheron's estimator is mean(d²) / 2. Cressie and Hawkins'
(1980, Mathematical Geology 12) feels outliers far less:

    mean(√|d|)⁴ / (2·(0.457 + 0.494 / N + 0.045 / N²))
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dgrf.core.parallel import cores, for_each
from dgrf.kernels.plain.pairs import accumulate

ESTIMATORS = ("matheron", "cressie")
_BUCKETS = 4096  # of distance, by which a pair finds its bin without a search
# Fixed, so that the order of the sums and hence their last bits do not depend on the machine.
_PARTS = 16


@dataclass(frozen=True, eq=False)
class Cone:
    """Lags within `tolerance` degrees and `bandwidth` of an axis, or of the plane `across` it."""

    axis: np.ndarray
    tolerance: float = 22.5
    bandwidth: float | None = None
    across: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        """The squared sine of the tolerance, and the squared bandwidth."""
        return math.sin(math.radians(self.tolerance)) ** 2, (self.bandwidth or 1e150) ** 2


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
    weights: np.ndarray | None = None,
    robust: bool = False,
) -> Lags:
    """The variograms of `values` (n, variables), which are NaN where not observed.

    Pairs lie within one of the `groups`. If there are more than `most_pairs`, only those from a
    scattered choice of the points to all later ones are counted.
    """
    (size, ndim), variables = points.shape, values.shape[1]
    groups = np.zeros(size, np.int64) if groups is None else groups
    # Sorted along the longest axis, a point's partners end at the last edge.
    longest = np.r_[np.argsort(-np.ptp(points, axis=0), kind="stable"), np.arange(ndim, 3)]
    order = np.lexsort((points[:, longest[0]], groups))
    axes = np.ascontiguousarray(np.pad(points[order], ((0, 0), (0, 3 - ndim))).T[longest])
    # A robust cross variogram adds two variables, which must then be of one size.
    scales = np.array([_spread(column) if robust else 1.0 for column in values.T])
    values = np.ascontiguousarray(values[order] / scales)
    weights = np.ones(size) if weights is None else weights[order]
    starts = (np.arange(_BUCKETS) - 1e-6) * edges[-1] / _BUCKETS
    buckets = (np.searchsorted(edges, starts, "right") - 1).clip(min=0)
    cone = cone or Cone(np.zeros(ndim), 90.0)
    window = np.r_[np.pad(cone.axis, (0, 3 - ndim))[longest], cone.limits]
    shared = axes, groups[order], np.nan_to_num(values), ~np.isnan(values), weights
    bins = np.array(edges), buckets, window, cone.across, robust

    # Multiples of the golden ratio pick evenly, but in step with no grid.
    anchors = np.flatnonzero(np.arange(size) * 0.6180339887498949 % 1 < 2 * most_pairs / size**2)
    parts = np.zeros((_PARTS, len(edges) - 1, variables * (variables + 1) // 2, 8))

    def count(part: int) -> None:
        accumulate(parts[part], anchors[part::_PARTS].copy(), *shared, *bins)

    for_each(count, range(_PARTS), cores() if size > 2000 else 1)
    pair = np.zeros((variables, variables), int)
    pair[np.tril_indices(variables)] = np.arange(parts.shape[2])
    sums = np.moveaxis(parts.sum(axis=0)[:, np.maximum(pair, pair.T)], 0, 2)
    pairs = sums[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        means, moments = sums[..., 1:5] / sums[..., :1], sums[..., 6:] / sums[..., 5:6]
        product = moments[..., 0]
        if robust:  # a·b = ((a + b)² - (a - b)²) / 4
            squares = moments**4 / (0.457 + 0.494 / pairs + 0.045 / pairs**2)[..., None]
            product = (squares[..., 0] - squares[..., 1]) / 4 * np.outer(scales, scales)[..., None]
    offsets = np.sqrt(means[..., 1:][..., np.argsort(longest)[:ndim]])
    return Lags(pairs.astype(np.int64), means[..., 0], product / 2, offsets)


def measure_raster(
    raster: np.ndarray, steps: np.ndarray, edges: np.ndarray, cone: Cone | None
) -> Lags:
    """What `measure` gives for the cells of a raster, whose axes are x, y and z, with any NaN.

    The sums over all pairs at each lag are correlations of z, z² and the mask, which FFTs give
    (Marcotte 1996, Computers & Geosciences 22).
    """
    sides = np.array(raster.shape)
    reach = np.minimum(sides - 1, edges[-1] / abs(steps) + 1).astype(int)
    shape = [fft.next_fast_len(int(side), real=True) for side in sides + reach]
    shifts = np.ix_(*(np.arange(-most, most + 1) for most in reach))
    centred = np.nan_to_num(raster - np.nanmean(raster))
    seen, first, second = (fft.rfftn(a, shape) for a in (~np.isnan(raster), centred, centred**2))
    pairs = np.rint(fft.irfftn(abs(seen) ** 2, shape)[shifts])
    halves = fft.irfftn((seen * second.conj()).real - abs(first) ** 2, shape)[shifts].clip(min=0)

    lags = [shift * step for shift, step in zip(shifts, steps, strict=True)]
    square = sum((lag**2 for lag in lags), np.zeros(1))
    bins = np.searchsorted(edges, np.sqrt(square), "right") - 1
    kept = (square > 0) & (bins >= 0) & (bins < len(edges) - 1)
    if cone is not None:
        along = sum(lag * part for lag, part in zip(lags, cone.axis, strict=True)) ** 2
        aside = (along if cone.across else square - along) - 1e-14 * square
        kept &= aside <= np.minimum(cone.limits[0] * square, cone.limits[1])
    terms = pairs, pairs * np.sqrt(square), halves, *(pairs * lag**2 for lag in lags)
    sums = np.array([np.bincount(bins[kept], term[kept], len(edges) - 1) for term in terms])
    means = (sums / np.where(sums[0] > 0, sums[0], np.nan)).T[None, None]
    counts = sums[None, :1].astype(np.int64) // 2  # each pair was met at h and at -h
    return Lags(counts, means[..., 1], means[..., 2], np.sqrt(means[..., 3:]))


def joined(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for all variables at a place, from tables that have a row for each measurement.

    Returns a row of `places` for each new row, and the new `values`. Repeats stay apart.
    """
    if values.shape[1] == 1 or not np.isnan(values).any():
        return np.arange(len(values)), values
    place = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    seen = ~np.isnan(values)
    # Where a variable is repeated, rows of several values already say which belong together.
    repeated = np.any([np.bincount(place, own) > 1 for own in seen.T], axis=0)
    paired = (repeated & (np.bincount(place, seen.sum(axis=1) > 1) > 0))[place]
    place = np.unique(np.where(paired, -1 - np.arange(len(place)), place), return_inverse=True)[1]
    column, row = np.nonzero(seen.T)
    order = np.lexsort((place[row], column))
    column, row = column[order], row[order]
    key = column * len(values) + place[row]
    repeat = np.arange(len(key)) - np.searchsorted(key, key)
    _, first, new = np.unique(repeat * len(values) + place[row], True, True)
    result = np.full((len(first), values.shape[1]), np.nan)
    result[new, column] = values[row, column]
    return row[first], result


def _spread(column: np.ndarray) -> float:
    """The median absolute deviation, or 1 if there is none."""
    seen = column[~np.isnan(column)]
    return float(np.median(abs(seen - np.median(seen)))) or 1.0 if seen.size else 1.0
