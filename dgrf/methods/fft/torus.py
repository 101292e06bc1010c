"""The periodic box on which the FFT methods work, and how much padding it needs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.domains import Domain
from dgrf.models import ExpandedModel

# Padding is refused beyond both this many nodes and this many times the grid: SRM is then far
# quicker, and the user has more likely mistaken a unit.
_ALWAYS_ALLOWED, _LARGEST_RATIO = 2**25, 400


@dataclass(frozen=True, eq=False)
class Torus:
    """Nodes `start` to `start + count` of a grid, within a `period`; each in (x, y, z) order.

    Node 0 is the grid's first. The range is wider than the grid where data lie outside it.
    """

    origin: np.ndarray
    steps: np.ndarray
    period: tuple[int, ...]
    start: tuple[int, ...]
    count: tuple[int, ...]

    @classmethod
    def unpadded(cls, domain: Domain, model: ExpandedModel, method: str) -> "Torus":
        steps = np.array([axis.even_step for axis in domain.axes], float)
        if not steps.size or np.isnan(steps).any():
            what = "an unevenly spaced grid" if steps.size else "points"
            raise DgrfError(
                f"{method} needs an evenly spaced grid, not {what}. Use method='srm' or "
                "'turning_bands', which serve any."
            )
        origin, size = np.array([axis.origin for axis in domain.axes]), domain.shape[::-1]
        flat = np.array(size) == 1
        if model.terms and flat.any() and not flat.all():
            # An axis of one node has no step of its own, so resolve it as finely as the others.
            lengths = np.min([term.lengths for term in model.direct_terms()], axis=0)
            steps[flat] = lengths[flat] * np.abs(steps / lengths)[~flat].min()
        return cls(origin, steps, size, (0,) * len(size), size)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """Where points lie, in steps from node 0."""
        return (points - self.origin) / self.steps

    @property
    def cells(self) -> int:
        return math.prod(self.period)

    def covering(self, nodes: np.ndarray, reach: np.ndarray) -> "Torus":
        """Widened to hold those of the fractional `nodes` (n, d) that the grid can feel."""
        last = np.array(self.count) - 1
        felt = nodes[((nodes > -reach) & (nodes < last + reach)).all(axis=1)]
        low = np.floor(np.vstack([felt + 1e-6, 0 * last]).min(axis=0)).astype(int)
        high = np.ceil(np.vstack([felt - 1e-6, last]).max(axis=0)).astype(int)
        count = tuple((high - low + 1).tolist())
        return replace(self, period=count, start=tuple(low.tolist()), count=count)

    def reach(self, model: ExpandedModel, tolerance: float) -> np.ndarray:
        """The number of steps beyond which every correlation is below `tolerance`."""
        return np.maximum(1, np.ceil(model.reach(tolerance) / np.abs(self.steps)))

    def padded(self, least: np.ndarray, tolerance: float) -> "Torus":
        """With a period of at least `least`, rounded up to a size that transforms fast."""
        least = np.maximum(least, self.period)
        if least.prod(dtype=float) > max(_ALWAYS_ALLOWED, _LARGEST_RATIO * math.prod(self.count)):
            raise DgrfError(
                f"Holding the covariance to {tolerance:g} would pad {_size(self.count)} nodes to "
                f"{_size(least)}, as the model reaches so far beyond the grid. Use method='srm', "
                "which needs no padding, or a larger tolerance, or periodic=True."
            )
        return replace(self, period=tuple(fast_size(int(n)) for n in least))

    # The transform's three axes (A, B, C) are (z, y, x), (y, -, x) or (-, -, x).

    @property
    def slots(self) -> tuple[int, ...]:
        """The transform's axis for each of x, y and z."""
        return ((2,), (2, 0), (2, 1, 0))[len(self.period) - 1]

    def arranged(self, values: tuple[int, ...], missing: int = 1) -> tuple[int, int, int]:
        by_slot = dict(zip(self.slots, values, strict=True))
        return by_slot.get(0, missing), by_slot.get(1, missing), by_slot[2]

    def metric(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix that acts on (x, y, z) as one that acts on (A, B, C)."""
        result = np.zeros((3, 3))
        result[: len(matrix), self.slots] = matrix
        return result


def signed(indices: np.ndarray, period: int) -> np.ndarray:
    """Indices as lags or wavenumbers on either side of zero."""
    return np.where(2 * indices > period, indices - period, indices).astype(np.float64)


def fast_size(least: int) -> int:
    """The next product of 2, 3, 5 and 7. Our own, since a seed's field depends on it."""
    odd = [1]
    for prime in 3, 5, 7:
        odd = [n * prime**e for n in odd for e in range(int(math.log(2 * least / n, prime)) + 1)]
    return min(n << (math.ceil(least / n) - 1).bit_length() for n in odd)


def _size(counts: tuple[int, ...] | np.ndarray) -> str:
    return "×".join(f"{int(n):,}" for n in counts)
