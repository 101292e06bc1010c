"""The eigenvalues of a model on a torus, from its spectrum: λ(k) = cells · S(k) · Δk.

By Poisson's summation formula, the field then has the model's covariance repeated with the torus's
period, less the waves beyond Nyquist. Arrays are laid out as in `covariance_filter`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dgrf.core.types import Array
from dgrf.kernels import Backend, RadialTable, select
from dgrf.lazy.fft_blocks import Pencil
from dgrf.methods.cholesky import add_packed, packed, position
from dgrf.methods.fft.torus import Torus, signed
from dgrf.models import ExpandedModel, Term
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.spectrum import BALL_VOLUME

# Wavenumbers that are summed one by one: for the variance, and at the many lags of a measurement.
_HELD_MODES, _MEASURED_MODES = 2**18, 2**14


@dataclass(frozen=True, eq=False)
class SpectrumFilter:
    """The model's spectral density at the torus's wavenumbers, with nothing from beyond Nyquist."""

    model: ExpandedModel
    torus: Torus
    keep_mean: bool
    rows = 0
    error = least_pivot = 0.0

    @classmethod
    def design(
        cls, model: ExpandedModel, torus: Torus, periodic: bool, tolerance: float, keep_mean: bool
    ) -> "SpectrumFilter":
        # An axis of one node is a section through the field, and has no period of its own.
        padded = np.array(torus.count) == 1 if periodic else np.full(len(torus.count), True)
        if padded.any():
            least = np.array(torus.count) - 1 + torus.reach(model, tolerance)
            period = np.where(padded, torus.padded(padded * least, tolerance).period, torus.period)
            torus = replace(torus, period=tuple(period.tolist()))
        source = cls(model, torus, keep_mean)
        if model.variables == 1:
            return source
        # What the grid leaves out is less correlated than the rest, so make up for that.
        held, whole = source._held, model.covariance(np.zeros((1, model.ndim)))[0]
        shares = np.sqrt(held.diagonal() / np.maximum(whole.diagonal(), 1e-300))
        factors = np.divide(
            whole * np.outer(shares, shares), held, np.ones_like(held), where=whole * held > 0
        )
        return cls(model.scaled(np.minimum(factors, 2)), torus, keep_mean)

    @property
    def report(self) -> dict[str, float]:
        variances = self.model.sigmas**2
        missing = 1 - self._held.diagonal()[variances > 0] / variances[variances > 0]
        return {"unresolved_variance": float(max(missing, key=abs, default=0.0))}

    def advice(self, remedy: str) -> str:
        """The likely cause of an error in the covariance, and what to do."""
        missing = self.report["unresolved_variance"]
        if self.torus.period == self.torus.count and all(map(self._has_band, self.model.terms)):
            return (
                "A periodic grid holds few of the band's longest waves. Enlarge the grid, or "
                "shorten the band's longest wavelength."
            )
        if missing < -0.01:
            return (
                f"It has {1 - missing:.0%} of the model's variance, as the model is too long for "
                "the period and overlaps itself. Use periodic=False."
            )
        lacks = "no waves under two steps" + ("" if self.keep_mean else ", and no mean")
        share = f"has only {1 - missing:.0%} of the model's variance, as it " * (missing > 0.01)
        return f"It {share}has {lacks}. {remedy}"

    def _has_band(self, term: Term) -> bool:
        """Whether a term has a longest wavelength, and none that is too short for the grid."""
        edges, rates = term.unit.spectrum.edges, np.linalg.norm(term.metric, axis=0)
        highest = np.minimum(edges[-1] * rates, term.band[1]) * np.abs(self.torus.steps)
        return bool(max(edges[0], term.band[0]) > 0 and highest.max() <= 1.001 * math.pi)

    def covariance_error(self, model: ExpandedModel, shifts: np.ndarray) -> np.ndarray:
        """ΔC against `model`, at lags in whole steps."""
        drawn = self._covariance(shifts, _MEASURED_MODES)
        return drawn - model.covariance(shifts * self.torus.steps)

    def eigenvalues(self, pencil: Pencil, slabs: Array, backend: Backend) -> Array:
        a, b, c = self.torus.arranged(self.torus.period)
        rows = np.arange(a // 2 + 1 if self.model.axis_aligned else a)
        columns = np.arange(c // 2 + 1.0)[pencil[1]]
        return self.at((signed(rows, a), signed(np.arange(b)[pencil[0]], b), columns), backend)

    def at(self, indices: tuple[np.ndarray, ...], backend: Backend) -> Array:
        """The eigenvalues on a box of wavenumbers."""
        xp, torus = backend.xp, self.torus
        unit = math.tau / (torus.steps * torus.period)
        axes = tuple(map(backend.put, indices))
        values = xp.empty([len(axis) for axis in axes])
        out = xp.zeros((len(packed(self.model.nugget)), *values.shape))
        # Wavenumber zero is always first, where it is there at all.
        zero = tuple(slice(int(not any(index[0] for index in indices))) for _ in indices)
        for term in self.model.terms:
            metric = torus.metric(np.linalg.inv(term.metric).T * unit)
            backend.radial_box(values, _density_table(term.unit), metric, axes)
            if term.limited:
                rates = np.abs(torus.metric(np.diag(unit))).sum(axis=0).tolist()
                a, b, c = ((axis * rate) ** 2 for axis, rate in zip(axes, rates, strict=True))
                square = a[:, None, None] + b[:, None] + c
                values *= (square >= term.band[0] ** 2) & (square < term.band[1] ** 2)
            cell = abs(unit.prod() / np.linalg.det(term.metric))
            if zero[0].stop:
                # A spectrum may peak without bound there. Hold it to half as much again as its mean
                # over the cell, which leaves a smooth one as it is.
                radius = (cell / BALL_VOLUME[len(unit)]) ** (1 / len(unit))
                within = term.unit.spectrum.cumulative(radius)
                values[zero] = xp.minimum(values[zero], float(1.5 * within / cell))
            add_packed(out, term.sill * (torus.cells * cell), xp.maximum(values, 0))
        add_packed(out, self.model.nugget, 1.0)
        if not self.keep_mean:
            out[:, *zero] = 0
        return out

    @cached_property
    def _held(self) -> np.ndarray:
        """The covariances at lag 0."""
        return self._covariance(np.zeros((1, self.model.ndim)), _HELD_MODES)[0]

    def _covariance(self, shifts: np.ndarray, modes: int) -> np.ndarray:
        """The field's, at lags in steps: a sum over the lowest `modes`, and an integral above."""
        torus, m, nugget = self.torus, range(self.model.variables), self.model.nugget
        side = int(2 ** (math.log2(modes) / len(torus.period))) | 1
        inner = tuple(min(n, side) for n in torus.period)
        indices = tuple(signed(np.arange(n), n) for n in torus.arranged(inner))
        powers = self.at(indices, select("cpu"))
        add_packed(powers, nugget, -1.0)  # it is added whole, below
        turns = (shifts / torus.period) @ torus.metric(np.eye(len(inner)))[: len(inner)]
        a, b, c = (
            np.exp(1j * math.tau * np.outer(i, t)) for i, t in zip(indices, turns.T, strict=True)
        )
        sums = np.einsum("pabn,an,bn->np", powers @ c, a, b).real / torus.cells
        total = sums[:, [[position(max(i, j), min(i, j)) for j in m] for i in m]]
        total += (shifts == 0).all(axis=1)[:, None, None] * nugget
        for term in self.model.terms if inner != torus.period else ():
            phases, weights = _waves_above(term, torus, inner)
            total += (np.cos(shifts @ phases.T) @ weights)[:, None, None] * term.sill
        return total


def _waves_above(term: Term, torus: Torus, inner: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature of a term between the `inner` wavenumbers and Nyquist, in radians per step."""
    wavevectors, weights = term.quadrature()
    phases = wavevectors * torus.steps
    turns = np.abs(phases) / math.pi
    used = (turns > np.divide(inner, torus.period)).any(axis=1) & (turns <= 1).all(axis=1)
    return phases[used & (weights > 0)], weights[used & (weights > 0)]


@lru_cache(maxsize=64)
def _density_table(unit: UnitCorrelation) -> RadialTable:
    edges = unit.spectrum.edges
    return RadialTable.of(unit.spectrum.density, 0.99 * (edges[0] or edges[1]), edges[-1])
