"""Normal numbers that depend on a 64-bit code alone. Any change here changes every seed's field."""

import math

import numpy as np

from dgrf.core.parallel import spans
from dgrf.kernels.plain.twins import PIECE, twin_of

NANOSECONDS = 35  # for each number
# The kernel's Taylor terms of sin 2πx. A true sine would differ from theirs by 7e-10.
_SINE = [(-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(7)]


def draw(out: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    """SplitMix64 of the code, then Box-Muller: 40 bits for the radius and 24 for the angle."""
    for part in spans(len(rows), PIECE // max(1, len(columns))):
        bits = rows[part, None] + columns
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            bits ^= bits >> shift
            bits *= factor
        bits ^= bits >> 31
        uniform = ((bits >> 24).view(np.int64) + 0.5) * 2.0**-40
        angle = ((bits & 0xFFFFFF).view(np.int64) + 0.5) * 2.0**-25 - 0.25
        sine = np.polynomial.polynomial.polyval(angle * angle, _SINE) * angle
        out[part] = np.sqrt(-2 * np.log(uniform)) * sine


fill = twin_of("noise.fill", lambda out, *_: NANOSECONDS * out.size)(draw)
