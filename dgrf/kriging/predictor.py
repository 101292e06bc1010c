"""The part of kriging that every chunk needs: the data's places, and what to do with weights."""

from dataclasses import dataclass

import numpy as np

from dgrf.core.types import Array
from dgrf.domains import Block
from dgrf.kernels import Backend
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.drift import Basis, Covariates


@dataclass(frozen=True, eq=False)
class Weights:
    """The dual form of kriging, in units of each variable's σ, with a column per realisation."""

    data: np.ndarray  # w, a row for each datum
    drift: np.ndarray  # β, a row for each basis function

    @property
    def nbytes(self) -> int:
        return self.data.nbytes + self.drift.nbytes


@dataclass(frozen=True, eq=False)
class Predictor:
    """Evaluates the estimate Σ wᵢ·C(x - xᵢ) + Σ βₖ·fₖ(x) on any block."""

    correlations: Correlations
    sites: Sites
    basis: Basis
    sigmas: np.ndarray
    tolerance: float  # of the fast sum, in units of σ

    def add(
        self,
        out: Array,
        weights: Weights,
        block: Block,
        variable: int,
        backend: Backend,
        covariates: Covariates | None = None,
    ) -> None:
        """Add the kriged values to `out` (realisation, *block.shape).

        `covariates` are those that the drift names, in shapes that broadcast to the block's.
        """
        sigma = self.sigmas[variable]
        self.correlations.add_sum(
            out, block, variable, self.sites, sigma * weights.data, sigma * self.tolerance, backend
        )
        for function, coefficients in zip(self.basis.functions, weights.drift, strict=True):
            if function.variable == variable:
                values = function.at(block.coordinates, covariates or {})
                term = sigma * coefficients.reshape(-1, *[1] * len(block.shape)) * values
                out += backend.put(term.astype(out.dtype))
