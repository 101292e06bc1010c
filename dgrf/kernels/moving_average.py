"""The moving average and its interpolation, from a backend's arrays, noise and FFTs alone."""

import math

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache, spans
from dgrf.core.types import Array
from dgrf.kernels.protocol import Backend
from dgrf.kernels.tiles import Codes, Filter, Shape, corners, tile_shape

_RESPONSES = SizedCache(2**28)


def add(
    backend: Backend, out: Array, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter
) -> None:
    """See `Backend.moving_average`."""
    margins, most = taps.margins, backend.working_bytes // (2 * out.itemsize)
    tile = tile_shape(out.shape[1:], margins, (1, 1, 2), most)
    key = taps.name, tile, out.dtype
    response = backend.share(_RESPONSES.get(key, lambda: _response(taps, tile).astype(out.dtype)))
    axes = [axis for axis in (1, 2) if tile[axis - 1] > 1]
    for boxes in spans(len(out), most // math.prod(tile)):
        for _, *corner in corners((1, *out.shape[1:]), margins, tile).tolist():
            each = list(zip(corner, tile, margins, strict=True))
            z, y, x = (
                np.resize(code[c : c + n], n) for code, (c, n, _) in zip(codes, each, strict=True)
            )
            rows = keys[boxes, :, None, None] + z[:, None] + y
            values = _noise(backend, rows, x, weights, out.dtype)
            values = backend.fft.rfftn(values, axes=(*axes, 3))
            values *= response
            target = out[boxes, *(slice(c, c + n - margin) for c, n, margin in each)]
            kept = [
                slice(m // 2, m // 2 + n) for m, n in zip(margins, target.shape[1:], strict=True)
            ]
            for axis in axes:
                values = backend.fft.ifft(values, axis=axis, overwrite_x=True)
                values = values[*[slice(None)] * axis, kept[axis - 1]]
            target += backend.fft.irfft(values, tile[2])[..., kept[2]]


def _noise(
    backend: Backend, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, dtype: np.dtype
) -> Array:
    """Σ_n weights[n] · the noise named rows[:, n] + columns."""
    total = backend.xp.zeros((len(rows), *rows.shape[2:], len(columns)), dtype)
    noise, placed = backend.xp.empty_like(total), backend.put(columns)
    for n, weight in enumerate(weights.tolist()):
        backend.noise(noise.reshape(-1, len(columns)), backend.put(rows[:, n].ravel()), placed)
        noise *= weight
        total += noise
    return total


def _response(taps: Filter, tile: Shape) -> np.ndarray:
    """The filter's transform. It is real, as the filter is even."""
    whole = np.zeros(tile)
    whole[np.ix_(*(np.arange(margin + 1) - margin // 2 for margin in taps.margins))] = taps.taps
    return scipy.fft.rfftn(whole).real


def refine(
    backend: Backend, out: Array, coarse: Array, halves: np.ndarray, weights: np.ndarray
) -> None:
    """See `Backend.refine`."""
    xp, most = backend.xp, backend.working_bytes // out.itemsize
    for part in spans(len(halves), most // (len(out) * out.shape[2])):
        nodes, odd = np.divmod(halves[part], 2)
        # A node is its own mean, so that every place has the same sum.
        shares = np.where(odd, weights[:, None], np.eye(len(weights), 1) / 2).astype(out.dtype)
        reach = np.arange(len(weights))[:, None]
        before, after = backend.put(nodes - reach * odd), backend.put(nodes + (reach + 1) * odd)
        total, factors = out[:, part], backend.put(shares[..., None])
        total[...] = 0
        for j in range(len(weights)):
            values = xp.take(coarse, before[j], axis=1)
            values += xp.take(coarse, after[j], axis=1)
            values *= factors[j]
            total += values
