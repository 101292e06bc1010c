"""A tiled field with only the waves that its lattice resolves, as the Fourier integral method has.

    C(h) = ∫ S(k)·exp(ik·h) dk    over the cube |k_i| ≤ π / step

The tiled method folds all shorter waves into that cube, so that its nodes have the model's
covariance. Here they are left out, with their variance. SCARF3D's library makes such fields.
"""

import itertools
import math

import numpy as np
from scipy import special

from dgrf.core.errors import warn
from dgrf.core.random import Stream, index_codes
from dgrf.core.values import digest
from dgrf.kernels import select
from dgrf.methods.pointwise import Ensemble
from dgrf.methods.srm.method import SRM, WaveSampler
from dgrf.methods.tiled.design import design_for, meets
from dgrf.methods.tiled.field import Nodes, TiledField
from dgrf.methods.tiled.method import Tiled
from dgrf.methods.tiled.spectra import Structure
from dgrf.methods.tiled.target import Target
from dgrf.methods.tiled.wavenumbers import DesignBox
from dgrf.models import ExpandedModel

# In radians a step. A turned model's spectrum differs between opposite faces of the cube, and only
# a filter hundreds of nodes long could follow that jump. So the cut is a ramp of this width.
_RAMP_AT_FACES = 0.1
# A box's mean is taken over at most about so many nodes, which take some hundredths of a second.
_MEAN_NODES = 2**18


class _ResolvedStructure(Structure):
    def aliases(self, box: DesignBox, blur: float, ramp: float) -> np.ndarray | float:
        """What a soft cut at the cube's faces adds to the spectrum within it."""
        if box.mirrored:
            return 0.0
        # Along each axis: a wavenumber, and its alias beyond the nearer face.
        choices = [(k, k - np.copysign(math.tau, k)) for k in box.wavenumbers]
        total = -self.density(box.wavenumbers, 0, blur, ramp)
        for k in itertools.product(*choices):
            kept = math.prod(special.ndtr((math.pi - np.abs(a)) / _RAMP_AT_FACES) for a in k)
            total += kept * self.density(list(k), 0, blur, ramp)
        return total


class _ResolvedTarget(Target):
    @property
    def banded(self) -> bool:
        """As for a band, there is no closed form, so each level measures its own error."""
        return True


class ResolvedField:
    """One variable with no nugget, on the endless lattice of whole multiples of `step`.

    Raises `HaloTooLong` for a model that the tiled method cannot serve.
    """

    def __init__(self, model: ExpandedModel, step: float) -> None:
        self._model, self._steps = model, np.full(model.ndim, step)
        self._name = digest("resolved", model.digest, step)
        whole, tolerance = Target.of(model, self._steps), Tiled().tolerance
        structures: list[Structure] = [
            _ResolvedStructure(structure.term, structure.steps) for structure in whole.structures
        ]
        target = _ResolvedTarget(structures, whole.sills, whole.mixing, whole.mirrored)
        self.levels = design_for(target, model.ndim, tolerance)
        if not meets(self.levels, tolerance):
            warn(
                f"The field's covariance is off by {self.levels.covariance_error:.2g} of the "
                f"variance, and its variogram by {self.levels.variogram_error:.2%}."
            )

    def on_nodes(self, seed: int, nodes: Nodes, dtype: np.dtype) -> np.ndarray:
        """Values at all combinations of rising node numbers, which are given slowest axis first."""
        return self._field(seed).on_nodes(range(1), nodes, 0, dtype, select("cpu"))[0]

    def mean(self, seed: int, first: np.ndarray, last: np.ndarray, dtype: np.dtype) -> float:
        """The mean over a box of nodes, given slowest axis first, at a cost that has a bound.

        In a large box the finest levels are left out, since their waves are short and average out.
        """
        sides = last - first + 1.0
        level = next(n for n in itertools.count() if np.ceil(sides / 2**n).prod() <= _MEAN_NODES)
        if level >= len(self.levels.each):
            return 0.0
        # The box's faces, in steps of that level. A node counts by its share of a step within them.
        faces = list(zip((first - 0.5) / 2**level, (last + 0.5) / 2**level, strict=True))
        nodes = [np.arange(math.floor(low + 0.5), math.ceil(high + 0.5)) for low, high in faces]
        values = self._field(seed).from_level(level, nodes, dtype)
        for along, (low, high) in zip(nodes, faces, strict=True):
            shares = np.minimum(along + 0.5, high) - np.maximum(along - 0.5, low)
            values = np.average(values, axis=0, weights=shares)
        return float(values)

    def _field(self, seed: int) -> "_Field":
        stream = Stream(seed)
        no_nugget = Ensemble(WaveSampler(SRM(), self._model), self._model, stream)
        return _Field(
            self._name, self.levels, 0 * self._steps, self._steps, stream.child("tiled"), no_nugget
        )


class _Field(TiledField):
    def from_level(self, level: int, nodes: Nodes, dtype: np.dtype) -> np.ndarray:
        """The first realisation's sum of `level` and all coarser ones, on that level's `nodes`."""
        values = np.empty((1, *map(len, nodes)), dtype)
        self._fill(values, level, nodes, index_codes(np.zeros(1, int), 3), 0, select("cpu"))
        return values[0]
