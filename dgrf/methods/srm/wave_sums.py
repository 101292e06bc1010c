"""Three ways to sum the same waves on a grid, and the choice of the quickest.

Directly, for tiny windows. By `nufft`, along even axes. Or, on any grid, by matrix
products, since exp(i·k·x) = exp(i·kx·x)·exp(i·ky·y)·exp(i·kz·z) needs only one table per axis.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from dgrf.core.parallel import spans
from dgrf.core.types import Array
from dgrf.domains import Axis
from dgrf.kernels import Backend
from dgrf.methods.srm import nufft

_FLAT = Axis(0.0, 1.0, range(1))


@dataclass(frozen=True)
class WaveSet:
    """Σ_j amplitudes[j] · cos 2π(phases[j] + rates[:, j] · position), slowest axis first."""

    rates: Array
    amplitudes: Array
    phases: Array
    name: Hashable  # equal only for equal waves

    def only(self, chosen: np.ndarray, name: Hashable) -> "WaveSet":
        """The `chosen` ones of waves that are on the host."""
        parts = self.rates, self.amplitudes, self.phases
        rates, amplitudes, phases = (part.compress(chosen, axis=-1) for part in parts)
        return WaveSet(rates, amplitudes, phases, name)


def at_points(out: Array, waves: WaveSet, points: np.ndarray, backend: Backend) -> None:
    out[...] = 0
    backend.sum_waves(out, backend.put(points), waves.amplitudes, waves.phases, waves.rates)


def on_grid(out: Array, waves: WaveSet, axes: tuple[Axis, ...], backend: Backend) -> None:
    """Set `out` to the sum on the nodes of `axes`, which are in (x, y, z) order."""
    axes = (_FLAT,) * (3 - len(axes)) + axes[::-1]
    out = out.reshape([len(axis) for axis in axes])
    waves = _by_position(waves, axes, backend)
    plane = _plane(axes)

    # Nanoseconds per wave, fitted to timings on one core. They choose a path, never a value.
    plane_size = math.prod(len(axes[a]) for a in plane)
    by_transform = 150 + 8 * len(plane) * out.size / plane_size if plane else math.inf
    by_products = 25 * sum(out.shape) + out.size * (0.05 + 5 / max(out.shape))
    directly = 0.4 * out.size
    if by_transform < min(by_products, directly):
        arrays = waves.rates, waves.amplitudes, waves.phases
        nufft.transform(out, waves.name, *arrays, axes, plane, backend)
    elif by_products < directly:
        _by_products(out, waves, axes, backend)
    else:
        nodes = np.meshgrid(*(axis.offsets for axis in axes), indexing="ij")
        at_points(out.reshape(-1), waves, np.stack(nodes, axis=-1).reshape(-1, 3), backend)


def _by_position(waves: WaveSet, axes: tuple[Axis, ...], backend: Backend) -> WaveSet:
    """The same waves as functions of each axis's positions.

    On an even axis whole turns per step drop out exactly, so that phases stay accurate however
    short the wave and however far the origin.
    """
    xp, phases, rates = backend.xp, waves.phases, backend.xp.zeros_like(waves.rates)
    for a, axis in enumerate(axes):
        if axis is _FLAT:
            continue
        if axis.origin:
            start = waves.rates[a] * axis.origin
            phases = phases + (start - xp.rint(start))
        step = xp.multiply(waves.rates[a], axis.spacing, out=rates[a])
        if axis.even:
            step -= xp.rint(step)
    return replace(waves, rates=rates, phases=phases)


def _plane(axes: tuple[Axis, ...]) -> list[int]:
    """The two longest even axes, or as many as there are, in order."""
    even = [a for a in (2, 1, 0) if axes[a].even and len(axes[a]) >= 4]
    return sorted(sorted(even, key=lambda a: -len(axes[a]))[:2])


def _by_products(out: Array, waves: WaveSet, axes: tuple[Axis, ...], backend: Backend) -> None:
    """A table of phases per axis, and a real matrix product along the longest one."""
    xp, complex_type = backend.xp, np.result_type(out.dtype, np.complex64)
    order = sorted(range(3), key=lambda a: len(axes[a]))
    offsets = [backend.put(axes[a].offsets)[:, None] for a in order]
    total = xp.zeros([len(axes[a]) for a in order], out.dtype)

    def phasors(turns: Array) -> Array:
        angles = ((turns - xp.rint(turns)) * math.tau).astype(out.dtype)
        return xp.stack([xp.cos(angles), xp.sin(angles)], axis=-1).view(complex_type)[..., 0]

    for part in spans(len(waves.phases), min(1024, 2**22 // max(out.shape))):
        slow, middle, fast = (waves.rates[a, part] * x for a, x in zip(order, offsets, strict=True))
        slow = phasors(slow + waves.phases[part]) * waves.amplitudes[part]
        # Re(a·b) is the real dot product of a and the conjugate of b.
        middle, fast = phasors(middle), phasors(-fast).view(out.dtype).T
        for rows in spans(len(slow), 512 // len(middle)):
            left = (slow[rows, None] * middle).view(out.dtype)
            total[rows] += (left.reshape(-1, len(fast)) @ fast).reshape(total[rows].shape)
    out.transpose(order)[...] = total
