"""Waves at many points: the long ones through a lattice, and only the short ones directly.

A wave that turns by under a third from node to node is the window's interpolation of itself,

    exp(i·k·x) ≈ Σ_n ψ(x/h - n) · exp(i·k·n·h) / ψ̂(k·h),

so the waves within a *cut* are divided by ψ̂, summed on a lattice of step h by the grid's transform,
and interpolated. That is a type-3 non-uniform FFT (Barnett, Magland and af Klinteberg 2019). A
higher cut leaves fewer waves and needs more nodes. A cost model chooses the cut, and the boxes of
points that get a lattice. It decides only the time: the error is that of the window.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dgrf.core.parallel import SizedCache
from dgrf.domains import Axis
from dgrf.kernels import TAPS, Backend, shortcuts
from dgrf.methods.srm import wave_sums, window
from dgrf.methods.srm.wave_sums import WaveSet
from dgrf.models.sampling import GOLDEN_STEP


@dataclass(frozen=True)
class _Costs:
    """Nanoseconds, fitted to timings on one core."""

    direct: float  # for a wave at a point
    spread: float  # for a wave on a plane of the lattice
    node: float
    point: tuple[float, float, float]  # on a lattice of one, two or three dimensions
    wave: float = 300
    lattice: float = 2.5e6


_COSTS = {4: _Costs(0.45, 28, 25, (120, 170, 400)), 8: _Costs(0.9, 90, 45, (150, 250, 900))}
# With fewer pairs of a wave and a point, no lattice would repay the search for it.
_LEAST_PAIRS = 2**24
# This bounds a task's memory.
LATTICE_BYTES = 2**25
# Each cut is this much above the last. The cost is flat near its least, so they need not be close.
_CUT_RATIO = 2**0.25
# A step is at least this share of a coordinate, so that it is far above their round-off.
_FINEST_STEP = 1e-12
# Clusters are sought in a sample of the points, as these shares of it around a few of its members.
_SAMPLE, _CENTRES, _SHARES = 256, 6, (0.06, 0.12, 0.25, 0.45, 0.7, 0.9, 0.97)
# A cluster gets its own lattice only if the time falls to this share, as the sample may mislead.
_CLEAR_GAIN = 0.9
# A higher cut may take this much longer for one chunk, since others often share its lattice.
_GENEROUS = 1.2

# Chunks of points in no order have the same box, and so the same lattice.
_LATTICES = SizedCache(2 * LATTICE_BYTES)


def at_points(out: np.ndarray, waves: WaveSet, points: np.ndarray, backend: Backend) -> None:
    """Set `out` to the sum at `points` (n, 3), on the CPU."""
    rows = np.arange(len(out))
    while len(rows) * len(waves.phases) >= _LEAST_PAIRS:
        places = np.ascontiguousarray(points.T).take(rows, axis=1)
        cuts = _Cuts.of(waves, places, out.dtype)
        if cuts is None or (choice := cuts.cheapest_box(places)) is None:
            break
        (low, high), cut = choice
        inside = ((places >= low[:, None]) & (places <= high[:, None])).all(axis=0)
        places = places.compress(inside, axis=1)
        out[rows[inside]] = _through_lattice(waves, cuts, cut, places, backend)
        rows = rows[~inside]
    if len(rows):
        out[rows] = _directly(waves, points[rows], backend)


@dataclass(frozen=True)
class _Cuts:
    """Nested ellipsoids of wavevectors. Within one, 1/ψ̂ magnifies round-off little."""

    dtype: np.dtype
    steps: np.ndarray  # (cut, axis) of its lattice; infinite along an axis on which nothing varies
    first: np.ndarray  # for each wave, the first cut that holds it
    held: np.ndarray  # for each cut, the number of waves within it

    @staticmethod
    def of(waves: WaveSet, places: np.ndarray, dtype: np.dtype) -> "_Cuts | None":
        varies = (np.ptp(places, axis=1) > 0) & waves.rates.any(axis=1)
        rates = np.abs(waves.rates[varies])
        # The ellipsoids take their shape from a typical wave, which makes up for anisotropy.
        typical = np.median(rates[:, :: 1 + rates.shape[1] // 1024], axis=1)
        if not varies.any() or not typical.all():
            return None
        squares = np.square(rates / typical[:, None]).sum(axis=0)
        # The lowest cut is at a quarter of the typical wave.
        first = np.ceil(np.log(np.maximum(16 * squares, 1)) / math.log(_CUT_RATIO**2)).astype(int)
        held = np.cumsum(np.bincount(first))
        steps = np.full((len(held), 3), np.inf)
        highest = np.outer(_CUT_RATIO ** np.arange(len(held)) / 4, typical)
        steps[:, varies] = 1 / (2 * window.OVERSAMPLING * highest)
        return _Cuts(dtype, steps, first, held)

    def cheapest_box(self, places: np.ndarray) -> tuple[np.ndarray, int] | None:
        """The fullest box whose lattice has about the least cost for a point, and its cut."""
        boxes, shares = _candidates(places)
        counts = shares * places.shape[1]
        costs = self._costs(boxes, counts)
        own, direct = costs.min(axis=1), _COSTS[self.dtype.itemsize].direct * len(self.first)
        # What a box leaves out can at worst be summed directly, or on a lattice over all points.
        left = counts[0] - counts
        rest = np.minimum(self._costs(boxes[:1], left).min(axis=1), direct * left)
        worthwhile = own < _CLEAR_GAIN * (min(own[0], direct * counts[0]) - rest)
        worthwhile[0] = own[0] < direct * counts[0]
        if not worthwhile.any():
            return None
        each = np.where(worthwhile, own / counts, np.inf)
        best = int((counts * (_CLEAR_GAIN**2 * each <= each.min())).argmax())
        most = max(own[best], min(_GENEROUS * own[best], _CLEAR_GAIN * direct * counts[best]))
        return boxes[best], int(np.flatnonzero(costs[best] <= most)[-1])

    def _costs(self, boxes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The time (box, cut) for so many points in each box."""
        costs, varies = _COSTS[self.dtype.itemsize], np.isfinite(self.steps[0])
        steps, boxes = self.steps[:, varies], boxes[:, None, :, varies]
        sides = np.ptp(boxes, axis=2) / steps + TAPS[self.dtype.itemsize] + 1
        nodes, ndim = sides.prod(axis=2), sides.shape[2]
        # A long line or a large plane is transformed in tiles, and each tile takes every wave.
        planes = np.maximum(sides.min(axis=2) if ndim == 3 else 1, sides.max(axis=2) / 1024)
        lattice = (
            costs.lattice + costs.node * nodes + self.held * (costs.wave + costs.spread * planes)
        )
        each = costs.point[ndim - 1] + costs.direct * (len(self.first) - self.held)
        possible = (nodes * self.dtype.itemsize <= LATTICE_BYTES) & (self.held > 0)
        possible &= (steps >= _FINEST_STEP * np.abs(boxes).max(axis=2)).all(axis=2)
        return np.where(possible, lattice + counts[:, None] * each, np.inf)


def _candidates(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Boxes (n, 2, 3) around all points and then around clusters, and the share in each."""
    whole = np.stack([places.min(axis=1), places.max(axis=1)])
    # Multiples of the golden ratio sample evenly, whatever period the points' order has.
    sample = places.T[(np.arange(_SAMPLE) * GOLDEN_STEP % 1 * places.shape[1]).astype(int)]
    spread = np.ptp(sample, axis=0)
    offsets = np.abs(sample - sample[:_CENTRES, None]) / np.where(spread > 0, spread, 1)
    nearest = sample[offsets.max(axis=2).argsort(axis=1)]
    last = (np.array(_SHARES) * _SAMPLE).astype(int)
    low, high = (
        f.accumulate(nearest, axis=1)[:, last].reshape(-1, 3) for f in (np.minimum, np.maximum)
    )
    margin = (high - low) / 10  # for the cluster's points that the sample missed
    boxes = np.stack([low - margin, high + margin], axis=1).clip(*whole)
    inside = ((sample >= boxes[:, :1]) & (sample <= boxes[:, 1:])).all(axis=2)
    return np.concatenate([whole[None], boxes]), np.r_[1, inside.mean(axis=1)]


def _through_lattice(
    waves: WaveSet, cuts: _Cuts, cut: int, places: np.ndarray, backend: Backend
) -> np.ndarray:
    """The sum of all waves at `places` (3, n), with those within the cut from a lattice."""
    taps, steps, long = TAPS[cuts.dtype.itemsize], cuts.steps[cut], cuts.first <= cut
    axes = tuple(_axis(along, step, taps) for along, step in zip(places, steps, strict=True))
    name = waves.name, tuple(steps.tolist())

    def on_lattice() -> np.ndarray:
        some = waves.only(long, name)
        amplitudes = some.amplitudes.astype(np.float64)
        for a in np.flatnonzero(np.isfinite(steps)):
            amplitudes /= window.transform(some.rates[a] * steps[a], taps)
        values = np.empty([len(axis) for axis in axes], cuts.dtype)
        some = replace(some, amplitudes=amplitudes.astype(cuts.dtype))
        wave_sums.on_grid(values, some, axes[::-1], backend)
        return values

    box = tuple((axis.origin, len(axis)) for axis in axes)
    values = _LATTICES.get((name, box, cuts.dtype), on_lattice)
    total = _directly(waves.only(~long, None), places.T, backend)
    # The kernel wants the axes of one node first.
    order = np.argsort(np.isfinite(steps), kind="stable")
    nodes = np.stack([(places[a] - axes[a].origin) / steps[a] for a in order])
    series = window.tap_series(taps).astype(cuts.dtype)
    shortcuts.interpolate(total, values.reshape([values.shape[a] for a in order]), nodes, series)
    return total


def _axis(places: np.ndarray, step: float, taps: int) -> Axis:
    """Nodes at multiples of `step`, so that close boxes agree, with room for every window."""
    if math.isinf(step):
        return Axis(float(places[0]), 1.0, range(1))
    origin = math.floor(places.min() / step - taps / 2 + 0.5) * step
    return Axis(origin, step, range(math.floor((places.max() - origin) / step + taps / 2 + 1.01)))


def _directly(waves: WaveSet, points: np.ndarray, backend: Backend) -> np.ndarray:
    total = np.empty(len(points), waves.amplitudes.dtype)
    wave_sums.at_points(total, waves, points, backend)
    return total
