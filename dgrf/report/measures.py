"""Variograms and spectra of many fields on one sample.

The variogram is Matheron's estimate, γ(h) = mean((Z(x + h) - Z(x))²) / 2 over pairs at lag h. The
spectrum is the mean periodogram of tapered lines (Welch 1967).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dgrf.domains import AXIS_NAMES
from dgrf.models import ExpandedModel
from dgrf.report.sample import Sample

# Lags, and bands of wavenumber, in geometric steps. More would only widen every interval.
_LAGS, _BANDS = 9, 10
# Pairs at one lag: more are too correlated to add much, and fewer are customarily not trusted.
_MOST_PAIRS, _FEWEST_PAIRS = 12_000, 30
# The shortest line that has a few wavenumbers beyond those that the taper spoils.
_SHORTEST_LINE = 16


@dataclass(frozen=True)
class Direction:
    """Pairs of the sample's nodes, of shape (2, pairs), for each lag along one direction."""

    name: str
    pairs: list[np.ndarray]


def directions_in(sample: Sample) -> list[Direction]:
    """The axes, and the diagonals that tell a tilt to the left from one to the right."""
    domain, random = sample.domain, np.random.default_rng(0)
    units = np.eye(domain.ndim, dtype=int)
    steps = dict(zip(AXIS_NAMES, units, strict=False))
    for (a, first), (b, second) in itertools.combinations(list(steps.items()), 2):
        steps |= {f"+{a} +{b}": first + second, f"+{a} −{b}": first - second}
    if domain.axes:
        signs = [1 if a.coordinates[-1] >= a.coordinates[0] else -1 for a in domain.axes]
        found = [_grid_pairs(domain.shape[::-1], step * signs, random) for step in steps.values()]
    else:
        found = _point_pairs(sample.points, np.array(list(steps.values())), random)
    return [Direction(name, pairs) for name, pairs in zip(steps, found, strict=True) if pairs]


def distances(direction: Direction, points: np.ndarray) -> np.ndarray:
    each = (np.linalg.norm(points[a] - points[b], axis=1).mean() for a, b in direction.pairs)
    return np.fromiter(each, float)


def variograms(direction: Direction, by_node: np.ndarray) -> np.ndarray:
    """Of shape (fields, lags), from values of shape (nodes, fields)."""
    differences = (by_node[a] - by_node[b] for a, b in direction.pairs)
    return np.array([np.einsum("ij,ij->j", d, d) / (2 * len(d)) for d in differences]).T


def model_variogram(
    model: ExpandedModel, variable: int, pairs: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    """The model's mean semivariance over each set of pairs."""
    # A band limit with unequal lengths has no formula, and each of its lags costs an integral.
    most = 4000 if all(term.radial for term in model.terms) else 48
    means = []
    for a, b in pairs:
        lags = (points[a] - points[b])[:: -(-len(a) // most)]
        lags = lags[:1] if np.allclose(lags, lags[0], rtol=1e-9, atol=0) else lags
        means.append(model.covariance(lags)[:, variable, variable].mean())
    return model.sigmas[variable] ** 2 - np.array(means)


@dataclass(frozen=True)
class Spectra:
    """Hann-tapered periodograms of the lines along one axis, averaged over bands of wavenumber."""

    name: str
    axis: int  # in (x, y, z) order
    size: int
    step: float

    @classmethod
    def along(cls, sample: Sample) -> list["Spectra"]:
        return [
            cls(AXIS_NAMES[i], i, len(axis), abs(axis.even_step))
            for i, axis in enumerate(sample.domain.axes)
            if len(axis) >= _SHORTEST_LINE and axis.even_step
        ]

    @property
    def wavenumbers(self) -> np.ndarray:
        return self._banded(math.tau * fft.rfftfreq(self.size, self.step))

    def measured(self, fields: np.ndarray) -> np.ndarray:
        """Of shape (fields, bands)."""
        powers = []
        for field in fields:
            lines = np.moveaxis(field, -1 - self.axis, -1).reshape(-1, self.size)
            powers.append((np.abs(fft.rfft(lines * self._taper)) ** 2).mean(axis=0))
        return self._banded(np.array(powers) * self.step)

    def expected(self, model: ExpandedModel, variable: int) -> np.ndarray:
        """The model's spectrum as this estimate sees it, with its aliasing and its leakage."""
        lags = np.outer(np.arange(self.size) * self.step, np.eye(model.ndim)[self.axis])
        overlap = fft.irfft(np.abs(fft.rfft(self._taper, 2 * self.size)) ** 2)[: self.size]
        tapered = model.covariance(lags)[:, variable, variable] * overlap
        return self._banded((2 * fft.rfft(tapered).real - tapered[0]) * self.step)

    @property
    def _taper(self) -> np.ndarray:
        taper = np.sin(np.pi * np.arange(self.size) / self.size) ** 2
        return taper / np.linalg.norm(taper)

    def _banded(self, values: np.ndarray) -> np.ndarray:
        # The taper spreads a line's mean over wavenumbers 0 and 1, and no farther.
        edges = np.unique(np.geomspace(2, self.size // 2 + 1, _BANDS + 1).round().astype(int))
        return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)


def _grid_pairs(
    counts: tuple[int, ...], step: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    size = np.array(counts)
    longest = size[step != 0].min() // 2
    strides = np.cumprod([1, *size[:-1]])
    found = []
    for lag in np.unique(np.geomspace(1, longest, _LAGS).round().astype(int)) if longest else ():
        offset = lag * step
        room = size - np.abs(offset)
        count = int(room.prod())
        chosen = np.sort(random.choice(count, min(count, _MOST_PAIRS), replace=False))
        nodes = np.column_stack(np.unravel_index(chosen, tuple(room), order="F"))
        nodes += np.maximum(-offset, 0)
        found.append(np.stack([nodes @ strides, (nodes + offset) @ strides]))
    return found


def _point_pairs(
    points: np.ndarray, steps: np.ndarray, random: np.random.Generator
) -> list[list[np.ndarray]]:
    pairs = np.stack(np.triu_indices(len(points), 1))
    lags = points[pairs[0]] - points[pairs[1]]
    # Directions follow the cloud's proportions, or a flat one would have no upright pairs.
    spread = points.std(axis=0)
    scaled = lags / np.where(spread > 0, spread, 1)
    nearest = np.abs(scaled @ (steps.T / np.linalg.norm(steps, axis=1))).argmax(axis=1)
    lengths = np.linalg.norm(lags, axis=1)
    found: list[list[np.ndarray]] = []
    for i, step in enumerate(steps):
        mine = np.flatnonzero((nearest == i) & (lengths > 0))
        found.append([])
        if len(mine) < 2 * _FEWEST_PAIRS or not spread[step != 0].all():
            continue
        mine = mine[np.argsort(lengths[mine])[: len(mine) // 2]]
        first, last = lengths[mine[[_FEWEST_PAIRS - 1, -1]]]
        edges = np.searchsorted(lengths[mine], np.geomspace(first, last, _LAGS) * (1 + 1e-9))
        for part in np.split(mine, edges):
            if len(part) >= _FEWEST_PAIRS:
                found[-1].append(pairs[:, random.permutation(part)[: _MOST_PAIRS // 3]])
    return found
