"""From a model to its levels, and the measurement of the covariance that they add up to.

The result depends on the model, the steps and the tolerance, and never on the grid's size.
"""

import contextlib
import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from dgrf.core.parallel import cores
from dgrf.methods.tiled.cutting import (
    VARIOGRAM_SLACK,
    HaloTooLong,
    Octave,
    probe_lags,
    relative_error,
)
from dgrf.methods.tiled.levels import Level, Levels
from dgrf.methods.tiled.octaves import interpolator
from dgrf.methods.tiled.target import Target
from dgrf.models import ExpandedModel

# The share of the tolerance that one level's cut may take, and its blur. Levels err at different
# lags, so their errors hardly add up. If they do, the shares are halved, in so many attempts.
_CUT_SHARE, _BLUR_SHARE, _ATTEMPTS = 0.45, 0.5, 3
# The last level takes all that is left once that is less than this share of the tolerance. So
# little moves to another noise when a longer model needs one level more.
_LAST_SHARE = 0.3
# What a cut spreads would drown a steep spectrum, so a smooth model's filters fade out over so many
# nodes. Levels need not if, with all coarser ones, they hold less than this share.
_FADE, _GENTLE_FADE, _FADED_SHARE = 8, 20, 0.05
# Blurs, as shares of a wavenumber, are tried from the widest down in steps of this factor.
_WIDEST_BLUR, _WIDEST_AT_EDGES, _LEAST_BLUR, _BLUR_STEP = 0.12, 0.05, 1e-4, 0.8
# The lags along each axis at which the result is measured, by the number of dimensions.
_PROBES = {1: 160, 2: 48, 3: 20}
# They start from a node that lies on every lattice, and two that lie between those of every other.
_PROBED_NODES = [0, 0x5555555555, 0x2AAAAAAAAA]
# Levels are designed side by side, and the largest need some 200 MB each.
_MOST_THREADS = 3


def design(
    model: ExpandedModel, steps: np.ndarray, tolerance: float, gentle: bool = False
) -> Levels:
    """The levels of a model, without its nugget, on a lattice of signed `steps` (x, y, z).

    `gentle` ones cost more, and keep even a smooth field's highest differences right.
    """
    return design_for(Target.of(model, steps), model.ndim, tolerance, gentle)


def design_for(target: Target, ndim: int, tolerance: float, gentle: bool = False) -> Levels:
    """The levels that add up to `target`."""
    levels = Levels((None,), interpolator(0 if gentle else tolerance), target.mixing, ndim)
    if not target.structures:
        return levels
    count = next(n for n in itertools.count(1) if target.variance_from(n) < _LAST_SHARE * tolerance)
    for attempt in range(_ATTEMPTS):
        level = partial(_level, target, count, tolerance / 2**attempt, gentle)
        with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as pool:
            levels = _measured(replace(levels, each=tuple(pool.map(level, range(count)))), target)
        if meets(levels, tolerance):
            break
    return levels


def meets(levels: Levels, tolerance: float) -> bool:
    return max(levels.covariance_error, levels.variogram_error / VARIOGRAM_SLACK) <= tolerance


def _level(target: Target, count: int, tolerance: float, gentle: bool, number: int) -> Level | None:
    last = number == count - 1
    octave = Octave(target, number, last, _blur(target, number, last, _BLUR_SHARE * tolerance))
    level = octave.shortest(_CUT_SHARE * tolerance)
    if level and target.smooth and target.variance_from(number) > _FADED_SHARE:
        with contextlib.suppress(HaloTooLong):
            return octave.faded(level, _GENTLE_FADE if gentle else _FADE)
    return level


def _blur(target: Target, number: int, last: bool, allowed: float) -> float:
    """The widest blur that is `allowed`. Structures share it, or their matrix could be invalid."""
    blur = _WIDEST_AT_EDGES if target.sharp else _WIDEST_BLUR
    while blur > _LEAST_BLUR:
        errors = [(weight, *s.blurring_error(number, last, blur)) for weight, s in target.weights]
        covariance = sum(weight * error for weight, error, _ in errors)
        excess = max(covariance, max(error for *_, error in errors) / VARIOGRAM_SLACK) / allowed
        if excess <= 1:
            break
        # At an edge the error falls no faster than the blur's square.
        blur *= _BLUR_STEP ** min(4, math.ceil(math.log(excess, _BLUR_STEP**-2)))
    return blur


def _measured(levels: Levels, target: Target) -> Levels:
    """With the largest error of the covariance, and of the variogram as a share of its value."""
    if target.banded:
        # There is no closed form to compare with, so the levels' own measures must do.
        errors = np.max([level.errors for level in levels.each if level], axis=0)
    else:
        lags = probe_lags(levels.reach, _PROBES[levels.ndim], target.mirrored)
        variogram = target.variogram(lags)
        sill = target.summed([np.full((1,) * levels.ndim, s.variance) for s in target.structures])
        covariances, semivariances = levels.moments(_PROBED_NODES, lags)
        relative = (relative_error(values - variogram, variogram) for values in semivariances)
        errors = np.array([np.abs(covariances - (sill - variogram)).max(), max(relative)])
    return replace(levels, covariance_error=float(errors[0]), variogram_error=float(errors[1]))
