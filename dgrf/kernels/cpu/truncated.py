"""The loops of the sampler in `dgrf/kriging/truncated.py`, which explains them.

A sparse matrix is passed as SciPy's (indptr, indices, data). A triangular one has sorted indices,
so its diagonal ends each row, and starts each column.
"""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]

# The window in which a slice is sought, in a direction's standard deviations. Those are only
# estimates, and a window that is twice too wide costs about one more trial.
_WINDOW = 24.0
_MOST_TRIALS = 100  # after which the window is below round-off


@kernel(fuse=False)
def spacings(points: np.ndarray) -> np.ndarray:
    """Take the points in turn, each as far as can be from those before; this is that distance."""
    nearest, result = np.full(len(points), 1e300), np.empty(len(points))
    taken = 0
    for _ in range(len(points)):
        result[taken], nearest[taken] = math.sqrt(nearest[taken]), -1.0
        x, y, z = points[taken]
        largest = -1.0
        for i in range(len(points)):
            square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
            nearest[i] = min(nearest[i], square)
            if nearest[i] > largest:
                taken, largest = i, nearest[i]
    return result


@kernel()
def incomplete_factor(rows: Sparse, diagonal: np.ndarray, caution: float) -> np.ndarray:
    """The entries of a G with the pattern of the lower triangle A, and GᵀG ≈ AᵀA + diagonal.

    What falls outside the pattern goes onto the diagonal, times `caution`. Below 1 the
    factorisation may break down, and then there are no entries.
    """
    starts, columns, given = rows
    extra, factor = np.zeros(len(given)), np.empty(len(given))
    place, lost = np.full(len(diagonal), -1), np.zeros(len(given))
    for i in range(len(diagonal) - 1, -1, -1):
        first, last = starts[i], starts[i + 1] - 1
        if extra[last] < -(given[last] ** 2 + diagonal[i]) / 2:
            return factor[:0]
        factor[last] = pivot = math.sqrt(given[last] ** 2 + diagonal[i] + max(extra[last], 1e-12))
        for p in range(first, last):
            factor[p] = (extra[p] + given[last] * given[p]) / pivot
            place[columns[p]] = p
        for p in range(first, last):
            for q in range(first, last if caution else first):
                lost[p] += abs(given[p] * given[q] - factor[p] * factor[q])
        for p in range(first, last):
            for slot in range(starts[columns[p]], starts[columns[p] + 1]):
                q = place[columns[slot]]
                if first <= q < last:
                    change = given[p] * given[q] - factor[p] * factor[q]
                    extra[slot] += change
                    lost[p] -= abs(change)
                    lost[q] -= abs(change) * (p != q)
        for p in range(first, last):
            extra[starts[columns[p] + 1] - 1] += caution * lost[p]
    return factor


@kernel()
def solve_factored(rows: Sparse, values: np.ndarray) -> np.ndarray:
    """(GᵀG)⁻¹·values, for a lower triangle G."""
    starts, columns, entries = rows
    x = values.copy()
    for i in range(len(x) - 1, -1, -1):
        x[i] /= entries[starts[i + 1] - 1]
        for p in range(starts[i], starts[i + 1] - 1):
            x[columns[p]] -= entries[p] * x[i]
    for i in range(len(x)):
        for p in range(starts[i], starts[i + 1] - 1):
            x[i] -= entries[p] * x[columns[p]]
        x[i] /= entries[starts[i + 1] - 1]
    return x


@kernel()
def sparse_inverse(columns: Sparse, least: np.ndarray) -> Sparse:
    """The columns of a lower triangle's inverse, without entries below `least` for their row."""
    starts, rows, entries = columns
    size = len(least)
    ends, work = np.zeros(size + 1, np.int64), np.zeros(size)
    where, found = np.empty(size, np.int32), np.empty(size)
    for k in range(size):
        count, work[k] = ends[k], 1.0
        if count + size > len(found):
            where, found = np.concatenate((where, where)), np.concatenate((found, found))
        for j in range(k, size):
            if work[j] != 0:
                value, work[j] = work[j] / entries[starts[j]], 0.0
                if j == k or abs(value) > least[j]:
                    where[count], found[count] = j, value
                    count += 1
                    for p in range(starts[j] + 1, starts[j + 1]):
                        work[rows[p]] -= entries[p] * value
        ends[k + 1] = count
    return ends, where[: ends[size]].copy(), found[: ends[size]].copy()


@kernel()
def _uniform(key: np.uint64, counter: int) -> float:
    """Number `counter` of SplitMix64, strictly between 0 and 1."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel(reorder=True)
def sweep(
    x: np.ndarray,
    white: np.ndarray,
    bounds: np.ndarray,
    directions: Sparse,
    images: Sparse,
    curvatures: np.ndarray,
    key: np.uint64,
    number: int,
) -> None:
    """Move x once along each direction d, and `white` = A·x + c along its image A·d."""
    starts, sites, steps = directions
    image_starts, image_rows, image_steps = images
    for k in range(len(curvatures)):
        own, along = sites[starts[k] : starts[k + 1]], steps[starts[k] : starts[k + 1]]
        part = slice(image_starts[k], image_starts[k + 1])
        rows, image = image_rows[part], image_steps[part]
        least, most, slope = -_WINDOW, _WINDOW, 0.0
        for p in range(len(own)):
            i, rate = np.uint32(own[p]), 1 / along[p]
            down, up = (bounds[i, 0] - x[i]) * rate, (bounds[i, 1] - x[i]) * rate
            least, most = max(least, min(down, up)), min(most, max(down, up))
        # An image without gaps, as of a full triangle, is several times quicker to go through.
        run = white[rows[0] : rows[-1] + 1] if len(rows) else white[:0]
        if len(run) == len(rows):
            for p in range(len(run)):
                slope += image[p] * run[p]
        else:
            for p in range(len(rows)):
                slope += image[p] * white[np.uint32(rows[p])]

        counter = (number * len(curvatures) + k) * (_MOST_TRIALS + 2)
        height = -math.log(_uniform(key, counter))
        left = -_WINDOW * _uniform(key, counter + 1)
        right = left + _WINDOW
        for trial in range(_MOST_TRIALS):
            t = left + (right - left) * _uniform(key, counter + 2 + trial)
            if least < t < most and t * (slope + t * curvatures[k] / 2) < height:
                for p in range(len(own)):
                    x[np.uint32(own[p])] += t * along[p]
                if len(run) == len(rows):
                    for p in range(len(run)):
                        run[p] += t * image[p]
                else:
                    for p in range(len(rows)):
                        white[np.uint32(rows[p])] += t * image[p]
                break
            left, right = (t, right) if t < 0 else (left, t)
