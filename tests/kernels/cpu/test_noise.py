import numpy as np
from scipy import stats

from dgrf.core.random import index_codes
from dgrf.kernels import select


def draw(rows, columns):
    out = np.empty((len(rows), len(columns)))
    select("cpu").noise(out, rows, columns)
    return out


def test_noise_is_box_muller_of_splitmix():
    rows, columns = index_codes(np.arange(7), 0), index_codes(np.arange(301), 1)
    bits = rows[:, None] + columns
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(24)) + 0.5) / 2**40))
    angle = np.pi * (((bits & np.uint64(2**24 - 1)) + 0.5) / 2**24 - 0.5)
    np.testing.assert_allclose(draw(rows, columns), radius * np.sin(angle), atol=1e-8)


def test_noise_is_normal_and_white():
    noise = draw(index_codes(np.arange(512), 0), index_codes(np.arange(512), 1))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-4
    # Every lag's correlation has a standard error of 1/512, and there are 2¹⁷ of them.
    correlation = np.fft.irfft2(np.abs(np.fft.rfft2(noise)) ** 2).ravel() / noise.size
    assert np.abs(correlation[1:]).max() < 5.5 / 512
