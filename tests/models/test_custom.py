import math

import numpy as np
import pytest
from scipy import integrate

from dgrf import Covariance, DgrfError, Exponential, PowerLaw, Spectrum

LAGS = np.array([0, 0.05, 0.3, 1, 3])


def along_x(ndim):
    return np.c_[LAGS, np.zeros((len(LAGS), ndim - 1))]


@pytest.mark.parametrize(
    ("ndim", "power"),
    [
        (1, lambda k: 2 / (1 + k**2)),
        (2, lambda k: 2 * np.pi / (1 + k**2) ** 1.5),
        (3, lambda k: 8 * np.pi / (1 + k**2) ** 2),
    ],
)
def test_a_spectrum_keeps_its_own_amplitude_unless_told(ndim, power):
    lags = along_x(ndim)
    np.testing.assert_allclose(Spectrum(power).covariance(lags), np.exp(-LAGS), atol=1e-4)
    k = np.geomspace(1e-5, 1e5, 2000)
    scaled = Spectrum((k, power(k)), sigma=2).covariance(lags)
    np.testing.assert_allclose(scaled, 4 * np.exp(-LAGS), atol=4e-4)


@pytest.mark.parametrize("index", [-4, -3.9, -3, -2, 1])
def test_a_power_law_has_the_covariance_of_its_integral(index):
    def integral(lag):
        return integrate.quad(
            lambda k: k ** (index + 2) * np.sinc(k * lag / np.pi), math.tau / 40, math.tau
        )[0]

    expected = [integral(lag) / integral(0) for lag in LAGS]
    np.testing.assert_allclose(PowerLaw(index, (1, 40)).covariance(along_x(3)), expected, atol=1e-4)


def test_a_power_law_may_leave_its_convergent_end_open():
    closed = PowerLaw(-4, (1e-3, 40)).covariance(along_x(2))
    np.testing.assert_allclose(PowerLaw(-4, (0, 40)).covariance(along_x(2)), closed, atol=1e-4)
    white = PowerLaw(0, (1, None)).covariance(LAGS)
    np.testing.assert_allclose(white, np.sinc(2 * LAGS), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_covariance_from_a_function_or_a_table_finds_its_spectrum(ndim):
    t = np.linspace(0, 20, 400)
    for given in (lambda lag: 3 * math.exp(-lag)), np.c_[t, 3 * np.exp(-t)]:
        model = Covariance(given, length=2)
        np.testing.assert_allclose(
            model.covariance(2 * along_x(ndim)), 3 * np.exp(-LAGS), atol=1e-5
        )
        spectrum = model.expand(ndim).terms[0].unit.spectrum
        np.testing.assert_allclose(spectrum.covariance(LAGS), np.exp(-LAGS), atol=2e-4)


def test_bands_add_up_and_keep_only_their_own_variance():
    for model in Exponential(2), Exponential((4, 1), angles=20):
        low, high = (
            m.covariance(along_x(2)) for m in (model.band_limited(3), model.band_limited(0, 3))
        )
        np.testing.assert_allclose(low + high, model.covariance(along_x(2)), atol=1e-3)
    # In 1-D the exponential model has (2/π)·atan(kl) of its variance below k.
    assert Exponential(2).band_limited(3).covariance([0])[0] == pytest.approx(
        2 / np.pi * np.arctan(2 * math.tau / 3), abs=1e-5
    )


@pytest.mark.slow
def test_a_covariance_may_be_valid_in_one_dimension_only():
    triangle = Covariance(lambda t: np.maximum(1 - t, 0))
    assert triangle.covariance([0.25])[0] == pytest.approx(0.75)
    with pytest.raises(DgrfError, match="not positive definite in 2-D"):
        triangle.covariance([[0.25, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spectrum(np.cos, band=(1, 9)), "not negative, but is -.*at k = 1.57"),
        (lambda: Spectrum(lambda k: k**-2.0).expand(3), "no finite variance.*shortest"),
        (lambda: Spectrum(lambda k: k**-4.0, band=(1, None)).expand(3), "longest"),
        (lambda: Spectrum([[1, 1], [2, 1], [3, 1]], band=(50, 90)), "zero throughout"),
        (lambda: Spectrum([[1, 1], [3, 1], [2, 1]]), "row 3"),
        (lambda: PowerLaw(-3, (0, 9)).expand(3), "no finite variance.*shortest"),
        (lambda: PowerLaw(-4, (1, None)).expand(3), "longest"),
        (lambda: PowerLaw(-2, (9, 1)), "empty"),
        (lambda: Covariance(lambda t: 1.0 * (t < 1)), "not positive definite"),
        (lambda: Covariance(lambda t: np.exp(-(t**3))), "not positive definite"),
        (lambda: Covariance([[0, 1], [1, 0.8], [2, 0.6]]), "still 0.6 at lag 2"),
        (lambda: Covariance([[1, 1], [2, 0.5], [3, 0]]), "start at lag 0"),
    ],
)
def test_what_is_no_covariance_is_refused_with_the_reason(make, message):
    with pytest.raises(DgrfError, match=message):
        make()


def test_a_spectrum_in_astronomical_units():
    lags = along_x(3) * 1e19
    given = Spectrum(lambda k: k**-3.0, band=(1e18, 1e20), sigma=1).covariance(lags)
    np.testing.assert_allclose(given, PowerLaw(-3, (1e18, 1e20)).covariance(lags), atol=1e-5)
