"""Trends, perturbations and mutes."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dgrf
from tests.support import nodes

DEPTH = np.linspace(3500, 4100, 200)


def fitted(trend, points, values):
    return trend.fit_to_data(tuple(points.T), values)


def simulate(grid, **options):
    method = dgrf.SRM(harmonics=256)
    return dgrf.simulate(dgrf.Gaussian(3), grid, seed=1, method=method, dtype="float64", **options)


def test_a_polynomial_is_recovered_at_map_coordinates():
    corner = np.array([612500, 5757030, 2000])
    known, other = corner + np.random.default_rng(0).uniform(0, 500, (2, 60, 3))

    def surface(points):
        x, y, z = (points - corner).T
        return 3 + 0.1 * x - 0.2 * z + 1e-4 * x * y + 2e-4 * z * z

    trend = fitted(dgrf.Trend(2), known, surface(known))
    np.testing.assert_allclose(trend.at(tuple(other.T)), surface(other), atol=1e-8)


def test_coefficients_are_in_the_stated_order():
    grid = dgrf.Grid((4, 3, 5), origin=(10, 0, 100))
    trend = dgrf.Trend(2, axes="xz", coefficients=[1, 2, 3, 4, 5, 6], origin=(10, 100))
    x, _, z = (nodes(grid) - (10, 0, 100)).T
    added = (simulate(grid, transform=trend) - simulate(grid)).values.ravel()
    np.testing.assert_allclose(added, 1 + 2 * x + 3 * z + 4 * x * x + 5 * x * z + 6 * z * z)


def test_one_well_gives_a_trend_in_depth_alone_even_if_it_wanders():
    well = np.c_[5 * np.sin(DEPTH / 90), 0.01 * DEPTH, DEPTH]
    trend = fitted(dgrf.Trend(), well, 2 * DEPTH)
    assert trend.axes == "z"
    assert trend.coefficients[1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("trend", "points"),
    [
        (dgrf.Trend(), np.c_[DEPTH, 0 * DEPTH, DEPTH]),
        (dgrf.Trend(axes="xz"), np.c_[0 * DEPTH + 0.1, 0 * DEPTH, DEPTH]),
        (dgrf.Trend(3), DEPTH[:3, None]),
    ],
    ids=["slanted well", "no spread", "too few"],
)
def test_a_trend_that_the_places_cannot_fix_is_refused(trend, points):
    with pytest.raises(dgrf.DgrfError, match="cannot fix a trend"):
        fitted(trend, points, points[:, -1])


@pytest.mark.filterwarnings("ignore:Perturbation gives negative")
def test_a_perturbation_is_relative():
    grid, trend = dgrf.Grid((6, 5)), dgrf.Trend(axes="y", coefficients=[3000, 40])
    expected = (3000 + 40 * np.arange(5)[:, None]) * (1 + simulate(grid).values)
    for background in (trend, 3000 + 40 * np.arange(5)[:, None]):
        np.testing.assert_allclose(
            simulate(grid, transform=dgrf.Perturbation(background)), expected
        )


@pytest.mark.slow
@given(st.integers(1, 3), st.sampled_from([0, 2.0]), st.sampled_from([0, 3.5]), st.integers(0, 99))
def test_mute_follows_its_formula(ndim, radius, taper, seed):
    grid = dgrf.Grid((13, 9, 7)[:ndim], spacing=(1, -1, 2)[:ndim])
    points = np.random.default_rng(seed).integers(-6, 12, (4, ndim))
    distances = np.linalg.norm(nodes(grid)[:, None] - points, axis=-1)
    rising = (1 - np.cos(np.pi * (distances - radius) / (taper or 1))) / 2
    weights = np.where(distances <= radius, 0, np.where(distances < radius + taper, rising, 1))
    muted = simulate(grid, transform=dgrf.Mute(points, radius=radius, taper=taper), chunks=7)
    expected = simulate(grid).values.ravel() * weights.prod(axis=1)
    np.testing.assert_allclose(muted.values.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dgrf.Trend(7), "degree"),
        (lambda: dgrf.Trend(axes="zx"), "in that order"),
        (lambda: dgrf.Trend(coefficients=[1, 2]), "needs its axes"),
        (lambda: dgrf.Trend(axes="xz", coefficients=[1, 2]), "3 coefficients, for 1, x, z"),
        (lambda: dgrf.Trend(axes="z", origin=5), "needs coefficients"),
        (lambda: dgrf.Trend(axes="z", background=[1, 2]), "one of them"),
        (lambda: dgrf.Perturbation(), "one of them"),
        (lambda: dgrf.Perturbation([1, np.nan]).background.on(dgrf.Grid(2)), "nan"),
        (lambda: dgrf.Mute([[0, 0]], radius=-1), "0 or more"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        make()
