import numpy as np
import pytest
import xarray as xr
from scipy import linalg

import dgrf
from dgrf.fitting import sample
from dgrf.fitting.cross import admitted
from tests.support import assert_mean, covariance_matrix

DEPTH = np.arange(1000) * 0.5
WELL = np.c_[0 * DEPTH, 0 * DEPTH, DEPTH]


def logs(model, count=1, seed=0):
    """Exact, and made without dgrf's methods."""
    factor = linalg.cholesky(linalg.toeplitz(model.covariance(DEPTH)))
    return np.random.default_rng(seed).standard_normal((count, len(DEPTH))) @ factor


def samples(model, points, count):
    factor = linalg.cholesky(covariance_matrix(model, points, points))
    return np.random.default_rng(0).standard_normal((count, len(points))) @ factor


def exact(model, direction=None, ndim=1):
    lags = np.geomspace(0.2, 60, 25)
    gamma = model.variogram(np.outer(lags, direction or np.eye(ndim)[0]))
    columns = {"distance": lags, "gamma": gamma, "pairs": np.full(25, 10**5)}
    attrs = {"ndim": ndim} | ({"direction": direction} if direction else {})
    return xr.Dataset({name: ("lag", column) for name, column in columns.items()}, attrs=attrs)


LOG = logs(dgrf.VonKarman(5, hurst=0.3))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        dgrf.Exponential(7.0, variance=3e-12),
        dgrf.Gaussian(7.0, variance=4e6) + dgrf.Nugget(1e5),
        dgrf.Spherical(20.0, variance=0.7) + dgrf.Nugget(0.3),
        dgrf.Matern(3.0, nu=1.5),
        dgrf.VonKarman(11.5, hurst=0.25),
        dgrf.Gaussian(1.0, variance=0.2) + dgrf.Exponential(15.0, variance=0.8),
    ],
    ids=repr,
)
def test_an_exact_variogram_gives_its_model(model):
    parts = getattr(model, "parts", [model])
    found = dgrf.fit([part.kind for part in parts if part.kind != "nugget"], exact(model))
    for part, wanted in zip(getattr(found, "parts", [found]), parts, strict=True):
        assert part.arguments == pytest.approx(wanted.arguments, rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.25, 0.8])
def test_length_and_hurst_are_recovered_from_logs(hurst):
    found = [
        dgrf.fit(dgrf.VonKarman, dgrf.Data(DEPTH, log), nugget=0)
        for log in logs(dgrf.VonKarman(5, hurst=hurst, sigma=2), 30)
    ]
    ratios = [(m.length / 5, m.hurst / hurst, m.variance / 4) for m in found]
    # The bias that docs/validation.md admits for a log of 100 lengths.
    assert_mean(np.log(ratios), 0, bias=0.03, power=np.array([0.08, 0.03, 0.05]))


@pytest.mark.slow
def test_a_nugget_is_recovered_from_logs():
    model = dgrf.Exponential(5, variance=0.7) + dgrf.Nugget(0.3)
    found = [dgrf.fit("exponential", dgrf.Data(DEPTH, log)) for log in logs(model, 12)]
    assert_mean([m.parts[1].variance for m in found], 0.3, power=0.02)


@pytest.mark.slow
def test_turned_lengths_are_recovered_from_scattered_data():
    points = np.random.default_rng(1).uniform(0, 100, (900, 2))
    found = [
        dgrf.fit("exponential", dgrf.Data(points, v), length=(None, None), angles=30, nugget=0)
        for v in samples(dgrf.Exponential((12, 3), angles=30), points, 8)
    ]
    assert found[0].angles == 30
    assert_mean(np.log([m.length for m in found]), np.log([12, 3]), power=0.1)


@pytest.mark.slow
def test_many_wells_give_a_horizontal_and_a_vertical_length():
    heads = np.random.default_rng(2).uniform(0, 2000, (25, 2))
    points = np.c_[np.repeat(heads, 40, axis=0), np.tile(np.arange(40.0), 25)]
    found = [
        dgrf.fit("exponential", dgrf.Data(points, values), nugget=0).length
        for values in samples(dgrf.Exponential((400, 400, 3)), points, 8)
    ]
    assert_mean(np.log(found), np.log([400, 400, 3]), power=0.1)


@pytest.mark.slow
def test_variograms_by_direction_give_a_length_each():
    model = dgrf.Spherical((30, 10))
    along = [exact(model, direction, 2) for direction in ([1, 0], [0, 1])]
    assert dgrf.fit("spherical", along, length=["fit", "fit"]).length == pytest.approx((30, 10))
    with pytest.raises(dgrf.DgrfError, match="several directions together"):
        dgrf.fit("spherical", exact(model, None, 2), length=(5, None))


@pytest.mark.slow
@pytest.mark.parametrize("held", [{"length": 4.123456789}, {"hurst": 0.33}, {"variance": 1.1}])
def test_a_given_parameter_is_held(held):
    found = dgrf.fit("von_karman", dgrf.Data(DEPTH, LOG), nugget=0.01, **held)
    assert found.parts[0].arguments.items() >= held.items()
    assert found.parts[1] == dgrf.Nugget(0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        dgrf.Data(WELL, LOG),
        dgrf.Data(WELL + np.c_[8 * np.sin(DEPTH / 50), DEPTH / 20, 0 * DEPTH], LOG),
        dgrf.Data(WELL[:, 1:], LOG),
        lambda: dgrf.variogram(dgrf.Data(WELL, LOG), 200),
    ],
    ids=["vertical", "crooked", "in a section", "its variogram"],
)
def test_one_well_cannot_give_horizontal_lengths(source):
    source = source() if callable(source) else source
    with pytest.raises(dgrf.DgrfError, match=r"length=\(100"):
        dgrf.fit("von_karman", source)
    assert np.ndim(dgrf.fit("von_karman", source, isotropic=True, nugget=0).length) == 0


@pytest.mark.slow
def test_one_well_gives_the_vertical_length():
    alone = dgrf.fit("von_karman", dgrf.Data(DEPTH, LOG))
    found = dgrf.fit("von_karman", dgrf.Data(WELL, LOG), length=(300, 100, None))
    assert found.length == pytest.approx((300, 100, alone.length), rel=1e-3)


@pytest.mark.slow
def test_a_fit_through_transforms_is_that_of_the_gaussian_side():
    data = dgrf.Data(DEPTH, 100 + DEPTH + 50 * np.exp(LOG / 2))
    found = dgrf.fit("von_karman", data, transform=[dgrf.Trend(), dgrf.NormalScore()])
    direct = dgrf.fit("von_karman", dgrf.Data(DEPTH, LOG / LOG.std()), variance=1, nugget=0)
    assert found.variance == 1
    assert (found.length, found.hurst) == pytest.approx((direct.length, direct.hurst), rel=0.15)


def test_the_link_of_a_log_normal_field_is_its_closed_form():
    link = sample.link_of(dgrf.LogNormal(1, 0.5), "values")
    correlation = np.array([0.999, 0.9, 0.5, 0.1])
    covariance = 1.25**correlation - 1
    found = sample.gaussian_variogram(link)(0.25 - covariance)
    np.testing.assert_allclose(found, 1 - correlation, rtol=0.01)
    assert sample.gaussian_correlation(link, link, 4 * covariance[2]) == pytest.approx(
        0.5, abs=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observe", "options"),
    [
        (lambda z: 1.0 * (z > 0), {"transform": dgrf.Facies([0.5, 0.5])}),
        (lambda z: z**3, {"transform": dgrf.NormalScore(), "match": "values"}),
    ],
    ids=["facies", "values"],
)
def test_the_gaussian_field_is_recovered_from_what_it_became(observe, options):
    found = [
        dgrf.fit("exponential", dgrf.Data(DEPTH, observe(log)), nugget=0, **options).length
        for log in logs(dgrf.Exponential(4), 10)
    ]
    assert_mean(np.log(found), np.log(4), power=0.09)


@pytest.mark.slow
def test_several_variables_give_a_comodel_with_their_correlations():
    a, b, c = logs(dgrf.Exponential(3), 3)
    values = {"a": a, "b": 5 * (0.6 * b - 0.8 * a), "c": np.where(DEPTH < 400, c, np.nan)}
    data = dgrf.Data(DEPTH, values)
    found = dgrf.fit("exponential", data, nugget=0, length={"c": 2.5})
    assert found.models["c"].length == 2.5
    assert found.correlation[0, 1] == pytest.approx(np.corrcoef(a, values["b"])[0, 1], abs=1e-3)
    again = dgrf.fit("exponential", dgrf.variogram(data, np.arange(0.25, 60, 0.5)), nugget=0)
    np.testing.assert_allclose(again.correlation, found.correlation, atol=0.05)


def test_a_correlation_that_the_models_do_not_admit_is_lowered_aloud():
    models = {"a": dgrf.Exponential(1), "b": dgrf.Exponential(30)}
    with pytest.warns(dgrf.DgrfWarning, match="'a' with 'b' from -0.950 to"):
        found = admitted(models, np.array([[1, -0.95], [-0.95, 1]]), 1)
    limit = dgrf.CoModel.largest_correlation(*models.values(), 1)
    assert found.correlation[0, 1] == pytest.approx(-limit, abs=1e-3)


@pytest.mark.slow
def test_correlations_that_cannot_hold_together_are_lowered_until_they_do():
    measured = np.array([[1, 0.9, 0.6], [0.9, 1, -0.2], [0.6, -0.2, 1]])
    with pytest.warns(dgrf.DgrfWarning, match="lowered"):
        found = admitted(dict.fromkeys("abc", dgrf.Exponential(1)), measured, 2)
    assert 0 <= np.linalg.eigvalsh(found.correlation)[0] < 0.1
    assert found.correlation[0, 1] > 0.83


@pytest.mark.slow
def test_variables_never_seen_together_need_a_given_correlation():
    upper = DEPTH < 250
    data = dgrf.Data(DEPTH, {"a": np.where(upper, LOG, np.nan), "b": np.where(upper, np.nan, LOG)})
    with pytest.raises(dgrf.DgrfError, match="give correlation="):
        dgrf.fit("exponential", data)
    assert dgrf.fit("exponential", data, correlation=0.4).correlation[0, 1] == 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (LOG + DEPTH / 20, {}, "no sill"),
        (np.random.default_rng(0).normal(size=1000), {}, "is a guess"),
        (LOG, {"length": 200, "nugget": 0}, "misses the variogram"),
    ],
)
def test_a_doubtful_fit_is_warned_of(values, options, words):
    with pytest.warns(dgrf.DgrfWarning) as caught:
        dgrf.fit("exponential", dgrf.Data(DEPTH, values), **options)
    assert any(words in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("vonkarman", {}, "Did you mean 'von_karman'"),
        (dgrf.Exponential(3), {}, "must be a class"),
        ("gaussian", {"hurst": 0.5}, "has no hurst"),
        ("matern", {"sigma": 1, "variance": 1}, "not both"),
        ("matern", {"length": (1, None)}, "2 entries"),
        ("matern", {"nugget": -1}, "0 or more"),
        ("matern", {"correlation": 0.5}, "several variables"),
        ("matern", {"max_lag": 0.4}, "too few to fit"),
        ("matern", {"nugget": 2, "transform": dgrf.NormalScore()}, "sill of 1"),
    ],
)
def test_bad_arguments_are_named(kind, options, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        dgrf.fit(kind, dgrf.Data(DEPTH, LOG), **options)


def test_data_that_cannot_be_fitted_are_refused():
    with pytest.raises(dgrf.DgrfError, match="unequal values"):
        dgrf.fit("gaussian", dgrf.Data(DEPTH, 0 * DEPTH))
    with pytest.raises(dgrf.DgrfError, match=r"takes a dgrf\.Data"):
        dgrf.fit("gaussian", LOG)


def test_scattered_data_are_not_taken_for_a_well_when_a_length_has_no_sill():
    points = np.random.default_rng(6).uniform(0, 100, (60, 3))
    factor = np.linalg.cholesky(covariance_matrix(dgrf.Exponential((90, 40, 15)), points, points))
    data = dgrf.Data(points, factor @ np.random.default_rng(105).normal(size=60))
    with pytest.warns(dgrf.DgrfWarning, match="x-axis length .* far beyond the longest lag"):
        dgrf.fit("exponential", data, length=[None] * 3, nugget=0)
