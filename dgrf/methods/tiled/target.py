"""What the levels must add up to: a model without its nugget, in units of steps and of each σ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgrf.methods.tiled.octaves import low_pass
from dgrf.methods.tiled.spectra import Structure
from dgrf.methods.tiled.wavenumbers import DesignBox, root
from dgrf.models import ExpandedModel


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
            sills, mixing = [np.eye(1) / structures[0].variance], mixing @ root(total / scale)
        return cls(structures, sills, mixing, model.axis_aligned)

    @cached_property
    def weights(self) -> list[tuple[float, Structure]]:
        return [(np.abs(b).max(), s) for b, s in zip(self.sills, self.structures, strict=True)]

    def variance_from(self, level: int) -> float:
        """An upper bound on the share that this level and all coarser ones hold."""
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
        """A level's share of the spectrum. The `ramp` of a band's edges is in cells of the box."""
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

    @property
    def sharp(self) -> bool:
        """Whether a variable's spectrum may have edges."""
        return any(s.term.direct and not s.term.has_formula for s in self.structures)

    @property
    def smooth(self) -> bool:
        """Whether a variable's spectrum may fall steeply."""
        return any(s.term.direct and s.smooth for s in self.structures)

    @property
    def banded(self) -> bool:
        """Whether a band limit cuts across unequal lengths, so that there is no closed form."""
        return any(structure.term.limited for structure in self.structures)
