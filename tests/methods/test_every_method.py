"""What must hold whichever method draws the field."""

import numpy as np
import pytest

from dgrf import (
    FFTMA,
    FIM,
    CoModel,
    Covariance,
    Exponential,
    Gaussian,
    Grid,
    Matern,
    Nugget,
    PowerLaw,
    Spectrum,
    Spherical,
    VonKarman,
    simulate,
)
from tests.support import FULL_VARIANCE, METHODS, SAME_FIELD, assert_mean, products, semivariances

pytestmark = pytest.mark.parametrize("method", METHODS)


def assert_covariance(model, grid, method, shifts, realizations=40):
    field = simulate(model, grid, seed=1, method=method, realizations=realizations)
    missing, values = field.attrs.get("unresolved_variance", 0.0), field.values
    variance = model.covariance([[0] * grid.ndim])[0]
    assert_mean(products(values, (0,) * grid.ndim) / variance, 1 - missing, bias=2e-3)
    for shift in shifts:
        expected = model.covariance([np.multiply(shift, grid.spacing)])[0] / variance
        assert_mean(products(values, shift) / variance, expected, bias=abs(missing) + 3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "size"),
    [
        (Exponential(6), (3000,)),
        (Spherical(9), (2000,)),
        (Gaussian((6, 3), angles=-30, sigma=3), (90, 80)),
        (Spherical((12, 6), angles=50) + Matern(2, nu=1.5) + Nugget(0.5), (90, 80)),
        (VonKarman((6, 3, 2), hurst=0.8, angles=(30, -20, 50)), (36, 32, 30)),
        (Covariance(lambda t: (1 + t) * np.exp(-t), length=2), (90, 80)),
        (Spectrum(lambda k: k**6 * np.exp(-10 * k), sigma=1), (40, 36, 30)),
        (PowerLaw(-3, (3, 20)), (90, 80)),
        (Exponential((6, 3), angles=20).band_limited(4), (90, 80)),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_ensemble_has_the_model_s_covariance(method, model, size):
    shifts = [(1, 0, 0), (0, 2, 0), (0, 0, 2), (3, 2, 1), (3, -2, 1), (2, 1, -2)]
    assert_covariance(model, Grid(size), method, {s[: len(size)] for s in shifts}, 24)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(100, 100), (101, 101), (100, 101), (97, 3)])
def test_odd_sizes(method, size):
    assert_covariance(
        Exponential(5), Grid(size), method, [(1, 0), (0, 1)], 30 if size[1] > 3 else 120
    )


@pytest.mark.slow
@pytest.mark.parametrize("y_step", [1, -1])
def test_angles_are_anticlockwise_also_with_y_descending(method, y_step):
    grid, model = Grid((200, 200), (5, 4.33 * y_step)), Exponential((100, 25), angles=60)
    assert model.covariance([[25, 43.30]])[0] == pytest.approx(0.607, abs=1e-3)
    field = simulate(model, grid, seed=2, method=method, realizations=30)
    assert_mean(products(field.values, (5, 10 * y_step)), 0.607, bias=0.003)


@pytest.mark.slow
def test_sigma_and_variance_and_mean_scale_the_unit_field(method):
    unit = simulate(Exponential(10), Grid(60), seed=4, method=method)
    for model in Exponential(10, variance=4), Exponential(10, sigma=2):
        assert model.covariance([1])[0] == pytest.approx(3.619, abs=1e-3)
        field = simulate(model, Grid(60), seed=4, method=method, mean=10)
        np.testing.assert_allclose(field, 10 + 2 * unit, atol=2e-4)


@pytest.mark.slow
def test_one_field_varies_less_than_the_ensemble(method):
    field = simulate(Exponential(20), Grid((64, 64)), seed=3, method=method, realizations=150)
    values, missing = field.values, field.attrs.get("unresolved_variance", 0)
    assert_mean(products(values, (0, 0)), 1 - missing)
    assert_mean(values.var(axis=(1, 2)), 0.748, bias=missing)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", SAME_FIELD)
def test_chunks_do_not_change_the_field_nor_its_nugget(method, dtype):
    model, grid = Exponential(10, variance=0.7) + Nugget(0.3), Grid((200, 300))
    whole, *others = (
        simulate(model, grid, seed=5, method=method, dtype=dtype, chunks=chunks)
        for chunks in (-1, 64, {"x": 37, "y": 101})
    )
    assert others[1].chunks == ((101, 101, 98), (37,) * 5 + (15,))
    for other in others:
        assert other.dtype == other.compute().dtype == dtype
        assert abs(other - whole).max() < SAME_FIELD[dtype]
    # No tile repeats: the steps between nodes, which are mostly nugget, are uncorrelated.
    steps = np.diff(others[0].values, axis=1)
    assert abs(np.corrcoef(steps[:64, :63].ravel(), steps[64:128, 64:127].ravel())[0, 1]) < 0.1


@pytest.mark.slow
def test_a_realisation_does_not_depend_on_the_ensemble_or_the_precision(method):
    model, grid = Exponential(5) + Nugget(0.1), Grid((12, 10, 9))
    few, many = (simulate(model, grid, seed=6, method=method, realizations=n) for n in (10, 100))
    single = simulate(model, grid, seed=6, method=method, dtype="float64")
    assert abs(few[7] - many[7]).max() < SAME_FIELD["float32"]
    assert abs(few[0] - single).max() < SAME_FIELD["float32"]
    assert abs(few[7] - few[6]).max() > 1


@pytest.mark.slow
def test_a_rough_field_has_no_stripes(method):
    field = simulate(Exponential(100), Grid((512, 512)), seed=7, method=method).values[None]
    shifts = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (4, 0), (0, 4), (3, 3), (3, -3)])
    ratios = np.array([semivariances(field, s)[0] for s in shifts]) / Exponential(100).variogram(
        shifts
    )
    # Steps at lag h decorrelate within about h nodes, so the relative error is about 2h / 512.
    errors = 4.5 * 2 * np.linalg.norm(shifts, axis=1) / 512 + 0.01
    if method in FULL_VARIANCE:
        assert np.all(np.abs(ratios - 1) < errors)
    assert np.all(np.abs(ratios[::2] / ratios[1::2] - 1) < errors[::2] * np.sqrt(2))


@pytest.mark.slow
def test_map_coordinates_lose_nothing_in_float32(method):
    grid = Grid((200, 200), 0.1, (612500, 5757030))
    field = simulate(Exponential(2), grid, seed=8, method=method, realizations=8)
    assert field.y.dtype == np.float64
    missing = field.attrs.get("unresolved_variance", 0)
    for shift in (1, 0), (0, 1):
        assert_mean(semivariances(field.values, shift), 1 - 0.9512, bias=5e-4 + missing, power=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [-0.7, -1])
def test_negative_cross_correlation(method, correlation):
    model = CoModel({"a": Spherical(10, variance=4), "b": Spherical(10)}, correlation)
    fields = simulate(model, Grid((100, 100)), seed=9, method=method, realizations=20).compute()
    assert_mean(products(fields.a, (5, 0), fields.b), correlation * 0.625, bias=0.01)
    if correlation == -1:
        np.testing.assert_allclose(fields.a, -2 * fields.b, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        CoModel(
            {
                "a": Matern((4, 2), nu=1.5, angles=30) + Nugget(0.2),
                "b": Gaussian(5) + Nugget(0.3),
                "c": Matern(2, nu=2, variance=2),
            },
            {("a", "b"): 0.5, ("a", "c"): -0.3},
        ),
        CoModel(
            {"a": Matern(2, nu=1), "b": Matern(2, nu=3)},
            cross={("a", "b"): Matern(2, nu=2, variance=0.8)},
        ),
        CoModel.linear(
            ["a", "b"],
            [(Gaussian(6), [[1, 0.9], [0.9, 1]]), (Gaussian(2), [[1, -0.5], [-0.5, 0.5]])],
        ),
    ],
    ids=["own models", "explicit cross model", "linear"],
)
def test_several_variables_have_their_direct_and_cross_covariances(method, model):
    fields = simulate(model, Grid((110, 100)), seed=10, method=method, realizations=16).compute()
    for shift in (0, 0), (2, 1), (-3, 2):
        sampled = [[products(a, shift, b) for a in fields.values()] for b in fields.values()]
        assert_mean(np.transpose(sampled), model.covariance([shift])[0], bias=0.01, power=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("index", [-4, -3.9, -2, 1])
@pytest.mark.filterwarnings("ignore:With this method.*few of the band")
def test_one_field_has_the_power_law_s_slope(method, index):
    method = {"fftma": FFTMA(periodic=True), "fim": FIM(periodic=True)}.get(method, method)
    field = simulate(PowerLaw(index, (2, 24)), Grid((96,) * 3), seed=11, method=method).values
    taper = np.hanning(96)
    power = np.abs(np.fft.rfftn(field * np.einsum("i,j,k->ijk", taper, taper, taper))) ** 2
    k = np.fft.fftfreq(96, 1 / 96)
    rings = (
        np.rint(np.sqrt(k[:, None, None] ** 2 + k[:, None] ** 2 + k[:49] ** 2)).astype(int).ravel()
    )
    mean = np.bincount(rings, power.ravel()) / np.bincount(rings)
    resolved = np.arange(8, 45)
    slope = np.polyfit(np.log(resolved), np.log(mean[resolved]), 1, w=resolved)[0]
    assert slope == pytest.approx(index, abs=0.1)
