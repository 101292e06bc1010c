"""White noise, filtered tile by tile with an FFT that is written for just that.

It is several times quicker than a library's transforms, for four reasons. Two real tiles are
transformed as one complex one. A cache line of sequences is transformed at once. The noise is drawn
and the filter applied while the values are in the cache. And the halo is not transformed back.

The inverse transform is the forward one with the real and imaginary parts swapped.
"""

import math

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache
from dgrf.kernels.cpu.butterflies import VECTOR_BYTES, move, multiply, transpose
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.strips import Plan, aligned, plan_of, transform
from dgrf.kernels.cpu.weighted_noise import add_noise
from dgrf.kernels.tiles import Codes, Filter, Shape, corners, tile_shape

# The most bytes in one tile, and in one plane of it. Larger planes fall out of the cache.
_TILE_BYTES, _PLANE_BYTES = 2**26, 2**20
_RESPONSES = SizedCache(2**28)


def add(out: np.ndarray, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter) -> None:
    """See `Backend.moving_average`."""
    lanes, margins = VECTOR_BYTES // out.itemsize, taps.margins
    most = (_TILE_BYTES if margins[0] else _PLANE_BYTES) // out.itemsize
    tile = tile_shape(out.shape[1:], margins, (1, lanes, lanes), most, len(out))
    response = _RESPONSES.get(
        (taps.name, tile, out.dtype), lambda: _response(taps, tile, out.dtype)
    )
    plans = tuple(plan_of(length, out.dtype) for length in tile)
    # One entry more, so that the planes do not all compete for the same lines of the cache.
    work = aligned((tile[0], 2 * (tile[1] * tile[2] + lanes)), out.dtype)
    strips = aligned((2, 2 * lanes * max(tile)), out.dtype)
    plane = aligned((2, tile[1], tile[2]), out.dtype)
    # The last tiles reach beyond the box, where any noise will do.
    padded = tuple(
        np.append(code, np.zeros(n, code.dtype)) for code, n in zip(codes, tile, strict=True)
    )
    starts, weights = corners(out.shape, margins, tile), weights.astype(out.dtype)
    for n in range(0, len(starts), 2):
        pair = starts[n : n + 2]
        _forward(work, strips[0], pair, keys, weights, padded, plans)
        count = min(tile[0] - margins[0], out.shape[1] - pair[:, 1].min())
        kept = plans[0][2][margins[0] // 2 :][:count]
        _filter(work.reshape(-1), strips, response.reshape(-1), kept, plans[0])
        _backward(out, work[:count], plane, strips[0], pair, margins, plans)


def _response(taps: Filter, tile: Shape, dtype: np.dtype) -> np.ndarray:
    """The filter's transform, as (strip of y, x, z, lane). It is real, as the filter is even."""
    (depth, height, width), lanes = tile, VECTOR_BYTES // dtype.itemsize
    z, y, x = (np.arange(-(margin // 2), margin // 2 + 1) for margin in taps.margins)
    half = (taps.taps[z >= 0] / math.prod(tile)).astype(dtype)
    rows = np.zeros((*half.shape[:2], width), dtype)
    rows[..., x] = half
    planes = np.zeros((len(half), height, width), np.result_type(dtype, np.complex64))
    planes[:, y] = scipy.fft.fft(rows)
    planes = scipy.fft.fft(planes, axis=1, overwrite_x=True)
    planes = planes[..., np.argsort(plan_of(width, dtype)[2])]  # as `_forward` leaves x
    parts = np.concatenate([planes.real, planes.imag]).reshape(-1, height // lanes, lanes, width)
    angles = math.tau / depth * np.outer(np.arange(depth), z[z >= 0])
    both_sides = np.where(z[z >= 0] > 0, 2, 1)
    waves = np.hstack([np.cos(angles) * both_sides, np.sin(angles) * both_sides]).astype(dtype)
    response = aligned((height // lanes, width, depth, lanes), dtype)
    return np.matmul(waves, np.ascontiguousarray(parts.transpose(1, 3, 0, 2)), out=response)


@kernel()
def _forward(
    work: np.ndarray,
    strip: np.ndarray,
    pair: np.ndarray,
    keys: np.ndarray,
    weights: np.ndarray,
    codes: Codes,
    plans: tuple[Plan, Plan, Plan],
) -> None:
    """Draw two tiles' noise and transform each plane, into `work` (z, strip of y, x, 2, lane)."""
    height, width, lanes = len(plans[1][2]), len(plans[2][2]), VECTOR_BYTES // work.itemsize
    entry, rows = 2 * lanes, np.empty(height, np.uint64)
    for z in range(len(work)):
        spectrum = work[z]
        for x in range(0, width, lanes):
            for k in range(height * entry):
                strip[k] = 0
            for part in range(len(pair)):
                box, z0, y0, x0 = pair[part]
                along_y, columns = codes[1][y0:], codes[2][x0 + x : x0 + x + lanes]
                for n in range(len(weights)):
                    key = keys[box, n] + codes[0][z0 + z]
                    for y in range(height):
                        rows[y] = key + along_y[y]
                    add_noise(strip[part * lanes :], rows, columns, weights[n])
            transform(strip, plans[1])
            for y in range(0, height, lanes):
                transpose(spectrum, 2 * y * width + x * entry, strip, plans[1][2], y)
        for y in range(0, height, lanes):
            transform(spectrum[2 * y * width :], plans[2])


@kernel()
def _filter(
    work: np.ndarray, strips: np.ndarray, response: np.ndarray, kept: np.ndarray, plan: Plan
) -> None:
    """Transform along z, multiply, and transform back the planes at `kept`, parts swapped."""
    lanes, places = VECTOR_BYTES // work.itemsize, plan[2]
    depth, entry, ahead, back = len(places), 2 * lanes, strips[0], strips[1]
    stride = len(work) // depth
    for cell in range(stride // entry - 1):
        for z in range(depth):
            move(ahead, z * entry, work, z * stride + cell * entry)
            move(ahead, z * entry + lanes, work, z * stride + cell * entry + lanes)
        transform(ahead, plan)
        for k in range(depth):
            which = (cell * depth + k) * lanes
            multiply(back, k * entry + lanes, ahead, places[k], response, which)
            multiply(back, k * entry, ahead, places[k] + lanes, response, which)
        transform(back, plan)
        for z in range(len(kept)):
            move(work, z * stride + cell * entry, back, kept[z])
            move(work, z * stride + cell * entry + lanes, back, kept[z] + lanes)


@kernel()
def _backward(
    out: np.ndarray,
    work: np.ndarray,
    plane: np.ndarray,
    strip: np.ndarray,
    pair: np.ndarray,
    margins: Shape,
    plans: tuple[Plan, Plan, Plan],
) -> None:
    """Transform each plane back, and add what is not halo to `out`."""
    (_, height, width), lanes = plane.shape, VECTOR_BYTES // plane.itemsize
    entry, flat, along_y, along_x = 2 * lanes, plane.reshape(-1), plans[1][2], plans[2][2]
    top, left = margins[1] // 2, margins[2] // 2
    rows = min(height - margins[1], out.shape[2] - pair[:, 2].min())
    columns = min(width - margins[2], out.shape[3] - pair[:, 3].min())
    first, stop = left // lanes * lanes, left + columns
    for z in range(len(work)):
        spectrum = work[z]
        for y in range(0, height, lanes):
            for k in range(width):
                move(strip, k * entry, spectrum, 2 * y * width + along_x[k])
                move(strip, k * entry + lanes, spectrum, 2 * y * width + along_x[k] + lanes)
            transform(strip, plans[2])
            for x in range(first, stop, lanes):
                transpose(flat, 2 * x * height + y * entry, strip, along_x, x)
        # The plane's spectrum has been used, so its place can take the values.
        for x in range(first, stop, lanes):
            column = flat[2 * x * height :]
            transform(column, plans[1])
            for y in range(rows):
                move(spectrum, y * width + x, column, along_y[top + y] + lanes)
                move(spectrum, (height + y) * width + x, column, along_y[top + y])
        for part in range(len(pair)):
            box, z0, y0, x0 = pair[part]
            for y in range(min(rows, out.shape[2] - y0) if z0 + z < out.shape[1] else 0):
                line = out[box, z0 + z, y0 + y, x0 : x0 + columns]
                values = spectrum[(part * height + y) * width + left :]
                for x in range(len(line)):
                    line[x] += values[x]
