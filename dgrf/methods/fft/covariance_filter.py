"""The eigenvalues of a model on a torus, from its sampled covariance: λ = FFT C(shortest lags).

This is circulant embedding (Dietrich and Newsam 1997). A period that is too short makes some λ
negative. They are set to zero, which adds to the covariance, so the torus is padded until few are.

Arrays hold a packed matrix of variables (see `cholesky`), then the axes A, B and C. Those of an
axis-aligned model are even along each axis, and are computed only up to the middle of each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy
import scipy.fft

from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import SizedCache
from dgrf.core.types import Array
from dgrf.kernels import Backend, correlation_table, select
from dgrf.lazy.fft_blocks import Pencil, folded
from dgrf.methods.cholesky import add_packed, packed, position
from dgrf.methods.fft.torus import Torus, signed
from dgrf.models import ExpandedModel

# The most cells on which negative eigenvalues are measured before the run.
_MEASURED = 2**21
_MEASUREMENTS = SizedCache(2**25)


@dataclass(frozen=True, eq=False)
class CovarianceFilter:
    """The DFT of the covariance at the torus's shortest lags.

    It is computed in float64 whatever the field's type: a square root would turn float32 round-off
    into visible noise. `error` is how much the covariance changes by clipping negative eigenvalues.
    """

    model: ExpandedModel
    torus: Torus
    rows: int  # the covariance is even, and zero far away, so few of its planes are needed
    error: float = math.inf
    tolerance: float = math.inf

    @classmethod
    def on(cls, model: ExpandedModel, torus: Torus) -> "CovarianceFilter":
        reach = torus.arranged(tuple(torus.reach(model, 1e-10)), 0)[0]
        return cls(model, torus, int(min(torus.arranged(torus.period)[0] // 2, reach)) + 1)

    @classmethod
    def design(
        cls,
        model: ExpandedModel,
        torus: Torus,
        periodic: bool,
        tolerance: float,
        quiet: bool = False,
    ) -> "CovarianceFilter":
        """Pad until neither the wrap nor the clipping changes the covariance by `tolerance`."""
        count, reach = np.array(torus.count), torus.reach(model, tolerance)
        if not periodic:
            torus = torus.padded(count - 1 + np.minimum(reach, count), tolerance)
        while True:
            if not periodic and torus.cells > _MEASURED:  # too large to measure, so be safe
                torus = torus.padded(np.where(count > 1, 2 * reach, 1), tolerance)
            error, period = _clipped_share(model, torus), np.array(torus.period)
            short = (count > 1) & (period < 2 * torus.reach(model, tolerance**2))
            if periodic or error <= tolerance or not short.any():
                break
            tightest = short & (period / reach < 1.2 * (period / reach)[short].min())
            torus = torus.padded(np.ceil(period * np.where(tightest, 1.2, 1)), tolerance)
        if error > tolerance and not quiet:
            remedy = "periodic=False" if periodic else "method='srm'"
            warn(
                f"The model does not fit this periodic grid: clipping its negative eigenvalues "
                f"changes the covariance by up to {error:.2g} of the variance. Use {remedy}."
            )
        return replace(cls.on(model, torus), error=error, tolerance=tolerance)

    def tightened(self) -> "CovarianceFilter":
        """With as much more padding as is cheap, against clipping.

        Clipping roughens a smooth field, and kriging to close data would magnify that.
        """
        torus, count = self.torus, np.array(self.torus.count)
        for tolerance in 1e-10, 1e-8, 1e-6:
            least = np.maximum(torus.period, (count > 1) * 2 * torus.reach(self.model, tolerance))
            if least.prod() <= max(2**22, 2 * torus.cells):
                torus = torus.padded(least, tolerance)
                error = _clipped_share(self.model, torus)
                return replace(self.on(self.model, torus), error=error, tolerance=self.tolerance)
        return self

    @property
    def report(self) -> dict[str, float]:
        return {"clipped_variance": self.error}

    def covariance_error(self, model: ExpandedModel, shifts: np.ndarray) -> np.ndarray:
        """ΔC at lags in whole steps: from the wrap, and from clipping negative eigenvalues."""
        period, steps = np.array(self.torus.period), self.torus.steps
        shortest = shifts - period * np.rint(shifts / period)
        error = np.zeros((len(shifts), model.variables, model.variables))
        if (wraps := (shortest != shifts).any(axis=1)).any():
            there, here = (model.covariance(s[wraps] * steps) for s in (shortest, shifts))
            error[wraps] = there - here
        small = _stand_in(model, self.torus)
        # A stand-in's period may be shorter, but only where the covariance has gone.
        nodes = shortest * steps / small.steps
        inside = (2 * np.abs(nodes) <= np.array(small.period) + 1e-6).all(axis=1)
        for i, added in enumerate(_clipping(model, small)):
            error[inside, i, i] += scipy.ndimage.map_coordinates(
                added.T, nodes[inside].T, order=1, mode="grid-wrap"
            )
        return error

    @property
    def least_pivot(self) -> float:
        """The eigenvalue, as a share of the variance, below which correlations fade.

        A smooth variable's eigenvalues fall to round-off, which must not decide another's field.
        Fading moves a correlation by at most the root of this.
        """
        return min(self.tolerance, 1e-3) ** 2

    def slab(self, rows: slice, backend: Backend) -> Array:
        """Planes of the covariance, transformed along B and C."""
        _, b, c = self.torus.arranged(self.torus.period)
        planes = np.arange(rows.start, rows.stop, 1.0)
        if not self.model.axis_aligned:
            lags = planes, signed(np.arange(b), b), signed(np.arange(c), c)
            return self.transformed(lags, partial(backend.fft.rfftn, axes=(1, 2)), backend)

        def both(quarter: Array) -> Array:
            return _even_fft(_even_fft(quarter, c, 2, backend), b, 1, backend)

        lags = planes, np.arange(b // 2 + 1.0), np.arange(c // 2 + 1.0)
        return self.transformed(lags, both, backend)

    def transformed(
        self, lags: tuple[np.ndarray, ...], transform: Callable[[Array], Array], backend: Backend
    ) -> Array:
        """`transform` of the covariance on a box of lags, whose first is 0 if any is."""
        xp, torus, pairs = backend.xp, self.torus, len(packed(self.model.nugget))
        values, axes = xp.zeros([len(axis) for axis in lags]), tuple(map(backend.put, lags))
        out = None
        for term in self.model.terms:
            metric = torus.metric(term.metric * torus.steps)
            backend.radial_box(values, correlation_table(term.unit), metric, axes)
            spectrum = transform(values)
            out = xp.zeros((pairs, *spectrum.shape), spectrum.dtype) if out is None else out
            add_packed(out, term.sill, spectrum)
        out = xp.stack([transform(values)] * pairs) if out is None else out
        if not any(axis[0] for axis in lags):
            add_packed(out[:, 0], self.model.nugget, 1.0)
        return out

    def eigenvalues(self, pencil: Pencil, slabs: Array, backend: Backend) -> Array:
        period = self.torus.arranged(self.torus.period)
        return self.checked(self._finished(slabs, backend), pencil[1], period, backend)

    def _finished(self, slabs: Array, backend: Backend) -> Array:
        a = self.torus.arranged(self.torus.period)[0]
        if self.model.axis_aligned:
            return _even_fft(slabs, a, 1, backend)
        return backend.fft.irfft(slabs.conj(), a, axis=1, norm="forward") if a > 1 else slabs.real

    def checked(
        self, eigenvalues: Array, columns: slice, period: tuple[int, ...], backend: Backend
    ) -> Array:
        """Some `columns` of the eigenvalues of a transform of `period`, if few are negative."""
        # Large grids were measured on a smaller stand-in. This makes sure that it did not mislead.
        clipped = self._clipped(eigenvalues, columns, period, backend)
        if clipped > 2 * max(self.error, self.tolerance):
            raise DgrfError(
                f"Negative eigenvalues change the covariance by over {clipped:.2g} of the "
                f"variance. Raise the tolerance of {self.tolerance:g}, or use method='srm'."
            )
        return eigenvalues

    def clipping(self) -> np.ndarray:
        """The covariance (variable, z, y, x) that clipping adds; no rows if it adds none."""
        cpu, (a, b, c) = select("cpu"), self.torus.arranged(self.torus.period)
        half = self._finished(self.slab(slice(0, self.rows), cpu), cpu)
        negative = np.maximum(-half[[position(i, i) for i in range(self.model.variables)]], 0)
        if not negative.any():
            return np.empty((0, *self.torus.period[::-1]))
        whole = negative[:, folded(a, half.shape[1])][:, :, folded(b, half.shape[2])]
        return scipy.fft.irfftn(whole, (a, b, c)).reshape(-1, *self.torus.period[::-1])

    def _clipped(
        self, eigenvalues: Array, columns: slice, period: tuple[int, ...], backend: Backend
    ) -> float:
        """These columns' part of the variance that clipping adds, as a share."""
        rows = np.bincount(folded(period[0], eigenvalues.shape[1]))
        across = np.bincount(folded(period[2], period[2] // 2 + 1))[columns]
        xp, repeats = backend.xp, backend.put(rows.astype(float))
        sums = [
            backend.get(repeats @ xp.minimum(eigenvalues[position(i, i)], 0).sum(axis=1)) / variance
            for i, variance in enumerate(self.model.sigmas**2)
            if variance > 0
        ]
        return max((abs(float(s @ across)) for s in sums), default=0.0) / self.torus.cells


def _clipped_share(model: ExpandedModel, torus: Torus) -> float:
    """The largest share of a variable's variance that clipping adds."""
    each = zip(_clipping(model, _stand_in(model, torus)), model.sigmas**2, strict=False)
    return max((float(added.flat[0] / sill) for added, sill in each if sill > 0), default=0.0)


def _clipping(model: ExpandedModel, torus: Torus) -> np.ndarray:
    key = model.digest, torus.period, tuple(torus.steps)
    return _MEASUREMENTS.get(key, lambda: CovarianceFilter.on(model, torus).clipping())


def _stand_in(model: ExpandedModel, torus: Torus) -> Torus:
    """The torus, or if that is too large to measure, a coarser one that has the same wrap."""
    period = np.array(torus.period, dtype=float)
    steps = torus.steps
    if torus.cells > _MEASURED:
        period = np.minimum(period, 2 * torus.reach(model, 1e-10) + 1)
        side = (_MEASURED / 8) ** (1 / np.count_nonzero(period > 1) if period.max() > 1 else 1)
        coarse = np.minimum(period, int(side))
        period, steps = coarse, steps * period / coarse
    return replace(torus, steps=steps, period=tuple(int(n) for n in period))


def _even_fft(values: Array, period: int, axis: int, backend: Backend) -> Array:
    """The first half of the DFT of an even sequence, from its first half less any final zeros."""
    if period == 1:
        return values
    half = period // 2 + 1
    if period % 2 == 0 and backend.xp is np:  # much quicker, but CuPy has no DCT of this type
        return backend.fft.dct(values, 1, half, axis)
    return backend.fft.irfft(values, period, axis, "forward")[*[slice(None)] * axis, :half]
