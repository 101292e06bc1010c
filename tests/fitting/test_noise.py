"""What data say about noise, and about each other, must reach the fitted model."""

import numpy as np
import pytest

import dgrf
from dgrf import Data, Exponential, Nugget, Spherical
from tests.support import covariance_matrix, nodes

POINTS = np.random.default_rng(0).uniform(0, 100, (600, 2))


def fields(model, points, count):
    factor = np.linalg.cholesky(covariance_matrix(model, points, points))
    return [factor @ np.random.default_rng(seed).normal(size=len(points)) for seed in range(count)]


def held_out_error(model, data):
    return float(np.sqrt((dgrf.cross_validate(model, data).residual ** 2).mean()))


def nugget_of(model):
    return model.expand(2).nugget[0, 0]


@pytest.mark.slow
def test_a_large_nugget_on_a_grid_is_not_taken_for_a_short_length():
    model, points = Spherical(40, variance=0.35) + Nugget(0.65), nodes(dgrf.Grid((14, 14), 7))
    sets = [Data(points, values) for values in fields(model, points, 12)]
    found = [dgrf.fit("spherical", data) for data in sets]
    nuggets = [nugget_of(model) for model in found]
    assert min(nuggets) > 0.4
    assert np.mean(nuggets) == pytest.approx(0.65, abs=0.09)  # three standard errors
    assert np.mean([held_out_error(model, data) for data in sets]) == pytest.approx(0.873, abs=1e-3)
    assert np.mean(list(map(held_out_error, found, sets))) < 1.02 * 0.873


@pytest.mark.slow
@pytest.mark.parametrize("way", ["variogram", "likelihood", "ready variogram", "unequal errors"])
def test_measurement_errors_are_not_counted_again_as_a_nugget(way):
    errors = np.where(np.arange(600) % 3, 0.1, 20) if way == "unequal errors" else 0.5
    noise = np.random.default_rng(9).normal(size=600) * np.sqrt(errors)
    data = Data(POINTS, fields(Exponential(10), POINTS, 1)[0] + noise, errors)
    source = dgrf.variogram(data) if way == "ready variogram" else data
    found = dgrf.fit("exponential", source, method=way if way == "likelihood" else "variogram")
    assert nugget_of(found) == 0
    grid = dgrf.Grid((10, 10), 9, 9)
    variance, right = (dgrf.krige(m, grid, data).variance.mean() for m in (found, Exponential(10)))
    assert float(variance) == pytest.approx(float(right), rel=0.25)


@pytest.mark.slow
def test_a_nugget_beside_measurement_errors_is_kept():
    model = Exponential(15) + Nugget(0.9)
    data = Data(POINTS, fields(model, POINTS, 1)[0], 0.4)
    assert nugget_of(dgrf.fit("exponential", data)) == pytest.approx(0.5, abs=0.2)
    scores = dgrf.fit("exponential", Data(POINTS, data.values, 0.47), transform=dgrf.NormalScore())
    assert (scores.variance, nugget_of(scores)) == pytest.approx((1, 0), abs=0.15)


@pytest.mark.slow
def test_errors_beyond_the_data_are_warned_of():
    with pytest.warns(dgrf.DgrfWarning) as caught:
        dgrf.fit("exponential", Data(POINTS[:50], np.sin(POINTS[:50, 0] / 9), 3))
    assert "exceeds their whole variance" in str(caught[0].message)


def pair(count):
    a, other = fields(Exponential(10), POINTS[:count], 2)
    return a, 0.8 * a + 0.6 * other


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 3, 10])
@pytest.mark.parametrize("sign", [1, -1])
def test_variables_that_share_few_places_are_correlated_by_nearby_ones(shared, sign):
    (a, b), rows = pair(400), np.arange(400)
    a, b = np.where(rows < 200 + shared, a, np.nan), np.where(rows >= 200, 50 * sign * b, np.nan)
    found = dgrf.fit("exponential", Data(POINTS[:400], {"a": a, "b": b}))
    assert found.correlation[0, 1] == pytest.approx(0.8 * sign, abs=0.15)


@pytest.mark.slow
def test_a_row_for_each_measurement_is_as_good_as_one_for_each_place():
    (a, b), points, order = pair(300), POINTS[:300], np.random.default_rng(0).permutation(600)
    wide = Data(points, {"a": a, "b": b})
    values = {"a": np.r_[a, a * np.nan][order], "b": np.r_[b * np.nan, b][order]}
    long = Data(np.r_[points, points][order], values)
    assert dgrf.fit("exponential", long) == dgrf.fit("exponential", wide)
    np.testing.assert_allclose(dgrf.variogram(long).gamma, dgrf.variogram(wide).gamma)


@pytest.mark.slow
def test_measurement_errors_do_not_weaken_a_correlation():
    values = pair(600) + np.random.default_rng(7).normal(0, 0.5**0.5, (2, 600))
    data = Data(POINTS, dict(zip("ab", values, strict=True)), 0.5)
    for source in data, dgrf.variogram(data):
        found = dgrf.fit("exponential", source, length=10, nugget=0)
        assert found.correlation[0, 1] == pytest.approx(0.8, abs=0.12)


def test_data_at_one_place_each_keep_their_own_mean():
    places, (values, mean) = (
        np.tile(np.arange(8.0), 2),
        np.random.default_rng(0).normal(size=(2, 16)),
    )
    plain, shifted = (dgrf.Data(places, v, 0.1) for v in (values, values + mean))
    found = dgrf.variogram(shifted, 2, mean=mean)
    np.testing.assert_allclose(found.gamma, dgrf.variogram(plain, 2).gamma)
    model = dgrf.Exponential(1)
    found = dgrf.cross_validate(model, shifted, mean=mean)
    expected = dgrf.cross_validate(model, plain, mean=0)
    np.testing.assert_allclose(found.estimate, expected.estimate + mean)
