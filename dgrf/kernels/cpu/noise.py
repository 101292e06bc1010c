"""Normal numbers that depend on a 64-bit code alone. Any change here changes every seed's field."""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.waves import SINE, odd_polynomial

_SINE = SINE[np.dtype(np.float64)][-7:]  # good to 7e-10
_ATANH = tuple(2 / (2 * n + 1) for n in reversed(range(7)))
_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2**52).view(np.uint64)


@kernel()
def fill(out: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    """SplitMix64 of the code, then Box-Muller: 40 bits for the radius and 24 for the angle."""
    for i in range(len(rows)):
        row, line = rows[i], out[i]
        for j in range(len(columns)):
            bits = row + columns[j]
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
            uniform = (_float(bits >> np.uint64(24)) + 0.5) * 2.0**-40
            angle = (_float(bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-25 - 0.25
            line[j] = math.sqrt(-2 * _log(uniform)) * odd_polynomial(angle, _SINE)


@kernel()
def _float(whole: np.uint64) -> np.float64:
    """Convert a number below 2⁵² through its bits, since AVX2 has no such instruction."""
    return np.uint64(whole | _TWO_TO_52).view(np.float64) - 2.0**52


@kernel()
def _log(x: float) -> float:
    """The natural logarithm to 1e-12, in a form that vectorises."""
    bits = np.float64(x).view(np.uint64) + (_ONE - _ROOT_HALF)
    mantissa = np.uint64((bits & np.uint64(2**52 - 1)) + _ROOT_HALF).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return (_float(bits >> np.uint64(52)) - 1023) * math.log(2) + odd_polynomial(ratio, _ATANH)
