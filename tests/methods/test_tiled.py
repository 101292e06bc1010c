"""The tiled moving average: its exact covariance, its statistics, and its independence of boxes."""

import numpy as np
import pytest
import xarray as xr
from scipy import fft, signal, stats

import dgrf
from dgrf import (
    CoModel,
    Data,
    DgrfError,
    Exponential,
    Gaussian,
    Grid,
    Matern,
    Nugget,
    PowerLaw,
    Spherical,
    Tiled,
    simulate,
)
from dgrf.core.random import Stream, index_codes
from dgrf.kernels import select
from dgrf.methods.tiled.design import design
from dgrf.methods.tiled.octaves import interpolator, widened
from tests.stores import command
from tests.support import SAME_FIELD, assert_mean, nodes, plain_kriging

slow = pytest.mark.slow


def tiled(model, grid, seed=1, **options):
    return simulate(model, grid, **{"seed": seed, "method": "tiled"} | options)


def levels_of(model, ndim, tolerance=1e-3):
    return design(model.expand(ndim), np.ones(ndim), tolerance)


def upsampled(values, weights):
    """Plain interpolation by two along every axis. Node 0 is the middle one, before and after."""
    kernel = np.zeros(4 * len(weights) - 1)
    kernel[::2], kernel[len(kernel) // 2] = np.r_[weights[::-1], weights], 1
    for axis in range(values.ndim):
        values = signal.upfirdn(kernel, values, 2, axis=axis)
    return values


def middle(values, half):
    return values[tuple(slice(n // 2 - half, n // 2 + half + 1) for n in values.shape)]


@pytest.mark.slow
def test_the_field_is_the_plain_sum_of_its_filtered_noises():
    model, half = Exponential((9, 4), angles=25, sigma=2), 40
    levels, key = levels_of(model, 2), Stream(1).child("tiled").key()
    total = np.zeros((2 * half + 1,) * 2)
    for number, level in reversed(list(enumerate(levels.each))):
        y, x = (np.arange(-half - halo, half + halo + 1) for halo in level.halos)
        parts = (0, 2), (0, 3), (number * 2**16, 4)
        rows = index_codes(y, 1) + key + sum(index_codes(np.array([n]), a) for n, a in parts)
        select("cpu").noise(noise := np.empty((len(y), len(x))), rows, index_codes(x, 0))
        total = middle(upsampled(total, levels.interpolator), half)
        total += signal.fftconvolve(noise, level.whole(0, 0), "valid")
    field = tiled(model, Grid((half + 1,) * 2), dtype="float64")
    np.testing.assert_allclose(field, 2 * total[half:, half:], atol=1e-12)


@pytest.mark.slow
def test_the_stated_covariance_is_that_of_the_filters():
    levels, half = levels_of(Spherical(7), 1), 60
    # Each row is what one number of noise adds to the nodes from -half to half.
    rows = []
    for number, level in enumerate(levels.each):
        reach = half // 2**number + 60
        for shift in range(-reach, reach + 1) if number < 6 else ():
            values = np.roll(np.pad(level.whole(0, 0), 200), shift)
            for _ in range(number):
                values = middle(upsampled(values, levels.interpolator), 200)
            rows.append(middle(values, half))
    plain, lags = np.transpose(rows) @ rows, np.arange(-20, 21)
    six = type(levels)(levels.each[:6], levels.interpolator, levels.mixing, 1)
    covariances, semivariances = six.moments([0, 5], [lags])
    for node, covariance, halved in zip((half, half + 5), covariances, semivariances, strict=True):
        np.testing.assert_allclose(covariance[0, 0], plain[node, node + lags], atol=1e-9)
        own = (plain[node, node] + plain.diagonal()[node + lags]) / 2
        np.testing.assert_allclose(halved[0, 0], own - plain[node, node + lags], atol=1e-9)
    averaged = np.mean([plain[node, node + lags] for node in range(half - 16, half + 16)], axis=0)
    np.testing.assert_allclose(six.covariance(lags[:, None])[:, 0, 0], averaged, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "ndim", "tolerance"),
    [
        (Exponential(20), 3, 1e-3),
        (Exponential(0.2), 3, 1e-3),
        (Exponential(1000), 2, 1e-3),
        (Exponential((12, 0.05)), 2, 1e-3),
        (Exponential(20), 2, 1e-4),
        (Exponential(20), 3, 3e-2),
        (Matern(50, nu=0.05), 3, 1e-3),
        (Matern(300, nu=0.05), 1, 1e-3),
        (Matern(30, nu=2.5), 3, 1e-3),
        (Gaussian(2), 3, 1e-3),
        (Gaussian(500), 2, 1e-3),
        (Spherical(3), 3, 1e-3),
        (Spherical(100), 1, 1e-3),
        pytest.param(Spherical(20), 3, 1e-3, marks=slow),
        pytest.param(Spherical(200), 3, 1e-3, marks=slow),
        pytest.param(Exponential((80, 80, 12)), 3, 1e-3, marks=slow),
        pytest.param(Exponential((20, 8, 5), angles=(30, 20, 0)), 3, 1e-3, marks=slow),
        pytest.param(
            Spherical((60, 15), angles=50) + Gaussian((5, 30), angles=10), 2, 1e-3, marks=slow
        ),
        pytest.param(PowerLaw(-11 / 3, (4, 64)), 3, 1e-3, marks=slow),
        pytest.param(PowerLaw(-2, (3, 20)), 1, 1e-3, marks=slow),
        pytest.param(Exponential(10).band_limited(2, 100), 2, 1e-3, marks=slow),
        pytest.param(CoModel({"a": Gaussian(9), "b": Exponential(5)}, 0.6), 2, 1e-3, marks=slow),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_covariance_is_within_the_tolerance_at_any_lag(model, ndim, tolerance):
    levels, random = levels_of(model, ndim, tolerance), np.random.default_rng(0)
    assert levels.covariance_error <= tolerance
    assert levels.variogram_error <= 10 * tolerance
    # Other nodes and lags than the design itself looked at.
    far = np.geomspace(4, max(levels.reach) / 4, {1: 300, 2: 20, 3: 6}[ndim])
    lags = [np.r_[1, 0, -1, 2, -3, far * random.uniform(-1, 1, len(far))].astype(int)] * ndim
    covariances, semivariances = levels.moments(random.integers(2**40, size=2).tolist(), lags)
    vectors = np.stack(np.meshgrid(*lags, indexing="ij")[::-1], -1).reshape(-1, ndim)
    expected = np.moveaxis(model.expand(ndim).covariance(vectors), 0, -1)
    sigmas = model.expand(ndim).sigmas
    expected /= np.outer(sigmas, sigmas)[..., None]
    assert np.abs(covariances.reshape(2, *expected.shape) - expected).max() < tolerance
    apart = vectors.any(axis=1)
    ratios = semivariances[:, 0, 0].reshape(2, -1)[:, apart] / (1 - expected[0, 0, apart])
    assert np.abs(ratios - 1).max() < 10 * tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 0])
def test_the_interpolator_is_exact_for_polynomials(tolerance):
    weights = interpolator(tolerance)
    places = np.arange(len(weights)) + 0.5
    moments = [2 * weights @ places**power for power in (0, 2, 4, 6)]
    np.testing.assert_allclose(moments, [1, 0, 0, 0], atol=1e-8)


def test_widening_nodes_is_a_union_of_ranges():
    random = np.random.default_rng(0)
    for _ in range(50):
        given, (before, after) = np.sort(random.integers(-60, 60, 8)), random.integers(0, 9, 2)
        expected = np.unique(given[:, None] + np.arange(-before, after + 1))
        np.testing.assert_array_equal(widened(given, before, after), expected)


@pytest.mark.slow
@slow
def test_one_periodogram_is_exponential_about_the_spectrum():
    model, side = Exponential((12, 6), angles=30), 1024
    taper = np.outer(*[np.hanning(side)] * 2)
    values = tiled(model, Grid((side, side)), chunks=200).values
    lags = fft.fftfreq(side, 1 / side)
    covariance = model.covariance(np.stack(np.meshgrid(lags, lags), -1).reshape(-1, 2))
    ratios = np.abs(fft.rfft2(values * taper)) ** 2 / np.sum(taper**2)
    ratios /= fft.rfft2(covariance.reshape(side, side)).real
    # Under this taper, every third cell is independent.
    ratios, k = ratios[::3, 3:-3:3], np.hypot(lags[::3, None], lags[3 : side // 2 - 2 : 3])
    assert stats.kstest(ratios.ravel(), "expon").pvalue > 1e-3
    for low in 16 * 2 ** np.arange(0, 5, 0.5):
        assert_mean(ratios[(k >= low) & (k < 1.41 * low)], 1, power=0.2)


@pytest.mark.slow
@slow
@pytest.mark.parametrize("model", [Exponential(30), Gaussian(12)], ids=str)
def test_no_statistic_shows_the_chunks_or_the_coarse_lattices(model):
    values = tiled(model, Grid(2**21), chunks=2**15 + 64).values.astype(float)
    for differences in np.diff(values), np.diff(values, 2):
        # Each of these is a mean over many nodes with the same place in 64.
        squares = differences[: 2**21 - 2**14].reshape(127, -1, 64) ** 2 / np.mean(differences**2)
        assert_mean(squares.mean(axis=1), 1, power=0.02)
    seams = np.diff(values)[2**15 + 63 :: 2**15 + 64]
    assert np.abs(seams).max() < 4.5 * np.diff(values).std()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", SAME_FIELD)
@pytest.mark.parametrize(
    ("model", "size"),
    [
        (Spherical(40), (3000,)),
        (Gaussian((30, 12), angles=20) + Nugget(0.1), (150, 130)),
        (Exponential((7, 5, 4)), (60, 50, 40)),
    ],
    ids=["line", "plane", "solid"],
)
def test_any_slice_of_any_larger_grid_is_the_same_field(model, size, dtype):
    spacing, random = (0.7, -1.1, 1.0)[: len(size)], np.random.default_rng(0)
    whole = tiled(model, Grid(size, spacing, 5e5), dtype=dtype, chunks=-1).values
    larger = tiled(model, Grid([7 * n + 1 for n in size], spacing, 5e5), dtype=dtype, chunks=97)
    for _ in range(5):
        window = []
        for n in whole.shape:
            low, high = np.sort(random.choice(n, 2, replace=False))
            step = random.choice([1, 2, 23, 61])
            choices = low, slice(low, high, step), slice(high, low, -step)
            window.append(choices[random.integers(3)])
        assert np.abs(larger[*window].values - whole[*window]).max() < SAME_FIELD[dtype] / 10


@pytest.mark.slow
def test_a_single_layer_grows_into_a_solid():
    model, spacing = Exponential(6), (1, 1, 2)
    layer, solid = (tiled(model, Grid((20, 20, n), spacing)) for n in (1, 5))
    np.testing.assert_allclose(layer[0], solid[0], atol=SAME_FIELD["float32"])


@pytest.mark.slow
@slow
def test_a_single_layer_whose_spacing_means_nothing_is_still_served():
    field = tiled(Exponential(2e4), Grid((300, 300, 1), (5e3, 5e3, 1)))
    assert max(field.attrs["halo"]) < 20
    assert np.mean(np.diff(field[0]) ** 2) / 2 == pytest.approx(1 - np.exp(-0.25), rel=0.03)


@pytest.mark.slow
def test_far_from_the_origin_boxes_still_agree():
    field = tiled(Exponential(20), Grid(2**31, 0.1), chunks=2**18)
    first = 2**31 - 2**18 - 50
    np.testing.assert_allclose(
        field[first:][:100][::7], field[first - 900 : first + 100].values[900::7], atol=2e-5
    )


@pytest.mark.slow
def test_coordinates_saved_with_few_digits_count_as_even():
    x = np.arange(200) / 3
    rounded, exact = (tiled(Exponential(5), Grid.from_coords(c)) for c in (x.round(4), x))
    np.testing.assert_allclose(rounded, exact, atol=SAME_FIELD["float32"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (Exponential(20), Exponential(21)),
        (Exponential((20, 20)), Exponential((21, 20))),
        (Gaussian((20, 10), angles=0), Gaussian((20, 10), angles=2)),
        (Spherical(32), Spherical(32, variance=0.98) + Exponential(5, variance=0.02)),
        (Exponential(20), Matern(20, nu=0.53)),
    ],
    ids=str,
)
def test_a_slightly_different_model_gives_nearly_the_same_picture(first, second):
    a, b = (tiled(model, Grid((400, 400))).values.ravel() for model in (first, second))
    assert np.corrcoef(a, b)[0, 1] > 0.99


@pytest.mark.slow
@slow
def test_the_picture_does_not_jump_as_a_level_is_added():
    fields = [tiled(Exponential(length), Grid(20_000)) for length in 20 * 1.05 ** np.arange(0, 15)]
    assert min(np.diagonal(np.corrcoef(fields), 1)) > 0.998


@pytest.mark.slow
@slow
def test_close_data_and_a_smooth_model_scatter_as_kriging_says():
    model, grid = Gaussian(20), Grid(70)
    data = Data(np.arange(20.0, 24)[:, None], [0.3, 0.35, 0.39, 0.42])
    field = tiled(model, grid, data=data, mean=0, realizations=1000)
    estimate, errors = plain_kriging(model, data, nodes(grid), 0)
    felt = errors.diagonal() > 1e-3
    scaled = (field.values - estimate)[:, felt] / np.sqrt(errors.diagonal()[felt])
    assert_mean(scaled, 0, bias=0.02)
    assert_mean(scaled**2, 1, bias=0.02, power=0.06)


@pytest.mark.slow
def test_scattered_data_in_a_huge_grid_are_honoured_and_survive_its_growth():
    places = np.array([[3, 4], [5, 4], [900_000, 17], [40_000, 700_000], [10.5, 7.25], [-6, 3]])
    data, model = Data(places, [1, -1, 0.5, 2, 0, 1]), Exponential(10) + Nugget(0.1)
    small, huge = (tiled(model, Grid((n, n)), data=data, mean=0) for n in (30, 10**6))
    for (x, y), value in zip(places[:4].astype(int), data.values, strict=False):
        assert float(huge[y, x]) == pytest.approx(value, abs=1e-3)
    np.testing.assert_allclose(huge[:30, :30], small, atol=SAME_FIELD["float32"])


@pytest.mark.slow
@slow
def test_a_job_s_store_is_repaired_by_single_chunks(tmp_path):
    job, store = tmp_path / "job.toml", tmp_path / "field.zarr"
    job.write_text(
        'output = "field.zarr"\nseed = 1\nchunks = 32\n[method]\nkind = "tiled"\n'
        'tolerance = 2e-3\n[grid]\nsize = [90, 80]\n[model]\nkind = "exponential"\nlength = 8\n'
    )
    assert command("run", job) == 0
    (store / "field/c/1/2").unlink()
    untouched = (store / "field/c/0/0").stat().st_mtime_ns
    assert command("verify", store, "--repair") == 0
    assert (store / "field/c/0/0").stat().st_mtime_ns == untouched
    expected = tiled(Exponential(8), Grid((90, 80)), method=Tiled(2e-3))
    np.testing.assert_allclose(xr.open_zarr(store).field, expected, atol=SAME_FIELD["float32"])


@pytest.mark.parametrize("domain", [dgrf.Points([[0, 1]]), Grid.from_coords([0, 1, 3])], ids=str)
def test_only_even_grids_are_served(domain):
    with pytest.raises(DgrfError, match=r"tiled method needs an evenly spaced grid.*'srm'"):
        tiled(Exponential(5), domain)


@pytest.mark.slow
@slow
def test_an_unreasonable_halo_is_refused():
    with pytest.raises(DgrfError, match=r"halo of about.*method='fftma'"):
        tiled(Exponential((2000, 2000, 5)), Grid((50, 50, 50)))


@pytest.mark.parametrize("tolerance", [0, 1e-6, 0.5, "tight"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(DgrfError, match="tolerance"):
        Tiled(tolerance)
