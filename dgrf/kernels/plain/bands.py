"""Turning bands: add up the samples of many lines."""

import numpy as np

from dgrf.core.parallel import spans
from dgrf.kernels.plain.twins import PIECE, twin_of


@twin_of("bands.project_box", lambda out, lines, *_: 6 * out.size * len(lines))
def project_box(
    out: np.ndarray, lines: np.ndarray, slow: np.ndarray, middle: np.ndarray, fast: np.ndarray
) -> None:
    for n in spans(len(lines), PIECE // max(1, out.size)):
        rows = slow[n, :, None, None] + middle[n, None, :, None]
        out += _total(lines[n], rows + fast[n, None, None], out.dtype)


@twin_of("bands.project_points", lambda out, lines, *_: 15 * out.size * len(lines))
def project_points(
    out: np.ndarray, lines: np.ndarray, points: np.ndarray, rates: np.ndarray, shifts: np.ndarray
) -> None:
    for n in spans(len(lines), PIECE // max(1, out.size)):
        samples = (points * rates[n, :, None] + shifts[n, :, None]).astype(np.intp).sum(axis=1)
        out += _total(lines[n], samples, out.dtype)


def _total(lines: np.ndarray, samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Σ_l lines[l, samples[l, ...]]."""
    starts = np.arange(0, lines.size, lines.shape[1]).reshape(-1, *[1] * (samples.ndim - 1))
    return lines.take(samples + starts).sum(axis=0, dtype=dtype)
