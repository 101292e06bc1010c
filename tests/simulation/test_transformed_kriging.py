"""`krige` and `cross_validate` in the data's units, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dgrf

MODEL, GRID = dgrf.Exponential(5), dgrf.Grid((9, 7))
POINTS = np.array([[1, 1], [6, 2], [3.5, 5], [8, 6]])
SCORES = np.array([0.3, -1.2, 1.9, 0.1])


def log_normal(s):
    """exp(s·Z)."""
    return dgrf.LogNormal(np.exp(s * s / 2), np.exp(s * s / 2) * np.sqrt(np.expm1(s * s)))


def assert_log_normal(result, gaussian, s):
    mean = np.exp(s * gaussian.estimate + s * s * gaussian.variance / 2)
    np.testing.assert_allclose(result.estimate, mean, rtol=1e-6)
    expected = mean**2 * np.expm1(s * s * gaussian.variance)
    np.testing.assert_allclose(result.variance, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(("s", "mean"), [(0.5, 0), (3, 0), (1, None)])
def test_a_log_normal_has_its_mean_and_not_its_median(s, mean):
    data, scores = dgrf.Data(POINTS, np.exp(s * SCORES)), dgrf.Data(POINTS, SCORES)
    options = {"mean": mean, "transform": log_normal(s)}
    result = dgrf.krige(MODEL, GRID, data, chunks=4, **options)
    assert_log_normal(result, dgrf.krige(MODEL, GRID, scores, mean=mean), s)
    check = dgrf.cross_validate(MODEL, data, **options)
    assert_log_normal(check, dgrf.cross_validate(MODEL, scores, mean=mean), s)
    np.testing.assert_allclose(check.estimate + check.residual, data.values)


def test_backgrounds_maps_and_masks_stay_with_their_nodes():
    y, x = np.mgrid[:7, :9]
    options = {"mean": dgrf.ExternalDrift({"h": np.sin(x + y)}), "mask": x + y > 1}
    gaussian = dgrf.krige(MODEL, GRID, dgrf.Data(POINTS, SCORES), **options)
    steps = [
        dgrf.Trend(axes="x", coefficients=[0, 2]),
        dgrf.Perturbation(1 + y[:, :1], bounds=(-1e9, None)),
    ]
    data = dgrf.Data(POINTS, 2 * POINTS[:, 0] + (1 + POINTS[:, 1]) * (1 + SCORES))
    result = dgrf.krige(MODEL, GRID, data, transform=steps, chunks=4, **options)
    xr.testing.assert_allclose(result.estimate, 2 * x + (1 + y) * (1 + gaussian.estimate))
    xr.testing.assert_allclose(result.variance, (1 + y) ** 2 * gaussian.variance)


def test_two_facies_give_a_probability():
    options = {"mean": 0, "transform": dgrf.Facies([0.5, 0.5])}
    result = dgrf.krige(MODEL, dgrf.Grid(3, 5), dgrf.Data([0], [1]), **options)
    expected = 0.5 + np.arcsin(np.exp([0, -1, -2])) / np.pi  # Sheppard's formula
    np.testing.assert_allclose(result.estimate, expected, atol=0.02)
    np.testing.assert_allclose(result.variance, expected * (1 - expected), atol=0.01)


def test_a_censored_log_normal_has_the_mean_of_its_tail():
    data = dgrf.Data([0], [np.nan], upper=1)
    result = dgrf.krige(MODEL, dgrf.Grid(2, 500), data, mean=0, transform=log_normal(1))
    tail = np.exp(0.5) * stats.norm.cdf(-1) / 0.5
    assert float(result.estimate[0]) == pytest.approx(tail, abs=4.5 * 0.25 / 16)
    assert float(result.estimate[1]) == pytest.approx(np.exp(0.5))


def test_far_from_data_normal_scores_give_the_samples_moments():
    sample = np.random.default_rng(0).gamma(2, size=2000)
    options = {"mean": 0, "transform": dgrf.NormalScore(sample)}
    result = dgrf.krige(MODEL, dgrf.Grid(2, 500), dgrf.Data([0], sample[:1]), **options)
    np.testing.assert_allclose(result.estimate, [sample[0], sample.mean()], rtol=2e-3)
    np.testing.assert_allclose(result.variance, [0, sample.var()], rtol=0.01, atol=1e-9)


def test_cross_validation_on_a_sphere_takes_longitudes_in_either_range():
    places = np.random.default_rng(0).uniform((200, -20), (260, 20), (12, 2))
    values = places[:, 0] / 2 + np.sin(places[:, 1])
    globe = dgrf.Sphere(dgrf.Grid((31, 21), 2, (200, -20)))
    data = dgrf.Data(places - (360, 0), values)
    found = dgrf.cross_validate(dgrf.Exponential(500), data, transform=dgrf.Trend(), domain=globe)
    np.testing.assert_allclose(found.estimate + found.residual, values)
