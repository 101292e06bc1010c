"""One level's filter: the root of its share of the spectrum, cut as short as will do.

The whole filter is worked out on a periodic box. It is cut where its energy has fallen far enough,
the covariance that is left is compared with the one wanted, and the cut moves out until they agree.
Any change here, even to a first guess, changes every seed's field.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from dgrf.core.errors import DgrfError
from dgrf.methods.tiled.levels import Level
from dgrf.methods.tiled.spectra import NEGLIGIBLE
from dgrf.methods.tiled.target import Target
from dgrf.methods.tiled.wavenumbers import DesignBox, root, squared

# The variogram is held to this many times the tolerance, as a share of its own value.
VARIOGRAM_SLACK = 10
# By the number of dimensions. It keeps the spectrum right where the covariance hardly feels it.
_LEAST_HALO = {1: 28, 2: 18, 3: 10}
# A filter of more nodes would need more memory than a chunk, and a longer one is slow to design.
_MOST_NODES, _LONGEST_HALO = 2**23, 2**14
# A halo may fill this share of its box's period. The rest shows what is cut off.
_FILL = 0.4
# A halo that overshoots its box by this factor is not tried there, and the box grows faster.
_FAR_OFF, _GROWTH, _FAST_GROWTH = 1.15, 1.25, 1.6
# The energy first cut off, as a share of the error allowed. An elongated filter errs by far more
# than it loses. The ratio of lengths that counts as elongated is one that no user would type.
_FIRST_LOSS, _FIRST_ELONGATED_LOSS, _ELONGATED = 1.1, 0.036, 2.137
# A level with less of the variance than this loses less in proportion.
_MINOR = 1 / 30
# The ramps at a band's edges, in cells of wavenumber: as designed, and as compared with.
_RAMP, _SHARP_RAMP = 0.8, 0.3
# Below this, a variogram of unit sill is round-off.
_LEAST_VARIOGRAM = 1e-10
# A filter fades out as the normal distribution function does over this many standard deviations.
_FADE_WIDTH = 7


class HaloTooLong(DgrfError):
    """No filter of a reasonable size meets the tolerance."""


@dataclass(frozen=True, eq=False)
class Octave:
    """The share of `target` that level `number` takes, after a `blur` of its spectrum."""

    target: Target
    number: int
    last: bool
    blur: float

    def shortest(self, allowed: float) -> Level | None:
        """The shortest filter whose error is `allowed`, or None if the share is next to nothing."""
        structures = self.target.structures
        elongated = any(s.lengths[0] > _ELONGATED * s.lengths[-1] for s in structures)
        regular = not self.target.sharp
        first_loss = allowed * (_FIRST_ELONGATED_LOSS if elongated and regular else _FIRST_LOSS)
        halos, tried = self._likely_halos(), False
        while True:
            whole = self._whole(halos)
            if whole.variances.max() < NEGLIGIBLE:
                return None
            room = np.floor(_FILL * np.array(whole.box.periods)).astype(int)
            lost, halos = first_loss * min(1, whole.variances.max() / _MINOR), 0 * room
            while (halos < (needed := whole.halos(lost)).clip(max=room)).any():
                halos = needed.clip(max=room)
                if tried and (needed > _FAR_OFF * room).any():
                    break
                level, tried = whole.cut(halos), True
                excess = max(level.errors[0], level.errors[1] / VARIOGRAM_SLACK) / allowed
                if excess <= 1:
                    return level
                # The error falls a little more slowly than the energy lost.
                lost = whole.lost(halos) / (1.1 * excess) ** 1.15
            tight = _FAR_OFF * needed >= min(1, (needed / room).max()) * room
            growth = np.where(needed > _FAR_OFF * room, _FAST_GROWTH, _GROWTH)
            halos = np.where(tight, room * growth, room).astype(int)

    def faded(self, level: Level, nodes: int) -> Level:
        """`level`, faded out over `nodes` more. A cut spreads some power over all wavenumbers."""
        halos = np.add(level.halos, nodes)
        return self._whole(halos).cut(halos, nodes)

    @property
    def least_halo(self) -> int:
        # The edges of a band blur over some 2 / halo radians a node.
        return _LEAST_HALO[len(self.target.structures[0].steps)] * (2 if self.target.sharp else 1)

    def _likely_halos(self) -> np.ndarray:
        halos = np.max([s.likely_halos(self.number) for s in self.target.structures], axis=0)
        least = self.least_halo + 2
        # Only a measurement, and never a guess, may refuse a model.
        affordable = (_MOST_NODES / 4 / np.prod(2 * halos.clip(least) + 1)) ** (1 / len(halos))
        return (halos * min(1, affordable)).clip(least, _LONGEST_HALO)

    def _whole(self, halos: np.ndarray) -> "_WholeFilter":
        """On a box that has room for `halos`."""
        _check_size(halos, 2 * _MOST_NODES)
        box = DesignBox(tuple(_period(halo / _FILL) for halo in halos), self.target.mirrored)
        share = box, self.number, self.last, self.blur
        response = root(self.target.spectrum(*share, _RAMP))
        wanted = self.target.spectrum(*share, _SHARP_RAMP) if self.target.banded else None
        covariance = box.to_lags(squared(response) if wanted is None else wanted)
        return _WholeFilter(self, box, box.to_lags(response), covariance)


@dataclass(frozen=True, eq=False)
class _WholeFilter:
    """An octave's uncut `taps` over a box, and the `covariance` that they should give."""

    octave: Octave
    box: DesignBox
    taps: np.ndarray
    covariance: np.ndarray

    @cached_property
    def variances(self) -> np.ndarray:
        return _variances(self.covariance)

    def halos(self, lost: float) -> np.ndarray:
        """The halos beyond which at most the energy `lost` lies, along each axis."""
        needed = [np.count_nonzero(tail > lost) for tail in self._tails]
        return np.maximum(needed, self.octave.least_halo)

    def lost(self, halos: np.ndarray) -> float:
        return max(tail[halo] for tail, halo in zip(self._tails, halos, strict=True))

    def cut(self, halos: np.ndarray, fade: int = 0) -> Level:
        """The filter within `halos`, faded over their last `fade` nodes, and its errors."""
        _check_size(halos, _MOST_NODES)
        box, taps = self.box, self.taps
        for axis, along in enumerate(np.ix_(*box.lags)):
            left = halos[axis] + 0.5 - np.abs(along)
            kept = special.ndtr(_FADE_WIDTH * (left / fade - 0.5)) if fade else 1
            taps = taps * (kept * (left > 0))
        covariance = box.to_lags(squared(box.to_spectrum(taps)))
        # Give back the variance that was cut off.
        gains = np.sqrt(self.variances.clip(0) / _variances(covariance).clip(1e-300))
        gains = gains.reshape(-1, 1, *[1] * len(halos))
        error = covariance * (gains * gains.swapaxes(0, 1)) - self.covariance
        lags, variogram = self._probes
        missed = box.pick(error, [0 * lag[:1] for lag in lags]) - box.pick(error, lags)
        errors = float(np.abs(error).max()), relative_error(missed, variogram)
        held = [np.arange(0 if box.mirrored else -halo, halo + 1) for halo in halos]
        return Level(box.pick(taps, held) * gains, box.mirrored, errors)

    @cached_property
    def _tails(self) -> list[np.ndarray]:
        """For each axis, the energy beyond each halo."""
        marginals = self.box.marginals(np.square(self.taps).sum(axis=(0, 1)))
        return [np.cumsum(energy[::-1])[::-1][1:] for energy in marginals]

    @cached_property
    def _probes(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Lags at which to compare variograms, and the whole model's there."""
        lags = probe_lags([n // 2 for n in self.box.periods], 8, self.box.mirrored)
        return lags, self.octave.target.variogram([lag * 2.0**self.octave.number for lag in lags])


def probe_lags(reaches: list[int], count: int, mirrored: bool) -> list[np.ndarray]:
    """For each axis, about `count` lags up to its reach, closer together near 0."""
    each = [np.unique(np.r_[0, np.geomspace(1, n, count) + 0.4].astype(np.int64)) for n in reaches]
    return each if mirrored else [each[0], *(np.r_[lags, -lags[1:]] for lags in each[1:])]


def relative_error(errors: np.ndarray, variogram: np.ndarray) -> float:
    """The largest error of a field's own variogram, as a share of it."""
    own = np.arange(len(errors))
    return float(np.max(np.abs(errors[own, own]) / variogram[own, own].clip(_LEAST_VARIOGRAM)))


def _variances(covariance: np.ndarray) -> np.ndarray:
    return covariance.reshape(*covariance.shape[:2], -1)[..., 0].diagonal()


def _period(least: float) -> int:
    """The next of 8, 10, 12, 14, 16, 20, 24, ..., all of which transform fast."""
    unit = 2 ** max(1, math.floor(math.log2(least)) - 2)
    return unit * math.ceil(least / unit - 1e-9)


def _check_size(halos: np.ndarray, most: int) -> None:
    if np.prod(2.0 * halos + 1) > most or halos.max() > _LONGEST_HALO:
        sizes = "×".join(f"{int(halo):,}" for halo in halos[::-1])
        raise HaloTooLong(
            f"The tiled method would need a halo of about {sizes} nodes for this model: counted in "
            "steps it is very elongated, or its spectrum has a very sharp edge. Use method='fftma' "
            "or 'srm', a larger tolerance, or steps more in proportion to the model's lengths."
        )
