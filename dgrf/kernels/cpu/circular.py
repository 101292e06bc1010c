"""Circular convolution of two real fields at once, as the parts of one complex field.

    y₁ + i·y₂ = IFFT[F · FFT(w₁ + i·w₂)]

The parts stay apart because F is real and even (Press et al., Numerical Recipes, section 12.3). The
inverse is a second forward transform, read backwards. A field is an array (A, B, strip, 2, lane):
each row along C is cut into the entries of `strips`, so the transforms along A and B need only
copies, and the transform along C a transposition.
"""

import numpy as np

from dgrf.kernels.cpu.butterflies import VECTOR_BYTES, add_product, move, transpose
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.strips import Plan, aligned, plan_of, transform


class Convolution:
    """Filters pair after pair, in the same memory.

    `factors` (pair of variables, A, B, C) are the lower triangle of F. Results are wanted on the
    `kept` nodes of each axis.
    """

    def __init__(self, factors: np.ndarray, variables: int, kept: list[np.ndarray]) -> None:
        (pairs, a, b, c), dtype = factors.shape, factors.dtype
        lanes = VECTOR_BYTES // dtype.itemsize
        row_strips, column_strips = -(-a * b // lanes), -(-c // lanes)
        self._shape, self._plans = (a, b), [plan_of(size, dtype) for size in (a, b, c)]
        # The node along C and the part, 0 or 1, of each value in a row.
        strip, self.parts, lane = np.indices((column_strips, 2, lanes)).reshape(3, -1)
        self.columns = strip * lanes + lane
        self._fields = aligned((variables, row_strips * lanes, len(self.columns)), dtype)
        self._fields[:, a * b :] = 0
        self._strips = aligned((variables + 1, 2 * lanes * (max(a, b, c) + lanes)), dtype)
        padded = np.zeros((pairs, row_strips * lanes, c), dtype)
        padded[:, : a * b] = factors.reshape(pairs, -1, c) / (a * b * c)
        self._factors = padded.reshape(pairs, -1, lanes, c).transpose(1, 0, 3, 2).copy()
        self._picks = [
            places[-nodes % len(places)]
            for (_, _, places), nodes in zip(self._plans, kept, strict=True)
        ]
        self._picks[2] = np.resize(self._picks[2], len(kept[2]) + -len(kept[2]) % lanes)

    def noise(self, variable: int) -> np.ndarray:
        """The array (A·B, value) to fill before `apply`, as `columns` and `parts` describe it."""
        return self._fields[variable, : self._shape[0] * self._shape[1]]

    def apply(self, out: np.ndarray) -> None:
        """Filter the noise into `out` (variable, 1 or 2 parts, *kept)."""
        (a, b), (along_a, along_b, along_c) = self._shape, self._plans
        width, strip, (slow, middle, fast) = len(self.columns), self._strips[0], self._picks
        for field in self._fields:
            _along(field, 1, b * width, b * width, strip, along_a, along_a[2])
            _along(field, a, width, width, strip, along_b, along_b[2])
        _filter_rows(self._fields, self._factors, self._strips, along_c, fast)
        for field, wanted in zip(self._fields, out, strict=True):
            _along(field, a, width, 2 * len(fast), strip, along_b, middle)
            for j in range(len(middle)):
                _along(field[j:], 1, b * width, 2 * len(fast), strip, along_a, slow)
            for part, values in enumerate(wanted):
                _unpack(values, field, b, part)


@kernel()
def _along(
    field: np.ndarray,
    blocks: int,
    step: int,
    width: int,
    strip: np.ndarray,
    plan: Plan,
    picks: np.ndarray,
) -> None:
    """Transform the first `width` values of lines that are `step` apart, in each of the `blocks`.

    The results that lie at `picks` of a strip replace the first lines.
    """
    size, lanes = len(plan[2]), VECTOR_BYTES // field.itemsize
    for block in range(blocks if size > 1 else 0):
        for start in range(block * size * step, block * size * step + width, 2 * lanes):
            for n in range(size):
                for part in 0, lanes:
                    move(strip, 2 * lanes * n + part, field, start + n * step + part)
            transform(strip, plan)
            for n in range(len(picks)):
                for part in 0, lanes:
                    move(field, start + n * step + part, strip, picks[n] + part)


@kernel()
def _filter_rows(
    fields: np.ndarray, factors: np.ndarray, strips: np.ndarray, plan: Plan, picks: np.ndarray
) -> None:
    """Transform along C, mix the variables' spectra, and transform again. Keep the `picks`."""
    (variables, _, width), lanes, places = fields.shape, VECTOR_BYTES // fields.itemsize, plan[2]
    mixed, entry = strips[variables], 2 * lanes
    turned, starts = np.empty(lanes * entry, fields.dtype), np.empty(width // 2, np.intp)
    for column in range(len(starts)):  # where each row of a strip has the entry of these columns
        starts[column] = column % lanes * width + column // lanes * entry
    for n in range(len(factors)):
        for v in range(variables):
            own, spectrum = fields[v, n * lanes :], strips[v]
            for first in range(0, len(starts), lanes):
                transpose(spectrum, first * entry, own, starts, first)
            transform(spectrum, plan)
        for v in range(variables):
            for k in range(len(places) * entry):
                mixed[k] = 0
            for u in range(v + 1):
                _add_products(mixed, strips[u], places, factors[n, v * (v + 1) // 2 + u])
            transform(mixed, plan)
            own = fields[v, n * lanes :]
            for first in range(0, len(picks), lanes):
                transpose(turned, 0, mixed, picks, first)
                for lane in range(lanes):
                    for part in 0, lanes:
                        move(own, lane * width + 2 * first + part, turned, lane * entry + part)


@kernel()
def _add_products(
    out: np.ndarray, spectrum: np.ndarray, places: np.ndarray, factors: np.ndarray
) -> None:
    """Entry k of `out` gains factors[k] times the entry of `spectrum` at places[k]."""
    lanes = VECTOR_BYTES // out.itemsize
    for k in range(len(places)):
        for part in 0, lanes:
            add_product(out, 2 * lanes * k + part, spectrum, places[k] + part, factors, lanes * k)


@kernel()
def _unpack(out: np.ndarray, field: np.ndarray, pitch: int, part: int) -> None:
    """One part of a field's first nodes. Its planes are `pitch` rows apart."""
    (planes, rows, count), lanes = out.shape, VECTOR_BYTES // out.itemsize
    whole = count - count % lanes
    for i in range(planes):
        for j in range(rows):
            target, source = out[i, j], field[i * pitch + j]
            for k in range(0, whole, lanes):
                move(target, k, source, 2 * k + part * lanes)
            for k in range(whole, count):
                target[k] = source[whole + k + part * lanes]
