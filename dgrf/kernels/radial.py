"""A function of distance as a table, so that no inner loop calls a Bessel function.

f is taken as a function of s = r², in cubic pieces that each pass through four Chebyshev nodes:

    f(r) ≈ c₀ + c₁·t + c₂·t² + c₃·t³,   t = s - (the start of the piece that holds s)
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

# The leading bits of the squared distance name a piece: its exponent, and 7 bits of its mantissa.
# That needs no root and no logarithm, and is accurate to about 1e-12 at every scale.
SHIFT = 52 - 7
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True, eq=False)
class RadialTable:
    """Cubic pieces of f in s = r².

    Piece i is the one whose bits of s, shifted right by SHIFT, are `first` + i. It holds the
    coefficients of the powers of s less the piece's start. The two end pieces are constants, and
    serve everything beyond them.
    """

    pieces: np.ndarray
    first: int

    @classmethod
    def of(cls, f: Callable[[np.ndarray], np.ndarray], near: float, far: float) -> "RadialTable":
        """Tabulate f. It is taken as f(0) below the distance `near`, and as 0 beyond `far`."""
        first, last = np.array([near * near, far * far]).view(np.int64) >> SHIFT
        edges = (np.arange(first, last + 2) << SHIFT).view(np.float64)
        widths = np.diff(edges)[:, None]
        values = f(np.sqrt(edges[:-1, None] + widths * _NODES))
        # Taking out the first value keeps its round-off from the higher powers.
        pieces = (values - values[:, :1]) @ _TO_POWERS.T / widths ** np.arange(4)
        pieces[:, 0] += values[:, 0]
        peak = [f(np.zeros(1))[0], 0, 0, 0]
        return cls(np.vstack([peak, pieces, np.zeros(4)]), int(first) - 1)

    @cached_property
    def envelope(self) -> np.ndarray:
        """The largest |f| from each piece outwards."""
        return np.maximum.accumulate(np.abs(self.pieces[::-1, 0]))[::-1].copy()

    def beyond(self, distances: np.ndarray) -> np.ndarray:
        """The largest |f| from each of these distances outwards."""
        pieces = ((distances * distances).view(np.int64) >> SHIFT) - self.first
        return self.envelope.take(pieces, mode="clip")


class Correlation(Protocol):
    """What kernels need of a model's `UnitCorrelation`, which they may not import."""

    @property
    def span(self) -> tuple[float, float]: ...
    def interpolant(self) -> Callable[[np.ndarray], np.ndarray]: ...
    def __hash__(self) -> int: ...


@lru_cache(maxsize=64)
def correlation_table(unit: Correlation) -> RadialTable:
    """The table of a correlation, over the distances in which it varies."""
    return RadialTable.of(unit.interpolant(), *unit.span)


def padded(array: np.ndarray) -> np.ndarray:
    """Vectors (..., d) in (x, y, z) order as kernels take them: (..., 3), slowest first."""
    result = np.zeros((*array.shape[:-1], 3))
    result[..., 3 - array.shape[-1] :] = array[..., ::-1]
    return result


def padded_metric(metric: np.ndarray) -> np.ndarray:
    """The 3×3 metric that acts on `padded` lags."""
    return padded(padded(metric).T).T.copy()


def unpadded_metric(metric: np.ndarray, ndim: int) -> np.ndarray:
    return metric[::-1, ::-1][:ndim, :ndim]
