"""White noise, filtered tile by tile with an FFT that is written for just that.

It is several times quicker than a library's transforms, for four reasons. Two real tiles are
transformed as one complex one. A cache line of sequences is transformed at once. The noise is drawn
and the filter applied while the values are in the cache. And the halo is not transformed back.

The inverse transform is the forward one with the real and imaginary parts swapped.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache
from dgrf.kernels.cpu.butterflies import VECTOR_BYTES, butterfly, move, multiply, transpose
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.weighted_noise import add_noise
from dgrf.kernels.tiles import Codes, Filter, Shape, corners, tile_shape

# The most bytes in one tile, and in one plane of it. Larger planes fall out of the cache.
_TILE_BYTES, _PLANE_BYTES = 2**26, 2**20
_RESPONSES = SizedCache(2**28)
_RADICES = (8, 6, 5, 7, 4, 3, 2)
_BY_8, _BY_6, _BY_5, _BY_7, _BY_4, _BY_3, _BY_2 = map(butterfly, _RADICES)

# The radices of a length, its roots of unity, and where each wavenumber ends up in a flat strip.
Plan = tuple[np.ndarray, np.ndarray, np.ndarray]


def add(out: np.ndarray, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter) -> None:
    """See `Backend.moving_average`."""
    lanes, margins = VECTOR_BYTES // out.itemsize, taps.margins
    most = (_TILE_BYTES if margins[0] else _PLANE_BYTES) // out.itemsize
    tile = tile_shape(out.shape[1:], margins, (1, lanes, lanes), most, len(out))
    response = _RESPONSES.get(
        (taps.name, tile, out.dtype), lambda: _response(taps, tile, out.dtype)
    )
    plans = tuple(_plan(length, out.dtype) for length in tile)
    # One entry more, so that the planes do not all compete for the same lines of the cache.
    work = _aligned((tile[0], 2 * (tile[1] * tile[2] + lanes)), out.dtype)
    strips = _aligned((2, 2 * lanes * max(tile)), out.dtype)
    plane = _aligned((2, tile[1], tile[2]), out.dtype)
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


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape)
    room = np.empty(size + VECTOR_BYTES, dtype)
    return room[-room.ctypes.data % VECTOR_BYTES // dtype.itemsize :][:size].reshape(shape)


@lru_cache(maxsize=256)
def _plan(length: int, dtype: np.dtype) -> Plan:
    radices, left = [], length
    for radix in _RADICES:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    places = np.arange(length).reshape(radices).T.ravel() * (2 * VECTOR_BYTES // dtype.itemsize)
    turns = np.exp(-1j * math.tau * np.arange(length) / length).view(np.float64).astype(dtype)
    return np.array(radices, np.intp), turns, places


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
    planes = planes[..., np.argsort(_plan(width, dtype)[2])]  # as `_forward` leaves x
    parts = np.concatenate([planes.real, planes.imag]).reshape(-1, height // lanes, lanes, width)
    angles = math.tau / depth * np.outer(np.arange(depth), z[z >= 0])
    both_sides = np.where(z[z >= 0] > 0, 2, 1)
    waves = np.hstack([np.cos(angles) * both_sides, np.sin(angles) * both_sides]).astype(dtype)
    response = _aligned((height // lanes, width, depth, lanes), dtype)
    return np.matmul(waves, np.ascontiguousarray(parts.transpose(1, 3, 0, 2)), out=response)


@kernel()
def _transform(strip: np.ndarray, plan: Plan) -> None:
    """The DFT of a flat strip, in place. Wavenumber k ends up at the plan's `places[k]`."""
    radices, turns, places = plan
    entry, span, blocks = 2 * VECTOR_BYTES // strip.itemsize, len(places), 1
    for radix in radices:
        part = span // radix
        for block in range(blocks):
            for j in range(part):
                start, step, rate = (block * span + j) * entry, part * entry, 2 * j * blocks
                if radix == 8:
                    _BY_8(strip, start, step, turns, rate)
                elif radix == 6:
                    _BY_6(strip, start, step, turns, rate)
                elif radix == 5:
                    _BY_5(strip, start, step, turns, rate)
                elif radix == 7:
                    _BY_7(strip, start, step, turns, rate)
                elif radix == 4:
                    _BY_4(strip, start, step, turns, rate)
                elif radix == 3:
                    _BY_3(strip, start, step, turns, rate)
                else:
                    _BY_2(strip, start, step, turns, rate)
        span, blocks = part, blocks * radix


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
            _transform(strip, plans[1])
            for y in range(0, height, lanes):
                transpose(spectrum, 2 * y * width + x * entry, strip, plans[1][2], y)
        for y in range(0, height, lanes):
            _transform(spectrum[2 * y * width :], plans[2])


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
        _transform(ahead, plan)
        for k in range(depth):
            which = (cell * depth + k) * lanes
            multiply(back, k * entry + lanes, ahead, places[k], response, which)
            multiply(back, k * entry, ahead, places[k] + lanes, response, which)
        _transform(back, plan)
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
            _transform(strip, plans[2])
            for x in range(first, stop, lanes):
                transpose(flat, 2 * x * height + y * entry, strip, along_x, x)
        # The plane's spectrum has been used, so its place can take the values.
        for x in range(first, stop, lanes):
            column = flat[2 * x * height :]
            _transform(column, plans[1])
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
