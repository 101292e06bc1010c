"""The part of kriging that every chunk needs: the data's places, and what to do with weights."""

from dataclasses import dataclass

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.domains import Block
from dgrf.kernels import Backend
from dgrf.kriging.correlations import Correlations, Sites


@dataclass(frozen=True, eq=False)
class Weights:
    """The dual form of kriging, in units of each variable's σ, with a column per realisation."""

    data: np.ndarray
    drift: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.data.nbytes + self.drift.nbytes


@dataclass(frozen=True, eq=False)
class Drift:
    """The unknown parts of the mean: for each (variable, axis), a slope, or for axis -1 a level."""

    unknowns: tuple[tuple[int, int], ...]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, degrees: list[int | None], sites: Sites) -> "Drift":
        """`degrees` are, by variable, None for a known mean, 0 for a constant and 1 for a plane."""
        ndim, sides = sites.points.shape[1], np.ptp(sites.points, axis=0)
        unknowns = tuple(
            (variable, axis)
            for variable, degree in enumerate(degrees)
            if degree is not None
            for axis in range(-1, degree * ndim)
        )
        drift = cls(unknowns, sites.points.mean(axis=0), np.where(sides > 0, sides, 1.0))
        if unknowns and np.linalg.matrix_rank(drift.basis(sites), rtol=1e-9) < len(unknowns):
            raise DgrfError(
                f"The data do not span all {ndim} dimensions, so they cannot fix a linear trend. "
                "Use mean=None, or give the mean as an array."
            )
        return drift

    def basis(self, sites: Sites) -> np.ndarray:
        columns = np.c_[(sites.points - self.centre) / self.scale, np.ones(len(sites))]
        basis = [columns[:, axis] * (sites.variable == v) for v, axis in self.unknowns]
        return np.reshape(basis, (-1, len(sites))).T


@dataclass(frozen=True, eq=False)
class Predictor:
    correlations: Correlations
    sites: Sites
    drift: Drift
    sigmas: np.ndarray
    tolerance: float  # of the fast sum, in units of σ

    def add(
        self, out: Array, weights: Weights, block: Block, variable: int, backend: Backend
    ) -> None:
        """Add the kriged values to `out` (realisation, *block.shape)."""
        sigma, drift = self.sigmas[variable], self.drift
        self.correlations.add_sum(
            out, block, variable, self.sites, sigma * weights.data, sigma * self.tolerance, backend
        )
        for (owner, axis), weight in zip(drift.unknowns, weights.drift, strict=True):
            if owner == variable:
                term = sigma * weight.reshape(-1, *[1] * len(block.shape))
                if axis >= 0:
                    term = term * (
                        (block.coordinates[axis] - drift.centre[axis]) / drift.scale[axis]
                    )
                out += backend.put(term.astype(out.dtype))
