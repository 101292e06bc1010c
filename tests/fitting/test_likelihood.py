import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import dgrf
from dgrf import Data, Exponential, Nugget
from dgrf.fitting import likelihood
from dgrf.fitting.parameters import wanted_parameters
from dgrf.fitting.sample import GaussianSide
from tests.support import covariance_matrix

MODEL = Exponential((20, 8), angles=30, variance=0.7) + Nugget(0.3)
WANTED = wanted_parameters("exponential", {"angles": "fit"}, 2, False, False)
TRUE = WANTED.filled([20, 8, 0.7, 0.3, 30])


def drawn(model, count, seed=0, ndim=2, errors=0.0):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (count, ndim))
    matrix = covariance_matrix(model, points, points) + np.eye(count) * (errors + 1e-12)
    return Data(points, 4 + np.linalg.cholesky(matrix) @ random.normal(size=count), errors)


def likelihood_of(data, mean=None):
    return likelihood.Likelihood(GaussianSide.of(data, None, mean, None).samples[0], TRUE.metric())


def plain(model, data, mean=None):
    """The restricted log-likelihood less its constant, and the matrix P of its quadratic form."""
    inverse = np.linalg.inv(
        covariance_matrix(model, data.points, data.points) + np.eye(len(data)) * data.error_variance
    )
    basis = np.c_[np.ones(len(data)), data.points][:, : {None: 1, "linear": 3}.get(mean, 0)]
    drift, values = basis.T @ inverse @ basis, data.values - (mean if mean == 4 else 0)
    form = inverse - inverse @ basis @ np.linalg.solve(drift, basis.T @ inverse)
    logdets = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(drift)[1]
    return (logdets - values @ form @ values) / 2, form


def model_of(numbers):
    return WANTED.filled(numbers).model(numbers[-1])


@pytest.mark.slow
@pytest.mark.parametrize("mean", [None, "linear", 4])
def test_the_fit_is_the_maximum_of_the_plain_restricted_likelihood(mean):
    data = drawn(MODEL, 200, seed=3, errors=np.linspace(0, 0.1, 200))
    found = dgrf.fit("exponential", data, method="likelihood", angles="fit", mean=mean)
    part, nugget = found.parts
    numbers = np.array([*part.length, part.variance, nugget.variance, part.angles])
    best = optimize.minimize(
        lambda x: -plain(model_of(numbers * np.exp(x)), data, mean)[0], [0] * 5, tol=0.02
    )
    value, form = plain(found, data, mean)
    assert 0 <= -best.fun - value < 0.03

    def matrix(numbers):
        return covariance_matrix(model_of(numbers), data.points, data.points)

    slopes = [form @ (matrix(numbers + d) - matrix(numbers)) / 1e-6 for d in 1e-6 * np.eye(5)]
    information = [[np.sum(a * b.T) / 2 for a in slopes] for b in slopes]
    assert list(found.standard_errors) == ["length[0]", "length[1]", "variance", "nugget", "angles"]
    expected = np.sqrt(np.linalg.inv(information).diagonal())
    np.testing.assert_allclose(list(found.standard_errors.values()), expected, rtol=0.01)


def test_the_held_out_error_is_that_of_cross_validation():
    data = drawn(MODEL, 80, errors=0.1)
    expected = np.sqrt((dgrf.cross_validate(MODEL, data, mean="linear").residual ** 2).mean())
    assert likelihood_of(data, "linear").held_out_error(TRUE) == pytest.approx(float(expected))


def test_blocks_hold_each_datum_once_and_after_its_neighbours():
    for count, ndim in itertools.product((401, 517, 1000), (1, 3)):
        points = np.random.default_rng(count).integers(0, 9, (count, ndim)).astype(float)
        first, blocks = likelihood._blocks(points, count)
        seen = set(first)
        for block in blocks:
            assert len(set(block)) == 64
            assert set(block[:48]) <= seen
            assert not seen & set(block[48:])
            seen |= set(block)
        assert len(seen) == count


@pytest.mark.slow
def test_blocks_come_close_to_the_dense_likelihood(monkeypatch):
    data = drawn(MODEL, 700)
    dense = likelihood_of(data)
    monkeypatch.setattr(likelihood, "DENSE_LIMIT", 100)
    blocks = likelihood_of(data)
    assert (dense.exact, blocks.exact) == (True, False)
    exact, near = (each.maximum(WANTED, [TRUE]) for each in (dense, blocks))
    errors, others = (each.uncertainty(WANTED, exact.found)[0] for each in (dense, blocks))
    assert others == pytest.approx(errors, rel=0.15)
    for name, value in WANTED.named(near.found).items():
        assert abs(value - WANTED.named(exact.found)[name]) < errors[name] / 2
    # The ascent's gradient must be that of the blocks' own likelihood.
    for numbers in 1 + 0.03 * np.r_[np.eye(5), -np.eye(5)]:
        moved = WANTED.filled(numbers * [value for _, value in WANTED.unknowns(near.found)])
        assert blocks.value(moved) < near.value + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (dgrf.Gaussian(8, variance=3e-12), {}),
        (dgrf.Matern(6, nu=1.5, variance=4e6) + Nugget(2e5), {}),
        (dgrf.Gaussian(2, variance=0.5) + Exponential(12, variance=0.5), {"nugget": 0}),
    ],
    ids=["smooth", "matern", "nested"],
)
def test_the_truth_is_near_the_intervals(model, options):
    parts = [part for part in getattr(model, "parts", [model]) if part.kind != "nugget"]
    data = drawn(model.scaled_by(1 / model.variance), 300, seed=1)
    data = Data(data.points + 6e6, data.values * model.sigma)
    found = dgrf.fit([part.kind for part in parts], data, method="likelihood", **options)
    for i, (part, own) in enumerate(zip(parts, getattr(found, "parts", [found]), strict=False)):
        for name, value in part.arguments.items():
            key = f"parts[{i}].{name}" if len(parts) > 1 else name
            low, high = found.intervals[key]
            # Twice as wide as a 90% interval is 3.3 standard errors.
            assert low**2 / own.arguments[name] < value < high**2 / own.arguments[name]
            assert found.standard_errors[key] < 2 / 3 * own.arguments[name]  # or that says little


def test_standard_errors_travel_with_the_model_but_are_no_part_of_it():
    data = drawn(Exponential(9), 100)
    found = dgrf.fit("exponential", data, method="likelihood", length=9, nugget=0)
    assert found == Exponential(9, variance=found.variance)
    # With all else known, the estimate is a χ² with one degree of freedom less than the data.
    expected = {"variance": found.variance * np.sqrt(2 / 99)}
    assert pickle.loads(pickle.dumps(found)).standard_errors == pytest.approx(expected, rel=0.02)
    assert found.replace(length=3).standard_errors is None
    held = dgrf.fit("exponential", data, method="likelihood", length=9, nugget=0, variance=1)
    assert (held, held.intervals) == (Exponential(9), {})


@pytest.mark.slow
def test_a_sill_of_one_is_kept():
    data = drawn(Exponential(15, variance=0.5) + Nugget(0.5), 200)
    found = dgrf.fit("exponential", data, method="likelihood", transform=dgrf.NormalScore())
    assert found.variance == pytest.approx(1)
    assert found.intervals["nugget"][0] < 0.5 < found.intervals["nugget"][1]


@pytest.mark.slow
def test_repeated_rows_change_nothing_and_unequal_repeats_show_a_nugget():
    data = drawn(Exponential(15), 100)
    twice, options = np.tile(data.points, (2, 1)), {"method": "likelihood", "length": 15}
    once = dgrf.fit("exponential", data, **options)
    again = dgrf.fit("exponential", Data(twice, np.tile(data.values, 2)), **options)
    assert again.variance == pytest.approx(once.variance, rel=0.03)
    values = np.tile(data.values, 2) + np.random.default_rng(1).normal(0, 0.2, 200)
    low, high = dgrf.fit("exponential", Data(twice, values), **options).intervals["nugget"]
    assert 0.02 < low < 0.04 < high < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("method", ["variogram", "likelihood"])
@pytest.mark.parametrize(
    ("lengths", "angles", "asked"),
    [
        ((30, 8), -60, "fit"),
        ((60, 25, 10), (30, 15, -20), "fit"),
        ((50, 15, 8), (-50, 0, 0), ("fit", 0, 0)),
    ],
)
def test_angles_are_found(method, lengths, angles, asked):
    data = drawn(Exponential(lengths, angles=angles), 600, seed=1, ndim=len(lengths))
    found = dgrf.fit("exponential", data, angles=asked, method=method, nugget=0)
    # The likelihood's standard errors here are 2° to 5°, and 10% to 15% for a ratio.
    assert found.angles == pytest.approx(angles, abs=12)
    ratios = np.divide(found.length, lengths)
    assert ratios.max() < 1.6 * ratios.min()


def test_the_plainest_angles_describe_the_same_model():
    random = np.random.default_rng(0)
    for ndim, angles in [(2, "fit"), (3, "fit"), (3, ("fit", 0, 0)), (3, ("fit", 20, "fit"))] * 9:
        wanted = wanted_parameters("exponential", {"angles": angles}, ndim, False, False)
        found = wanted.filled([*random.uniform(1, 9, ndim), 1, 0, *random.uniform(-400, 400, 3)])
        tidy, lags = wanted.tidied(found), random.normal(size=(9, ndim))
        np.testing.assert_allclose(tidy.variogram(lags), found.variogram(lags))
        assert max(map(abs, tidy.angles)) <= (180 if 20 in found.angles else 90)
        assert replace(tidy, angles=()).by_axis()[:2].argmax() == 0 or 20 in found.angles


@pytest.mark.slow
def test_angles_are_found_from_variograms_in_several_directions():
    model, lags = dgrf.Spherical((30, 10), angles=110), np.geomspace(1, 50, 15)
    template = dgrf.variogram(drawn(MODEL, 30), 15)
    along = [
        template.assign(
            distance=("lag", lags),
            gamma=("lag", model.variogram(np.outer(lags, unit))),
            pairs=("lag", np.full(15, 10**4)),
        ).assign_attrs(direction=unit)
        for unit in ([1, 0], [0.6, 0.8], [-0.6, 0.8], [0, 1])
    ]
    found = dgrf.fit("spherical", along, angles="fit")
    assert (*found.length, found.angles) == pytest.approx((30, 10, -70), rel=1e-3)
    with pytest.raises(dgrf.DgrfError, match="3 or more single directions"):
        dgrf.fit("spherical", along[:2], angles="fit")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["variogram", "likelihood"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_one_length_for_anisotropic_data_is_warned_of(method, ndim):
    data = drawn(Exponential((45, 15, 20)[:ndim], angles=40), 300, ndim=ndim)
    with pytest.warns(
        dgrf.DgrfWarning, match=r"anisotropic: about [234]\.\d times as long at [34]\d°"
    ):
        dgrf.fit("exponential", data, method=method)
    dgrf.fit("exponential", data, method=method, angles=0)
    dgrf.fit("exponential", drawn(Exponential(15), 300, ndim=ndim), method=method)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "likelyhood"}, "Did you mean 'likelihood'"),
        ({"method": "likelihood", "max_lag": 9}, "are for variograms"),
        ({"method": "likelihood", "transform": dgrf.NormalScore(), "match": "values"}, "Gaussian"),
        ({"angles": "fit", "isotropic": True}, "a length for each axis"),
        ({"angles": "fit", "length": 5}, "a length for each axis"),
        ({"angles": ("fit", 0, 0)}, "do not fit 2 dimensions"),
        ({"angles": "fitt"}, "Did you mean 'fit'"),
        ({"mean": "quadratic"}, "linear"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        dgrf.fit("exponential", drawn(MODEL, 30), **options)


def test_a_variogram_has_no_likelihood():
    with pytest.raises(dgrf.DgrfError, match="needs the data themselves"):
        dgrf.fit("exponential", dgrf.variogram(drawn(MODEL, 30)), method="likelihood")


@pytest.mark.parametrize("mean", [None, "linear"])
def test_blocks_do_not_overstate_what_is_known_of_a_long_length(monkeypatch, mean):
    data, long = drawn(MODEL, 400), WANTED.filled([50, 20, 0.7, 0.3, 30])
    errors = likelihood_of(data, mean).uncertainty(WANTED, long)[0]
    monkeypatch.setattr(likelihood, "DENSE_LIMIT", 100)
    others = likelihood_of(data, mean).uncertainty(WANTED, long)[0]
    assert others == pytest.approx(errors, rel=0.15)
