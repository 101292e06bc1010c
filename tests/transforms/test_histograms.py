"""The transforms that give a field a distribution."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import dgrf
from dgrf.transforms.score_table import ScoreTable
from tests.support import METHODS, assert_mean

# Evenly spread in probability, so that their averages are expectations.
NORMAL = special.ndtri((np.arange(200_000) + 0.5) / 200_000)


def back(step, scores):
    return step.fit_to_data(None, None).from_gaussian(np.asarray(scores), (), None)


def forth(step, values):
    return step.to_gaussian(np.asarray(values, float), (), None)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_log_normal_has_the_wanted_mean_and_sigma(method):
    # Smooth, so that FIM too has the whole variance.
    fields = dgrf.simulate(
        dgrf.Gaussian(2.0),
        dgrf.Grid((96, 96)),
        seed=4,
        method=method,
        realizations=24,
        transform=dgrf.LogNormal(mean=2e-5, sigma=1.6e-5),
    ).values.reshape(24, -1)
    logs = np.log(fields.astype(float))
    assert_mean(logs.mean(axis=1), -11.067, bias=5e-4, power=0.01)
    assert_mean(((logs + 11.067) ** 2).mean(axis=1), 0.4947, bias=2e-3, power=0.01)
    assert_mean(fields.mean(axis=1) / 2e-5, 1, bias=1e-3, power=0.01)
    assert_mean((((fields - 2e-5) / 1.6e-5) ** 2).mean(axis=1), 1, bias=0.01)


def test_log_normal_takes_the_moments_of_the_data_logarithms():
    values = np.exp(-3 + 0.5 * NORMAL[::100])
    scores = forth(dgrf.LogNormal().fit_to_data((), values), values)
    np.testing.assert_allclose([scores.mean(), scores.std()], [0, 1], atol=1e-9)


def test_a_model_of_another_variance_is_warned_of():
    with pytest.warns(dgrf.DgrfWarning, match="variance 4"):
        dgrf.simulate(dgrf.Gaussian(sigma=2), dgrf.Grid(8), transform=dgrf.LogNormal(1, 1))


@given(st.lists(st.floats(-8, 8), min_size=2, max_size=60, unique=True), st.integers(0, 99))
def test_a_table_is_linear_interpolation(knots, seed):
    random, scores = np.random.default_rng(seed), np.unique(np.round([*knots, -9, 9], 6))
    levels, probes = random.normal(size=len(scores)), np.r_[random.uniform(-12, 12, 200), scores]
    np.testing.assert_allclose(
        ScoreTable(scores, levels).at(probes), np.interp(probes, scores, levels), atol=1e-8
    )


@pytest.mark.parametrize(
    "frozen",
    [stats.beta(1.8, 5), stats.gamma(0.5, scale=3), stats.triang(0.3), stats.t(3), stats.uniform()],
    ids=lambda frozen: frozen.dist.name,
)
def test_the_table_of_a_distribution_is_its_quantile_function(frozen):
    scores = np.linspace(-4.5, 4.5, 1001) + 1e-3
    found = special.ndtri(frozen.cdf(back(dgrf.Distribution(frozen), scores)))
    np.testing.assert_allclose(found, scores, atol=1e-4)


def test_a_discrete_distribution_keeps_to_its_values():
    frozen = stats.poisson(3.5, loc=2)
    step = dgrf.Distribution(frozen)
    np.testing.assert_array_equal(back(step, NORMAL[::50]), frozen.ppf(special.ndtr(NORMAL[::50])))
    assert np.isnan(forth(step, [1, 3.5])).all()


def test_every_spelling_of_a_distribution_is_one_value():
    spellings = [("beta", [1.8, 5]), ("beta", {"b": 5, "a": 1.8}), (stats.beta(1.8, b=5),)]
    assert len({dgrf.Distribution(*given) for given in [*spellings, (stats.beta, [1.8, 5])]}) == 1


@pytest.mark.parametrize(
    "step", [dgrf.Distribution("beta", [1.8, 5]), dgrf.NormalScore([0.2, 0.3, 0.7], tails=(0, 1))]
)
def test_data_on_the_bounds_are_honoured(step):
    data = dgrf.Data([0, 30], [0.0, 1.0])
    field = dgrf.simulate(dgrf.Exponential(3), dgrf.Grid(31), seed=1, data=data, transform=step)
    np.testing.assert_allclose(field.values[[0, 30]], [0, 1], atol=1e-3)
    assert 0 <= field.min() <= field.max() <= 1


def test_normal_scores_are_the_quantiles_of_the_ranks():
    values = np.random.default_rng(0).lognormal(size=50)
    expected = special.ndtri((stats.rankdata(values) - 0.5) / 50)
    np.testing.assert_allclose(forth(dgrf.NormalScore(values), values), expected, atol=1e-7)


def test_ties_keep_their_share_of_the_field():
    values = np.r_[np.zeros(300), np.linspace(1, 2, 500), np.full(200, 3.0)]
    field = back(dgrf.NormalScore(values), NORMAL)
    assert (field == 0).mean() == pytest.approx(0.3, abs=1e-3)
    assert (field == 3).mean() == pytest.approx(0.2, abs=1e-3)


def test_weights_give_the_weighted_histogram():
    values = np.linspace(0, 1, 1000)
    field = back(dgrf.NormalScore(values, weights=np.where(values < 0.5, 3, 1)), NORMAL)
    assert (field < 0.5).mean() == pytest.approx(0.75, abs=1e-3)


def test_tails_are_as_stated():
    sample = 10 + 2 * special.ndtri((np.arange(100) + 0.5) / 100)
    clipped, open_ended, bounded = (
        back(dgrf.NormalScore(sample, tails=tails), [-5.0, special.ndtri(1 - 0.0025), 5.0, 30.0])
        for tails in ("clip", "gaussian", (0, 30))
    )
    np.testing.assert_array_equal(clipped, sample[[0, -1, -1, -1]])
    np.testing.assert_allclose(open_ended[[0, 2]], [0, 20], atol=0.01)
    np.testing.assert_allclose(bounded, [0, (sample[-1] + 30) / 2, 30, 30], atol=0.01)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([5, 300, 5000, 60_000]))
def test_an_error_of_float32_kriging_does_not_move_a_datum(seed, size):
    random = np.random.default_rng(seed)
    # Two modes far apart, with ties: the table is at its steepest and its flattest.
    values = random.normal(size=size) + 50 * (np.arange(size) % 2)
    values[: size // 4] = values[: size // 4].round()
    step = dgrf.NormalScore(values)
    scores = (forth(step, values) + random.choice([-4e-5, 4e-5], size)).astype(np.float32)
    allowed = 1e-5 if size <= 5000 else 5e-3 * values.std()
    np.testing.assert_allclose(back(step, scores), values, atol=allowed)


def test_facies_have_their_proportions_in_their_order():
    field = back(dgrf.Facies([0.2, 0.5, 0.3], codes=[7, -1, 3]), NORMAL)
    np.testing.assert_array_equal(field, np.repeat([7, -1, 3], [40_000, 100_000, 60_000]))


def test_a_facies_datum_gets_the_mean_of_its_class():
    step = dgrf.Facies([0.2, 0.5, 0.3])
    expected = [part.mean() for part in np.split(NORMAL, [40_000, 140_000])]
    np.testing.assert_allclose(forth(step, [0, 1, 2]), expected, atol=1e-4)
    counted = dgrf.Facies().fit_to_data((), np.array([4.0, 2, 4, 4]))
    assert counted == dgrf.Facies([0.25, 0.75], codes=[2, 4])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dgrf.LogNormal(mean=1), "both"),
        (lambda: dgrf.LogNormal(-1, 1), "greater than 0"),
        (lambda: dgrf.Distribution("Beta", [1, 2]), "Did you mean 'beta'"),
        (lambda: dgrf.Distribution("ttest_ind"), "no distribution"),
        (lambda: dgrf.Distribution("beta", [1]), "needs a, b"),
        (lambda: dgrf.Distribution("beta", {"a": 1, "c": 2}), "Unknown parameter"),
        (lambda: dgrf.Distribution("beta", [-1, 2]), "does not admit"),
        (lambda: dgrf.Distribution(stats.rv_histogram(([1], [0, 1]))), "NormalScore"),
        (lambda: back(dgrf.Distribution("geom", [1e-9]), [0.0]), "continuous"),
        (lambda: dgrf.NormalScore([2, 2]), "two different"),
        (lambda: dgrf.NormalScore([1, 2], weights=[1]), "1 weights for 2"),
        (lambda: dgrf.NormalScore([1, 2], weights=[1, 0]), "greater than 0"),
        (lambda: dgrf.NormalScore([1, 5], tails=(0, 3)), "enclose"),
        (lambda: dgrf.NormalScore(tails="linear"), "Unknown tails"),
        (lambda: dgrf.Facies([20, 80]), "between 0 and 1"),
        (lambda: dgrf.Facies([0.2, 0.7]), "add up to 1"),
        (lambda: dgrf.Facies([0.2, 0.8], codes=[1, 1]), "different"),
        (lambda: dgrf.Facies([0.2, 0.8], codes=[1, 1.5]), "whole number"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        make()
