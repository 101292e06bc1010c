"""Statistics of some realisations of a block, which merge into those of more.

Moments merge by the formula of Chan, Golub and LeVeque (1983), which does not lose digits: the
whole's sum of squares is Σ squares + count·(mean - the whole's mean)², over its parts.

Quantiles come from a sorted sample of each node. A sample that outgrows `KEPT` values is thinned to
that many evenly spaced ranks, which moves any quantile by at most 1 / KEPT in probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dask.core import flatten
from dask.sizeof import sizeof

from dgrf.core.types import Array

# Summaries merge FAN_IN at a time, so quantiles are exact up to KEPT · FAN_IN realisations.
KEPT = 256
FAN_IN = 4


@dataclass(frozen=True, eq=False)
class Summary:
    count: int
    mean: np.ndarray
    squares: np.ndarray  # the sum of squared differences from the mean
    above: np.ndarray  # counts, with a first axis of thresholds
    sample: np.ndarray | None  # with realisations, or ranks if it was thinned, as its last axis


@sizeof.register(Summary)
def _(summary: Summary) -> int:
    return sum(getattr(part, "nbytes", 8) for part in vars(summary).values())


@dataclass(frozen=True, eq=False)
class Summarizer:
    """The three steps of a Dask reduction over the first axis."""

    quantiles: np.ndarray
    thresholds: np.ndarray
    dtype: np.dtype

    def start(
        self, block: np.ndarray, computing_meta: bool = False, **_: object
    ) -> Summary | np.ndarray:
        if computing_meta:
            return block
        mean = block.mean(axis=0, dtype=np.float64)
        differences = block - mean
        squares = np.einsum("i...,i...->...", differences, differences)
        # As Python numbers they are compared in the block's precision, as `field > threshold` is.
        counts = [(block > limit).sum(axis=0) for limit in self.thresholds.tolist()]
        above = np.array(counts, np.int64).reshape(len(counts), *block.shape[1:])
        sample = np.moveaxis(block, 0, -1).astype(self.dtype) if self.quantiles.size else None
        return Summary(len(block), mean, squares, above, sample)

    def merge(self, parts: Array, computing_meta: bool = False, **_: object) -> Summary:
        if computing_meta:
            return parts
        whole = _pooled(parts)
        if whole.sample is None or whole.sample.shape[-1] <= KEPT:
            return whole
        whole.sample.sort(axis=-1)
        sample = _thinned(whole.sample, KEPT)
        return Summary(whole.count, whole.mean, whole.squares, whole.above, sample)

    def finish(self, parts: Array, computing_meta: bool = False, **_: object) -> np.ndarray:
        """Along the first axis: the mean, the variance, each exceedance and each quantile."""
        if computing_meta:
            return parts
        whole = _pooled(parts)
        rows = [whole.mean, whole.squares / (whole.count - 1), *(whole.above / whole.count)]
        if whole.sample is not None:
            whole.sample.sort(axis=-1)
            ranks = self.quantiles * (whole.count - 1)  # as numpy.quantile has them
            places = (ranks + 0.5) * whole.sample.shape[-1] / whole.count - 0.5
            rows += list(np.moveaxis(_between(whole.sample, places), -1, 0))
        return np.where(np.isnan(whole.mean), np.nan, np.array(rows, self.dtype))


def _pooled(given: object) -> Summary:
    """The moments of all, and a new, unsorted sample whose values weigh the same."""
    parts: Sequence[Summary] = list(flatten([given]))
    count = sum(part.count for part in parts)
    mean: Array = sum(part.mean * (part.count / count) for part in parts)
    squares: Array = sum(part.squares + part.count * (part.mean - mean) ** 2 for part in parts)
    above: Array = sum(part.above for part in parts)
    samples = [(part.count, part.sample) for part in parts if part.sample is not None]
    if not samples:
        return Summary(count, mean, squares, above, None)
    weight = max(size / sample.shape[-1] for size, sample in samples)
    pieces = [
        sample if size / sample.shape[-1] == weight else _thinned(np.sort(sample), size / weight)
        for size, sample in samples
    ]
    pooled = np.empty((*np.shape(mean), sum(p.shape[-1] for p in pieces)), pieces[0].dtype)
    return Summary(count, mean, squares, above, np.concatenate(pieces, axis=-1, out=pooled))


def _thinned(ordered: np.ndarray, size: float) -> np.ndarray:
    """The middles of about `size` equal shares of a sorted sample."""
    size = round(size)
    return _between(ordered, (np.arange(size) + 0.5) * ordered.shape[-1] / max(size, 1) - 0.5)


def _between(ordered: np.ndarray, places: np.ndarray) -> np.ndarray:
    places = places.clip(0, ordered.shape[-1] - 1)
    low, high = (ordered.take(side(places).astype(int), axis=-1) for side in (np.floor, np.ceil))
    return low + (high - low) * (places % 1).astype(ordered.dtype)
