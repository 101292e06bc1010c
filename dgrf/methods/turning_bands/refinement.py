"""Finer lines, where the first design leaves an error that the method's `law` can see."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.methods.accuracy import Accuracy, Gauge
from dgrf.methods.turning_bands.law import BandsLaw, FamilyLaw
from dgrf.methods.turning_bands.lines import Lines
from dgrf.models import Term

# Refinement stops short of lines that would take 0.5 GB on every worker.
_MOST_REFINED_SAMPLES = 2**27
# And of lines whose FFTs would take over a few seconds for each realisation.
_LONGEST_REFINED_PERIOD = 2**18
# Finer lines give a seed another field, which so small an error in the variogram is not worth.
_NEAR_MISS = 0.03
# Refinement ends after this many steps that gain next to nothing.
_PATIENCE = 4

Families = tuple[Lines, ...]
Design = Callable[[Term, float, bool], Lines]  # from a term, a resolution, and whether to dealias


def sample_count(families: Families, count: int) -> int:
    return count * sum(lines.model.variables * lines.length for lines in families)


def noise_floor_of(families: Families) -> float:
    return max((lines.roughness for lines in families), default=0.0)


def measured(gauge: Gauge, families: Families) -> Accuracy:
    law = BandsLaw(tuple(map(FamilyLaw, families)))
    advice = "Use method='srm', or leave the resolution of turning bands to its default."
    return gauge.measure(law, advice, noise_floor_of(families))


def default_lines(
    gauge: Gauge, families: Families, accuracy: Accuracy, design: Design, count: int
) -> tuple[Families, Accuracy]:
    """The default lines: the first design if it is right or very nearly so, or else finer ones."""
    if accuracy.variogram <= _NEAR_MISS and replace(accuracy, variogram=0.0).excess <= 1:
        finer = 2 * max((lines.resolution for lines in families), default=1)
        advice = f"Use TurningBands(resolution={finer}), or method='srm'."
        return families, replace(accuracy, advice=advice)
    families, accuracy = _refined(gauge, families, accuracy, design, count)
    return families, replace(accuracy, advice="Use method='srm'.")


def _refined(
    gauge: Gauge, families: Families, accuracy: Accuracy, design: Design, count: int
) -> tuple[Families, Accuracy]:
    """Refine the worst family again and again until all is right, or else give the best tried."""
    first, best, stalled = families, (families, accuracy), 0
    while accuracy.excess > 1 and stalled < _PATIENCE:
        alone = [measured(gauge, (f,)).excess for f in families] if families[1:] else [0.0]
        old = families[worst := int(np.argmax(alone))]
        # Dealiasing is free, so it comes first. On a line, aliases are where they belong.
        sharp = old.dealiased or old.ndim == 1
        # No error falls quicker than the square of the spacing, so a large one takes a large step.
        factor = np.clip(2 ** math.floor(math.log2(accuracy.excess) / 2), 1.5, 8) if sharp else 1
        if sharp and factor * sample_count((old,), count) > _MOST_REFINED_SAMPLES / len(families):
            break
        try:
            new = design(old.term, math.ceil(old.resolution * factor), old.ndim > 1)
        except DgrfError:  # the lines would be too long
            break
        if new.period > max(_LONGEST_REFINED_PERIOD, 2 * first[worst].period):
            break
        families = (*families[:worst], new, *families[worst + 1 :])
        accuracy, stalled = measured(gauge, families), stalled + 1
        if accuracy.excess < max(1, 0.9 * best[1].excess):
            best, stalled = (families, accuracy), 0
    return best
