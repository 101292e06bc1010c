"""Each kind of wrong field is now right; and with its fault put back, both mechanisms catch it."""

import numpy as np
import pytest

import dgrf
from dgrf import FFTMA, DgrfWarning, Exponential, Gaussian, Grid, TurningBands, simulate
from dgrf.methods import Request
from dgrf.methods.accuracy import Accuracy
from dgrf.methods.fft import fftma
from dgrf.methods.fft.stencils import Stencils
from dgrf.methods.turning_bands import method as turning_bands
from tests.law.cases import Case, Place
from tests.law.verdict import declare, faults
from tests.support import METHODS, assert_mean, nodes, products, semivariances


@pytest.fixture(autouse=True)
def _no_remembered_designs(monkeypatch):
    monkeypatch.setattr(Request, "once", lambda self, label, set_up: set_up())


def on_grid(method, model, size):
    return Case("", method, model, Place(Grid(size), nodes(Grid(size))))


def line_of_data(method):
    along = np.arange(4, 11, 0.25)
    points = np.c_[np.full(len(along), 8.4), along]
    return on_grid(method, Gaussian(3), (16, 16)).observe(np.random.default_rng(1), points)


def clustered_data(method):
    random = np.random.default_rng(2)
    points = random.uniform(3, 12, (3, 1, 2)) + 0.3 * random.normal(size=(3, 10, 2))
    return on_grid(method, dgrf.Matern(2, nu=5), (16, 16)).observe(random, points.reshape(-1, 2))


def no_wider_stencils(patch):
    patch.setattr(Stencils, "widened", lambda self: None)
    patch.setattr("dgrf.methods.fft.law._NOISE_FLOORS", [])


def no_finer_lines(patch):
    patch.setattr(turning_bands, "_PATIENCE", 0)


def no_more_padding(patch):
    patch.setattr(fftma, "_padded_until_right", lambda source, request: source)


# A case, how to put its fault back, and what the method must then say.
FAULTS = {
    "a line of data": (lambda: line_of_data("fftma"), no_wider_stencils, "near the data"),
    "clustered data": (lambda: clustered_data("fftma"), no_wider_stencils, "near the data"),
    "1000:1": (
        lambda: on_grid(TurningBands(32), Exponential((500, 0.5), angles=30), (16, 10)),
        no_finer_lines,
        r"variogram at lag \(7, 4\)",
    ),
    "a long smooth model": (
        lambda: on_grid("fftma", Gaussian(400), (40,)),
        no_more_padding,
        r"variogram at lag \(1\)",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_the_field_is_right_and_both_mechanisms_catch_its_old_fault(name, monkeypatch):
    make, put_back, complaint = FAULTS[name]
    case = make()
    fields, said = declare(case, 200)
    assert not said
    assert fields.attrs["covariance_error"] <= 0.02
    assert not faults(case, fields)

    put_back(monkeypatch)
    with pytest.warns(DgrfWarning, match=complaint):
        assert case.simulate(1).attrs["covariance_error"] > 0.05
    monkeypatch.setattr(Accuracy, "warn_if_wrong", lambda self: None)
    # Another seed, since kriging weights are cached by the field's name.
    assert faults(case, case.simulate(200, seed=2))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fftma", "fim"])
def test_close_data_between_nodes_give_what_dense_kriging_gives(method):
    along = np.arange(10, 20, 0.25)
    case = on_grid(method, Gaussian(3), (32, 32))
    case.observe(np.random.default_rng(0), np.c_[np.full(len(along), 8.4), along])
    fields = case.simulate(100)
    assert abs(fields).max() < 6
    assert not faults(case, fields)


def variance_of_a_mean(model, side):
    """Over a cube of side³ nodes, by the sum over its lags."""
    shifts = np.arange(min(side, 25))
    weights = (side - shifts) * np.where(shifts, 2, 1) / side**2
    lags = np.stack(np.meshgrid(shifts, shifts, shifts), axis=-1).reshape(-1, 3)
    return model.covariance(lags).reshape(3 * shifts.shape) @ weights @ weights @ weights


@pytest.mark.slow
def test_turning_bands_gives_large_blocks_the_variance_of_their_means(monkeypatch):
    def ratios(seed):
        fields = simulate(model, grid, method=TurningBands(64), seed=seed, realizations=150)
        means = fields.coarsen(x=48, y=48, z=48).mean().values.reshape(150, -1)
        return (means.astype(float) ** 2).mean(axis=1) / variance_of_a_mean(model, 48)

    model, grid = Exponential(1), Grid((48, 48, 96))
    assert_mean(ratios(1), 1, bias=0.1, power=0.25)
    no_finer_lines(monkeypatch)
    with pytest.warns(DgrfWarning, match="large blocks' means"):
        assert ratios(1).mean() > 1.8


@pytest.mark.slow
def test_the_error_of_block_means_is_that_of_the_aliased_tail():
    # Samples Δ apart add white noise to a line, and so a tail Δ²/6t to the field. The mean of 1/t
    # over pairs in a unit cube is 1.882.
    model, side, resolution = Exponential(1), 96, 5
    expected = 1.882 / (6 * resolution**2 * side) / variance_of_a_mean(model, side)
    with pytest.warns(DgrfWarning, match="large blocks' means") as caught:
        simulate(model, Grid((side,) * 3), method=TurningBands(resolution=resolution))
    reported = float(str(caught[0].message).split("off by ")[1].split("%")[0]) / 100
    assert reported == pytest.approx(expected, rel=0.1)
    assert simulate(model, Grid((side,) * 3), method="turning_bands").attrs["line_resolution"] == 5


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 4])
def test_srm_says_when_its_rounded_waves_repeat_along_a_line(step):
    model = dgrf.VonKarman(10 / (2 * np.pi), hurst=0.01)
    with pytest.warns(DgrfWarning, match="repeat.*method='fftma'"):
        field = simulate(model, Grid(int(400 / step), step), seed=1, realizations=40)
    assert_mean(products(field.values, (int(320 / step),)), field.covariance_error, bias=0.01)
    # Lags that do not divide the repeat never meet it.
    assert simulate(model.replace(length=1.6), Grid(400, step)).covariance_error < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_reported_error_is_the_one_that_realisations_have(method):
    model, grid = Exponential(6), Grid((64, 64))
    method = TurningBands(64, resolution=1) if method == "turning_bands" else method
    fields, said = declare(Case("", method, model, Place(grid, nodes(grid))), 30)
    ratios = semivariances(fields.values, (1, 0)) / model.variogram([1])
    diagonal = semivariances(fields.values, (1, 1)) / model.variogram([[1, 1]])
    worst = max(ratios - 1, diagonal - 1, key=lambda errors: abs(errors.mean()))
    assert_mean(worst * np.sign(worst.mean()), fields.covariance_error, bias=3e-3, power=0.01)
    assert bool(said) == (fields.covariance_error > 0.02)


@pytest.mark.slow
def test_lines_that_miss_only_just_keep_their_seeds_and_say_what_would_do():
    model, grid = Exponential(4).band_limited(3), Grid((24, 20), (1, 0.8))
    with pytest.warns(DgrfWarning, match=r"off by 2.9%. Use TurningBands\(resolution=6\)"):
        simulate(model, grid, method="turning_bands")
    assert simulate(model, grid, method=TurningBands(resolution=6)).covariance_error < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", [TurningBands(8), "fim"], ids=str)
def test_a_spectral_line_is_right_or_says_so(method):
    case = on_grid(method, dgrf.Covariance(np.cos, length=2), (60,))
    fields, said = declare(case, 300)
    assert said or not faults(case, fields)


def test_noise_from_before_a_refinement_still_fits(monkeypatch):
    model, grid = Gaussian(400), Grid(40)
    with monkeypatch.context() as patch:
        no_more_padding(patch)
        noise = dgrf.white_noise(model, grid, seed=1)
    assert noise.size < dgrf.white_noise(model, grid, seed=1).size
    with pytest.warns(DgrfWarning, match="variogram"):
        assert simulate(model, grid, method=FFTMA(noise=noise)).shape == (40,)
