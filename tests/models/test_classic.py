import datetime

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

from dgrf import DgrfError, Exponential, Gaussian, Matern, Nugget, PowerLaw, Spherical, VonKarman

T = np.array([0, 1e-3, 0.1, 0.5, 1, 2.5])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Exponential(2), np.exp(-T)),
        (Gaussian(2, sigma=2), 4 * np.exp(-(T**2))),
        (Spherical(2, variance=3), 3 * np.where(T < 1, 1 - 1.5 * T + 0.5 * T**3, 0)),
        (Matern(2, nu=1.5), (1 + T) * np.exp(-T)),
        (VonKarman(2, hurst=2.5), (1 + T + T**2 / 3) * np.exp(-T)),
        (Exponential(2) + Nugget(0.2) + Gaussian(2), np.exp(-T) + 0.2 * (T == 0) + np.exp(-(T**2))),
    ],
    ids=repr,
)
def test_formulas(model, expected):
    np.testing.assert_allclose(model.covariance(2 * T), expected, rtol=1e-12)
    np.testing.assert_allclose(model.variogram(2 * T), expected[0] - expected, atol=1e-12)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    "model", [Exponential(), Gaussian(), Spherical(), Matern(nu=0.05), Matern(nu=25)], ids=repr
)
def test_each_spectrum_is_the_transform_of_its_correlation(model, ndim):
    unit, lags = model.expand(ndim).terms[0].unit, np.array([0, 0.01, 0.1, 0.5, 1, 2, 9])
    np.testing.assert_allclose(unit.spectrum.covariance(lags), unit.correlation(lags), atol=1e-4)


@given(st.tuples(*[st.floats(-180, 180)] * 3))
def test_principal_axes_are_the_columns_of_rz_ry_rx(angles):
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix().T
    lengths = np.array([9.0, 4.0, 1.0])
    covariance = Exponential(lengths, angles=angles).covariance(axes * lengths[:, None])
    np.testing.assert_allclose(covariance, np.exp(-1))


def test_sum_nests_models():
    assert sum([Exponential(), Nugget(0.5)]).variance == 1.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(-3), "length must be greater than 0, not -3"),
        (lambda: Exponential((1, np.nan)), "nan"),
        (lambda: Exponential("3"), "'3'"),
        (lambda: Exponential(sigma=2, variance=4), "not both"),
        (lambda: Exponential((2, 1), angles=(30, 10, 0)), "do not fit 2 dimensions"),
        (lambda: Exponential((2, 1), angles=(30, 10)), "one number, or three"),
        (lambda: Exponential((2, 1)).covariance([[1, 1, 1]]), "for 2 dimensions.*there are 3"),
        (lambda: Exponential((2, 1)) + Gaussian((1, 1, 1)), "for 2 and for 3"),
        (lambda: VonKarman(hurst=0), "hurst"),
        (lambda: Matern(nu=100), "Gaussian"),
        (lambda: (Exponential() + Nugget()).band_limited(2), "add it after"),
    ],
)
def test_bad_models_are_named(make, message):
    with pytest.raises(DgrfError, match=message):
        make()


def test_lengths_and_wavelengths_may_be_durations():
    day = np.timedelta64(24, "h")
    assert Exponential(10 * day) == Exponential(datetime.timedelta(10)) == Exponential(10)
    assert Exponential((5, 3, 2 * day)) == Exponential((5, 3, 2))
    assert Exponential(9).band_limited(day, 30 * day) == Exponential(9).band_limited(1, 30)
    assert PowerLaw(-2, (day, 9 * day)) == PowerLaw(-2, (1, 9))
    assert Exponential(10).covariance([day])[0] == pytest.approx(0.905, abs=1e-3)
