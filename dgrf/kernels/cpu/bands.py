"""Turning bands: add up the samples of many lines."""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel

_GROUP = 8  # lines added in one pass over the output
_WIDTH = 128  # nodes of a row taken at a time
_TILE = 2048  # points taken at a time


def project_box(
    out: np.ndarray, lines: np.ndarray, slow: np.ndarray, middle: np.ndarray, fast: np.ndarray
) -> None:
    spans = np.ptp(slow, axis=1) + np.ptp(middle, axis=1) + 1
    if 2 * spans.mean() < out.shape[0] * out.shape[1] and out.shape[2] >= 8:
        _project_by_rows(out, lines, slow, middle, fast, int(spans.max()))
    else:
        _project_by_nodes(out, lines, slow, middle, fast)


@kernel()
def _project_by_rows(
    out: np.ndarray,
    lines: np.ndarray,
    slow: np.ndarray,
    middle: np.ndarray,
    fast: np.ndarray,
    span: int,
) -> None:
    """Rows that start at the same sample of a line are equal, so gather each kind only once."""
    rows = np.zeros((_GROUP, span, _WIDTH), out.dtype)
    total = np.empty((out.shape[0], out.shape[1], _WIDTH), out.dtype)
    at_slow = np.zeros((out.shape[0], _GROUP), np.uintp)
    at_middle = np.zeros((out.shape[1], _GROUP), np.uintp)
    for left in range(0, out.shape[2], _WIDTH):
        width = min(_WIDTH, out.shape[2] - left)
        total[:] = 0
        for first in range(0, len(lines), _GROUP):
            for g in range(_GROUP):
                if first + g >= len(lines):
                    rows[g] = 0
                    continue
                line, columns = lines[first + g], fast[first + g, left : left + width]
                a, b = slow[first + g], middle[first + g]
                least_a, least_b = min(a[0], a[-1]), min(b[0], b[-1])
                for i in range(len(a)):
                    at_slow[i, g] = a[i] - least_a
                for j in range(len(b)):
                    at_middle[j, g] = b[j] - least_b
                for r in range(abs(a[-1] - a[0]) + abs(b[-1] - b[0]) + 1):
                    for k in range(width):
                        rows[g, r, k] = line[np.uintp(least_a + least_b + r + columns[k])]
            _add_rows(total, rows, at_slow, at_middle, width)
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                for k in range(width):
                    out[i, j, np.uintp(left + k)] += total[i, j, k]


@kernel()
def _add_rows(
    total: np.ndarray, rows: np.ndarray, at_slow: np.ndarray, at_middle: np.ndarray, width: int
) -> None:
    for i in range(total.shape[0]):
        a = at_slow[i]
        for j in range(total.shape[1]):
            b = at_middle[j]
            r0, r1, r2, r3 = a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]
            r4, r5, r6, r7 = a[4] + b[4], a[5] + b[5], a[6] + b[6], a[7] + b[7]
            for k in range(width):
                low = (rows[0, r0, k] + rows[1, r1, k]) + (rows[2, r2, k] + rows[3, r3, k])
                high = (rows[4, r4, k] + rows[5, r5, k]) + (rows[6, r6, k] + rows[7, r7, k])
                total[i, j, k] += low + high


@kernel()
def _project_by_nodes(
    out: np.ndarray, lines: np.ndarray, slow: np.ndarray, middle: np.ndarray, fast: np.ndarray
) -> None:
    band = max(1, 2**15 // out.shape[2])  # rows that stay in the cache while all lines pass
    for i in range(out.shape[0]):
        for top in range(0, out.shape[1], band):
            for n in range(len(lines)):
                for j in range(top, min(top + band, out.shape[1])):
                    row, start = out[i, j], slow[n, i] + middle[n, j]
                    for k in range(len(row)):
                        row[k] += lines[n, np.uintp(start + fast[n, k])]


@kernel(fuse=False)
def project_points(
    out: np.ndarray, lines: np.ndarray, points: np.ndarray, rates: np.ndarray, shifts: np.ndarray
) -> None:
    index = np.empty(_TILE, np.uint32)
    for first in range(0, len(out), _TILE):
        part = slice(first, first + _TILE)
        total, x, y, z = out[part], points[0, part], points[1, part], points[2, part]
        for n in range(len(lines)):
            (a, b, c), (u, v, w) = rates[n], shifts[n]
            for p in range(len(total)):
                index[p] = np.int32(
                    np.trunc(x[p] * a + u) + np.trunc(y[p] * b + v) + np.trunc(z[p] * c + w)
                )
            for p in range(len(total)):
                total[p] += lines[n, index[p]]
