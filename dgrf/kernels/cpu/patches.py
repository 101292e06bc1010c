"""Waves made ready for `Backend.spread`: sorted by their patch of a half plane, with their taps.

A wave that turns by u for each node lies u·n cells along an axis of n. Its patch starts at the cell
f = ⌈u·n - taps/2⌉, and tap a is (-1)^f · Σ_m series[m, a]·t^m, where t = f - u·n + (taps - 1)/2.
"""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.windows import window


def arrange(
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    sides: tuple[int, ...],
    series: np.ndarray,
    band: int,
) -> tuple[np.ndarray, ...]:
    """The amplitudes, phases, rates, corners, row taps and column taps of `Backend.spread`.

    `sides` are the steps from row to row and from column to column, and the plane's two sizes.
    Unless `band` is 0, waves are sorted first by their band of so many columns.
    """
    count, taps, (_, _, height, width) = len(phases), series.shape[1], sides
    cells, keys = np.empty((3, count)), np.empty(count, np.uint32)
    bits = ((band or width // 2 + 1) - 1).bit_length()
    _locate(cells, keys, rates, sides, taps, bits)
    bands = width // 2 // 2**bits + 1
    firsts = np.zeros(bands * height * 2**bits + 1, np.uint32)
    windows = np.empty((2, count, taps), series.dtype)
    given = amplitudes, phases, rates
    arranged = *map(np.empty_like, given), np.empty((2, count), np.int32), *windows
    _sort(order := np.empty_like(keys), keys, firsts)
    _gather(arranged, given, cells, order, height, series)
    return arranged


@kernel()
def _locate(
    cells: np.ndarray,
    keys: np.ndarray,
    rates: np.ndarray,
    sides: tuple[int, ...],
    taps: int,
    bits: int,
) -> None:
    """Each wave's sign and its place in cells, and a key that sorts by bands 2^bits wide."""
    down, along, height, width = sides
    for j in range(len(keys)):
        u, v = rates[1, j] * down, rates[2, j] * along
        u, v = u - np.rint(u), v - np.rint(v)
        # A wave equals its mirror image, so half the plane will do.
        sign = -1.0 if v < 0 else 1.0
        u, v = sign * u * height, sign * v * width
        cells[0, j], cells[1, j], cells[2, j] = u, v, sign
    for j in range(len(keys)):
        row, column = int(np.ceil(cells[0, j] - taps / 2)), int(np.ceil(cells[1, j] - taps / 2))
        row, column = row + height * (row < 0), column + taps // 2
        keys[j] = (((column >> bits) * height + row) << bits) + (column & ((1 << bits) - 1))


@kernel()
def _sort(order: np.ndarray, keys: np.ndarray, firsts: np.ndarray) -> None:
    """A counting sort. `firsts` are zeros, one more than there can be keys."""
    for key in keys:
        firsts[key + 1] += 1
    total = 0
    for key in range(len(firsts)):
        total += firsts[key]
        firsts[key] = total
    for j in range(len(keys)):
        order[firsts[keys[j]]] = j
        firsts[keys[j]] += 1


@kernel()
def _gather(
    arranged: tuple[np.ndarray, ...],
    given: tuple[np.ndarray, ...],
    cells: np.ndarray,
    order: np.ndarray,
    height: int,
    series: np.ndarray,
) -> None:
    amplitudes, phases, rates, corners, row_taps, column_taps = arranged
    real, taps = series.dtype.type, series.shape[1]
    for i in range(len(order)):
        j = order[i]
        u, v, sign = cells[0, j], cells[1, j], cells[2, j]
        amplitudes[i], phases[i] = given[0][j], sign * given[1][j]
        for axis in range(3):
            rates[axis, i] = sign * given[2][axis, j]
        row, column = int(np.ceil(u - taps / 2)), int(np.ceil(v - taps / 2))
        corners[0, i], corners[1, i] = row + height * (row < 0), column + taps // 2
        down, along = real(row - u + (taps - 1) / 2), real(column - v + (taps - 1) / 2)
        window(row_taps, i * taps, series, down, real(1 - 2 * (row & 1)))
        window(column_taps, i * taps, series, along, real(1 - 2 * (column & 1)))
