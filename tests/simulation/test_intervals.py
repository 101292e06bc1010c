"""Interval data, against closed forms and rejection sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import dgrf
from dgrf.core import values
from dgrf.core.random import Stream
from dgrf.kriging import Drift, intervals, truncated
from dgrf.simulation import conditioning, provenance_of
from tests.support import METHODS, SAME_FIELD, assert_mean, covariance_matrix

NAN, INF = np.nan, np.inf
MODEL = dgrf.Exponential(10)
ABOVE_ONE = dgrf.Data([0], [NAN], lower=1)
X = np.arange(12.0)[:, None]
# Ten intervals, a plain value, and one with an error. Two of the intervals have errors too.
MIXED = dgrf.Data(
    X,
    [NAN] * 5 + [0.4] + [NAN] * 5 + [-0.3],
    [0, 0.2, 0, 0, 0, 0, 0, 0, 0.1, 0, 0, 0.3],
    lower=[0, 0, 0, 0.2, NAN, NAN, -0.5, NAN, NAN, -1, NAN, NAN],
    upper=[NAN, NAN, 2, NAN, 1, NAN, 1, 0.5, 0.5, NAN, 0, NAN],
)


def sampler_of(model, data, drift=None):
    return intervals.IntervalSampler(model.expand(data.ndim), data.observations(), [drift], {}, 1)


def draws_of(sampler, count):
    return sampler.draw([Stream(1).child(i) for i in range(count)])[:, np.argsort(sampler.rows)]


def by_rejection(model, data, drift, count=300_000):
    """The intervals' values. A mean of variance 10⁶ stands for an unknown one."""
    seen = data.observations()
    own, among = seen.bounded, covariance_matrix(model, data.points, data.points)
    among = among + np.diag(seen.errors) + 1e6 * bool(drift)
    weights = np.linalg.solve(among[~own][:, ~own], among[~own][:, own])
    left = among[own][:, own] - among[own][:, ~own] @ weights
    trials = np.random.default_rng(0).multivariate_normal(seen.values[~own] @ weights, left, count)
    low, high = seen.bounds[own].T
    return trials[((trials > low) & (trials < high)).all(axis=1)]


def assert_alike(draws, expected):
    def statistics(x):
        return np.c_[x, x**2, x[:, 1:] * x[:, :-1]]

    theirs = statistics(expected)
    error = 4.5 * theirs.std(axis=0) / np.sqrt(len(theirs))
    assert_mean(statistics(draws), theirs.mean(axis=0), bias=error)


def logs(model, wells, samples):
    """Facies along wells, with the class edges of each."""
    rng = np.random.default_rng(0)
    heads = np.repeat(rng.random((wells, 2)) * 1000, samples, axis=0)
    points = np.c_[heads, np.tile(np.arange(samples), wells)]
    edges = special.ndtri([0, 0.3, 0.8, 1])
    truth = dgrf.simulate(model, dgrf.Points(points), seed=1, dtype="float64").values
    codes = np.searchsorted(edges, truth) - 1
    return dgrf.Data(points, codes * NAN, lower=edges[codes], upper=edges[codes + 1]), truth


@pytest.mark.slow
def test_one_datum_above_one_is_a_truncated_normal():
    draws = draws_of(sampler_of(MODEL, ABOVE_ONE), 3000)
    assert_mean(draws, 1.525, power=0.01)
    assert_mean((draws - 1.525) ** 2, 0.199, power=0.01)
    assert stats.kstest(draws[:, 0], stats.truncnorm(1, INF).cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(8, INF), (-INF, -30), (2, 2.001)])
def test_far_tails_and_narrow_intervals(low, high):
    draws = draws_of(sampler_of(MODEL, dgrf.Data([0], [NAN], lower=low, upper=high)), 500)
    assert stats.kstest(draws[:, 0], stats.truncnorm(low, high).cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("exact", [2000, 0], ids=["dense", "sparse"])
@pytest.mark.parametrize("drift", [None, Drift()], ids=["known mean", "unknown mean"])
@pytest.mark.parametrize(
    "model", [MODEL, dgrf.Matern(4, nu=2.5, sigma=1.5)], ids=["rough", "smooth"]
)
def test_ten_intervals_agree_with_rejection_sampling(model, drift, exact, monkeypatch):
    monkeypatch.setattr(intervals, "_EXACT_LIMIT", exact)
    assert_alike(draws_of(sampler_of(model, MIXED, drift), 2500), by_rejection(model, MIXED, drift))


@pytest.mark.slow
@pytest.mark.parametrize("samples", [100, pytest.param(2000, id="ten_thousand")])
def test_draws_along_wells_are_like_the_truth(samples):
    model = dgrf.Exponential((300, 300, 30))
    data, truth = logs(model, 5, samples)
    sampler = sampler_of(model, data)
    assert sampler.report["interval_r_hat"] <= 1.1
    assert sampler.report["interval_covariance_error"] < 0.05
    first, second = draws_of(sampler, 2)
    # The truth is itself a draw from this law, so it differs from one as much as another does.
    tolerance = 4.5 * np.sqrt(4 * 10 / len(truth))  # with one independent value in about ten
    assert np.var(first - truth) / np.var(first - second) == pytest.approx(1, abs=tolerance)
    steps = [np.mean(np.diff(x.reshape(5, -1)) ** 2) for x in (first, truth)]
    assert steps[0] / steps[1] == pytest.approx(1, abs=4.5 * np.sqrt(4 / len(truth)))


@pytest.mark.slow
@pytest.mark.parametrize("exact", [2000, 0], ids=["dense", "sparse"])
def test_round_off_is_not_magnified(exact, monkeypatch):
    monkeypatch.setattr(intervals, "_EXACT_LIMIT", exact)
    data, _ = logs(model := dgrf.Exponential((300, 300, 30)), 3, 100)
    other = dgrf.Exponential((300, 300 + 1e-11, 30 + 1e-12))
    first, second = (draws_of(sampler_of(m, data, Drift()), 5) for m in (model, other))
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-8)


def test_a_chain_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(truncated, "_FIRST_SWEEPS", 2)
    monkeypatch.setattr(truncated, "_MOST_SWEEPS", 2)
    with pytest.warns(dgrf.DgrfWarning, match="not converged: R̂ is"):
        sampler_of(MODEL, MIXED).warn_of_errors()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_realisation_is_named_by_its_seed_and_number(method):
    options = {"data": MIXED, "seed": 3, "method": method}
    few = dgrf.simulate(MODEL, dgrf.Grid(30), realizations=2, dtype="float64", **options)
    chunks = {"realization": 1, "x": 7}
    many = dgrf.simulate(MODEL, dgrf.Grid(30), realizations=3, chunks=chunks, **options).values
    np.testing.assert_allclose(many[:2], few, rtol=0, atol=SAME_FIELD["float32"])
    exact = many[:, :12][:, MIXED.error_variance == 0]
    assert not (exact < MIXED.lower[MIXED.error_variance == 0]).any()
    assert not (exact > MIXED.upper[MIXED.error_variance == 0]).any()
    assert many[:, 0].std() > 0.01
    assert few.attrs["interval_data"] == 10
    recipe = provenance_of(few).recipe
    assert values.build(values.describe(recipe)) == recipe


@pytest.mark.slow
def test_kriging_gives_the_conditional_moments():
    result = dgrf.krige(MODEL, dgrf.Grid(2, 10), ABOVE_ONE, mean=0)
    rho = np.exp([0, -1])
    np.testing.assert_allclose(result.estimate, 1.525 * rho, atol=0.015)
    np.testing.assert_allclose(result.variance, 1 - rho**2 * (1 - 0.199), atol=0.015)


@pytest.mark.slow
def test_an_interval_informs_another_variable():
    model = dgrf.CoModel({"a": dgrf.Exponential(10, sigma=2), "b": MODEL}, 0.8)
    data = dgrf.Data([0], {"a": [NAN]}, lower={"a": 7})
    result = dgrf.krige(model, dgrf.Grid(2), data, mean={"a": 5, "b": 0}).isel(x=0)
    assert float(result.a_estimate) == pytest.approx(5 + 2 * 1.525, abs=0.03)
    assert float(result.b_estimate) == pytest.approx(0.8 * 1.525, abs=0.015)


def test_cross_validation_forgets_the_datum_that_it_leaves_out():
    data = dgrf.Data([0, 10], [NAN, 2], lower=1)
    check = dgrf.cross_validate(MODEL, data, mean=0)
    np.testing.assert_allclose(check.estimate, np.exp(-1) * np.array([2, 1.525]), atol=0.025)
    assert np.isnan(check.residual.values).tolist() == [True, False]


@pytest.mark.slow
def test_rare_facies_keep_their_share():
    model, rock = dgrf.Exponential(15), dgrf.Facies([0.1, 0.8, 0.1])
    points, shares = np.random.default_rng(0).random((600, 2)) * 100, []
    truths = dgrf.simulate(model, dgrf.Points(points), transform=rock, seed=1, realizations=12)
    for seed, truth in enumerate(truths.values):
        data = dgrf.Data(points[:300], truth[:300])
        options = {"data": data, "transform": rock, "mean": 0, "seed": seed + 2, "realizations": 2}
        options["method"] = dgrf.SRM(512)
        fields = dgrf.simulate(model, dgrf.Points(points), **options).values
        assert (fields[:, :300] == truth[:300]).all()
        shares.append(np.mean(fields[:, 300:] != 1) - np.mean(truth[300:] != 1))
    assert_mean(shares, 0, power=0.012)  # one fixed score for each class gives -0.07


@pytest.mark.parametrize(
    ("transform", "datum", "share"),
    [
        (dgrf.NormalScore([0] * 30 + list(range(1, 71))), 0, (0, 0.295)),
        (dgrf.Distribution("poisson", [2]), 1, stats.poisson(2).cdf([0, 1])),
        (dgrf.Facies([0.2, 0.3, 0.5], codes=[7, 2, 4]), 2, (0.2, 0.5)),
    ],
)
def test_ties_and_classes_become_intervals(transform, datum, share):
    ranges = transform.bounds_to_gaussian(np.array([[datum, datum]], float), (), None)
    np.testing.assert_allclose(special.ndtr(ranges[0]), share, atol=1e-3)
    options = {"transform": transform, "mean": 0, "seed": 1, "realizations": 4}
    fields = dgrf.simulate(MODEL, dgrf.Grid(4), data=dgrf.Data([0], [datum]), **options)
    assert fields.attrs["interval_data"] == 1
    assert (fields.values[:, 0] == datum).all()


@pytest.mark.slow
@pytest.mark.parametrize("transform", [dgrf.LogNormal(), dgrf.NormalScore()])
def test_values_below_a_limit_keep_their_share(transform):
    truth = np.exp(stats.norm.ppf((np.arange(100) + 0.5) / 100))
    points = np.random.default_rng(0).permutation(100) * 50.0
    data = dgrf.Data(points, np.where(truth < 0.8, NAN, truth), upper=0.8)
    options = {"data": data, "transform": transform, "mean": 0, "seed": 1}
    field = dgrf.simulate(MODEL, dgrf.Points(np.r_[points, 1e4 + 50 * np.arange(3000)]), **options)
    below = field.values <= np.float32(0.8)
    assert (below[:100] == (truth < 0.8)).all()
    assert_mean(below[100:], np.mean(truth < 0.8), bias=0.01)


@pytest.mark.slow
def test_reeks_facies_logs_are_honoured(public_data):
    wells = pd.read_csv(public_data / "reek" / "wells.csv").dropna(subset="facies")
    data = dgrf.Data(wells[["x", "y", "depth"]], wells["facies"])
    options = {"data": data, "transform": dgrf.Facies(), "mean": 0, "seed": 1, "realizations": 4}
    fields = dgrf.simulate(dgrf.Exponential((800, 800, 6)), dgrf.Points(data.points), **options)
    assert (fields.values == data.values).all()


def test_intervals_at_one_place_merge_into_what_they_share():
    data = dgrf.Data([0, 0, 5, 5], [NAN, NAN, NAN, 3], lower=[1, NAN, 0, 0], upper=[9, 1.1, 4, 4])
    with pytest.warns(dgrf.DgrfWarning, match="Merged 4 data"):
        field = dgrf.simulate(MODEL, dgrf.Grid(2, 5), data=data, seed=1).values
    assert field == pytest.approx([1.05, 3], abs=0.05)


def test_classes_that_cannot_be_drawn_keep_working_and_say_so(monkeypatch):
    options = {"data": dgrf.Data([0, 2], [1, 1]), "transform": dgrf.Facies([0.5, 0.5]), "seed": 1}
    with pytest.warns(dgrf.DgrfWarning, match="one side only"):
        assert dgrf.simulate(MODEL, dgrf.Grid(8), **options).values[0] == 1
    monkeypatch.setattr(conditioning, "INTERVAL_LIMIT", 1)
    with pytest.warns(dgrf.DgrfWarning, match="one fixed score"):
        assert dgrf.simulate(MODEL, dgrf.Grid(8), **options).values[0] == 1


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({"lower": 1}, {}, "one side only"),
        ({"lower": 2, "upper": 1}, {}, "above upper"),
        ({"lower": INF}, {}, "lower holds inf"),
        ({"upper": [1, 2]}, {}, "upper has shape"),
        ({"upper": -1}, {"transform": dgrf.LogNormal(1, 1)}, "cannot produce a value from"),
        ({"lower": 1}, {"method": dgrf.FFTMA(conditioning="noise")}, "conditioning='kriging'"),
    ],
)
def test_faults_are_named(bounds, options, message):
    with pytest.raises(dgrf.DgrfError, match=message):
        dgrf.simulate(MODEL, dgrf.Grid(64), data=dgrf.Data([0], [NAN], **bounds), **options)
