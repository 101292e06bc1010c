"""The covariance of an FFT field: its filter's on the nodes, and its stencils' between them.

Between nodes the field is S(x) = Σ λ·S(node) + r(x), where r comes from an independent field (see
`off_nodes`). So a sum Σ a·S(x) is b·S(nodes) + Σ a·r(x), and its variance is off by

    bᵀ·ΔC·b - 2·Cov(b·Z(nodes), Σ a·r(x))

The first term is the filter's error. The second is a covariance that the model has, where stencils
do not screen, and that an independent r lacks.
"""

from dataclasses import dataclass, replace

import numpy as np

from dgrf.domains import Domain
from dgrf.methods.accuracy import VARIOGRAM_TOLERANCE, Gauge, Law
from dgrf.methods.fft.off_nodes import nearest_nodes
from dgrf.methods.fft.stencils import Stencils, lag_table
from dgrf.methods.fft.torus import Torus
from dgrf.methods.kriging_probes import Covariance, KrigingProbe, quick_covariance
from dgrf.models import ExpandedModel

# Below this Σ λ², weights do not cancel, so the few largest show the error at far less cost.
_MILD, _LARGEST = 30, 6
# The variance of float32 transforms' round-off. Float64 uses it too, so that both draw one field.
_ROUND_OFF = 1e-13
# What kriging may be told to add to its diagonal, so as not to magnify the stencils' errors.
_NOISE_FLOORS = [10.0**power for power in range(-9, -2)]


@dataclass(frozen=True, eq=False)
class GridLaw(Law):
    """That of a field that exists only on the nodes of `torus`."""

    model: ExpandedModel
    grid: Domain
    torus: Torus
    on_nodes: Covariance  # ΔC at lags in whole steps
    noise_floor: float = 0.0  # the share of the variance that is roughness of the filter's making
    # A filter from the spectrum gives each wave that it has the model's power. Its errors are waves
    # left out, which neither block means nor kriging magnify. (FIM has no mean by definition.)
    from_spectrum: bool = False
    stencils: Stencils | None = None  # if there are data to krige

    def error(self, lags: np.ndarray) -> np.ndarray:
        return self.on_nodes(np.rint(lags / self.torus.steps))

    def block_error(self, lags: np.ndarray) -> np.ndarray:
        return np.zeros(self.model.variables) if self.from_spectrum else super().block_error(lags)

    def kriging_error(self, probe: KrigingProbe) -> float:
        assert self.stencils is not None
        torus, a = self.torus, probe.coefficients
        rows = np.argsort(-np.abs(a), kind="stable")
        rows = rows[: _LARGEST if probe.magnification < _MILD else None]
        places, nearest, on = nearest_nodes(self.grid, torus, probe.points[rows])
        a, variables = a[rows], probe.variables[rows]
        around = self.stencils.nodes(places[~on])
        weights = self.stencils.weights(around, places[~on], variables[~on])
        every = np.vstack([nearest[on], *around])
        nodes, number = np.unique(every, axis=0, return_inverse=True)
        b_off = np.zeros((len(nodes), self.model.variables))
        shares = (a[~on, None, None] * weights).swapaxes(1, 2)
        np.add.at(b_off, number[on.sum() :], shares.reshape(-1, self.model.variables))
        b = b_off.copy()
        np.add.at(b, (number[: on.sum()], variables[on]), a[on])

        covariance = quick_covariance(self.model)
        with_residuals = -_bilinear(covariance, nodes, torus.steps, b, b_off)
        for place, variable, weight in zip(places[~on], variables[~on], a[~on], strict=True):
            to_nodes = covariance((nodes - place) * torus.steps)[..., variable]
            with_residuals += weight * (b * to_nodes).sum()
        error = _ROUND_OFF * ((b * self.model.sigmas) ** 2).sum() - 2 * with_residuals
        if not self.from_spectrum and probe.magnification >= _MILD:
            error += _bilinear(self.error, nodes, torus.steps, b, b)
        return float(error)

    def for_data(self, gauge: Gauge) -> "GridLaw":
        """With the stencils and the noise floor that the gauge's data need, or the best tried."""
        assert gauge.observed is not None
        between = ~nearest_nodes(self.grid, self.torus, gauge.observed.points)[2]
        stencils = Stencils.design(self.model, self.torus, int(between.sum()))
        best = replace(self, stencils=stencils)
        least = 0.0 if gauge.periodic else gauge.conditional_error(best, best.noise_floor)
        while least > VARIOGRAM_TOLERANCE and (wider := stencils.widened()):
            law = replace(self, stencils=(stencils := wider))
            # Other stencils give a seed another field, so they must gain something.
            if (error := gauge.conditional_error(law, law.noise_floor)) < 0.8 * least:
                best, least = law, error
        smooth = any(term.unit.smooth for term in self.model.direct_terms())
        for floor in _NOISE_FLOORS:
            if smooth and least > VARIOGRAM_TOLERANCE and floor > self.noise_floor:
                error = gauge.conditional_error(best, floor)
                best, least = (
                    (replace(best, noise_floor=floor), error) if error < least else (best, least)
                )
        return best


def _bilinear(
    covariance: Covariance,
    nodes: np.ndarray,
    steps: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> float:
    """Σ left[i, u]·C(node i - node j)[u, v]·right[j, v]."""
    if np.prod(2.0 * np.ptp(nodes, axis=0) + 1) < len(nodes) ** 2:
        table, (offsets,) = lag_table(covariance, nodes[None], steps)
        among = table[offsets[:, None] - offsets + len(table) // 2]
    else:
        among = covariance(((nodes[:, None] - nodes) * steps).reshape(-1, len(steps)))
    among = among.reshape(len(nodes), len(nodes), left.shape[1], -1)
    return float(np.einsum("iu,iu", left, np.einsum("ijuv,jv->iu", among, right)))
