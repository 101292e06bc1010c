"""The filter of each level: the root of its share of the spectrum, cut as short as will do.

The result depends on the model, the steps and the tolerance, and never on the grid's size.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.methods.tiled.levels import Level, Levels
from dgrf.methods.tiled.octaves import interpolator, low_pass
from dgrf.methods.tiled.spectra import NEGLIGIBLE, Structure
from dgrf.methods.tiled.wavenumbers import DesignBox, squared
from dgrf.models import ExpandedModel

# The variogram is held to this many times the tolerance, as a share of its own value.
VARIOGRAM_SLACK = 10
# The share of the tolerance that one level's cut may take, and its blur. Levels err at different
# lags, so their errors hardly add up. If they do, the shares are halved, this many times at most.
_CUT_SHARE, _BLUR_SHARE, _ATTEMPTS = 0.45, 0.5, 3
# The last level takes all that is left once that is less than this share of the tolerance.
_LAST_SHARE = 0.3
# The shortest halo keeps the spectrum right even where the covariance hardly feels it.
_LEAST_HALO = {1: 28, 2: 18, 3: 10}
# Beyond this many nodes, a filter needs more memory than a chunk.
_MOST_NODES, _LONGEST_HALO = 2**23, 2**14
# A halo may fill this share of its box's period. The rest shows what is cut off.
_FILL = 0.4
_WIDEST_BLUR, _LEAST_BLUR = 0.12, 1e-4
# The ramps at a band's edges, in cells of wavenumber: as designed, and as compared with.
_RAMP, _SHARP_RAMP = 0.8, 0.3


class HaloTooLong(DgrfError):
    """No filter of a reasonable size meets the tolerance."""


def design(model: ExpandedModel, steps: np.ndarray, tolerance: float) -> Levels:
    """The levels of a model, without its nugget, on a lattice of signed `steps` (x, y, z)."""
    target = Target.of(model, steps)
    count = next(n for n in itertools.count(1) if target.variance_from(n) < _LAST_SHARE * tolerance)
    for attempt in range(_ATTEMPTS):
        allowed = tolerance / 2**attempt
        each = tuple(_level(target, n, n == count - 1, allowed) for n in range(count))
        levels = Levels(each, interpolator(tolerance), target.mixing, model.ndim)
        levels = levels.with_errors(*target.errors(levels))
        if max(levels.covariance_error, levels.variogram_error / VARIOGRAM_SLACK) <= tolerance:
            break
    return levels


@dataclass(frozen=True, eq=False)
class Target:
    """A model as `mixing` times some fields of unit variance, whose structures have `sills`.

    Where the variables share one structure, that is a single field, drawn once for each.
    """

    structures: list[Structure]
    sills: list[np.ndarray]
    mixing: np.ndarray
    mirrored: bool

    @classmethod
    def of(cls, model: ExpandedModel, steps: np.ndarray) -> "Target":
        structures = [Structure.of(term, steps) for term in model.terms]
        structures = [s for s in structures if s.variance > 0 and s.term.sill.any()]
        total = sum((s.term.sill * s.variance for s in structures), 0 * model.nugget)
        sigmas = np.sqrt(total.diagonal())
        scale = np.outer(*[np.where(sigmas > 0, sigmas, 1)] * 2)
        sills, mixing = [s.term.sill / scale for s in structures], np.diag(sigmas)
        if len(structures) == 1:
            sills, mixing = [np.eye(1) / structures[0].variance], mixing @ _root(total / scale)
        return cls(structures, sills, mixing, model.axis_aligned)

    @cached_property
    def weights(self) -> list[tuple[float, Structure]]:
        return [(np.abs(b).max(), s) for b, s in zip(self.sills, self.structures, strict=True)]

    def variance_from(self, level: int) -> float:
        return sum(weight * s.variance_from(level) for weight, s in self.weights)

    def summed(self, each: list[np.ndarray]) -> np.ndarray:
        """Σ sill · function, of shape (fields, fields, ...)."""
        return np.sum([np.multiply.outer(*pair) for pair in zip(self.sills, each, strict=True)], 0)

    def variogram(self, lags: list[np.ndarray]) -> np.ndarray:
        """At all combinations of `lags`."""
        return self.summed([s.variogram(list(np.ix_(*lags))) for s in self.structures])

    def spectrum(
        self, box: DesignBox, level: int, last: bool, blur: float, ramp: float
    ) -> np.ndarray:
        """A level's share of the spectrum."""
        k, ramp = box.wavenumbers, ramp * math.tau / min(box.periods)
        squares = np.asarray(sum(a * a for a in k))
        share = (low_pass(squares / 4) if level else 1) - (0 if last else low_pass(squares))
        each = []
        for structure in self.structures:
            values = structure.density(k, level, blur, ramp) * np.maximum(share, 0)
            if last and level:
                # A spectrum may peak without bound at 0, but holds no more than is left.
                values.flat[0] = min(values.flat[0], structure.variance_from(level) * box.cells)
            each.append(values if level else values + structure.aliases(box, blur, ramp))
        return self.summed(each)

    def errors(self, levels: Levels) -> tuple[float, float]:
        """The largest error of the covariance, and of the variogram as a share of its value."""
        if not self.structures or any(s.term.limited for s in self.structures):
            # No closed form to compare with, so the levels' own measures must do.
            return (
                max((level.errors[0] for level in levels.each if level), default=0.0),
                max((level.errors[1] for level in levels.each if level), default=0.0),
            )
        ndim = len(self.structures[0].steps)
        count = {1: 160, 2: 48, 3: 20}[ndim]
        lags = [
            _spread(reach, count, a > 0 and not self.mirrored)
            for a, reach in enumerate(levels.reach)
        ]
        variogram = self.variogram(lags)
        sill = self.summed([np.full((1,) * ndim, s.variance) for s in self.structures])
        # Node 0 lies on every lattice, and the others between the nodes of every second one.
        covariances, semivariances = levels.moments([0, 0x5555555555, 0x2AAAAAAAAA], lags)
        return (
            float(np.abs(covariances - (sill - variogram)).max()),
            max(_share(values - variogram, variogram) for values in semivariances),
        )


def _level(target: Target, level: int, last: bool, tolerance: float) -> Level | None:
    """The shortest filter that meets its share of the tolerance, or None if none is needed."""
    if not target.structures:
        return None
    blur = _blur(target, level, last, _BLUR_SHARE * tolerance)
    ndim = len(target.structures[0].steps)
    halos = np.max([s.likely_halos(level) for s in target.structures], axis=0).clip(
        _LEAST_HALO[ndim] + 2
    )
    halos = halos * min(1, (_MOST_NODES / 4 / np.prod(2 * halos + 1)) ** (1 / ndim))
    halos = halos.clip(_LEAST_HALO[ndim] + 2)
    # An elongated filter errs by some 30 times the energy that is cut off, and others by less.
    elongated = any(s.lengths[0] > 2.1 * s.lengths[-1] for s in target.structures)
    first_loss = 0.016 if elongated and all(s.term.has_formula for s in target.structures) else 0.5
    banded = any(s.term.limited for s in target.structures)
    while True:
        if np.prod(2.0 * halos + 1) > 2 * _MOST_NODES or halos.max() > _LONGEST_HALO:
            raise _too_long(halos)
        box = DesignBox(tuple(_period(halo / _FILL) for halo in halos), target.mirrored)
        root = _root(target.spectrum(box, level, last, blur, _RAMP))
        wanted = target.spectrum(box, level, last, blur, _SHARP_RAMP) if banded else squared(root)
        cut = _Cut(target, box, level, box.to_lags(root), wanted)
        if cut.variances.max() < NEGLIGIBLE:
            return None
        room = np.floor(_FILL * np.array(box.periods)).astype(int)
        # Cut off ever less of the filter's energy, until the result is good or the box too small.
        lost, halos = tolerance * first_loss * min(1, 30 * cut.variances.max()), 0 * room
        while (halos < (needed := cut.halos(lost)).clip(max=room)).any():
            halos = needed.clip(max=room)
            if (needed > 1.15 * room).any():
                break
            if np.prod(2.0 * halos + 1) > _MOST_NODES:
                raise _too_long(halos)
            result = cut.at(halos)
            excess = (
                max(result.errors[0], result.errors[1] / VARIOGRAM_SLACK) / _CUT_SHARE / tolerance
            )
            if excess <= 1:
                return result
            lost = cut.lost(halos) / (1.1 * excess) ** 1.15
        tight = needed >= min(1, (needed / room).max()) * 0.85 * room
        halos = np.where(tight, room * np.where(needed > 1.15 * room, 1.6, 1.25), room).astype(int)


@dataclass(frozen=True, eq=False)
class _Cut:
    """A level's whole filter on a box, and what becomes of its covariance if it is cut."""

    target: Target
    box: DesignBox
    level: int
    whole: np.ndarray
    spectrum: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.box.to_lags(self.spectrum)

    @cached_property
    def variances(self) -> np.ndarray:
        return _at_zero(self.covariance).diagonal()

    @cached_property
    def tails(self) -> list[np.ndarray]:
        """For each axis, the filter's energy beyond each halo."""
        marginals = self.box.marginals(np.square(self.whole).sum(axis=(0, 1)))
        return [np.cumsum(energy[::-1])[::-1][1:] for energy in marginals]

    @cached_property
    def probes(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Lags at which to compare variograms, and the whole model's there."""
        signed = not self.box.mirrored
        lags = [_spread(n // 2, 8, signed and a > 0) for a, n in enumerate(self.box.periods)]
        return lags, self.target.variogram([lag * 2.0**self.level for lag in lags])

    def halos(self, lost: float) -> np.ndarray:
        needed = [np.count_nonzero(tail > lost) for tail in self.tails]
        return np.maximum(needed, _LEAST_HALO[len(needed)])

    def lost(self, halos: np.ndarray) -> float:
        return max(tail[halo] for tail, halo in zip(self.tails, halos, strict=True))

    def at(self, halos: np.ndarray) -> Level:
        box, taps = self.box, self.whole
        for lags, halo in zip(np.ix_(*box.lags), halos, strict=True):
            taps = taps * _taper(np.abs(lags), halo)
        spectrum = squared(box.to_spectrum(taps))
        covariance = box.to_lags(spectrum)
        # Give back the variance that was cut off.
        gains = np.sqrt(self.variances.clip(0) / _at_zero(covariance).diagonal().clip(1e-300))
        gains = gains.reshape(-1, 1, *[1] * len(halos))
        error = covariance * (gains * gains.swapaxes(0, 1)) - self.covariance
        lags, variogram = self.probes
        missed = box.pick(error, [0 * lag[:1] for lag in lags]) - box.pick(error, lags)
        errors = float(np.abs(error).max()), _share(missed, variogram)
        kept = [np.arange(0 if box.mirrored else -halo, halo + 1) for halo in halos]
        return Level(box.pick(taps, kept) * gains, box.mirrored, errors)


def _taper(lags: np.ndarray, halo: int) -> np.ndarray:
    return lags <= halo


def _blur(target: Target, level: int, last: bool, allowed: float) -> float:
    """The widest blur that is `allowed`. Structures share it, or their matrix could be invalid."""
    blur = _WIDEST_BLUR
    while blur > _LEAST_BLUR:
        errors = [(weight, *s.blurring_error(level, last, blur)) for weight, s in target.weights]
        covariance = sum(weight * error for weight, error, _ in errors)
        excess = max(covariance, max(e[2] for e in errors) / VARIOGRAM_SLACK) / allowed
        if excess <= 1:
            break
        # The error falls no faster than the blur's square at an edge.
        blur *= 0.8 ** min(4, math.ceil(math.log(excess) / math.log(0.8**-2)))
    return blur


def _too_long(halos: np.ndarray) -> HaloTooLong:
    sizes = "×".join(f"{int(halo):,}" for halo in halos[::-1])
    return HaloTooLong(
        f"The tiled method would need a halo of about {sizes} nodes for this model, as it is so "
        "elongated in steps of the grid, or its spectrum has so sharp an edge. Use method='fftma' "
        "or 'srm', a larger tolerance, or steps more in proportion to the model's lengths."
    )


def _period(least: float) -> int:
    """The next of 8, 10, 12, 14, 16, 20, 24, ..., all of which transform fast."""
    unit = 2 ** max(1, math.floor(math.log2(least)) - 2)
    return unit * math.ceil(least / unit - 1e-9)


def _spread(reach: int, count: int, signed: bool) -> np.ndarray:
    """About `count` lags from 0 to `reach`, closer together near 0."""
    lags = np.unique(np.r_[0, np.geomspace(1, reach, count) + 0.4].astype(np.int64))
    return np.r_[lags, -lags[1:]] if signed else lags


def _share(errors: np.ndarray, variogram: np.ndarray) -> float:
    """The largest error of a variable's own variogram, as a share of it."""
    own = np.arange(len(errors))
    # Below this, a variogram of unit sill is round-off.
    return float((np.abs(errors[own, own]) / np.maximum(variogram[own, own], 1e-10)).max())


def _at_zero(values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:2], -1)[..., 0]


def _root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric roots of matrices (m, m, ...), less any negative part.

    Unlike Cholesky's factor, it stays smooth where one variable's spectrum dies before another's.
    """
    if len(matrices) == 1:
        return np.sqrt(np.maximum(matrices, 0))
    values, vectors = np.linalg.eigh(np.moveaxis(matrices, (0, 1), (-2, -1)))
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)
    return np.moveaxis(roots, (-2, -1), (0, 1))
