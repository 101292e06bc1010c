"""Covariances from functions and tables: jumps, many scales and hole effects."""

from functools import cache

import numpy as np
import pytest
from scipy import special

import dgrf
from dgrf import Covariance, DgrfError
from dgrf.core.values import build, describe

pytestmark = pytest.mark.slow
METHODS = ["srm", "turning_bands", "fftma", "fim"]


def jump(t):
    return np.where(t == 0, 1, 0.4 * np.exp(-t / 20))


def two_scales(t):
    return 0.5 * np.exp(-t / 1e-3) + 0.5 * np.exp(-t / 1e6)


def sinc(t):
    return np.sin(t) / t


model_of = cache(Covariance)


def along_x(lags, ndim):
    return np.c_[lags, np.zeros((len(lags), ndim - 1))]


def table_of(function, lags):
    return np.c_[lags, function(lags)]


@pytest.mark.parametrize(
    "given",
    [
        jump,
        lambda t: np.where(np.isclose(t, 0), 1, jump(t)),
        table_of(jump, np.arange(400.0)),
        table_of(jump, np.r_[0, 1e-9, 1:400]),
        np.vstack([[0, 1], [0, 0.4], table_of(jump, np.arange(1, 400.0))]),
    ],
)
def test_a_jump_is_a_nugget(given):
    model = Covariance(given, variance=2)
    assert model.expand(1).nugget.item() == pytest.approx(1.2, abs=1e-4)
    np.testing.assert_allclose(model.variogram([1, 5, 20]) / 2, [0.62, 0.69, 0.85], atol=4e-3)
    assert build(describe(model)).expand(1).digest == model.expand(1).digest
    with pytest.raises(DgrfError, match="add a Nugget after"):
        model.band_limited(3).expand(1)


def test_a_jump_may_be_everything_and_a_steep_start_is_none():
    white = Covariance(lambda t: 2.0 * (t == 0)).expand(2)
    assert not white.terms
    assert white.nugget.item() == 2
    for given in (lambda t: np.exp(-(t**0.1))), table_of(lambda t: np.exp(-t), np.arange(30.0)):
        assert Covariance(given).expand(1).nugget.item() == 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_simulates_a_jump(method):
    field = dgrf.simulate(model_of(jump), dgrf.Grid((256, 256)), method=method, seed=1).values
    # With 65,536 pairs γ(1) has a sampling error of 0.004, and the longer lags have up to 0.015.
    for lag, expected, tolerance in (1, 0.62, 0.015), (5, 0.69, 0.02), (20, 0.85, 0.05):
        gamma = np.mean([((f[lag:] - f[:-lag]) ** 2).mean() / 2 for f in (field, field.T)])
        assert gamma == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("function", "ndim", "unit"),
    [
        (two_scales, 3, 1),
        (lambda t: 0.7 * np.exp(-t / 1e-3) + 0.3 * np.exp(-((t / 1e6) ** 2)), 2, 1),
        (lambda t: (np.exp(-t * t) + np.exp(-t / 1e3) + np.exp(-t / 1e6)) / 3, 1, 1),
        (lambda t: (1 + t * t) ** -0.25, 1, 1),
        (lambda t: np.exp(-t / 1e-18), 1, 1e-18),
        (lambda t: np.exp(-t / 1e20), 1, 1e20),
    ],
)
def test_the_spectrum_holds_every_scale(function, ndim, unit):
    lags = np.geomspace(1e-4, 1e7, 45) * unit
    for given in function, table_of(function, np.r_[0, np.geomspace(1e-7, 1e12, 999) * unit]):
        correlation = Covariance(given).expand(ndim).terms[0].unit
        for found in correlation.correlation(lags), correlation.spectrum.covariance(lags):
            np.testing.assert_allclose(found, function(lags), atol=1e-4)


@pytest.mark.parametrize("step", [2e-4, 2e5])
@pytest.mark.parametrize("method", METHODS[:3])
def test_a_field_has_each_of_two_distant_scales(method, step):
    grid = dgrf.Grid((256, 256), step)
    field = dgrf.simulate(model_of(two_scales), grid, method=method, seed=1).values
    gamma = np.mean(np.diff(field) ** 2) / 2
    assert gamma == pytest.approx(1 - two_scales(step), rel=0.03)  # its sampling error is 0.7%


@pytest.mark.parametrize(
    ("function", "ndim"),
    [
        (jump, 2),
        (two_scales, 3),
        (sinc, 3),
        (special.j0, 2),
        (np.cos, 1),
        (lambda t: np.exp(-t / 100) * np.cos(t), 1),
        (lambda t: 2 * (1 - np.cos(t)) / t**2, 1),
    ],
)
def test_kriging_from_one_datum_gives_the_function(function, ndim):
    lags, model = np.array([2e-3, 1, 4, 30]), model_of(function)
    data = dgrf.Data(np.zeros((1, ndim)), [1.0])
    kriged = dgrf.krige(model, dgrf.Points(along_x(lags, ndim)), data, mean=0.0, dtype="float64")
    np.testing.assert_allclose(kriged["estimate"], function(lags), atol=1e-6)
    term = model.expand(ndim).terms[0]
    from_spectrum = term.sill.item() * term.unit.spectrum.covariance(lags)
    np.testing.assert_allclose(from_spectrum, function(lags), atol=2e-4)


def test_srm_simulates_a_hole_effect():
    field = dgrf.simulate(model_of(special.j0), dgrf.Grid((512, 512)), seed=1).values
    for lag in 1, 4, 7:  # 80 periods a side leave a sampling error of about 0.03
        found = np.mean([(f[lag:] * f[:-lag]).mean() for f in (field, field.T)]) / field.var()
        assert found == pytest.approx(special.j0(lag), abs=0.08)


def test_an_endless_oscillation_says_how_far_it_is_followed():
    model = model_of(np.cos).expand(1)
    model.check_extent(np.array([400.0]))
    with pytest.warns(dgrf.DgrfWarning, match="only up to 4.. lengths, but lags here reach 2e"):
        model.check_extent(np.array([2000.0]))


@pytest.mark.parametrize(
    ("function", "ndim"),
    [
        (np.cos, 2),
        (special.j0, 3),
        (lambda t: 1.1 * np.cos(t) - 0.1 * np.cos(3 * t), 1),
        (lambda t: np.where(t < 1, 1, jump(t)), 1),
        (lambda t: np.where(t == 0, 0.3, jump(t)), 1),
    ],
)
def test_what_only_looks_like_these_is_refused(function, ndim):
    with pytest.raises(DgrfError, match="not positive definite"):
        model_of(function).expand(ndim)
